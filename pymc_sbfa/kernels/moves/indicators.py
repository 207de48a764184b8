"""Steps D and R-D: flip the indicators below each pivot, so that factors are born and die."""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from pymc_sbfa.kernels.core.factors import Factors, draw_spurious_factor, enter_newborn
from pymc_sbfa.kernels.core.pattern import (
    draw_logit_tau,
    is_locked,
    log_column_weight,
    shuffle_nonzero,
)
from pymc_sbfa.kernels.core.random import exponential, uniform
from pymc_sbfa.kernels.core.regression import Regressions, exclude, flip, include, log_odds
from pymc_sbfa.kernels.core.slab import (
    ScalePriors,
    Slab,
    forget_scales,
    log_birth_weight,
    log_scale_proposal,
    split_variance,
)
from pymc_sbfa.kernels.core.state import Data, Ints, Parameters, Pattern
from pymc_sbfa.kernels.core.tally import BIRTH, DEATH, record
from pymc_sbfa.kernels.moves.loadings import RowScratch, draw_row, new_row_scratch
from pymc_sbfa.kernels.moves.screening import Screen, bound_flips, new_screen, prepare_screen
from pymc_sbfa.kernels.runtime.jit import kernel

MAX_LOGIT = 300.0
"""Odds beyond this screen out no further loading, and their square would overflow."""


class IndicatorScratch(NamedTuple):
    order: Ints  # (k,): in which the columns are visited
    flips: Ints  # (m,): the rows whose flip is proposed
    screen: Screen
    row: RowScratch


def new_indicator_scratch(m: int, k: int) -> IndicatorScratch:
    order, flips = np.zeros(k, np.int64), np.zeros(m, np.int64)
    return IndicatorScratch(order, flips, new_screen(m, k), new_row_scratch(k))


@kernel
def _propose_flips(
    rng: Generator,
    data: Data,
    slab: Slab,
    pattern: Pattern,
    fit: Regressions,
    own: IndicatorScratch,
    j: int,
) -> tuple[int, int]:
    """Algorithm 4: list the rows to flip, and return their number and the column's new size.

    Given τ the rows are independent, so the flips together are one reversible move.
    """
    logit = draw_logit_tau(rng, pattern, j)
    bound_flips(data, slab, pattern, fit, own.screen, j, math.exp(min(logit, MAX_LOGIT)))
    n_flips, size = 0, pattern.size[j]
    for i in range(pattern.pivot[j] + 1, len(pattern.taken)):
        u = uniform(rng)
        if u * u > own.screen.bound[i] or is_locked(pattern, j, i):
            continue
        change = 1 - 2 * pattern.indicators[j, i]
        if u < math.exp(min(change * (log_odds(data, slab, fit, j, i) + logit), 1.0)):
            own.flips[n_flips] = i
            n_flips += 1
            size += change
    return n_flips, size


@kernel
def update_indicators(
    rng: Generator,
    data: Data,
    slab: Slab,
    scales: ScalePriors,
    pattern: Pattern,
    params: Parameters,
    fit: Regressions,
    factors: Factors,
    own: IndicatorScratch,
    tally: Ints,
    jumps: bool,
) -> None:
    """Step D on the active columns and, with ``jumps``, step R-D on the spurious ones.

    The loadings are integrated out here, so ``params`` serves to hold draws of a pivot's row.
    """
    prepare_screen(pattern, fit, own.screen)
    for a in range(shuffle_nonzero(rng, pattern, own.order)):
        j = own.order[a]
        i, old_size, n_rows = pattern.pivot[j], pattern.size[j], factors.n_rows[()]
        birth = old_size == 1
        if birth and not jumps:
            continue
        # A proposal is accepted if its log ratio, added to this, leaves it positive.
        slack = exponential(rng) - log_column_weight(pattern, j, i, old_size)
        if birth:
            draw_row(rng, data, slab, params, fit, own.row, i)
            split_variance(rng, params, j, i)
            slack += log_scale_proposal(rng, scales, params, j, i, birth)
            slack += log_birth_weight(slab, pattern, params, j, i)
            if slack > 0.0:  # Otherwise the birth fails whatever the flips, so spare the factor.
                draw_spurious_factor(rng, data, params, fit, factors, j, i)
                enter_newborn(slab, pattern, params, fit, factors, j)
        n_flips, size = 0, old_size
        if slack > 0.0:
            n_flips, size = _propose_flips(rng, data, slab, pattern, fit, own, j)
        death = size == 1 and not birth
        if death:
            if not jumps:
                continue
            draw_row(rng, data, slab, params, fit, own.row, i)
            slack -= log_scale_proposal(rng, scales, params, j, i, birth)
            slack -= log_birth_weight(slab, pattern, params, j, i)
        accepted = n_flips > 0 and slack + log_column_weight(pattern, j, i, size) > 0.0
        if accepted:
            for b in range(n_flips):
                flip(pattern, fit, j, own.flips[b])
        else:
            factors.n_rows[()] = n_rows
        if (birth or death) and record(tally[BIRTH if birth else DEATH], accepted):
            if birth:
                include(fit, j, i)
            else:
                exclude(fit, j, i)
            prepare_screen(pattern, fit, own.screen)
        if pattern.size[j] == 1:
            # The jump treats these scales as integrated out, so a failed birth redraws them too.
            forget_scales(rng, scales, params, j, i)
