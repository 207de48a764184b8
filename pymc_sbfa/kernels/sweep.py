"""The compiled loop that runs the moves in turn: Algorithm 1, with the moves beyond the paper."""

import math
from typing import NamedTuple

from numpy.random import Generator

from pymc_sbfa.kernels.core.counting import Matching, new_matching, passes_counting_rule
from pymc_sbfa.kernels.core.factors import Factors, cross_products, draw_factors, new_factors
from pymc_sbfa.kernels.core.linalg import dot, multiply
from pymc_sbfa.kernels.core.ordering import load, store
from pymc_sbfa.kernels.core.pattern import n_correlated, tabulate_prior
from pymc_sbfa.kernels.core.random import uniform
from pymc_sbfa.kernels.core.regression import Regressions, fit_all, new_regressions
from pymc_sbfa.kernels.core.slab import (
    NO_BOOSTING,
    Boosting,
    ScalePriors,
    Slab,
    draw_boost,
    draw_scales,
    interweave_global_scale,
)
from pymc_sbfa.kernels.core.state import (
    Constraints,
    Data,
    Ints,
    Parameters,
    Pattern,
    Point,
    Sparsity,
    new_parameters,
    new_pattern,
)
from pymc_sbfa.kernels.moves.correlation import (
    CorrelationScratch,
    load_correlations,
    new_correlation_scratch,
    shear_obliquely,
    store_correlations,
    update_correlations,
)
from pymc_sbfa.kernels.moves.couple import Couple, new_couple
from pymc_sbfa.kernels.moves.effects import (
    EffectScratch,
    load_effects,
    new_effect_scratch,
    store_effects,
    update_effects,
)
from pymc_sbfa.kernels.moves.indicators import (
    IndicatorScratch,
    new_indicator_scratch,
    update_indicators,
)
from pymc_sbfa.kernels.moves.loadings import RowScratch, draw_loadings, new_row_scratch
from pymc_sbfa.kernels.moves.marginal import MarginalScratch, new_marginal_scratch, update_rows
from pymc_sbfa.kernels.moves.pivots import (
    PivotMoves,
    PivotScratch,
    draw_pivot,
    move_pivots,
    new_pivot_scratch,
)
from pymc_sbfa.kernels.moves.rotation import RotationScratch, new_rotation_scratch, rotate_factors
from pymc_sbfa.kernels.moves.shear import shear_factors
from pymc_sbfa.kernels.moves.sparsity import update_sparsity
from pymc_sbfa.kernels.moves.spurious import update_spurious
from pymc_sbfa.kernels.runtime.jit import by_reference, entry, kernel


class Prior(NamedTuple):
    sequence: Ints  # (m,): where each of the model's variables stands in the user's order
    sorts_columns: bool  # False if the pattern is fixed, and so are the columns' positions
    sparsity: Sparsity
    slab: Slab
    scales: ScalePriors
    constraints: Constraints
    n_covariates: int


class Schedule(NamedTuple):
    """The moves of a sweep. Any choice leaves the posterior invariant."""

    sparsity: bool = False  # H
    spurious: bool = False  # R, with the births and deaths of D
    marginal: float = 0.0  # the chance of a marginal move
    indicators: bool = False  # D
    pivots: float = 0.0  # the chance of L
    rotations: float = 0.0  # tries per active column
    shears: float = 0.0  # likewise
    oblique_shears: float = 0.0  # tries per correlated factor
    correlations: bool = False  # the rows of Φ
    loadings: bool = False  # F and P, which the six above need too
    effects: bool = False  # of the covariates
    scales: bool = False  # S
    boosting: Boosting = Boosting()  # A
    pivot_moves: PivotMoves = PivotMoves()
    count_identified: bool = False

    def with_fixed_pattern(self) -> "Schedule":
        """Leave out every move of the indicators."""
        flags = dict.fromkeys(("spurious", "indicators"), False)
        chances = dict.fromkeys(
            ("marginal", "pivots", "rotations", "shears", "oblique_shears"), 0.0
        )
        return self._replace(**flags, **chances)  # type: ignore[arg-type]


class Memory(NamedTuple):
    """The state of a chain, and each move's scratch space."""

    pattern: Pattern
    parameters: Parameters
    factors: Factors
    regressions: Regressions
    marginal: MarginalScratch
    indicators: IndicatorScratch
    pivots: PivotScratch
    rotation: RotationScratch
    shear: Couple
    loadings: RowScratch
    counting: Matching
    correlation: CorrelationScratch | None  # None if there is nothing to move, or to compile
    effects: EffectScratch | None  # Likewise


def allocate(prior: Prior, k: int, n: int) -> Memory:
    """Reserve the memory for k columns, and data compressed to n rows."""
    m, q, p = len(prior.sequence), len(prior.constraints.locked), prior.n_covariates
    return Memory(
        new_pattern(m, k, prior.constraints, prior.sparsity.log_price),
        new_parameters(m, k, q, p),
        new_factors(m, k, n),
        new_regressions(m, k),
        new_marginal_scratch(prior.slab, k, n),
        new_indicator_scratch(m, k),
        new_pivot_scratch(m, k),
        new_rotation_scratch(m, k),
        new_couple(m, k),
        new_row_scratch(k),
        new_matching(m, k),
        new_correlation_scratch(m, k, n, q) if q else None,
        new_effect_scratch(m, k, p) if p else None,
    )


