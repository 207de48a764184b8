"""Which patterns are identified once their columns of two loadings are residual covariances."""

from functools import lru_cache

import numpy as np
from scipy.linalg.lapack import dpstrf

from pymc_sbfa.counting_rule import is_variance_identified

# Up to this many loadings the rank of the Jacobian takes a millisecond or two.
_MAX_JACOBIAN_LOADINGS = 300
# Rounding leaves pivots near 1e-15 where the rank is short; a full rank has them above 1e-7.
_RANK_TOLERANCE = 1e-10


def find_pairs(patterns: np.ndarray) -> tuple[np.ndarray, ...]:
    """Return the draw, the column and the two rows of each column with exactly two loadings."""
    draws, columns = np.nonzero(patterns.sum(axis=1) == 2)
    first, second = np.nonzero(patterns[draws, :, columns])[1].reshape(-1, 2).T
    return draws, columns, first, second


def is_identified_up_to_pairs(patterns: np.ndarray) -> np.ndarray:
    """Tell which Boolean patterns, with axes (draw, variable, column), can be interpreted.

    In those, the covariance matrix determines the columns with three or more loadings (the
    factors), the covariance of each pair, and each variable's total residual variance. The
    columns must have distinct pivots.

    Take one variable of each pair out. If the factors pass the counting rule on the rest, their
    loadings there are identified. A variable taken out then has its loadings fixed by its
    covariances with the rest, provided that its non-partners span the factors. They do if it has
    at most two partners there, since any q factors keep 2q + 1 - 2 ≥ q variables.

    That rule is sufficient but not necessary. A small pattern that fails it is still accepted if
    its factors pass the counting rule on all variables and the Jacobian has full rank.
    """
    sizes = patterns.sum(axis=1)
    factors = patterns & (sizes > 2)[:, None]
    draws, _, first, second = find_pairs(patterns)

    # Of the two, keep the variable that small factors need more.
    need = np.einsum("nij,nj->ni", factors, 1 / np.maximum(sizes, 1) ** 2)
    keep_first = need[draws, first] >= need[draws, second]
    kept, dropped = np.where(keep_first, first, second), np.where(keep_first, second, first)
    out = np.zeros(need.shape, bool)
    out[draws, dropped] = True
    partners = np.zeros(need.shape, np.intp)
    np.add.at(partners, (draws, dropped), ~out[draws, kept])

    rest = factors & ~out[..., None]
    # The counting rule overlooks a column that is left with one loading or none.
    passes = ((rest.sum(axis=1) > 2) == (sizes > 2)).all(axis=1) & (partners <= 2).all(axis=1)
    passes[passes] = is_variance_identified(rest[passes])

    small = factors.sum(axis=(1, 2)) <= _MAX_JACOBIAN_LOADINGS
    for draw in np.flatnonzero(~passes & small):
        if is_variance_identified(factors[draw]):
            pattern = patterns[draw][patterns[draw].any(axis=1)][:, sizes[draw] > 1]
            passes[draw] = _has_full_rank(np.packbits(pattern).tobytes(), *pattern.shape)

    pairs, repeats = np.unique(np.stack([draws, first, second]), axis=1, return_counts=True)
    passes[pairs[0, repeats > 1]] = False
    return passes


@lru_cache(maxsize=4096)
def _has_full_rank(packed: bytes, m: int, k: int) -> bool:
    """Test whether the covariances outside the pairs determine the factors, locally.

    The variances and the pairs' covariances each have a free parameter of their own, so they
    drop out. The rank at a random point is, with probability one, the rank almost everywhere.
    """
    pattern = np.unpackbits(np.frombuffer(packed, np.uint8), count=m * k).reshape(m, k) > 0
    _, columns, first, second = find_pairs(pattern[None])
    pattern[:, columns] = False
    informative = 1 - np.eye(m)
    informative[first, second] = informative[second, first] = 0
    rng = np.random.default_rng(0)
    values = pattern * rng.uniform(0.5, 1.5, (m, k)) * rng.choice([-1, 1], (m, k))

    # J'J, without forming J: the derivative of Ω_ih by β_ij is β_hj.
    rows, factors = np.nonzero(pattern)
    crossed = values[rows][:, factors]
    gram = informative[rows][:, rows] * crossed * crossed.T
    derivatives = informative[rows] * values.T[factors]
    gram += (rows[:, None] == rows) * (derivatives @ derivatives.T)
    tolerance = _RANK_TOLERANCE * gram.diagonal().max(initial=1)
    return not len(rows) or dpstrf(gram, tol=tolerance)[2] == len(rows)
