import numpy as np
import pytest
from scipy.linalg import null_space

from pymc_sbfa import is_variance_identified
from pymc_sbfa.column_kinds import ColumnKinds
from pymc_sbfa.posterior.draws.usability import (
    are_correlated_factors_identified,
    is_identified_up_to_pairs,
    unresolved_columns,
    unresolved_residuals,
)
from tests.posterior import synthetic as syn


def undetermined(pattern, rng, q=0):
    """Tell which columns the null space of the whole Jacobian moves, and whether it moves Φ.

    The parameters are the factors' loadings, the pairs' covariances, the variances, and the
    correlations of the first q columns.
    """
    (m, k), sizes = pattern.shape, pattern.sum(axis=0)
    is_pair = (sizes == 2) & (np.arange(k) >= q)
    loadings, phi, unit = pattern * rng.normal(size=(m, k)) * ~is_pair, np.eye(k), np.eye(m)
    if q:
        phi[:q, :q] = np.corrcoef(rng.normal(size=(q, 2 * q + 1)))
    structure = loadings @ phi
    halves = [(j, np.outer(unit[i], structure[:, j])) for i, j in np.argwhere(loadings)]
    halves += [(j, np.outer(*unit[pattern[:, j]])) for j in np.flatnonzero(is_pair)]
    halves += [(k, np.outer(*loadings.T[[a, b]])) for a in range(q) for b in range(a)]
    jacobian = np.array([(half + half.T)[np.triu_indices(m, 1)] for _, half in halves])
    freedom = (null_space(jacobian.T, rcond=1e-12) ** 2).sum(axis=1)
    return np.bincount([owner for owner, _ in halves], freedom, k + 1) > 1e-14


def random_pattern(rng, m, k=7):
    """Distinct pivots in a random order of the variables, small factors and crowded pairs."""
    pattern = np.zeros((m, k), bool)
    for column, pivot in enumerate(rng.choice(m - 1, rng.integers(1, min(k, m - 1) + 1), False)):
        below = np.arange(pivot + 1, m)
        size = 1 if rng.random() < 0.6 else rng.integers(1, len(below) + 1)
        pattern[[pivot, *rng.choice(below, size, replace=False)], column] = True
    return rng.permutation(pattern)


def with_and_without_jacobian(monkeypatch):
    """Yield twice. The second time only the sufficient rule decides, as for large patterns."""
    yield True
    monkeypatch.setattr("pymc_sbfa.posterior.draws.usability._MAX_JACOBIAN_COLUMNS", -1)
    yield False
    monkeypatch.undo()


@pytest.mark.parametrize("m", [5, 8, 11, 14])
def test_nothing_that_the_jacobian_leaves_free_is_accepted(m, monkeypatch):
    rng = np.random.default_rng(m)
    patterns = np.array([random_pattern(rng, m) for _ in range(800)])
    free = np.array([undetermined(pattern, rng)[:-1] for pattern in patterns])
    is_short, is_factor = free.any(axis=1), patterns.sum(axis=1) > 2
    assert is_short.sum() > 20
    for jacobian in with_and_without_jacobian(monkeypatch):
        whole, failing = is_identified_up_to_pairs(patterns), unresolved_columns(patterns)
        assert not (whole & is_short).any()
        assert not (free & ~failing).any()
        assert not failing[whole].any()
        least = 0.8 if jacobian else 0.5
        assert whole.sum() > least * (~is_short).sum()
        assert (is_factor & ~failing).sum() > least * (is_factor & ~free).sum()


def test_a_failing_corner_leaves_a_factor_that_reaches_into_it():
    general, corner = (
        dict.fromkeys(range(9), 1),
        [dict.fromkeys(range(i, i + 3), 1) for i in (5, 6)],
    )
    pattern = syn.pattern(general, *corner)[None] != 0
    assert unresolved_columns(pattern).tolist() == [[False, True, True, False]]


def random_traits(rng, m, q, k=8):
    """Correlated columns from sparse to full, and up to four clusters and pairs."""
    pattern = np.zeros((m, k), bool)
    pattern[:, :q] = rng.random((m, q)) < rng.uniform(0, 1, q) ** 3
    pattern[np.arange(m), np.arange(m) % q] |= rng.random(m) < 0.9
    pattern[:, :q] &= np.tri(m, q, dtype=bool)
    pattern[range(q), range(q)] = True
    for column, pivot in enumerate(rng.permutation(range(q, m - 1))[: rng.integers(5)], q):
        others = rng.permutation(range(pivot + 1, m))[: rng.integers(1, 4)]
        pattern[[pivot, *others], column] = True
    return pattern[:, [*rng.permutation(q), *range(q, k)]]


@pytest.mark.parametrize(("q", "m"), [(1, 4), (2, 6), (2, 9), (3, 9), (3, 13), (4, 15)])
def test_no_correlated_factors_short_of_rank_are_accepted(q, m, monkeypatch):
    rng = np.random.default_rng(3)
    patterns = np.array([random_traits(rng, m, q) for _ in range(350)])
    free = np.array([undetermined(pattern, rng, q) for pattern in patterns])
    is_short = free[:, [*range(q), -1]].any(axis=1)
    assert is_short.sum() > 20
    for jacobian in with_and_without_jacobian(monkeypatch):
        passes = are_correlated_factors_identified(patterns, ColumnKinds(q))
        assert not (passes & is_short).any()
        assert not (free[:, q:-1] & ~unresolved_residuals(patterns[..., q:]))[passes].any()
        assert not jacobian or passes.sum() > 0.7 * (~is_short).sum()


def test_a_confirmatory_model_may_have_two_indicators_or_a_method_factor():
    short = syn.pattern(syn.FIRST, {3: 1, 4: 1})
    method = syn.pattern(syn.FIRST | syn.MIDDLE, syn.LAST, dict.fromkeys(range(1, 9), 1))
    assert are_correlated_factors_identified(np.array([short, method]) != 0, ColumnKinds(2)).all()
    assert not are_correlated_factors_identified(short[None, :, 1:] != 0, ColumnKinds(1)).any()


def test_a_general_factor_cannot_correlate_with_the_others():
    general = syn.pattern(dict.fromkeys(range(9), 1), syn.MIDDLE, syn.LAST)[None] != 0
    assert is_variance_identified(general).all()
    assert not are_correlated_factors_identified(general, ColumnKinds(3)).any()


def test_a_correlation_makes_up_for_the_covariance_that_a_pair_takes(monkeypatch):
    pattern = syn.pattern(syn.FIRST, syn.LAST, {1: 0.5, 2: 0.5})[None] != 0
    assert unresolved_columns(pattern).tolist() == [[True, False, True, False]]
    for _ in with_and_without_jacobian(monkeypatch):
        assert are_correlated_factors_identified(pattern, ColumnKinds(2)).all()


def test_without_pairs_it_is_the_counting_rule():
    rng = np.random.default_rng(1)
    patterns = np.array([random_pattern(rng, 6) for _ in range(500)])
    patterns &= (patterns.sum(axis=1) > 2)[:, None]
    expected = is_variance_identified(patterns)
    assert 10 < expected.sum() < 490
    assert (is_identified_up_to_pairs(patterns) == expected).all()


def test_a_pair_needs_a_fourth_variable_in_its_factor():
    larger = syn.pattern(syn.FIRST | {3: 0.5}, {1: 0.5, 2: 0.5})
    passes = is_identified_up_to_pairs(np.array([syn.UNUSABLE, larger, syn.UNIDENTIFIED]) != 0)
    assert passes.tolist() == [False, True, True]