@kernel
def _update_without_factors(
    rng: Generator, data: Data, prior: Prior, moves: Schedule, own: Memory, tally: Ints
) -> None:
    """Make the moves in which the factors are integrated out."""
    slab, pattern, params = prior.slab, own.pattern, own.parameters
    if moves.scales and moves.boosting.kind != NO_BOOSTING:
        interweave_global_scale(rng, prior.scales, pattern, params)
    if moves.sparsity:
        update_sparsity(rng, prior.sparsity, pattern, tally)
    tabulate_prior(prior.sparsity, pattern)
    if moves.spurious:
        update_spurious(rng, pattern, params, tally)
    if moves.effects:
        update_effects(rng, data, slab, pattern, params, own.effects)
    if uniform(rng) < moves.marginal:
        update_rows(rng, data, slab, pattern, params, own.regressions, own.marginal, tally)


@kernel
def _draw_factors(
    rng: Generator, data: Data, prior: Prior, moves: Schedule, own: Memory, tally: Ints
) -> None:
    """Draw the factors and Φ, boost them, and regress every variable on them."""
    slab, scales, boosting = prior.slab, prior.scales, moves.boosting
    pattern, params, factors = own.pattern, own.parameters, own.factors
    draw_factors(rng, data, pattern, params, factors)
    if moves.correlations:
        update_correlations(rng, data, scales, pattern, params, factors, own.correlation, tally)
    for j in range(n_correlated(pattern), len(pattern.size)):
        if boosting.kind != NO_BOOSTING and pattern.size[j] > 1:
            factor, n_rows = factors.values[j], factors.n_rows[()]
            squares = dot(factor, factor, n_rows)
            psi = draw_boost(rng, data, slab, scales, boosting, pattern, params, j, squares)
            multiply(factor, 1.0 / math.sqrt(psi), n_rows)
    cross_products(data, slab, pattern, params, own.regressions, factors)
    fit_all(data, pattern, own.regressions)


@kernel
def _update_given_factors(
    rng: Generator, data: Data, prior: Prior, moves: Schedule, own: Memory, tally: Ints
) -> None:
    """Move the pattern with the loadings and the variances integrated out, and then draw those."""
    slab, pattern, params, fit = prior.slab, own.pattern, own.parameters, own.regressions
    if moves.indicators:
        scales, factors, scratch, jumps = prior.scales, own.factors, own.indicators, moves.spurious
        update_indicators(
            rng, data, slab, scales, pattern, params, fit, factors, scratch, tally, jumps
        )
    if uniform(rng) < moves.pivots:
        move_pivots(rng, data, slab, pattern, fit, own.pivots, tally, moves.pivot_moves)
        draw_pivot(rng, data, slab, pattern, fit, own.pivots)
    rotate_factors(rng, data, slab, pattern, params, fit, own.rotation, tally, moves.rotations)
    shear_factors(rng, data, slab, pattern, fit, own.shear, tally, moves.shears)
    tries = moves.oblique_shears
    shear_obliquely(rng, data, slab, pattern, params, fit, own.correlation, tally, tries)
    draw_loadings(rng, data, slab, params, fit, own.loadings)


@entry
def advance(
    rng: Generator,
    working_data: Data,
    priors: Prior,
    schedule: Schedule,
    memory: Memory,
    draw: Point,
    tally: Ints,
    penalty: float,
    max_sweeps: int,
    max_visits: int,
) -> tuple[int, int, int]:
    """Update ``draw`` in place by ``max_sweeps`` sweeps, or until ``max_visits`` visits.

    Returns the number of visits, r and d. A sweep is a visit if it ends in an identified state,
    or if the schedule does not count those.
    """
    data, prior, own = by_reference(working_data), by_reference(priors), by_reference(memory)
    moves, point = by_reference(schedule), by_reference(draw)
    scales, pattern, params = prior.scales, own.pattern, own.parameters
    load(prior.sequence, scales, point, pattern, params)
    load_correlations(point, params.factor_prior, own.correlation)
    load_effects(prior.sequence, point, data, own.effects)
    pattern.penalty[()] = penalty
    visits = 0
    for sweep in range(max_sweeps):
        draw_scales(rng, scales, pattern, params, moves.scales, sweep == 0)
        _update_without_factors(rng, data, prior, moves, own, tally)
        if moves.loadings:
            _draw_factors(rng, data, prior, moves, own, tally)
            _update_given_factors(rng, data, prior, moves, own, tally)
        if not moves.count_identified or passes_counting_rule(
            pattern.indicators, pattern.size, memory.counting
        ):
            visits += 1
            if visits == max_visits:
                break
    store(prior.sequence, prior.sorts_columns, scales, pattern, params, point)
    store_correlations(pattern, params, own.correlation, point)
    store_effects(prior.sequence, own.effects, point)
    r = d = 0
    for j in range(len(pattern.size)):
        if pattern.size[j] > 1:
            r, d = r + 1, d + pattern.size[j]
    return visits, r, d
