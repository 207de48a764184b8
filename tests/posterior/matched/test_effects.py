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


def test_a_model_without_covariates_is_refused():
    with pytest.raises(ValueError, match=r"no covariates.*covariates=frame"):
        factor_effects(syn.traits_result(n_draws=4))
