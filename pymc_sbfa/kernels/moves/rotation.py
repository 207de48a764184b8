"""Turn two factors, and redraw both their columns, pivots included ("Rotation").

Given the factors, flips cannot leave a badly rotated mode. Here the angle is accepted on Z(φ),
the marginal likelihood summed over the two columns' patterns in their rows, and these are drawn
afterwards. The bits of a row's case also code the state of the recursion: whether each column
has met its pivot.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from pymc_sbfa.kernels.core.linalg import log_add
from pymc_sbfa.kernels.core.pattern import draw_logit_tau, list_active, log_zero_weight
from pymc_sbfa.kernels.core.random import accept, uniform
from pymc_sbfa.kernels.core.regression import Regressions
from pymc_sbfa.kernels.core.slab import Slab
from pymc_sbfa.kernels.core.state import Data, Floats, Ints, Parameters, Pattern
from pymc_sbfa.kernels.core.tally import ROTATION, record
from pymc_sbfa.kernels.moves.angles import Grid, Two, new_grid, propose_angle
from pymc_sbfa.kernels.moves.couple import (
    BOTH,
    FIRST,
    IDENTITY,
    SECOND,
    Columns,
    Couple,
    Transform,
    are_independent,
    draw_columns,
    list_rows,
    log_case_odds,
    log_pattern_weight,
    new_couple,
    release,
    restore,
    transform_factors,
)
from pymc_sbfa.kernels.runtime.jit import inline, kernel


class RotationScratch(NamedTuple):
    couple: Couple
    grid: Grid
    log_prior: Floats  # (4, 4): of a row's case, by the state and the case
    # By the place in the couple's rows:
    gaps: Ints  # (m,): the rows of zeros that follow
    log_odds: Floats  # (m, 4): the log Bayes factor of each case
    messages: Floats  # (m + 1, 4): the log weight of all rows from this one down, by the state


def new_rotation_scratch(m: int, k: int) -> RotationScratch:
    tables = np.zeros((4, 4)), np.zeros(m, np.int64), np.zeros((m, 4)), np.zeros((m + 1, 4))
    return RotationScratch(new_couple(m, k), new_grid(), *tables)


@kernel
def _tabulate_cases(pattern: Pattern, own: RotationScratch, logits: Two) -> None:
    """Below its pivot a column loads with probability τ. No row is the pivot of both."""
    zeros = log_zero_weight(pattern, logits[0]), log_zero_weight(pattern, logits[1])
    for state in range(4):
        for case in range(4):
            total = -math.inf if case & ~state == BOTH else 0.0
            for bit in range(2):
                if (state >> bit) & 1:
                    total += zeros[bit] + logits[bit] * ((case >> bit) & 1)
            own.log_prior[state, case] = total


@kernel
def _log_step(
    pattern: Pattern, own: RotationScratch, columns: Columns, a: int, state: int, case: int
) -> float:
    """Return the log weight of a case in the couple's row ``a``, and of all that follows it."""
    i, following = own.couple.rows[a], state | case
    free = not pattern.taken[i] or i == pattern.pivot[columns[0]] or i == pattern.pivot[columns[1]]
    if following != state and not free:  # A third column has its pivot here.
        return -math.inf
    zeros = own.gaps[a] * own.log_prior[following, 0]
    return (
        own.log_prior[state, case] + own.log_odds[a, case] + zeros + own.messages[a + 1, following]
    )


@kernel
def _log_evidence(
    data: Data,
    slab: Slab,
    pattern: Pattern,
    fit: Regressions,
    own: RotationScratch,
    columns: Columns,
    rows: Ints,
    transform: Transform,
) -> float:
    """Return log Z for the transformed factors, and leave the backward messages."""
    n, below = len(rows), len(fit.residual)
    for state in range(4):
        own.messages[n, state] = 0.0 if state == BOTH else -math.inf
    for a in range(n - 1, -1, -1):
        odds = log_case_odds(data, slab, fit, own.couple, columns, transform, rows[a])
        own.log_odds[a, FIRST], own.log_odds[a, SECOND], own.log_odds[a, BOTH] = odds
        own.gaps[a], below = below - rows[a] - 1, rows[a]
        for state in range(1 if a else 0, 4):  # The top row is one column's pivot.
            message = -math.inf
            for case in range(1, 4):
                message = log_add(message, _log_step(pattern, own, columns, a, state, case))
            own.messages[a, state] = message
    return own.messages[0, 0]


@kernel
def _draw_cases(
    rng: Generator, pattern: Pattern, own: RotationScratch, columns: Columns, rows: Ints
) -> None:
    """Draw each row's case going down, from the backward messages."""
    cases, state = own.couple.new_cases, 0
    for a in range(len(rows)):
        u = uniform(rng)
        for case in range(1, 4):
            log_chance = _log_step(pattern, own, columns, a, state, case) - own.messages[a, state]
            if u >= 0.0 and log_chance > -math.inf:
                cases[rows[a]] = case
                u -= math.exp(log_chance)
        state |= cases[rows[a]]


@inline
def _saving(data: Data, params: Parameters, j: int, logit: float) -> float:
    """Return roughly the log odds in favour of leaving out a loading whose estimate is zero."""
    variance = params.global_scale[()] * params.column_scale[j]
    return 0.5 * math.log1p(variance * data.n_observations) - logit


@kernel
def rotate_factors(
    rng: Generator,
    data: Data,
    slab: Slab,
    pattern: Pattern,
    params: Parameters,
    fit: Regressions,
    own: RotationScratch,
    tally: Ints,
    tries_per_factor: float,
) -> None:
    """Try to rotate random couples of active columns ("Rotation")."""
    couple = own.couple
    r = list_active(pattern, couple.active)
    for _ in range(int(tries_per_factor * r + uniform(rng)) if r > 1 else 0):
        columns = first, second = draw_columns(rng, pattern, fit, couple)
        if not are_independent(pattern, columns):
            continue
        rows = couple.rows[: list_rows(pattern, couple, columns)]
        logits = draw_logit_tau(rng, pattern, first), draw_logit_tau(rng, pattern, second)
        savings = _saving(data, params, first, logits[0]), _saving(data, params, second, logits[1])
        for i in rows:
            release(fit, couple, columns, i)
        angle, log_ratio = propose_angle(rng, data, slab, fit, couple, rows, own.grid, savings)
        cos, sin, accepted = math.cos(angle), math.sin(angle), False
        turn = (cos, sin, -sin, cos)
        if angle != 0.0:
            _tabulate_cases(pattern, own, logits)
            log_ratio -= _log_evidence(data, slab, pattern, fit, own, columns, rows, IDENTITY)
            log_ratio += _log_evidence(data, slab, pattern, fit, own, columns, rows, turn)
            if accept(rng, log_ratio):  # Each of two stages is reversible, and so is their product.
                _draw_cases(rng, pattern, own, columns, rows)
                log_ratio = log_pattern_weight(pattern, fit, columns, rows, couple.new_cases, r)
                log_ratio -= log_pattern_weight(pattern, fit, columns, rows, couple.old_cases, r)
                accepted = accept(rng, log_ratio)
        if record(tally[ROTATION], accepted):
            transform_factors(fit, columns, turn)
        cases = couple.new_cases if accepted else couple.old_cases
        for i in rows:
            restore(pattern, fit, columns, i, cases[i])
