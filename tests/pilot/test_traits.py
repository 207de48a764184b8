import numpy as np
import pandas as pd
import pytest
import scipy
from numpy.testing import assert_allclose, assert_array_equal

from pymc_sbfa.pilot import factors
from pymc_sbfa.pilot.count import count_traits
from pymc_sbfa.pilot.factors import Pilot
from pymc_sbfa.pilot.misfit import estimate_misfit
from pymc_sbfa.pilot.order import choose_order, fit_traits
from pymc_sbfa.pilot.roots import compress, matrix_root


def blocks(sizes, loading=0.7):
    return loading * np.eye(len(sizes)).repeat(sizes, axis=0)


def population(loadings, correlation=0.0, pairs=()):
    phi = correlation + (1 - correlation) * np.eye(loadings.shape[1])
    matrix = loadings @ phi @ loadings.T
    for i, j, covariance in pairs:
        matrix[i, j] = matrix[j, i] = matrix[i, j] + covariance
    np.fill_diagonal(matrix, 1.0)
    return matrix


def sample(matrix, size, seed=1):
    """Return the pilot of a sample from this population."""
    return Pilot(matrix_root(scipy.stats.wishart(size - 1, matrix).rvs(random_state=seed)), size)


@pytest.mark.parametrize(
    ("sizes", "correlation", "pairs"),
    [
        ([10], 0.0, []),
        ([10], 0.0, [(0, 1, 0.3), (2, 3, 0.25)]),
        ([4, 4, 4], 0.7, []),
        ([12, 9, 4, 3], 0.3, []),
        ([6, 6, 6], 0.4, [(0, 1, 0.35), (6, 12, 0.3)]),
        ([4] * 10, 0.2, []),
    ],
)
def test_traits_are_counted_and_pairs_are_not(sizes, correlation, pairs):
    pilot = sample(population(blocks(sizes), correlation, pairs), 1000)
    assert count_traits(pilot, 1000).best == len(sizes)


@pytest.mark.parametrize(("within", "count"), [(0.95, 2), (0.6, 4)])
def test_facets_are_traits_only_once_they_part(within, count):
    phi = np.kron(np.eye(2), [[1, within], [within, 1]])
    matrix = population(blocks([6] * 4) @ np.linalg.cholesky(phi))
    assert count_traits(sample(matrix, 5000), 5000).best == count


def test_the_fit_recovers_a_population_in_any_units():
    loadings = blocks([5, 5, 5]) * np.linspace(0.7, 1.2, 15)[:, None] * np.resize([1, -1], (15, 1))
    traits = fit_traits(Pilot(matrix_root(population(loadings, 0.4)) * np.arange(1, 16), 1000), 3)
    assert_array_equal(traits.markers, [14, 9, 4])
    assert_array_equal(traits.places[traits.markers], [0, 1, 2])
    assert_array_equal(np.sort(traits.places), np.arange(15))
    signs = np.array([1, -1, 1])
    assert_allclose(traits.loadings, loadings[:, ::-1] * signs, atol=0.005)
    assert_allclose(traits.correlation, 0.4 * np.outer(signs, signs) + 0.6 * np.eye(3), atol=0.005)
    assert_allclose(traits.uniqueness, 1 - (loadings**2).sum(axis=1), atol=0.005)


def test_markers_avoid_pairs_and_cross_loadings():
    loadings = blocks([6, 6], 0.6)
    loadings[[0, 1], 0], loadings[6] = 0.7, [0.3, 0.75]
    markers = fit_traits(sample(population(loadings, 0.3, [(0, 1, 0.3)]), 2000), 2).markers
    assert set(markers).isdisjoint([0, 1, 6])


def test_two_items_that_say_the_same_win_no_factor():
    matrix = population(blocks([8, 8, 8], 0.6), 0.5, [(0, 1, 0.6)])
    homes = abs(fit_traits(sample(matrix, 2000), 3).loadings).argmax(axis=1)
    assert len(set(homes)) == 3
    assert_array_equal(homes, homes[::8].repeat(8))


