"""Margins, polychoric correlations and the scatter of t rows."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from pymc_sbfa.likelihoods.margins import fit_margins
from pymc_sbfa.likelihoods.polychoric import polychoric_products
from pymc_sbfa.likelihoods.products import count_rows
from pymc_sbfa.pilot.saturated import estimate_scatter
from tests.likelihoods.tables import OMEGA

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def latent(n, seed=0):
    return np.random.default_rng(seed).multivariate_normal(np.zeros(8), OMEGA, n)


def margins_of(values):
    return fit_margins(values, count_rows(values, None))


def polychoric(values):
    margins = margins_of(values)
    products = polychoric_products(
        margins.cells(values), margins, np.ones(len(values)), values[:, :0]
    )
    return products.rows.T @ products.rows, products.size


def test_only_ties_that_hide_variance_make_a_column_discrete():
    z = latent(1000)[:, 0]
    columns = {
        "untied": (np.exp(z), False),
        "a price that often stays put": (np.where(abs(z) < 0.06, 0.0, z), False),
        "a score out of a hundred": ((15 * z).round(), False),
        "seven levels": (z.round().clip(-3, 3), True),
        "zero-inflated": (np.maximum(z, 0.0), True),
        "one odd answer": (z == z.max(), True),
    }
    values, expected = zip(*columns.values(), strict=True)
    assert margins_of(np.column_stack(values)).discrete.tolist() == list(expected)


def test_a_column_without_ties_is_its_normal_scores():
    values = np.exp(latent(50))
    margins = margins_of(values)
    scores = margins.cells(values).scores
    assert_allclose(scores, stats.norm.ppf((stats.rankdata(values, axis=0) - 0.5) / 50))
    assert_allclose(margins.values(scores, np.arange(8)), values)
    far = margins.cells(np.array([[-1e9], [1e9]]) * np.ones(8))
    assert (far.scores[0] < scores.min()).all()
    assert (far.scores[1] > scores.max()).all()


def test_a_level_first_seen_in_new_rows_counts_as_a_single_answer():
    margins = margins_of(np.repeat([1.0, 2.0, 4.0], [10, 30, 60])[:, None])
    cells = margins.cells(np.arange(6.0)[:, None])
    shares = stats.norm.cdf(cells.upper) - stats.norm.cdf(cells.lower)
    assert_allclose(shares.ravel(), [0.01, 0.1, 0.3, 0.01, 0.6, 0.01])
    assert (np.diff(cells.scores.ravel()) > 0).all()


def test_polychoric_correlations_recover_the_latent_ones_in_any_mix():
    values = latent(20_000)
    truth = np.corrcoef(values.T)
    values[:, :2], values[:, 2:4] = values[:, :2] > [0.0, 1.0], values[:, 2:4].round()
    values[:, 4], values[:, 5] = np.maximum(values[:, 4], 0.0), np.floor(np.exp(values[:, 5]))
    values[np.random.default_rng(1).random(values.shape) < 0.1] = np.nan
    assert_allclose(polychoric(values)[0], truth, atol=0.04)


def test_binary_rows_are_worth_fewer_normal_ones():
    """At ρ = 0, a tetrachoric correlation at the medians has the variance (π / 2)² / T."""
    values = np.sign(np.random.default_rng(0).normal(size=(5000, 6)))
    assert polychoric(values)[1] == pytest.approx(5000 * (2 / np.pi) ** 2, rel=0.02)


def test_a_single_odd_answer_or_an_empty_corner_gives_no_extreme_correlation():
    values = (latent(1000) > 0).astype(float)
    values[:, 0], values[:, 1] = np.arange(1000) == 3, values[:, 2]
    correlation = polychoric(values)[0]
    assert abs(correlation[0, 1:]).max() < 0.2
    assert 0.95 < correlation[1, 2] < 1.0
    assert np.linalg.eigvalsh(correlation)[0] > 0.0


@pytest.mark.parametrize("nu", [1.5, 4.0, 1e6])
def test_the_scatter_of_t_rows_with_holes(nu):
    rng = np.random.default_rng(0)
    values = 3.0 + 2.0 * latent(5000) / np.sqrt(rng.gamma(nu / 2, 2 / nu, (5000, 1)))
    values[rng.random(values.shape) < 0.1] = np.nan
    values[0] = 1e6 if nu < 10 else 3.0
    scatter = estimate_scatter(values, np.ones(5000), None, locate=True)
    assert_allclose(scatter.effects[0], 3.0, atol=0.13)
    assert_allclose(np.sqrt(scatter.matrix.diagonal()), 2.0, rtol=0.07)
