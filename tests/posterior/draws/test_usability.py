import numpy as np
import pytest

from pymc_sbfa import is_variance_identified
from pymc_sbfa.posterior.draws.usability import is_identified_up_to_pairs
from tests.posterior import synthetic as syn


def has_full_rank(pattern, rng):
    """Differentiate the covariance by each factor loading, pair covariance and variance."""
    m, sizes = len(pattern), pattern.sum(axis=0)
    factors = (pattern * rng.normal(size=pattern.shape))[:, sizes > 2]
    unit = np.eye(m)
    halves = [np.outer(unit[i], factors[:, j]) for i, j in np.argwhere(factors)]
    halves += [np.outer(*unit[column]) for column in pattern.T[sizes == 2]]
    halves += [np.outer(row, row) for row in unit]
    jacobian = np.array([(half + half.T).ravel() for half in halves])
    return np.linalg.matrix_rank(jacobian, tol=1e-9) == len(jacobian)


def random_pattern(rng, m, k=7):
    """Distinct pivots in a random order of the variables, small factors and crowded pairs."""
    pattern = np.zeros((m, k), bool)
    for column, pivot in enumerate(rng.choice(m - 1, rng.integers(1, min(k, m - 1) + 1), False)):
        below = np.arange(pivot + 1, m)
        size = 1 if rng.random() < 0.6 else rng.integers(1, len(below) + 1)
        pattern[[pivot, *rng.choice(below, size, replace=False)], column] = True
    return rng.permutation(pattern)


@pytest.mark.parametrize("jacobian", [True, False])
def test_no_pattern_short_of_rank_is_accepted(jacobian, monkeypatch):
    if not jacobian:  # As for large patterns, which only the sufficient rule decides.
        monkeypatch.setattr("pymc_sbfa.posterior.draws.usability._MAX_JACOBIAN_LOADINGS", -1)
    rng, accepted, full, has_factor = np.random.default_rng(0), [], [], []
    for m in range(4, 12):
        patterns = np.array([random_pattern(rng, m) for _ in range(500)])
        accepted += list(is_identified_up_to_pairs(patterns))
        full += [has_full_rank(pattern, rng) for pattern in patterns]
        has_factor += list((patterns.sum(axis=1) > 2).any(axis=1))
    accepted, full = np.array(accepted)[has_factor], np.array(full)[has_factor]
    assert (~full).sum() > 500
    assert not (accepted & ~full).any()
    assert accepted.sum() > (0.9 if jacobian else 0.6) * full.sum()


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
