"""Step L (Section 4.2 and Appendix E): move the pivots of the active columns, given the factors.

Rows that hold another pivot, a spurious one included, are taken. No move here leaves a column
with fewer than two loadings, since none could reverse that.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from pymc_sbfa.kernels.core.linalg import log_add
from pymc_sbfa.kernels.core.pattern import (
    draw_logit_tau,
    log_column_prior,
    log_column_weight,
    log_zero_weight,
    n_correlated,
    next_loading,
)
from pymc_sbfa.kernels.core.random import accept, below, shuffle, uniform
from pymc_sbfa.kernels.core.regression import Regressions, flip, log_odds
from pymc_sbfa.kernels.core.slab import Slab
from pymc_sbfa.kernels.core.state import Data, Floats, Ints, Pattern
from pymc_sbfa.kernels.core.tally import PIVOT, record
from pymc_sbfa.kernels.runtime.jit import kernel


class PivotMoves(NamedTuple):
    """The paper's p_shift and p_switch, and p_a: the chance of an add rather than a delete."""

    shift: float = 1 / 3
    switch: float = 1 / 3
    add: float = 1 / 2


class PivotScratch(NamedTuple):
    active: Ints  # (k,)
    free_rows: Ints  # (m,)
    flips: Ints  # (m,): the rows in which a redrawn column differs
    log_chance: Floats  # (m,): that a row below the redrawn pivot loads


def new_pivot_scratch(m: int, k: int) -> PivotScratch:
    return PivotScratch(
        np.zeros(k, np.int64), np.zeros(m, np.int64), np.zeros(m, np.int64), np.zeros(m)
    )


@kernel
def _list_movable(pattern: Pattern, out: Ints) -> int:
    """List the active columns but the correlated ones, whose pivots are their markers."""
    r = 0
    for j in range(n_correlated(pattern), len(pattern.size)):
        if pattern.size[j] > 1:
            out[r] = j
            r += 1
    return r


@kernel
def _log_prior(pattern: Pattern, j: int) -> float:
    return log_column_prior(pattern, j, pattern.pivot[j], pattern.size[j])


@kernel
def _scored_flip(
    data: Data, slab: Slab, pattern: Pattern, fit: Regressions, j: int, i: int
) -> float:
    """Flip an indicator, and return the change in the log marginal likelihood."""
    change = (1 - 2 * pattern.indicators[j, i]) * log_odds(data, slab, fit, j, i)
    flip(pattern, fit, j, i)
    return change


@kernel
def _list_free_rows(pattern: Pattern, end: int, out: Ints) -> int:
    n = 0
    for i in range(end):
        if not pattern.taken[i]:
            out[n] = i
            n += 1
    return n


@kernel
def _add_probability(pattern: Pattern, j: int, n_above: int, add: float) -> float:
    """Return the chance of an add rather than a delete, with ``n_above`` free rows to add."""
    if n_above == 0:
        return 0.0
    heir = next_loading(pattern, j, pattern.pivot[j])
    return add if pattern.size[j] > 2 and not pattern.taken[heir] else 1.0


@kernel
def _log_add_proposal_ratio(n_above: int, add_before: float, add_after: float) -> float:
    """Return the log of the chance to delete a new pivot over the chance to add it."""
    return math.log(n_above * (1.0 - add_after) / add_before)


@kernel
def _add_or_delete(
    rng: Generator,
    data: Data,
    slab: Slab,
    pattern: Pattern,
    fit: Regressions,
    free_rows: Ints,
    j: int,
    add: float,
) -> bool:
    """Add a pivot above the column's, or delete that, with the ratios (E.4) and (E.5)."""
    n_above = _list_free_rows(pattern, pattern.pivot[j], free_rows)
    add_chance = _add_probability(pattern, j, n_above, add)
    adding = uniform(rng) < add_chance
    i = free_rows[below(rng, n_above)] if adding else pattern.pivot[j]
    if not adding and (pattern.size[j] == 2 or pattern.taken[next_loading(pattern, j, i)]):
        return False
    log_ratio = -_log_prior(pattern, j) + _scored_flip(data, slab, pattern, fit, j, i)
    log_ratio += _log_prior(pattern, j)
    new_above = _list_free_rows(pattern, pattern.pivot[j], free_rows)
    new_chance = _add_probability(pattern, j, new_above, add)
    if adding:
        log_ratio += _log_add_proposal_ratio(n_above, add_chance, new_chance)
    else:
        log_ratio -= _log_add_proposal_ratio(new_above, new_chance, add_chance)
    accepted = accept(rng, log_ratio)
    if not accepted:
        flip(pattern, fit, j, i)
    return accepted


