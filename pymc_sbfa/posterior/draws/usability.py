"""Which columns of a pattern the covariance matrix determines.

A column that is no factor is *residual*: it stands for free covariances among its variables. Take
all but one of its variables out. If the factors pass the counting rule on the rest, their common
covariance there is identified. A variable taken out then has its loadings fixed by its covariances
with the rest, provided that its non-partners span the factors. They do if it has at most two
partners there, since any q factors keep 2q + 1 - 2 ≥ q variables. Distinct pivots, which the
columns must have, rule out orthogonal rotations.

That rule is sufficient but not necessary. Small factors that fail it are still accepted if they
pass the counting rule on all variables and the Jacobian determines them.


Patterns are Boolean, with axes (draw, variable, column), unless a function takes just one.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
import scipy
from scipy.linalg.lapack import dpstrf

from pymc_sbfa.column_kinds import ColumnKinds
from pymc_sbfa.counting_rule import is_variance_identified
from pymc_sbfa.kernels.core.pattern import MAX_CLUSTER_SIZE
from pymc_sbfa.numerics import ROUNDING

# Up to this many loadings and correlations, the rank of the Jacobian takes a few milliseconds.
_MAX_JACOBIAN_COLUMNS = 300


def is_identified_up_to_pairs(patterns: np.ndarray) -> np.ndarray:
    """Tell which patterns of independent factors are identified as a whole.

    In those, the covariance matrix determines the columns with three or more loadings, the
    covariance of each pair, and each variable's total residual variance.
    """
    is_factor = patterns.sum(axis=1) > 2
    rest, exposure = _take_out(patterns, is_factor)
    passes = _passes_counting_rule(rest, is_factor) & (exposure <= 2).all(axis=1)
    passes[~passes] = _passes_jacobian(patterns[~passes], is_factor[~passes], 0)
    return passes & ~unresolved_residuals(patterns & ~is_factor[:, None]).any(axis=1)


def are_correlated_factors_identified(patterns: np.ndarray, kinds: ColumnKinds) -> np.ndarray:
    """Tell in which patterns the correlated factors and their correlations are identified.

    Two variables that load on one factor alone have their loadings fixed by any third, since the
    factors correlate. The counting rule then need not count that factor.
    """
    is_factor = np.tile(kinds.is_correlated(np.arange(patterns.shape[-1])), (len(patterns), 1))
    rest, exposure = _take_out(patterns, is_factor)
    pure = rest & (rest.sum(axis=2, keepdims=True) == 1)
    # A variable that was taken out must not have both as its partners.
    is_fixed = (pure.sum(axis=1) > 1) & (pure & (exposure < 2)[..., None]).any(axis=1)
    is_fixed &= rest.any(axis=2).sum(axis=1, keepdims=True) > 2
    resists = resists_oblique_rotation(patterns[..., kinds.correlated])
    passes = resists & _passes_counting_rule(rest & ~is_fixed[:, None], is_factor & ~is_fixed)
    again = resists & ~passes
    # In a confirmatory model, a further column may be an independent factor of any size.
    is_factor |= patterns.sum(axis=1) > MAX_CLUSTER_SIZE
    passes[again] = _passes_jacobian(patterns[again], is_factor[again], kinds.n_correlated)
    return passes


def unresolved_columns(patterns: np.ndarray) -> np.ndarray:
    """Tell which independent columns are not identified, with axes (draw, column).

    Factors that fail become residual, until the others pass. Those are then known, so what they
    leave is judged on its own, and on all variables.
    """
    is_factor, pending = patterns.sum(axis=1) > 2, np.arange(len(patterns))
    while len(pending):
        rest, _ = _take_out(patterns[pending], is_factor[pending])
        failing = breaks_counting_rule(rest, is_factor[pending])
        is_factor[pending] &= ~failing
        pending = pending[failing.any(axis=1)]
    return unresolved_residuals(patterns & ~is_factor[:, None])


def unresolved_residuals(patterns: np.ndarray) -> np.ndarray:
    """Like `unresolved_columns`, for small columns that are all that is left of a covariance."""
    counts = patterns.astype(np.float32)
    shared, is_own = counts.mT @ counts, np.eye(patterns.shape[-1], dtype=bool)
    # Columns can be confused only if they share a covariance, and so two variables.
    overlaps, is_large = (shared > 1) & ~is_own, shared[:, is_own] > 2
    failing = is_large & overlaps.any(axis=2)
    for draw in np.flatnonzero(failing.any(axis=1)):
        tangled = overlaps[draw].any(axis=1)
        if patterns[draw][:, failing[draw]].sum() <= _MAX_JACOBIAN_COLUMNS:
            parts = (patterns[draw][:, kind] for kind in (failing[draw], tangled & ~is_large[draw]))
            failing[draw, failing[draw].copy()] = _cached(undetermined_factors, *parts)
    failing |= breaks_counting_rule(patterns, is_large & ~failing)
    # Two pairs that overlap are the same pair, and a pair within a failing column fails too.
    return failing | ~is_large & (overlaps & (failing | ~is_large)[:, None]).any(axis=2)


def _take_out(patterns: np.ndarray, is_factor: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the factors on the rest, and the exposure of each variable.

    That is the most partners in the rest that one of its own partners had, when taken out.
    """
    sizes, factors = patterns.sum(axis=1), patterns & is_factor[:, None]
    draws, columns = np.nonzero((sizes > 1) & ~is_factor)
    members = patterns[draws, :, columns]
    # Keep the variable that small factors need most.
    need = np.einsum("nij,nj->ni", factors, 1 / np.maximum(sizes, 1) ** 2)
    kept = np.where(members, need[draws], -1).argmax(axis=1)
    members[np.arange(len(kept)), kept] = False
    owners, dropped = np.nonzero(members)
    draws, kept = draws[owners], kept[owners]

    out, partners = np.zeros(need.shape, bool), np.zeros(need.shape, np.intp)
    out[draws, dropped] = True
    np.add.at(partners, (draws, dropped), ~out[draws, kept])
    exposure = np.zeros_like(partners)
    np.maximum.at(exposure, (draws, kept), partners[draws, dropped])
    return factors & ~(out | (exposure > 2))[..., None], exposure


