import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize

import pymc_sbfa as sbfa
from pymc_sbfa import posterior
from pymc_sbfa.likelihoods.products import count_rows
from tests import fitting
from tests.posterior import synthetic as syn
from tests.posterior.from_r import R, fitted, lavaan_result


def test_equals_lavaan_at_its_solution(shared_data):
    data = pd.read_csv(shared_data / "holzinger24.csv").to_numpy()
    table = posterior.fit_indices(lavaan_result(data=data, mu=data.mean(axis=0)))
    assert_allclose(table["mean"], R["cfa fit"], atol=1e-4)


def test_the_rmsea_of_a_fit_is_near_psychs_for_as_many_factors(shared_data):
    idata = fitted(shared_data / "holzinger24.csv")
    assert len(posterior.variance_explained(idata)) == 5
    assert_allclose(posterior.fit_indices(idata).loc["rmsea"], R["rmsea of five"], atol=0.01)


def test_draws_against_brute_force(small_blocks):
    rng = np.random.default_rng(1)
    data = rng.normal(size=(200, 9)) + rng.normal(size=(200, 1))
    groups = syn.random_groups(data=data, mu=data.mean(axis=0))
    sample, implied, counts = np.corrcoef(data.T), [], []
    for _, loadings, sigma2 in syn.each_draw(groups, identified_only=False):
        matrix = loadings @ loadings.T + np.diag(sigma2)
        implied.append(matrix / np.sqrt(np.outer(matrix.diagonal(), matrix.diagonal())))
        sizes = (loadings != 0).sum(axis=0)
        counts.append(9 + sizes.sum() - (sizes == 2).sum())

    def discrepancies(matrix):
        ratio = np.linalg.solve(matrix, sample)
        squares = (sample - matrix)[np.tril_indices(9)] ** 2
        return np.array([squares.mean() ** 0.5, ratio.trace() - np.linalg.slogdet(ratio)[1] - 9])

    draws = np.array([discrepancies(matrix) for matrix in implied])
    (srmr, fit), at_mean = draws.T, discrepancies(np.mean(implied, axis=0))
    rmsea = np.sqrt((fit - fit.mean() + at_mean[1]) / round(45 - np.mean(counts)) - 1 / 200)
    expected = np.array([srmr * at_mean[0] / srmr.mean(), rmsea])
    table = posterior.fit_indices(syn.container(groups))
    assert_allclose(table["mean"], expected.mean(axis=1))
    assert_allclose(table[["lower", "upper"]].T, np.quantile(expected, [0.05, 0.95], axis=1))


@pytest.mark.parametrize("design", ["at random", "follow-up", "booklets"])
def test_with_holes_the_rmsea_is_that_of_full_information_maximum_likelihood(design):
    rng, lower = np.random.default_rng(0), np.tril_indices(5)
    data = rng.normal(size=(300, 5)) + rng.normal(size=(300, 1))
    data[:, 1:3] += rng.normal(size=(300, 1))  # which one factor cannot explain
    if design == "at random":
        data[:, 1:][rng.random((300, 4)) < 0.35] = np.nan
    elif design == "follow-up":
        data[data[:, 0] < 0, 2:] = np.nan
    else:
        data[:150, 0] = data[150:, 4] = np.nan
    weights, seen = rng.integers(1, 4, 300), ~np.isnan(data)
    patterns, which = np.unique(seen, axis=0, return_inverse=True)
    rows = np.nan_to_num(data) * np.sqrt(weights)[:, None]
    products = np.array([rows[which == n].T @ rows[which == n] for n in range(len(patterns))])

    def deviance(covariance):
        each = np.where(patterns[:, None] & patterns[..., None], covariance, np.eye(5))
        traces = np.linalg.solve(each, products).trace(0, 1, 2)
        return np.bincount(which, weights) @ np.linalg.slogdet(each).logabsdet + traces.sum()

    def saturated(entries):
        root = np.zeros((5, 5))
        root[lower] = entries
        return deviance(root @ root.T)

    best = minimize(lambda x: deviance(np.outer(x[:5], x[:5]) + np.diag(x[5:] ** 2)), np.ones(10))
    chi2 = best.fun - minimize(saturated, np.eye(5)[lower]).fun
    expected = np.sqrt((chi2 / (5 - (design == "booklets")) - 1) / weights.sum())
    options = {"sigma2": best.x[5:] ** 2, "data": data, "n_observations": weights.sum()}
    groups = syn.make_groups([[best.x[:5, None]]], **options)
    groups["constant_data"]["fa_weights"] = "fa_row", weights
    assert_allclose(posterior.fit_indices(syn.container(groups)).loc["rmsea"], expected, rtol=1e-3)


@pytest.mark.parametrize("skip", [False, True], ids=["complete", "follow-up"])
def test_binary_answers_fit_the_true_model_and_not_a_weaker_one(skip):
    rng, loadings = np.random.default_rng(0), np.full((8, 1), 0.8)
    data = 1.0 * (rng.normal(size=(500, 1)) @ loadings.T + 0.6 * rng.normal(size=(500, 8)) > 0)
    margins = sbfa.GaussianCopula().describe(data, count_rows(data, None))
    data[skip & (data[:, :4].sum(axis=1) < 2), 4:] = np.nan
    found = []
    for given in loadings, 0.7 * loadings:
        options = {"data": data, "likelihood": sbfa.GaussianCopula.code, "format_version": 3}
        groups = syn.make_groups([[given]], sigma2=1 - given[:, 0] ** 2, **options)
        for role, value in margins.items():
            groups["constant_data"][f"fa_{role}"] = ("fa_variable", "fa_level")[: value.ndim], value
        found.append(posterior.fit_indices(syn.container(groups)).loc["rmsea", "mean"])
    assert found[0] < 0.05 < 0.08 < found[1]  # the customary bounds of a close and a poor fit


def test_without_degrees_of_freedom_the_rmsea_is_zero():
    idata = syn.make_result([[syn.pattern(syn.FIRST, m=3, k=1)]])
    assert posterior.fit_indices(idata).loc["rmsea"].tolist() == [0, 0, 0]


@pytest.mark.parametrize("m", [30, 3000])
def test_wide_data_without_factors_have_the_srmr_of_noise_and_no_rmsea(m):
    table = posterior.fit_indices(syn.make_result([[syn.pattern(m=m)]]))
    assert table.loc["srmr", "mean"] == pytest.approx(20**-0.5, rel=0.1)
    assert table.loc["rmsea"].isna().all()


@pytest.mark.filterwarnings("ignore:This rotation shrinks")
@pytest.mark.parametrize(
    ("data", "options"),
    [
        (fitting.DATA.cov(), {"n_observations": len(fitting.DATA)}),
        (np.exp(2 * fitting.DATA), {"likelihood": sbfa.GaussianCopula()}),
        (fitting.DATA, {"likelihood": sbfa.StudentT()}),
    ],
    ids=["matrix", "copula", "student"],
)
def test_other_forms_of_normal_rows_report_the_same(data, options):
    plain = fitting.sample(fitting.factor_model(), 200)
    other = fitting.sample(fitting.factor_model(data, **options), 200)
    for table in posterior.fit_indices, posterior.uniquenesses, posterior.omega:
        assert_allclose(table(other)["mean"], table(plain)["mean"], atol=0.04)
    first, second = (posterior.rotate(idata, "oblimin").loadings for idata in (plain, other))
    assert_allclose(first @ first.T, second @ second.T, atol=0.04)
