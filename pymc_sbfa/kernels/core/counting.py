"""The 3579 counting rule of Section 2.2, by bipartite matching.

By Hall's theorem, every q columns load on at least 2q + 1 rows if and only if each column can
have two rows to itself, and any one of them can then have a third.
"""

from typing import NamedTuple

import numpy as np

from pymc_sbfa.kernels.core.state import Flags, Ints
from pymc_sbfa.kernels.runtime.jit import entry, kernel


class Matching(NamedTuple):
    """Scratch space of the search."""

    owner: Ints  # (m,): the column that has claimed the row, or -1
    queue: Ints  # (k,): the columns to search from
    parent: Ints  # (k,): the column from which the search reached this one, or -1
    via: Ints  # (k,): the row by which it did


def new_matching(m: int, k: int) -> Matching:
    return Matching(*(np.zeros(n, np.int64) for n in (m, k, k, k)))


@kernel
def _claim_row(indicators: Flags, start: int, matching: Matching, keep: bool) -> bool:
    """Search breadth first for an augmenting path that gives column ``start`` one more row."""
    owner, queue, parent, via = matching
    for j in range(len(parent)):
        parent[j] = -1
    queue[0] = parent[start] = start
    head, tail = 0, 1
    while head < tail:
        j = queue[head]
        head += 1
        for i in range(len(owner)):
            if not indicators[j, i]:
                continue
            holder = owner[i]
            if holder < 0:
                if keep:
                    owner[i] = j
                    while j != start:
                        owner[via[j]] = parent[j]
                        j = parent[j]
                return True
            if parent[holder] < 0:
                parent[holder], via[holder], queue[tail] = j, i, holder
                tail += 1
    return False


@kernel
def passes_counting_rule(indicators: Flags, size: Ints, matching: Matching) -> bool:
    """Apply the rule to the active columns of a (k, m) pattern."""
    for i in range(len(matching.owner)):
        matching.owner[i] = -1
    for claim in range(3):
        for j in range(len(size)):
            if size[j] > 1 and not _claim_row(indicators, j, matching, claim < 2):
                return False
    return True


@entry
def describe_pattern(indicators: Flags, places: Ints) -> tuple[Ints, int, int, int, bool]:
    """Return the pivots, r, r_sp and d of an (m, k) pattern, and whether it is identified."""
    m, k = indicators.shape
    columns = np.zeros((k, m), np.int8)
    pivots, size = np.zeros(k, np.int64), np.zeros(k, np.int64)
    n_factors = n_spurious = model_size = 0
    for j in range(k):
        for i in range(m):
            if indicators[i, j]:
                if size[j] == 0 or places[i] < places[pivots[j]]:
                    pivots[j] = i
                columns[j, i] = 1
                size[j] += 1
        if size[j] > 1:
            n_factors += 1
            model_size += size[j]
        else:
            n_spurious += size[j]
            pivots[j] = -1
    owner, queue = np.zeros(m, np.int64), np.zeros(k, np.int64)
    matching = Matching(owner, queue, np.zeros(k, np.int64), np.zeros(k, np.int64))
    identified = passes_counting_rule(columns, size, matching)
    return pivots, n_factors, n_spurious, model_size, identified
