"""Find the columns that stand for a residual correlation, and not for a factor."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from pymc_sbfa.column_kinds import ColumnKinds

# Shares of a column's sum of squares in its two largest loadings. Three equal loadings have 2/3,
# so a column that is read as a pair must have clearly more. All those above a half are evidence
# on whether a third variable belongs with the two.
_MIN_SHARE_OF_PAIR = 0.75
_MIN_SHARE_OF_EVIDENCE = 0.5


class PairColumns(NamedTuple):
    """Where the pairs are, and the covariance that they add: one entry for each, in any draw."""

    chain: np.ndarray
    draw: np.ndarray
    column: np.ndarray
    first: np.ndarray
    second: np.ndarray
    covariance: np.ndarray


def find_pair_columns(
    blocks: Iterable[tuple[tuple[np.ndarray, ...], np.ndarray]],
    is_active: np.ndarray,
    deviations: np.ndarray,
    kinds: ColumnKinds,
) -> PairColumns:
    """Return the columns of two loadings, and those that only stray loadings make longer.

    A pair's column picks up a small loading now here and now there, as every column does. That
    makes no factor of it, unless one and the same third variable is there most of the time.
    """
    parts, others, n_found = [], [], 0
    for (chains, draws), loadings in blocks:
        within, columns = np.nonzero(is_active[chains, draws])
        values = loadings[within, :, columns]
        squares, each = (values / deviations) ** 2, np.arange(len(values))
        total, largest = squares.sum(axis=1), []
        for _ in range(2):
            largest.append(squares.argmax(axis=1))
            squares[each, largest[-1]] = 0
        first, second = np.sort(largest, axis=0)
        share = 1 - squares.sum(axis=1) / total
        covariance = values[each, first] * values[each, second]
        kept = (share >= _MIN_SHARE_OF_EVIDENCE) & (covariance != 0) & ~kinds.is_correlated(columns)
        entries = chains[within], draws[within], columns, first, second, covariance, share
        parts.append([field[kept] for field in entries])
        owners, variables = np.divmod(np.flatnonzero(squares[kept] > 0), len(deviations))
        others.append((n_found + owners, variables))
        n_found += kept.sum()

    *fields, share = map(np.concatenate, zip(*parts, strict=True))
    found, m = PairColumns(*fields), len(deviations)
    owners, variables = map(np.concatenate, zip(*others, strict=True))
    _, pair, visits = np.unique(
        found.first * m + found.second, return_inverse=True, return_counts=True
    )
    companions, together = np.unique(pair[owners] * m + variables, return_counts=True)
    has_third = np.zeros(len(visits), bool)
    has_third[companions[2 * together >= visits[companions // m]] // m] = True

    is_pair = (share >= _MIN_SHARE_OF_PAIR) & ~has_third[pair]
    is_pair |= np.bincount(owners, minlength=n_found) == 0
    return PairColumns(*(field[is_pair] for field in found))