def _passes_counting_rule(factors: np.ndarray, is_factor: np.ndarray) -> np.ndarray:
    # The rule overlooks a column with one loading or none.
    passes = ((factors.sum(axis=1) > 2) == is_factor).all(axis=1)
    passes[passes] = is_variance_identified(factors[passes])
    return passes


def _passes_jacobian(patterns: np.ndarray, is_factor: np.ndarray, q: int) -> np.ndarray:
    factors, is_residual = patterns & is_factor[:, None], (patterns.sum(axis=1) > 1) & ~is_factor
    passes = factors.sum(axis=(1, 2)) + q * (q - 1) // 2 <= _MAX_JACOBIAN_COLUMNS
    passes[passes] = is_variance_identified((factors & (factors.sum(axis=1) > 2)[:, None])[passes])
    for draw in np.flatnonzero(passes):
        parts = (patterns[draw][:, kind[draw]] for kind in (is_factor, is_residual))
        passes[draw] = _cached(has_full_rank, *parts, q)
    return passes


def _cached(check: Callable, factors: np.ndarray, residual: np.ndarray, *options: int) -> Any:
    """Apply a check of the Jacobian to the variables that load, once for a pattern that recurs."""
    pattern = np.hstack([factors, residual])[factors.any(axis=1)]
    return _check_packed(check, pattern.tobytes(), len(pattern), factors.shape[1], *options)


@lru_cache(maxsize=4096)
def _check_packed(check: Callable, packed: bytes, m: int, q: int, *options: int) -> Any:
    pattern = np.frombuffer(packed, bool).reshape(m, -1 if m else q)
    return check(pattern[:, :q], pattern[:, q:], *options)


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
    # Rounding leaves a null vector a squared length below this where it should be zero.
    return np.bincount(np.nonzero(factors)[1], freedom, factors.shape[1]) > 1e-14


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
