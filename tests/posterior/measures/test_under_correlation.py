"""Every measure of correlated factors with a cluster, against the dense formulas."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag

from pymc_sbfa import posterior
from tests.posterior import synthetic as syn

NAMES, LABELS = ["x", "y", "z"], [f"v{i}" for i in range(15)]
SECOND_ORDER = np.array([0.8, 0.7, -0.6])
PHI = np.outer(SECOND_ORDER, SECOND_ORDER) + np.diag(1 - SECOND_ORDER**2)
PATTERN = np.kron(np.eye(3), [[0.7], [0.6], [0.5], [0.6], [0.7]])
PATTERN[3, 1], CLUSTER = 0.2, syn.pattern({4: 0.4, 8: 0.3, 13: 0.4}, m=15, k=1)
COMMON = PATTERN @ PHI @ PATTERN.T
OMEGA = COMMON + CLUSTER @ CLUSTER.T
SIGMA2 = 1 - OMEGA.diagonal()
OMEGA += np.diag(SIGMA2)


def result(phi=PHI, **options):
    """Two equal draws, in which every variable has a standard deviation of 1.2."""
    q = len(phi)
    loadings = 1.2 * np.column_stack([PATTERN[:, :q], CLUSTER])
    sigma2 = 1.44 * SIGMA2 + options.get("ridge", 0.0)
    groups = syn.make_groups([[loadings] * 2], sigma2=sigma2, **options)
    return syn.container(syn.add_correlation(groups, phi, names=NAMES[:q]))


@pytest.fixture(scope="module", params=[{}, {"ridge": 0.25}], ids=["plain", "ridge"])
def idata(request):
    return result(**request.param)


def test_implied_moments(idata):
    assert_allclose(posterior.implied_covariance(idata), 1.44 * OMEGA)
    assert_allclose(posterior.implied_correlation(idata), OMEGA)
    functionals = posterior.covariance_functionals(idata)
    assert_allclose(functionals["trace"], 1.44 * 15)
    assert_allclose(functionals["log_determinant"], np.linalg.slogdet(1.44 * OMEGA).logabsdet)
    assert_allclose(functionals["precision_sum"], np.linalg.inv(1.44 * OMEGA).sum())
    assert_allclose(posterior.information_trace(idata), (1 / SIGMA2 - 1).sum())


@pytest.mark.parametrize("without", ["y", ["v3"]])
def test_a_factor_that_is_taken_out_takes_its_share_of_the_others(without):
    cross = (PATTERN @ PHI)[:, 1]
    found = posterior.implied_covariance(result(), without=without)
    assert_allclose(found, 1.44 * (OMEGA - np.outer(cross, cross)), atol=1e-12)


def test_variance(idata):
    structure = posterior.structure_matrix(idata)
    assert (list(structure.index), list(structure.columns)) == (LABELS, NAMES)
    assert_allclose(structure, PATTERN @ PHI)
    table = posterior.variance_explained(idata)
    assert_allclose(table["sum_of_squares"], np.diag(PHI @ PATTERN.T @ PATTERN))
    assert_allclose(table["cumulative"].iloc[-1], COMMON.diagonal().mean())
    assert_allclose(posterior.uniquenesses(idata)["mean"], 1 - COMMON.diagonal())
    parts = posterior.variance_decomposition(idata)["communality"]
    assert_allclose(parts.sum(axis="columns"), 1 - SIGMA2)


def test_determinacy(idata):
    cross = PATTERN @ PHI
    expected = np.sqrt(np.diag(cross.T @ np.linalg.solve(OMEGA, cross)))
    assert_allclose(posterior.determinacy(idata)["mean"], expected)


def test_omega_of_the_table_and_of_each_scale(idata):
    keys = np.repeat([1, 1, -1], 5)
    table = posterior.omega(idata)
    expected = np.array([keys @ COMMON @ keys, (keys @ PATTERN @ SECOND_ORDER) ** 2])
    assert_allclose(table["mean"], expected / (keys @ OMEGA @ keys))
    assert table.attrs == {"general": "second-order", "reversed": LABELS[10:]}

    scales = posterior.omega(idata, by_factor=True)
    assert scales.attrs["variables"] == {"x": LABELS[:5], "y": LABELS[5:10], "z": LABELS[10:]}
    expected = [(w @ COMMON @ w) / (w @ OMEGA @ w) for w in np.eye(3).repeat(5, axis=1)]
    assert_allclose(scales["mean"], expected)
    assert_allclose(posterior.omega(idata, LABELS[:5]).loc["total"], expected[0])


@pytest.mark.parametrize(
    ("phi", "reason"), [(PHI[:2, :2], "load equally"), (block_diag(PHI[:2, :2], 1), "Too few")]
)
def test_omega_says_what_it_assumes_of_two_factors_that_correlate(phi, reason):
    table = posterior.omega(result(phi))
    assert 0.1 < table["mean"]["hierarchical"] < table["mean"]["total"]
    assert reason in table.attrs["note"]


def test_fit_counts_the_correlations_and_the_cluster():
    rng = np.random.default_rng(0)
    data = rng.multivariate_normal(np.zeros(15), OMEGA + 0.2, 500)
    ratio = np.linalg.solve(OMEGA, np.corrcoef(data.T))
    discrepancy = ratio.trace() - np.linalg.slogdet(ratio).logabsdet - 15
    for options in {}, {"ridge": 0.25}:
        table = posterior.fit_indices(result(data=data, mu=data.mean(axis=0), **options))
        assert_allclose(table.loc["rmsea"], np.sqrt(discrepancy / (105 - 16 - 3 - 3) - 1 / 500))


@pytest.mark.parametrize("items", [None, ["a", "c", "d"]])
def test_one_of_two_correlated_factors_is_never_the_general_one(items):
    broad = dict.fromkeys([0, 2, 3, 4, 5, 6, 7], 0.6)
    loadings = syn.pattern(broad, dict.fromkeys([1, 6, 7, 8], 0.5))
    idata = syn.traits_result(loadings, correlation=[[1, 0.6], [0.6, 1]], n_draws=20)
    table = posterior.omega(idata, items)
    assert table["mean"]["hierarchical"] < 0.8 * table["mean"]["total"]
    assert table.attrs["general"] == "second-order"
