import numpy as np
import pytest
from numpy.testing import assert_allclose

from pymc_sbfa import posterior
from tests.posterior import synthetic as syn
from tests.posterior.from_r import R, fitted, lavaan_result, point_result


def test_omega_equals_psych_and_lavaan_at_their_solutions():
    assert_allclose(posterior.omega(lavaan_result())["mean"], R["cfa omega"], atol=1e-4)
    # psych divides by the observed variance of the sum, and we by the implied one.
    table = posterior.omega(point_result(R["omega loadings"]))
    assert_allclose(table["mean"], R["omega"], atol=5e-3)


def test_omega_of_a_fit_covers_lavaans(shared_data):
    table = posterior.omega(fitted(shared_data / "holzinger24.csv"), prob=0.99)
    assert table.loc["total", "lower"] < R["omega"][0] < table.loc["total", "upper"]
    assert table["lower"].iloc[1] < R["cfa omega"][1] < table["upper"].iloc[1]


def test_omega_of_one_factor_reverses_an_item():
    table = posterior.omega(point_result(syn.ONE), ["a", "b", "c"])
    assert_allclose(table, np.full((2, 3), 1.9**2 / (1.9**2 + 0.36 + 0.64 + 0.75)))
    assert table.attrs == {"general": "a", "reversed": ["c"]}


def test_separate_factors_have_no_general_one_but_each_of_their_scales_has():
    idata = point_result(syn.THREE)
    table = posterior.omega(idata)
    assert table.attrs["general"] is None
    assert table.loc["hierarchical"].isna().all()
    # One item of each mixed group is reversed, though the first axis is another factor's.
    common = (np.abs(syn.THREE).sum(axis=0) ** 2).sum()
    assert_allclose(table.loc["total"], common / (common + 9 - (syn.THREE**2).sum()))
    assert posterior.omega(idata, ["g", "h", "i"]).attrs["general"] == "g"


def test_a_subscale_is_measured_against_the_general_factor_of_the_table():
    verbal = R["cfa loadings"][4:9]
    variance = (verbal.sum(axis=0) ** 2).sum() + 5 - (verbal**2).sum()
    table = posterior.omega(lavaan_result(), range(4, 9))
    assert_allclose(table.loc["hierarchical", "mean"], verbal[:, 0].sum() ** 2 / variance)


def test_determinacy_equals_psych_and_lavaan():
    table = posterior.determinacy(point_result(R["efa loadings"]))
    assert_allclose(table["mean"], R["efa determinacy"], atol=2e-4)
    by_variance = np.argsort(-(R["cfa loadings"] ** 2).sum(axis=0))
    table = posterior.determinacy(lavaan_result())
    assert_allclose(table["mean"], R["cfa determinacy"][by_variance], atol=2e-4)


def test_determinacy_skips_the_draws_that_lack_the_factor(small_blocks):
    table = posterior.determinacy(syn.make_result([[syn.TWO, syn.NONE] + [syn.THREE] * 3]))
    information = (syn.THREE[:, :3] ** 2).sum(axis=0) / 0.5
    assert_allclose(table.loc[["a", "d", "g"], "lower"], np.sqrt(information / (1 + information)))


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("shared", [0.0, 0.3])
def test_omega_of_two_items_is_that_of_spearman_and_brown(sign, shared):
    factor = syn.FIRST | {3: 0.6, 4: 0.6, 7: shared, 8: sign * shared}
    table = posterior.omega(point_result(syn.pattern(factor, {7: 0.8, 8: sign * 0.8})), ["h", "i"])
    r = 0.64 + shared**2
    assert_allclose(table.loc["total"], 2 * r / (1 + r))
    assert len(table.attrs["reversed"]) == (sign < 0)


def test_pairs_hold_a_scale_together_if_no_factor_does():
    idata = point_result(syn.pattern(syn.FIRST, {5: 0.8, 6: 0.8}, {7: 0.8, 8: 0.8}))
    assert_allclose(posterior.omega(idata, list("fghi")).loc["total"], 2 * 0.64 / 1.64)


def test_no_factors():
    idata = syn.make_result([[syn.NONE]])
    assert_allclose(posterior.omega(idata)["mean"], [0, np.nan])
    assert posterior.determinacy(idata).shape == (0, 3)


@pytest.mark.parametrize(("variables", "message"), [([], "empty"), (["a", "z"], "labelled 'z'")])
def test_refusals(variables, message):
    with pytest.raises(ValueError, match=message):
        posterior.omega(syn.make_result([[syn.ONE]]), variables)
