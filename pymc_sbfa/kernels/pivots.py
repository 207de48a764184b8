"""Step L: move the pivots of the active columns, given the factors.

Rows that hold another pivot, a spurious one included, are taken. No move here leaves a column
with fewer than two loadings, since none could reverse that.
"""

import math

from numpy.random import Generator

from pymc_sbfa.kernels.jit import inline, kernel
from pymc_sbfa.kernels.linalg import log_add
from pymc_sbfa.kernels.pattern import (
    draw_logit_tau,
    list_active,
    log_column_prior,
    log_size_weight,
    next_loading,
)
from pymc_sbfa.kernels.random import accept, below, record, shuffle, uniform
from pymc_sbfa.kernels.regression import flip, log_odds
from pymc_sbfa.kernels.state import PIVOT, Data, Ints, Pattern, Prior, Regressions, Work


@inline
def _log_prior(pattern: Pattern, j: int) -> float:
    return log_column_prior(pattern, pattern.pivot[j], pattern.size[j])


@kernel
def _scored_flip(
    data: Data, prior: Prior, pattern: Pattern, fit: Regressions, j: int, i: int
) -> float:
    """Flip an indicator, and return the change in the log marginal likelihood."""
    change = (1 - 2 * pattern.indicators[j, i]) * log_odds(data, prior, fit, j, i)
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
def _add_probability(pattern: Pattern, j: int, n_above: int) -> float:
    """Return the chance of an add rather than a delete, with ``n_above`` free rows to add."""
    if n_above == 0:
        return 0.0
    heir = next_loading(pattern, j, pattern.pivot[j])
    return 0.5 if pattern.size[j] > 2 and not pattern.taken[heir] else 1.0


@kernel
def log_add_proposal_ratio(n_above: int, add_before: float, add_after: float) -> float:
    """Return the log of the chance to delete a new pivot over the chance to add it."""
    return math.log(n_above * (1.0 - add_after) / add_before)


@kernel
def _add_or_delete(
    rng: Generator, data: Data, prior: Prior, pattern: Pattern, fit: Regressions, work: Work, j: int
) -> bool:
    n_above = _list_free_rows(pattern, pattern.pivot[j], work.rows)
    add_chance = _add_probability(pattern, j, n_above)
    adding = uniform(rng) < add_chance
    i = work.rows[below(rng, n_above)] if adding else pattern.pivot[j]
    if not adding and (pattern.size[j] == 2 or pattern.taken[next_loading(pattern, j, i)]):
        return False
    log_ratio = -_log_prior(pattern, j) + _scored_flip(data, prior, pattern, fit, j, i)
    log_ratio += _log_prior(pattern, j)
    new_above = _list_free_rows(pattern, pattern.pivot[j], work.rows)
    new_chance = _add_probability(pattern, j, new_above)
    if adding:
        log_ratio += log_add_proposal_ratio(n_above, add_chance, new_chance)
    else:
        log_ratio -= log_add_proposal_ratio(new_above, new_chance, add_chance)
    accepted = accept(rng, log_ratio)
    if not accepted:
        _scored_flip(data, prior, pattern, fit, j, i)
    return accepted


@kernel
def _shift(
    rng: Generator, data: Data, prior: Prior, pattern: Pattern, fit: Regressions, work: Work, j: int
) -> bool:
    """Move the pivot to another free row above the column's second loading."""
    old = pattern.pivot[j]
    n_free = _list_free_rows(pattern, next_loading(pattern, j, old), work.rows)
    if n_free == 0:
        return False
    rows = (work.rows[below(rng, n_free)], old)
    log_ratio = -_log_prior(pattern, j)
    for i in rows:
        log_ratio += _scored_flip(data, prior, pattern, fit, j, i)
    accepted = accept(rng, log_ratio + _log_prior(pattern, j))
    if not accepted:
        for i in rows:
            _scored_flip(data, prior, pattern, fit, j, i)
    return accepted


@kernel
def _switch(
    rng: Generator, data: Data, prior: Prior, pattern: Pattern, fit: Regressions, j: int, other: int
) -> bool:
    """Exchange two columns' indicators from the upper pivot down to the lower one."""
    top = min(pattern.pivot[j], pattern.pivot[other])
    bottom = max(pattern.pivot[j], pattern.pivot[other])
    log_ratio = -_log_prior(pattern, j) - _log_prior(pattern, other)
    for undoing in (False, True):  # The exchange is its own inverse.
        for i in range(top, bottom + 1):
            if pattern.indicators[j, i] != pattern.indicators[other, i]:
                for column in (j, other):
                    log_ratio += _scored_flip(data, prior, pattern, fit, column, i)
        if not undoing and min(pattern.size[j], pattern.size[other]) > 1:
            log_ratio += _log_prior(pattern, j) + _log_prior(pattern, other)
            if accept(rng, log_ratio):
                return True
    return False


@kernel
def move_pivots(
    rng: Generator, data: Data, prior: Prior, pattern: Pattern, fit: Regressions, work: Work
) -> None:
    """Try a shift, a switch, or an add or delete on each active column, with τ integrated out."""
    order = work.columns[1]
    r = list_active(pattern, order)
    shuffle(rng, order, r)
    for a in range(r):
        j, move = order[a], below(rng, 3)
        if move == 0:
            accepted = _shift(rng, data, prior, pattern, fit, work, j)
        elif move == 1:
            accepted = _add_or_delete(rng, data, prior, pattern, fit, work, j)
        elif r > 1:
            other = order[(a + 1 + below(rng, r - 1)) % r]
            accepted = _switch(rng, data, prior, pattern, fit, j, other)
        else:
            continue
        record(work.tally, PIVOT, accepted)


@kernel
def draw_pivot(
    rng: Generator, data: Data, prior: Prior, pattern: Pattern, fit: Regressions, work: Work
) -> None:
    """Redraw one active column whole given its τ: the pivot by Gibbs, then the rows below it."""
    r = list_active(pattern, work.columns[1])
    if r == 0:
        return
    j, m = work.columns[1, below(rng, r)], len(pattern.taken)
    logit = draw_logit_tau(rng, prior, pattern, j)
    log_zero = -log_add(0.0, logit)
    # Going up, sum over the patterns below each row, and keep a running draw of the pivot.
    pivot, log_total, log_below, chance = m, -math.inf, 0.0, work.by_row[:, 0]
    for i in range(m - 1, -1, -1):
        odds = log_odds(data, prior, fit, j, i)
        if i == pattern.pivot[j] or not pattern.taken[i]:
            log_total = log_add(log_total, odds + log_below)
            if accept(rng, odds + log_below - log_total):
                pivot = i
        either = log_add(0.0, odds + logit)
        chance[i] = odds + logit - either
        log_below += log_zero + either
    n_flips, size = 0, 0
    for i in range(m):
        loads = i == pivot or (i > pivot and accept(rng, chance[i]))
        size += loads
        if loads != pattern.indicators[j, i]:
            work.rows[n_flips] = i
            n_flips += 1
    log_ratio = log_size_weight(pattern, size) - log_size_weight(pattern, pattern.size[j])
    if size > 1 and accept(rng, log_ratio):
        for i in work.rows[:n_flips]:
            flip(pattern, fit, j, i)
