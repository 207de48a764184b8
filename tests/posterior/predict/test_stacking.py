import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from pymc_sbfa.posterior import implied_covariance, impute, stacking_weights
from tests.posterior import synthetic as syn

LAST = syn.pattern(syn.LAST)


def covariance(loadings):
    return loadings @ loadings.T + 0.2 * np.eye(9)


def rows(loadings, n):
    return np.random.default_rng(n).multivariate_normal(np.zeros(9), covariance(loadings), n)


def chains(*modes, data):
    return syn.make_result([[mode] * 50 for mode in modes], sigma2=0.2, data=data)


def test_the_weights_are_those_of_the_mixture_that_made_the_rows():
    data = np.concatenate([rows(syn.ONE, 1500), rows(LAST, 500)])
    idata = chains(syn.ONE, LAST, LAST, syn.NONE, data=data)
    weights = stacking_weights(idata)
    modes = np.array([covariance(mode) for mode in (syn.ONE, LAST, LAST, syn.NONE)])
    density = np.array([stats.multivariate_normal(cov=mode).pdf(data) for mode in modes])
    # At the maximum, each weight is its chain's share of the rows, with one more row for each.
    votes = (weights.values[:, None] * density / (weights.values @ density)).sum(axis=1) + 1
    assert_allclose(weights, votes / 2004, rtol=1e-4)
    assert weights.round(1).tolist() == [0.7, 0.1, 0.1, 0.0]
    assert_allclose(implied_covariance(idata, stacking=True), np.tensordot(weights, modes, 1))
    assert_allclose(implied_covariance(idata), modes.mean(axis=0))


def test_a_rows_own_influence_is_left_out():
    """The first chain fits better on average, but only through draws that vary a great deal."""
    data = rows(syn.NONE, 300)
    sigma2 = np.full((2, 200, 9), 0.26)
    sigma2[0] = np.where(np.arange(200) % 4, 0.2, 0.1)[:, None]
    density = stats.norm(0, np.sqrt(sigma2[..., None, :])).pdf(data).prod(axis=-1)
    assert np.argmax(np.log(density.mean(axis=1)).sum(axis=-1)) == 0
    idata = syn.make_result([[syn.NONE] * 200] * 2, sigma2=sigma2, data=data)
    assert stacking_weights(idata).idxmax() == 1


def test_stacked_imputation_follows_the_better_mode():
    data = rows(syn.ONE, 400)
    truth, data[:100, 0] = data[:100, 0].copy(), np.nan
    idata = chains(LAST, syn.ONE, LAST, data=data)
    plain, stacked = (
        impute(idata, stacking=stacking, random_seed=0).mean(["chain", "draw"]).values
        for stacking in (False, True)
    )
    gain = np.linalg.solve(covariance(syn.ONE)[1:, 1:], covariance(syn.ONE)[0, 1:])
    best = data[:100, 1:] @ gain
    assert stacked @ best / (best @ best) == pytest.approx(1.0, abs=0.05)
    assert np.std(stacked - truth) < np.std(plain - truth)