def test_given_markers_fix_the_order_and_the_signs():
    loadings = blocks([4, 4, 4])
    loadings[9] *= -1
    traits = fit_traits(
        Pilot(matrix_root(population(loadings, 0.3)), 500), 3, [[9, 8], [1], [4, 5, 6]]
    )
    assert_array_equal(traits.markers, [9, 1, 4])
    assert_allclose(traits.loadings, loadings[:, [2, 0, 1]] * [-1, 1, 1], atol=0.005)


@pytest.mark.parametrize("markers", [None, [[0], [1], [2]]])
def test_too_many_factors_still_give_a_start(markers):
    traits = fit_traits(Pilot(matrix_root(population(blocks([9]))), 500), 3, markers)
    assert len(set(traits.markers)) == 3
    assert np.linalg.eigvalsh(traits.correlation)[0] > 0.01
    assert abs(traits.loadings).max() < 1.5


def test_wide_and_singular_data():
    rng, loadings = np.random.default_rng(1), blocks([400] * 3)
    wide = Pilot(rng.normal(rng.normal(size=(40, 3)) @ loadings.T, 0.7), 40)
    assert (count_traits(wide, 40).best, estimate_misfit(wide)) == (3, 0.0)
    assert sorted(fit_traits(wide, 3).markers // 400) == [0, 1, 2]
    rows = sample(population(blocks([5, 5, 5]), 0.3), 500).rows
    copied = Pilot(compress(np.pad(rows[:, [*range(15), 0]], [(0, 5), (0, 0)])), 500)
    assert count_traits(copied, 500).best == 3
    assert set(fit_traits(copied, 3).markers).isdisjoint([0, 15])


@pytest.mark.parametrize("size", [45, 200, 5000, 1_000_000])
@pytest.mark.parametrize(
    ("loadings", "correlation"),
    [(blocks([3] * 12, 0.35), 0.0), (blocks([4] * 5, 0.5), 0.8), (blocks([20, 20], 0.8), 0.3)],
)
def test_a_true_model_has_no_misfit(loadings, correlation, size):
    pilot = sample(population(loadings, correlation), size)
    assert estimate_misfit(pilot) == estimate_misfit(pilot, loadings.shape[1]) == 0.0


@pytest.mark.parametrize("rmsea", [0.03, 0.05, 0.15])
def test_the_misfit_is_a_little_below_the_populations(rmsea):
    """Wu and Browne's (2015) population strays from the model as a sample of 1 / ε² would."""
    strayed = scipy.stats.wishart(rmsea**-2, population(blocks([10] * 3), 0.3)).rvs(random_state=2)
    for q in (3, None):
        assert estimate_misfit(sample(strayed, 5000), q) == pytest.approx(min(rmsea, 0.08), 0.15)


@pytest.mark.parametrize(
    ("name", "q", "runner_up"), [("hsq", 4, None), ("ipip50", 5, 6), ("dass", 3, 2)]
)
def test_questionnaires(name, q, runner_up, shared_data):
    frame = pd.read_csv(shared_data / f"{name}.csv")
    scales = pd.read_csv(shared_data / f"{name}_key.csv", index_col=0)["scale"][frame.columns]
    pilot = Pilot(matrix_root(frame.corr().to_numpy()), len(frame))
    assert count_traits(pilot, len(frame)) == (q, runner_up)
    assert scales.iloc[fit_traits(pilot, q).markers].nunique() == q
    assert 0.03 < estimate_misfit(pilot) < estimate_misfit(pilot, q) <= 0.08


def test_the_misfit_the_order_and_the_count_share_one_fit(monkeypatch):
    fits, fit = [], factors._maximum_likelihood
    monkeypatch.setattr(factors, "_maximum_likelihood", lambda *x: fits.append(x[1]) or fit(*x))
    pilot = sample(population(blocks([6, 6, 6]), 0.3), 500)
    assert estimate_misfit(pilot) == 0.0
    assert sorted(np.argsort(choose_order(pilot, 500))[:3] // 6) == [0, 1, 2]
    assert count_traits(pilot, 500).best == 3
    assert fits.count(None) == 1
