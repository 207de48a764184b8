import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pymc_sbfa as sbfa
from pymc_sbfa import posterior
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
