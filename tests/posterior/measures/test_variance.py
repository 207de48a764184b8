import numpy as np
from numpy.testing import assert_allclose, assert_array_equal

from pymc_sbfa import posterior
from tests.posterior import synthetic as syn
from tests.posterior.from_r import R, fitted, lavaan_result, point_result


def test_equals_psych_at_its_solution():
    idata = point_result(R["efa loadings"])
    table = posterior.variance_explained(idata)
    assert_allclose(table["share"], R["efa shares"], atol=1e-4)
    assert_allclose(table["sum_of_squares"] / 24, R["efa shares"], atol=1e-4)
    assert_allclose(table["cumulative"], R["efa cumulative"], atol=1e-4)
    assert_allclose(posterior.uniquenesses(idata)["mean"], R["efa uniquenesses"], atol=2e-4)


def test_a_fit_is_near_psych(shared_data):
    idata = fitted(shared_data / "holzinger24.csv")
    total = posterior.variance_explained(idata)["cumulative"].iloc[-1]
    assert abs(total - R["efa cumulative"][-1]) < 0.04
    errors = posterior.uniquenesses(idata)["mean"] - R["efa uniquenesses"]
    assert np.sqrt(np.mean(errors**2)) < 0.06


def test_a_pair_is_unique_variance():
    communalities = (R["cfa loadings"] ** 2).sum(axis=1)
    assert_allclose(posterior.uniquenesses(lavaan_result())["mean"], 1 - communalities)
    total = posterior.variance_explained(lavaan_result())["cumulative"].iloc[-1]
    assert_allclose(total, communalities.mean())


def test_intervals_come_from_the_draws_that_have_the_factor(small_blocks):
    groups = syn.noisy_groups(syn.TWO, syn.ONE, weights=[0.8, 0.2], n_draws=30)
    shares = [
        (loadings**2 / ((loadings**2).sum(axis=1) + sigma2)[:, None]).mean(axis=0)
        for _, loadings, sigma2 in syn.each_draw(groups)
    ]
    both = np.array([share for share in shares if len(share) == 2])
    table = posterior.variance_explained(syn.container(groups), prob=0.5)
    assert table.index.tolist() == ["a", "g"]
    assert_allclose(table.loc["a", "share"], np.mean([share[0] for share in shares]))
    assert_allclose(table.loc["g", "share_lower"], np.quantile(both[:, 1], 0.25))
    assert_allclose(table.loc["g", "cumulative_upper"], np.quantile(both.sum(axis=1), 0.75))


def test_the_papers_table(small_blocks):
    groups = syn.random_groups()
    idata = syn.container(groups)
    table = posterior.variance_decomposition(idata, pivots=["a", "g"])
    assert table["loading"].columns.tolist() == ["a", "g"]
    assert_allclose(table["loading"], posterior.mean_loadings(idata, pivots=["a", "g"]))
    assert_allclose(table["communality"], posterior.factor_communalities(idata, pivots=["a", "g"]))
    variances = [sigma2 for pivots, _, sigma2 in syn.each_draw(groups) if pivots == (0, 6)]
    assert_allclose(table["sigma2"], np.mean(variances, axis=0))


def test_no_factors():
    idata = syn.make_result([[syn.NONE]])
    assert posterior.variance_explained(idata).shape == (0, 7)
    assert_array_equal(posterior.uniquenesses(idata), np.ones((9, 3)))
    assert_array_equal(posterior.variance_decomposition(idata), np.full((9, 1), 0.5))
