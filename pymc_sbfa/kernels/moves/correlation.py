"""The moves of Φ, the correlations of the first q factors ("Correlated factors").

Where a function takes its scratch and gets None, the model has no such factors, and Numba
compiles nothing more.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from pymc_sbfa.kernels.core.factor_prior import EFFECT_VARIANCE, combine_factors, refresh_precision
from pymc_sbfa.kernels.core.factors import Factors
from pymc_sbfa.kernels.core.linalg import (
    add_multiple,
    cholesky,
    dot,
    multiply,
    set_multiple,
    solve_upper,
)
from pymc_sbfa.kernels.core.pattern import draw_logit_tau, log_column_weight
from pymc_sbfa.kernels.core.random import accept, below, gamma, normal, uniform
from pymc_sbfa.kernels.core.regression import Regressions
from pymc_sbfa.kernels.core.slab import ScalePriors, Slab, propose_stretch
from pymc_sbfa.kernels.core.state import Data, FactorPrior, Floats, Ints, Parameters, Pattern, Point
from pymc_sbfa.kernels.core.tally import CORRELATION, SHEAR, record
from pymc_sbfa.kernels.moves.couple import SECOND, Couple, list_rows, new_couple
from pymc_sbfa.kernels.moves.shear import finish_shear, propose_shear
from pymc_sbfa.kernels.runtime.jit import kernel

LONGEST_STEP = 0.5
"""Of a correlation in a shear. A step is log-uniform between this and about its standard error."""

LEAST_VARIANCE = 1e-8
"""Of a factor given another, or given all others. Below it, rounding would spoil Φ⁻¹."""


class CorrelationScratch(NamedTuple):
    deviations: Floats  # (q, n + k): the factors less their means A x
    gram: Floats  # (q, q): their cross products, and those of A's columns
    root: Floats  # (q, q): its Cholesky factor, with one factor put last
    others: Ints  # (q,): the factors in that order
    slopes: Floats  # (q,): of that factor on the others
    covariances: Floats  # (q,): of it with them
    couple: Couple


def new_correlation_scratch(m: int, k: int, n: int, q: int) -> CorrelationScratch:
    squares, vectors = (np.zeros((q, q)), np.zeros((q, q))), (np.zeros(q), np.zeros(q))
    others = np.zeros(q, np.int64)
    return CorrelationScratch(np.zeros((q, n + k)), *squares, others, *vectors, new_couple(m, k))


@kernel
def load_correlations(point: Point, prior: FactorPrior, own: CorrelationScratch | None) -> None:
    if own is None:
        return
    q, p = prior.effects.shape
    for a in range(q):
        set_multiple(prior.correlation[a], 1.0, point.correlation[a], q)
        set_multiple(prior.effects[a], 1.0, point.factor_effects[a], p)
    refresh_precision(prior)


@kernel
def store_correlations(
    pattern: Pattern, params: Parameters, own: CorrelationScratch | None, point: Point
) -> None:
    """Write Φ and A with the signs that make each factor's marker load positively."""
    if own is None:
        return
    prior, (q, p) = params.factor_prior, point.factor_effects.shape
    for j in range(q):
        if params.loadings[j, pattern.pivot[j]] < 0.0:
            combine_factors(prior, j, -1.0, j, 0.0)
    for a in range(q):
        set_multiple(point.correlation[a], 1.0, prior.correlation[a], q)
        set_multiple(point.factor_effects[a], 1.0, prior.effects[a], p)


@kernel
def _tabulate(data: Data, prior: FactorPrior, factors: Factors, own: CorrelationScratch) -> None:
    """Sum the products of all that is N(0, Φ): the rows' deviations, and A's scaled columns."""
    (p, n), n_rows = data.covariates.shape, factors.n_rows[()]
    for a in range(len(own.gram)):
        set_multiple(own.deviations[a], 1.0, factors.values[a], n_rows)
        for c in range(p):
            add_multiple(own.deviations[a], -prior.effects[a, c], data.covariates[c], n)
        for b in range(a + 1):
            product = dot(own.deviations[a], own.deviations[b], n_rows)
            product += dot(prior.effects[a], prior.effects[b], p) / EFFECT_VARIANCE
            own.gram[a, b] = own.gram[b, a] = product


