from itertools import combinations

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from pymc_sbfa.datasets import simulate


def test_blocks_are_dedicated_and_the_rest_is_noise():
    truth = simulate(5, 9, 2, block_size=3, loading_range=(0.6, 0.7), random_seed=1)
    loadings = truth.loadings.to_numpy()
    assert_array_equal(loadings != 0, [[1, 0]] * 3 + [[0, 1]] * 3 + [[0, 0]] * 3)
    assert_allclose(np.abs(loadings[loadings != 0]), 0.65, atol=0.05)
    assert (truth.pivots, truth.n_factors) == ((0, 3), 2)


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("shuffle", [False, True])
@pytest.mark.parametrize("share", [0, 0.3, 1])
def test_the_truth_is_identified(seed, shuffle, share):
    truth = simulate(5, 14, 4, cross_loading_share=share, shuffle=shuffle, random_seed=seed)
    loadings = truth.loadings.to_numpy()
    assert_array_equal((loadings != 0).argmax(axis=0), truth.pivots)
    assert (np.diff(truth.pivots) > 0).all()
    assert (loadings[truth.pivots, range(4)] > 0).all()
    for size in range(1, 5):
        for columns in combinations(range(4), size):
            assert loadings[:, columns].any(axis=1).sum() >= 2 * size + 1
    assert truth.sigma2.min() >= 0.1 - 1e-12


def test_cross_loadings_and_shuffling():
    truth = simulate(5, 100, 8, block_size=12, cross_loading_share=0.1, shuffle=True, random_seed=1)
    assert np.bincount((truth.loadings != 0).sum(axis=1)).tolist() == [4, 86, 10]
    assert truth.pivots[-1] < 7 * 12
    assert 30 < (truth.loadings.to_numpy() < 0).sum() < 70


def test_the_data_follow_the_model():
    truth = simulate(50_000, 10, 3, cross_loading_share=0.4, shuffle=True, random_seed=1)
    residuals = truth.data - truth.factors @ truth.loadings.T
    assert_allclose(residuals.cov(), np.diag(truth.sigma2), atol=0.02)
    assert_allclose(truth.factors.cov(), np.eye(3), atol=0.02)
    assert_allclose(truth.data.agg(["mean", "var"]).T, [[0, 1]] * 10, atol=0.02)


def test_factors_correlate_and_groups_differ_as_asked():
    effects = {"factor_effects": [0.5, 0, -0.3], "direct_effects": {"y4": 0.4}}
    truth = simulate(
        80_000, 9, 3, correlation=0.6, cross_loading_share=0.5, random_seed=1, **effects
    )
    group = truth.covariates["group"]
    assert_allclose(truth.factors[group == 0].cov(), 0.6 + 0.4 * np.eye(3), atol=0.02)
    assert_allclose(truth.data[group == 1].var(), 1, atol=0.03)
    assert truth.sigma2.min() >= 0.1 - 1e-12
    expected = truth.loadings @ effects["factor_effects"] + 0.4 * np.eye(9)[4]
    assert_allclose(truth.data.groupby(group).mean(), [np.zeros(9), expected], atol=0.02)


def test_levels_cut_the_same_data_symmetrically():
    whole, cut = (simulate(5000, 6, 2, levels=n, random_seed=1).data for n in (None, 5))
    assert_array_equal(cut, 1 + np.digitize(whole, [-1.2, -0.4, 0.4, 1.2]))


def test_no_factors():
    truth = simulate(5, 4, 0, cross_loading_share=0.5, shuffle=True, random_seed=1)
    assert (truth.loadings.shape, truth.factors.shape, truth.pivots) == ((4, 0), (5, 0), ())
    assert truth.sigma2.tolist() == [1] * 4


def test_missing_values_hide_the_same_data():
    full = simulate(1000, 10, 2, random_seed=1).data
    holed = simulate(1000, 10, 2, missing_share=0.2, random_seed=1).data
    assert holed.isna().mean(axis=None) == pytest.approx(0.2, abs=0.02)
    assert holed.equals(full.where(holed.notna()))
    assert not full.equals(simulate(1000, 10, 2, random_seed=2).data)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("n_observations", 0),
        ("n_factors", -1),
        ("n_factors", 4),
        ("block_size", 2),
        ("block_size", 6),
        ("loading_range", (0.5, 1)),
        ("cross_loading_share", 1.5),
        ("missing_share", 1),
        ("correlation", 1),
        ("correlation", np.eye(3)),
        ("levels", 1),
        ("factor_effects", [1, 2, 3]),
        ("direct_effects", {"y10": 1}),
    ],
)
def test_impossible_requests(name, value):
    with pytest.raises(ValueError, match=name):
        simulate(**{"n_observations": 5, "n_variables": 10, "n_factors": 2, name: value})
