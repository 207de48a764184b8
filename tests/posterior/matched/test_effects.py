import re

import numpy as np
import pandas as pd
import pytest

import pymc_sbfa as sbfa
from pymc_sbfa.posterior import direct_effects, factor_effects
from tests.posterior import synthetic as syn

pytestmark = pytest.mark.filterwarnings("error")

# With standard deviations of 0.5 and 10.
COVARIATES = pd.DataFrame({"group": [0, 1] * 10, "age": [20] * 10 + [40] * 10})
# The matched order is (h, a, d), and the first of them is reversed.
LOADINGS = syn.pattern(syn.FIRST, {3: 0.6, 4: 0.4, 5: 0.4}, {6: 0.8, 7: -1.1, 8: 0.8})
EFFECTS = np.array([[0.1, 0.2], [0.3, 0.4], [0.5, 0.6]])


def with_effects(direct=(), share=0.75, **options):
    """Give some variables a direct effect of the group, in a share of the draws."""
    rng = np.random.default_rng(0)
    delta = np.zeros((2, 200, 9, 2))
    delta[:, :, list(direct), 0] = 0.2 * (rng.permutation(200) < 200 * share)[:, None]
    noise = rng.permutation(np.linspace(-0.1, 0.1, 400)).reshape(2, 200, 1, 1)
    groups = syn.traits_groups(LOADINGS, **options)
    return syn.container(syn.add_covariates(groups, COVARIATES, EFFECTS + noise, delta))


def test_factor_effects_are_per_unit_and_in_the_matched_order_and_signs():
    idata = with_effects()
    table = factor_effects(idata, prob=0.5)
    assert table.index.names == ["covariate", "factor"]
    assert list(table.loc["age"].index) == list(sbfa.summary(idata).factor_loadings) == list("had")
    np.testing.assert_allclose(table["mean"], [-1.0, 0.2, 0.6, -0.06, 0.02, 0.04])
    assert table.loc["group", "a"].to_dict() == pytest.approx(
        {"mean": 0.2, "lower": 0.1, "upper": 0.3}
    )
    aligned = sbfa.align(idata).posterior["fa_factor_effects"].mean(["chain", "draw"])
    np.testing.assert_allclose(aligned.sel(fa_correlated="h"), [-0.5, -0.6])


def test_direct_effects_count_their_zeros():
    table = direct_effects(with_effects([1]))
    assert table.index.names == ["covariate", "variable"]
    expected = {"inclusion": 0.75, "mean": 0.3, "lower": 0.0, "upper": 0.4}
    assert table.loc["group", "b"].to_dict() == pytest.approx(expected)
    assert not table.drop(index=("group", "b")).to_numpy().any()


def test_under_the_copula_they_are_standardised_as_the_loadings_are():
    table = direct_effects(with_effects([1], likelihood=2))
    assert table.loc[("group", "b"), "mean"] == pytest.approx(0.3 / np.sqrt(0.86), rel=0.01)


def test_the_summary_prints_and_diagnoses_them():
    fit = sbfa.summary(with_effects([1]))
    assert re.search(r"\nage +h +-0\.060 +-0\.069 to -0\.051\n", str(fit))
    assert re.search(r"\ngroup +b +0\.75 +0\.30 +0\.00 to 0\.40", str(fit))
    assert {"effect[age on d]", "direct_effect[group on b]"} <= set(fit.convergence.index)
    assert fit.warnings == ()
    assert "No variable has a probable direct effect" in str(sbfa.summary(with_effects()))


def test_draws_in_which_a_factor_has_no_anchor_are_left_out():
    assert direct_effects(with_effects([0, 1, 2], share=0.4))["inclusion"].max() == 0
    assert direct_effects(with_effects([0, 1], share=0.4))["inclusion"].max() == 0.4
    idata = with_effects([0, 1, 2], share=1)
    with pytest.warns(UserWarning, match="effects of group are identified in only 0 of 400"):
        table = factor_effects(idata)
    assert table.loc["group"].isna().all(axis=None)
    assert table.loc["age"].notna().all(axis=None)
    (warning,) = sbfa.summary(idata).warnings
    assert "mu=" in warning


def test_a_slight_cross_loading_is_no_anchor():
    groups = syn.traits_groups(LOADINGS + syn.pattern({7: 0.05}))
    delta = np.outer(np.arange(9) < 3, [0.2, 0])
    with pytest.warns(UserWarning, match="effects of group are identified in only 0 of 400"):
        factor_effects(syn.container(syn.add_covariates(groups, COVARIATES, EFFECTS, delta)))


def never_given(variables, covariates=COVARIATES, rows=slice(1, None, 2), **options):
    """Leave some variables unobserved in some rows, and claim direct effects on them."""
    data = np.random.default_rng(0).normal(size=(20, 9))
    data[rows, variables] = np.nan
    delta = np.zeros((9, 2))
    delta[variables, 0] = 0.3
    groups = syn.traits_groups(LOADINGS, data=data, **options)
    return syn.container(syn.add_covariates(groups, covariates, EFFECTS, delta))


def test_items_that_a_group_was_never_given_have_no_direct_effect_of_it():
    idata = never_given([1, 2])
    with pytest.warns(UserWarning, match="by group for the variables 'b' and 'c'.*is unknown\\."):
        direct, on_factors = direct_effects(idata), factor_effects(idata)
    assert list(direct.index[direct.isna().all(axis=1)]) == [("group", "b"), ("group", "c")]
    assert on_factors.notna().all(axis=None)
    fit = sbfa.summary(idata)
    assert "Direct effects" not in str(fit)
    assert not fit.convergence.index.str.startswith("direct_effect").any()


def test_a_scale_that_a_group_was_never_given_has_no_effect_of_it_and_the_others_keep_theirs():
    idata = never_given([3, 4, 5])
    with pytest.warns(UserWarning, match="as is its effect on the factor 'd'"):
        table = factor_effects(idata)
    np.testing.assert_allclose(table["mean"], [-1.0, 0.2, np.nan, -0.06, 0.02, 0.04])
    aligned = sbfa.align(idata).posterior["fa_factor_effects"]
    np.testing.assert_array_equal(aligned[0, 0].isnull().T.values.ravel(), table["mean"].isna())
    assert re.search(r"\ngroup +d +\? +\?\n", str(sbfa.summary(idata)))


@pytest.mark.parametrize(("level", "known"), [(0, [False, False]), (1, [False, True])])
def test_of_three_groups_a_contrast_needs_its_own_and_the_reference(level, known):
    groups = np.arange(20) % 3
    contrasts = pd.DataFrame({"second": groups == 1, "third": groups == 2}, dtype=float)
    with pytest.warns(UserWarning, match="no comparison by"):
        table = direct_effects(never_given(1, contrasts, groups == level))
    assert table.xs("b", level="variable")["mean"].notna().tolist() == known


def test_holes_in_every_group_hide_no_effect():
    assert direct_effects(never_given([1, 2], rows=slice(6, 14))).notna().all(axis=None)


def test_under_t_the_page_says_that_the_unit_is_no_standard_deviation():
    page = " ".join(str(sbfa.summary(with_effects(likelihood=1, nu=4.0))).split())
    assert "a standard deviation is 1.41 such units" in page


def test_a_model_without_covariates_is_refused():
    with pytest.raises(ValueError, match=r"no covariates.*covariates=frame"):
        factor_effects(syn.traits_result(n_draws=4))
