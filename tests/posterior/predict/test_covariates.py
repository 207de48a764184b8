"""Rows under correlated factors and covariates, against their joint normal distribution."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import pymc_sbfa as sbfa
from pymc_sbfa import posterior
from pymc_sbfa.data import read_covariates, read_table
from pymc_sbfa.likelihoods.products import count_rows
from pymc_sbfa.posterior.predict.expectations import log_predictive_density, mean_scores
from tests.posterior import synthetic as syn

N, RNG = 2000, np.random.default_rng(0)
PATTERN = syn.THREE[:, :3]
OMEGA = PATTERN @ syn.PHI @ PATTERN.T + 0.4 * np.eye(9)
ON_FACTORS, DIRECT = np.array([[0.5, 0], [0.2, -0.4], [0, 0.3]]), syn.pattern({}, {1: 0.5}, k=2)
SLOPES = PATTERN @ ON_FACTORS + DIRECT

PEOPLE = pd.DataFrame({"age": RNG.normal(40, 10, 600), "group": RNG.choice(["no", "yes"], 600)})
PEOPLE.index += 100
CODED = read_covariates(PEOPLE, read_table(pd.DataFrame(RNG.normal(size=(600, 3)), PEOPLE.index)))
X = stats.zscore(CODED.values)
LATENT = X @ SLOPES.T + RNG.multivariate_normal(np.zeros(9), OMEGA, 600)
DATA = pd.DataFrame(5 + 2 * LATENT, PEOPLE.index, syn.LABELS)
NEW = DATA.iloc[:3].mask(np.eye(3, 9, dtype=bool) | np.eye(3, 9, 4, dtype=bool))


def result(n_draws, data=DATA, likelihood=None, direct=DIRECT, **options):
    options = options or {"scale": 2.0, "mu": 5.0}
    draws = np.tile(syn.THREE, (1, n_draws, 1, 1))
    groups = syn.make_groups(draws, sigma2=0.4, data=np.asarray(data), **options)
    syn.add_correlation(groups, syn.PHI, names="xyz")
    syn.add_covariates(
        groups, pd.DataFrame(CODED.values, columns=CODED.columns), ON_FACTORS, direct
    )
    constants = groups["constant_data"]
    constants["fa_covariates"] = constants["fa_covariates"].copy(data=CODED.values)
    constants["fa_covariate_coding"] = "fa_byte", CODED.coding
    if likelihood:
        constants["fa_likelihood"] = likelihood.code
        for role, value in likelihood.describe(data, count_rows(data, None)).items():
            constants[f"fa_{role}"] = ("fa_variable", "fa_level")[: np.ndim(value)], value
    return syn.container(groups)


def conditional(t):
    """The mean and covariance of a new row's factors and holes, on the model's scale."""
    cross = PATTERN @ syn.PHI
    joint = np.block([[syn.PHI, cross.T], [cross, OMEGA]])
    mean, values = np.r_[ON_FACTORS, SLOPES] @ X[t], np.r_[[np.nan] * 3, (NEW.iloc[t] - 5) / 2]
    seen = ~np.isnan(values)
    gain = np.linalg.solve(joint[seen][:, seen], joint[seen][:, ~seen]).T
    left = joint[~seen][:, ~seen] - gain @ joint[seen][:, ~seen]
    return mean[~seen] + gain @ (values - mean)[seen], left


def test_scores_and_holes_of_new_rows_whose_covariates_come_in_another_order():
    idata, options = result(N), {"covariates": PEOPLE.iloc[2::-1, ::-1], "random_seed": 0}
    scores, holes = sbfa.factor_scores(idata, NEW, **options), sbfa.impute(idata, NEW, **options)
    assert scores["fa_factor"].values.tolist() == ["x", "y", "z"]
    for t, label in enumerate(NEW.index):
        draws = np.c_[scores.values[0, :, t], (holes.sel(fa_row=label).values[0] - 5) / 2]
        mean, covariance = conditional(t)
        for part in slice(3), slice(3, None):
            root = np.linalg.cholesky(covariance[part, part])
            white = np.linalg.solve(root, (draws - mean)[:, part].T)
            assert_allclose(white.mean(axis=1), 0, atol=4 / np.sqrt(N))
            assert_allclose(white @ white.T / N, np.eye(len(root)), atol=4 * np.sqrt(2 / N))


@pytest.mark.parametrize("likelihood", [None, sbfa.StudentT(4)])
def test_means_and_densities_are_exact(likelihood):
    idata = result(2, DATA.to_numpy(), likelihood)
    expected = [conditional(t)[0][:3] for t in range(3)]
    assert_allclose(mean_scores(idata, NEW, covariates=PEOPLE[:3]), expected)
    assert_allclose(mean_scores(idata), mean_scores(idata, DATA, covariates=PEOPLE))
    found = log_predictive_density(idata, NEW, covariates=PEOPLE[:3])
    for x, row, logp in zip(X, NEW.to_numpy(), found, strict=False):
        seen = ~np.isnan(row)
        moments = (5 + 2 * SLOPES @ x)[seen], 4 * OMEGA[seen][:, seen]
        law = (
            stats.multivariate_t(*moments, 4) if likelihood else stats.multivariate_normal(*moments)
        )
        assert_allclose(logp, law.logpdf(row[seen]))


def test_scores_of_coarse_answers_follow_the_simulated_rows_that_gave_them():
    answers = np.where(np.arange(9) < 8, np.digitize(LATENT, [-0.3, 0.8]), LATENT)
    idata = result(N, answers, sbfa.GaussianCopula(), mu=0.0)
    row = np.array([[2, np.nan, 0, 1, np.nan, np.nan, 0, np.nan, np.nan]])
    rng = np.random.default_rng(1)
    factors = ON_FACTORS @ X[0] + rng.multivariate_normal(np.zeros(3), syn.PHI, 300_000)
    latent = factors @ PATTERN.T + DIRECT @ X[0] + np.sqrt(0.4) * rng.normal(size=(300_000, 9))
    cuts = stats.norm.ppf([(answers <= level).mean(axis=0) for level in (0, 1)])
    given = (latent[:, None] > cuts).sum(axis=1)
    alike = ((given == row) | np.isnan(row)).all(axis=1)

    options = {"covariates": PEOPLE[:1]}
    expected, error = factors[alike].mean(axis=0), 4 / np.sqrt(alike.sum())
    assert_allclose(mean_scores(idata, row, **options).iloc[0], expected, atol=error)
    drawn = sbfa.factor_scores(idata, row, **options, random_seed=0).values[0, :, 0]
    for ours, true in zip(drawn.T, factors[alike].T, strict=True):
        assert stats.ks_2samp(ours, true).pvalue > 1e-3
    holes = sbfa.impute(idata, row, **options, random_seed=0).values[0, :, 0]
    assert_allclose(holes.mean(), given[alike, 1].mean(), atol=4 / np.sqrt(N))


def test_the_checks_are_of_the_rows_less_the_covariates_effects():
    table = posterior.correlation_check(result(1), n_replicates=50, random_seed=0)
    pairs = np.triu_indices(9, k=1)
    assert_allclose(table["observed"], np.corrcoef((LATENT - X @ SLOPES.T).T)[pairs])
    implied = posterior.implied_correlation(result(1)).to_numpy()
    assert_allclose(table["replicated"], implied[pairs], atol=4 / np.sqrt(600 * 50))


@pytest.mark.parametrize("direct", [DIRECT, 0 * DIRECT], ids=["true", "lacks an effect"])
def test_fit_is_that_of_the_variables_and_covariates_together(direct):
    slopes, moments = PATTERN @ ON_FACTORS + direct, X.T @ X / 600
    cross = slopes @ moments
    implied = np.block([[OMEGA + cross @ slopes.T, cross], [cross.T, moments]])
    implied /= np.sqrt(np.outer(implied.diagonal(), implied.diagonal()))
    sample = np.corrcoef(np.c_[LATENT, X].T)
    ratio = np.linalg.solve(implied, sample)
    chi2 = 600 * (ratio.trace() - np.linalg.slogdet(ratio).logabsdet - 11)
    freedom = 36 + 18 - 9 - 3 - np.count_nonzero(ON_FACTORS) - np.count_nonzero(direct)
    srmr = np.sqrt(np.mean((sample - implied)[np.tril_indices(11)] ** 2))
    table = posterior.fit_indices(result(1, direct=direct, scale=2.0, mu=DATA.mean().to_numpy()))
    assert_allclose(table["mean"], [srmr, np.sqrt(max(chi2 / freedom - 1, 0) / 600)], atol=1e-4)


@pytest.mark.parametrize(
    ("idata", "options", "message"),
    [
        (result(1), {"data": NEW}, r"covariates \(age, group: yes\), so new rows need theirs"),
        (result(1), {"covariates": PEOPLE}, "Pass the rows as data="),
        (syn.make_result([[syn.THREE]]), {"covariates": PEOPLE}, "without covariates"),
    ],
)
def test_refusals(idata, options, message):
    with pytest.raises(ValueError, match=message):
        sbfa.factor_scores(idata, **options)