@kernel
def _shift(
    rng: Generator,
    data: Data,
    slab: Slab,
    pattern: Pattern,
    fit: Regressions,
    free_rows: Ints,
    j: int,
) -> bool:
    """Move the pivot to another free row above the column's second loading, as in (4.7)."""
    old = pattern.pivot[j]
    n_free = _list_free_rows(pattern, next_loading(pattern, j, old), free_rows)
    if n_free == 0:
        return False
    new = free_rows[below(rng, n_free)]
    log_ratio = -_log_prior(pattern, j) + _scored_flip(data, slab, pattern, fit, j, new)
    log_ratio += _scored_flip(data, slab, pattern, fit, j, old)
    accepted = accept(rng, log_ratio + _log_prior(pattern, j))
    if not accepted:
        flip(pattern, fit, j, new)
        flip(pattern, fit, j, old)
    return accepted


@kernel
def _switch(
    rng: Generator, data: Data, slab: Slab, pattern: Pattern, fit: Regressions, j: int, other: int
) -> bool:
    """Exchange two columns' indicators from the upper pivot down to the lower one (Appendix E)."""
    top = min(pattern.pivot[j], pattern.pivot[other])
    bottom = max(pattern.pivot[j], pattern.pivot[other])
    log_ratio = -_log_prior(pattern, j) - _log_prior(pattern, other)
    for attempt in range(2):  # The exchange is its own inverse, so the second undoes the first.
        for i in range(top, bottom + 1):
            if pattern.indicators[j, i] != pattern.indicators[other, i]:
                log_ratio += _scored_flip(data, slab, pattern, fit, j, i)
                log_ratio += _scored_flip(data, slab, pattern, fit, other, i)
        if attempt == 0 and min(pattern.size[j], pattern.size[other]) > 1:
            log_ratio += _log_prior(pattern, j) + _log_prior(pattern, other)
            if accept(rng, log_ratio):
                return True
    return False


@kernel
def move_pivots(
    rng: Generator,
    data: Data,
    slab: Slab,
    pattern: Pattern,
    fit: Regressions,
    own: PivotScratch,
    tally: Ints,
    chances: PivotMoves,
) -> None:
    """Step L: try a shift, a switch, or an add or delete on each column, with τ integrated out."""
    r = _list_movable(pattern, own.active)
    shuffle(rng, own.active, r)
    for a in range(r):
        j, u = own.active[a], uniform(rng)
        if u < chances.shift:
            accepted = _shift(rng, data, slab, pattern, fit, own.free_rows, j)
        elif u >= chances.shift + chances.switch:
            accepted = _add_or_delete(rng, data, slab, pattern, fit, own.free_rows, j, chances.add)
        elif r > 1:
            other = own.active[(a + 1 + below(rng, r - 1)) % r]
            accepted = _switch(rng, data, slab, pattern, fit, j, other)
        else:
            continue
        record(tally[PIVOT], accepted)


@kernel
def draw_pivot(
    rng: Generator, data: Data, slab: Slab, pattern: Pattern, fit: Regressions, own: PivotScratch
) -> None:
    """Redraw one column whole given its τ: the pivot by Gibbs, then the rest ("The moves")."""
    r = _list_movable(pattern, own.active)
    if r == 0:
        return
    j, m = own.active[below(rng, r)], len(pattern.taken)
    logit = draw_logit_tau(rng, pattern, j)
    log_zero = log_zero_weight(pattern, logit)
    # Going up, sum over the patterns below each row, and keep a running draw of the pivot.
    pivot, log_total, log_below = m, -math.inf, 0.0
    for i in range(m - 1, -1, -1):
        odds = log_odds(data, slab, fit, j, i)
        if i == pattern.pivot[j] or not pattern.taken[i]:
            log_total = log_add(log_total, odds + log_below)
            if accept(rng, odds + log_below - log_total):
                pivot = i
        either = log_add(0.0, odds + logit)
        own.log_chance[i] = odds + logit - either
        log_below += log_zero + either
    n_flips = size = 0
    for i in range(m):
        loads = i == pivot or (i > pivot and accept(rng, own.log_chance[i]))
        size += loads
        if loads != pattern.indicators[j, i]:
            own.flips[n_flips] = i
            n_flips += 1
    log_ratio = log_column_weight(pattern, j, pivot, size)
    log_ratio -= log_column_weight(pattern, j, pattern.pivot[j], pattern.size[j])
    if size > 1 and accept(rng, log_ratio):
        for a in range(n_flips):
            flip(pattern, fit, j, own.flips[a])