@kernel
def _draw_regression(
    rng: Generator, phi: Floats, own: CorrelationScratch, j: int, count: float
) -> tuple[float, float]:
    """Draw factor j's regression on the others. Return its residual and its total variance."""
    last, others = len(phi) - 1, own.others
    for a in range(last + 1):
        others[a] = j if a == last else a + (a >= j)
        for b in range(a + 1):
            own.root[a, b] = own.gram[others[a], others[b]]
    cholesky(own.root, last + 1, 0.0)
    residual = 0.5 * own.root[last, last] ** 2 / gamma(rng, 0.5 * (count - last))
    for a in range(last):
        own.slopes[a] = own.root[last, a] + math.sqrt(residual) * normal(rng)
    solve_upper(own.root, own.slopes, last)
    for a in range(last):
        own.covariances[a] = 0.0
        for b in range(last):
            own.covariances[a] += phi[others[a], others[b]] * own.slopes[b]
    return residual, residual + dot(own.slopes, own.covariances, last)


@kernel
def update_correlations(
    rng: Generator,
    data: Data,
    scales: ScalePriors,
    pattern: Pattern,
    params: Parameters,
    factors: Factors,
    own: CorrelationScratch | None,
    tally: Ints,
) -> None:
    """Redraw each row of Φ given the factors, and boost that factor in the same step.

    With its variance d² set free, a factor is a conjugate regression on the others. The draw is
    scaled back to a variance of one, which multiplies its loadings by d, and accepted on the
    priors. As in step A the loadings are not written, since they are integrated out next.
    """
    if own is None:
        return
    prior, q, p = params.factor_prior, len(own.gram), len(data.covariates)
    _tabulate(data, prior, factors, own)
    for j in range(q):
        residual, total = _draw_regression(rng, prior.correlation, own, j, data.n_observations + p)
        log_ratio, theta = propose_stretch(scales, pattern, params, j, total)
        log_ratio += math.log(residual * prior.precision[j, j]) - 0.5 * (q + 1) * math.log(total)
        accepted = residual > LEAST_VARIANCE * total and accept(rng, log_ratio)
        if not record(tally[CORRELATION], accepted):
            continue
        shrink, params.column_scale[j] = 1.0 / math.sqrt(total), theta
        for a in range(q - 1):
            other = own.others[a]
            prior.correlation[j, other] = prior.correlation[other, j] = shrink * own.covariances[a]
        for a in range(q):
            own.gram[j, a] *= shrink
            own.gram[a, j] *= shrink
        multiply(factors.values[j], shrink, factors.n_rows[()])
        multiply(prior.effects[j], shrink, p)
        refresh_precision(prior)


@kernel
def shear_obliquely(
    rng: Generator,
    data: Data,
    slab: Slab,
    pattern: Pattern,
    params: Parameters,
    fit: Regressions,
    own: CorrelationScratch | None,
    tally: Ints,
    tries_per_factor: float,
) -> None:
    """Move one correlation by f_1 ← keep f_1 + add f_2, and redraw which variables need both.

    Φ and A turn with the factors, so the densities of the factors and of A cancel. What is left is
    the Jacobian of the first factor's other q - 2 correlations.
    """
    if own is None:
        return
    prior, couple, q = params.factor_prior, own.couple, len(own.gram)
    for _ in range(int(tries_per_factor * q + uniform(rng)) if q > 1 else 0):
        first = below(rng, q)
        second = (first + 1 + below(rng, q - 1)) % q
        columns, old = (first, second), prior.correlation[first, second]
        step = LONGEST_STEP * math.exp(-0.5 * uniform(rng) * math.log(data.n_observations))
        new = old + step * normal(rng)
        if 1.0 - new * new < LEAST_VARIANCE:
            continue
        keep = math.sqrt((1.0 - new * new) / (1.0 - old * old))
        shear = (keep, new - keep * old, 0.0, 1.0)

        rows = couple.rows[: list_rows(pattern, couple, columns)]
        logit, size = draw_logit_tau(rng, pattern, second), 0
        log_ratio = propose_shear(
            rng, data, slab, pattern, fit, couple, columns, rows, logit, shear
        )
        for i in rows:
            size += couple.new_cases[i] >= SECOND
        log_ratio += log_column_weight(pattern, second, pattern.pivot[second], size)
        log_ratio += (q - 2) * math.log(keep)
        accepted = record(tally[SHEAR], accept(rng, log_ratio))
        finish_shear(pattern, fit, couple, columns, rows, shear, accepted)
        if accepted:
            combine_factors(prior, first, keep, second, shear[1])
    refresh_precision(prior)
