"""Scores, imputation and covariances under the likelihoods that have latent variables."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import pymc_sbfa as sbfa
from pymc_sbfa.likelihoods.products import count_rows
from pymc_sbfa.posterior import factor_scores, implied_correlation, implied_covariance, impute
from pymc_sbfa.posterior.draws.result import read_result
from pymc_sbfa.posterior.predict.rows import observe_fitted
from tests.posterior import synthetic as syn

N = 2000
LOADINGS = syn.pattern(syn.FIRST | {4: 0.5, 7: 0.6}, syn.LAST)
SIGMA2 = 1.0 - (LOADINGS**2).sum(axis=1)
OMEGA = LOADINGS @ LOADINGS.T + np.diag(SIGMA2)
LATENT = np.random.default_rng(0).multivariate_normal(np.zeros(9), OMEGA, 4000)
ANSWERS = 10.0 * np.digitize(LATENT, [-0.3, 0.8])


def result(likelihood, data, n_draws=N, loadings=LOADINGS, sigma2=SIGMA2, **options):
    groups = syn.make_groups(
        np.tile(loadings, (1, n_draws, 1, 1)), sigma2=sigma2, data=data, **options
    )
    constants = groups["constant_data"]
    constants["fa_likelihood"] = likelihood.code
    for role, value in likelihood.describe(data, count_rows(data, None)).items():
        constants[f"fa_{role}"] = ("fa_variable", "fa_level")[: np.ndim(value)], value
    return syn.container(groups)


def test_a_t_rows_holes_and_factors_follow_their_conditional_t():
    row = np.array([[np.nan, 4.0, -5.0, 3.0, 0.0, 2.0, -6.0, 1.0, 0.0]])
    idata = result(sbfa.StudentT(3), 2.0 * row + 1.0, scale=2.0, mu=1.0)
    seen = np.linalg.solve(OMEGA[1:, 1:], row[0, 1:])
    inflation = (3 + row[0, 1:] @ seen) / (3 + 8)
    hole = (impute(idata, random_seed=0).values.ravel() - 1.0) / 2.0
    factor = factor_scores(idata, random_seed=0).values[0, :, 0, 0]
    for draws, cross in ((hole, OMEGA[0, 1:]), (factor, LOADINGS[1:, 0])):
        spread = np.sqrt(inflation * (1.0 - cross @ np.linalg.solve(OMEGA[1:, 1:], cross)))
        assert stats.kstest(draws, stats.t(11, cross @ seen, spread).cdf).pvalue > 1e-3


def test_the_covariance_of_t_rows_exceeds_their_scatter():
    idata = result(sbfa.StudentT(3), LATENT, 2, loadings=2 * LOADINGS, sigma2=4 * SIGMA2, scale=5.0)
    assert_allclose(implied_covariance(idata), 3 * 4 * 25 * OMEGA)
    assert_allclose(implied_correlation(idata), OMEGA)
    with pytest.raises(ValueError, match="no covariance"):
        implied_covariance(result(sbfa.StudentT(2), LATENT, 2))


def test_ordinal_holes_and_factors_follow_the_rows_that_gave_those_answers():
    """Of a great many simulated rows, those with the same answers are exact conditional draws."""
    rng = np.random.default_rng(1)
    factors = rng.normal(size=(400_000, 4))
    latent = factors @ LOADINGS.T + np.sqrt(SIGMA2) * rng.normal(size=(400_000, 9))
    cuts = stats.norm.ppf([(level >= ANSWERS).mean(axis=0) for level in (0, 10)])
    answers = 10.0 * (latent[:, None] > cuts).sum(axis=1)
    row = np.array([[np.nan, 20, 0, np.nan, np.nan, np.nan, 0, 20, np.nan]])
    alike = ((answers == row) | np.isnan(row)).all(axis=1)

    idata = result(sbfa.GaussianCopula(), ANSWERS)
    holes = impute(idata, row, random_seed=0).values[0]
    assert set(holes.ravel()) == {0, 10, 20}
    for drawn, true in zip(holes.T, answers[alike][:, np.isnan(row[0])].T, strict=True):
        table = [np.unique(x, return_counts=True)[1] for x in (drawn, true)]
        assert stats.chi2_contingency(table).pvalue > 1e-3
    scores = factor_scores(idata, row, random_seed=0).values[0, :, 0]
    for drawn, true in zip(scores.T, factors[alike].T, strict=False):
        assert stats.ks_2samp(drawn, true).pvalue > 1e-3


def test_the_copula_implies_the_latent_correlations():
    idata = result(sbfa.GaussianCopula(), ANSWERS, 2, loadings=2 * LOADINGS, sigma2=4 * SIGMA2)
    assert_allclose(implied_covariance(idata), OMEGA)
    assert_allclose(
        observe_fitted(read_result(idata, None)).saturated.correlations, OMEGA, atol=0.07
    )
    with pytest.raises(ValueError, match="Leave out mu="):
        impute(idata, mu=1.0)


def test_the_sample_correlation_of_t_rows_ignores_an_outlier():
    data = LATENT / np.sqrt(np.random.default_rng(1).gamma(1.5, 1 / 1.5, (4000, 1)))
    data[0] = 1000.0
    idata = result(sbfa.StudentT(3), data, 2)
    assert_allclose(
        observe_fitted(read_result(idata, None)).saturated.correlations, OMEGA, atol=0.07
    )
