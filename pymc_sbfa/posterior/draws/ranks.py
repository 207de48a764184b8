"""Ranks that a pattern of zeros implies, for almost all values of its loadings.

Patterns are Boolean, with axes (draw, variable, column), unless a function takes just one.
"""

import numpy as np
import scipy
from scipy.linalg.lapack import dpstrf

from pymc_sbfa.numerics import ROUNDING

# The squared length that rounding leaves to a null vector where it should be zero.
_NULL_TOLERANCE = 1e-14


def has_independent_columns(patterns: np.ndarray) -> np.ndarray:
    """Tell which patterns have full column rank: each column can have a variable to itself."""
    passes = np.asarray(count_pure_variables(patterns).all(axis=1))
    passes[~passes] = (_claim(patterns[~passes], 1) >= 0).sum(axis=1) == patterns.shape[-1]
    return passes


def resists_oblique_rotation(patterns: np.ndarray) -> np.ndarray:
    """Tell in which patterns the zeros of each column span all other columns (Peeters 2012)."""
    passes = np.asarray(count_pure_variables(patterns).all(axis=1))
    others = patterns[~passes]
    zeros = (np.delete(others & ~others[..., [j]], j, -1) for j in range(patterns.shape[-1]))
    passes[~passes] = np.all([has_independent_columns(rows) for rows in zeros], axis=0)
    return passes


def breaks_counting_rule(patterns: np.ndarray, is_factor: np.ndarray) -> np.ndarray:
    """Tell which factors are among some q of them that load on 2q variables or fewer.

    Each factor claims two variables. It can have a third if it loads on a variable that is free,
    or whose owner can have a third. The others are those that break the rule.
    """
    patterns = patterns & is_factor[:, None]
    # A factor with three variables of its own passes, and needs none that another could claim.
    breaks = is_factor & (count_pure_variables(patterns) < 3)
    draws = np.flatnonzero(breaks.any(axis=1))
    patterns = patterns[draws] & breaks[draws, None]
    owners = _claim(patterns, 2)
    is_free, has_third = owners < 0, np.zeros_like(breaks[draws])
    while ((reached := (patterns & is_free[..., None]).any(axis=1)) != has_third).any():
        has_third = reached
        is_free |= np.take_along_axis(has_third, owners, axis=1)
    breaks[draws] &= ~has_third
    return breaks


def has_full_rank(factors: np.ndarray, residual: np.ndarray, n_correlated: int) -> bool:
    """Test whether the covariances determine one pattern's `factors`, locally.

    The first `n_correlated` of them correlate. The variances, and the covariances within each
    column of `residual`, have free parameters of their own, so they drop out. The rank at a random
    point is the rank almost everywhere.
    """
    gram = _jacobian_gram(factors, residual, n_correlated)
    return not len(gram) or dpstrf(gram, tol=ROUNDING)[2] == len(gram)


def undetermined_factors(factors: np.ndarray, residual: np.ndarray) -> np.ndarray:
    """Tell which independent factors have a part in the null space of that same Jacobian."""
    values, vectors = np.linalg.eigh(_jacobian_gram(factors, residual, n_correlated=0))
    freedom = (vectors[:, values < ROUNDING] ** 2).sum(axis=1)
    return np.bincount(np.nonzero(factors)[1], freedom, factors.shape[1]) > _NULL_TOLERANCE


def count_pure_variables(patterns: np.ndarray) -> np.ndarray:
    """Count the variables that load on each column and on no other."""
    return (patterns & (patterns.sum(axis=2, keepdims=True) == 1)).sum(axis=1)


def _claim(patterns: np.ndarray, each: int) -> np.ndarray:
    """Give each column up to `each` variables, and return every variable's owner, or else -1."""
    n, m, k = patterns.shape
    if not patterns.any():
        return np.full((n, m), -1)
    # One graph holds all the draws, side by side.
    claimants, variables = np.divmod(np.flatnonzero(patterns.mT.repeat(each, axis=1)), m)
    starts = np.searchsorted(claimants, np.arange(n * k * each + 1))
    variables += claimants // (k * each) * m
    edges = np.ones(len(variables), bool), variables.astype(np.int32), starts.astype(np.int32)
    graph = scipy.sparse.csr_array(edges, (n * k * each, n * m))
    owners = scipy.sparse.csgraph.maximum_bipartite_matching(graph, "row").reshape(n, m)
    return np.where(owners < 0, -1, owners // each % k)


def _jacobian_gram(factors: np.ndarray, residual: np.ndarray, n_correlated: int) -> np.ndarray:
    """Return J'J up to scale, without forming J: the derivative of Ω_ih by β_ij is (βΦ)_hj."""
    (m, k), q = factors.shape, n_correlated
    informative = 1.0 - (residual @ residual.T | np.eye(m, dtype=bool))
    rng = np.random.default_rng(0)
    loadings = factors * rng.uniform(0.5, 1.5, (m, k)) * rng.choice([-1, 1], (m, k))
    structure = loadings.copy()
    if q > 1:
        root = rng.normal(size=(q, 2 * q))
        structure[:, :q] = loadings[:, :q] @ root @ root.T / (2 * q)

    rows, columns = np.nonzero(factors)
    crossed = structure[rows][:, columns]
    gram = informative[rows][:, rows] * crossed * crossed.T
    derivatives = informative[rows] * structure.T[columns]
    gram += (rows[:, None] == rows) * (derivatives @ derivatives.T)
    if q > 1:
        first, second = np.triu_indices(q, 1)
        halves = loadings.T[first, :, None] * loadings.T[second, None, :]
        by_correlation = (halves + halves.mT) * informative
        mixed = (by_correlation @ structure)[:, rows, columns]
        flat = by_correlation.reshape(len(first), m * m)
        gram = np.block([[gram, mixed.T], [mixed, flat @ flat.T / 2]])
    return gram / gram.diagonal().max(initial=1)
