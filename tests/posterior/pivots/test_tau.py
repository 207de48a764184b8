import numpy as np
import pytest
from scipy import stats

import pymc_sbfa as sbfa
from pymc_sbfa import posterior
from tests import fitting
from tests.posterior import synthetic as syn


def groups_with(loadings=syn.TWO_CROSSED, **constants):
    groups = syn.make_groups([[loadings] * 1000])
    for role, value in constants.items():
        groups["constant_data"][f"fa_{role}"] = value
    return groups


def uniforms(groups, a, b, **options):
    """Transform the draws by their distribution: a leads 4 of 9 variables, and g 3 of 3."""
    tau = posterior.slab_probabilities(syn.container(groups), random_seed=0, **options)
    first, second = tau.sel(fa_factor="a")[0], tau.sel(fa_factor="g")[0]
    return np.r_[stats.beta.cdf(first, a + 3, b + 5), stats.beta.cdf(second, a + 2, b)]


@pytest.mark.parametrize(("family", "a", "b"), [(0, 6 * 3 / 4, 3), (1, 6 / 4, 3 * 3 / 4)])
def test_fixed_hyperparameters(family, a, b):
    groups = groups_with(sparsity_family=family, fixed_alpha=6.0, fixed_gamma=3.0)
    assert stats.kstest(uniforms(groups, a, b), "uniform").pvalue > 0.001


def test_random_alpha_in_format_1_needs_the_prior():
    groups, alpha = groups_with(), np.tile([0.1, 40], 500)
    groups["posterior"]["fa_alpha"] = (("chain", "draw"), alpha[None])
    values = uniforms(groups, alpha / 4, 1, sparsity=sbfa.OneParameterBeta())
    assert stats.kstest(values, "uniform").pvalue > 0.001
    with pytest.raises(ValueError, match="does not record"):
        posterior.slab_probabilities(syn.container(groups))
    with pytest.raises(ValueError, match="does not hold fa_gamma"):
        posterior.slab_probabilities(syn.container(groups), sparsity=sbfa.TwoParameterBeta())


def test_the_pivots_place_is_that_in_the_models_order():
    order = ("fa_variable", [6, 7, 8, 0, 1, 2, 3, 4, 5])
    groups = groups_with(syn.ONE, sparsity_family=0, fixed_alpha=4.0, fixed_gamma=1.0, order=order)
    tau = posterior.slab_probabilities(syn.container(groups), random_seed=0)
    assert stats.kstest(tau.to_numpy().ravel(), stats.beta(3, 1).cdf).pvalue > 0.001


def test_absent_factors():
    prior = sbfa.TwoParameterBeta(2.0, 1.0)
    idata = syn.make_result([[syn.TWO, syn.ONE, syn.TWO]])
    tau = posterior.slab_probabilities(idata, sparsity=prior).sel(fa_factor="g")
    assert tau.isnull().to_numpy().tolist() == [[False, True, False]]
    empty = posterior.slab_probabilities(syn.make_result([[syn.NONE]]), sparsity=prior)
    assert empty.shape == (1, 1, 0)
    with pytest.raises(ValueError, match="max_factors"):
        posterior.slab_probabilities(sbfa.identify(idata), sparsity=prior)


def test_a_fit_records_all_that_is_needed():
    prior = sbfa.OneParameterBeta()
    idata = fitting.sample(fitting.factor_model(sparsity=prior))
    tau = posterior.slab_probabilities(idata, random_seed=0)
    assert tau.shape == (1, 50, 2)
    assert tau.equals(posterior.slab_probabilities(idata, sparsity=prior, random_seed=0))
