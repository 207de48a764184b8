"""Step S: the global, column and local scales κ, θ_j and ω_ij of the slab."""

import math

from numpy.random import Generator

from pymc_sbfa.kernels.jit import inline, kernel
from pymc_sbfa.kernels.random import gamma, gig
from pymc_sbfa.kernels.state import (
    FIXED,
    GAMMA,
    GLOBAL_SCALE,
    INVERSE_GAMMA,
    Hyperprior,
    Parameters,
    Pattern,
    Prior,
    Regressions,
)

SMALLEST, LARGEST = 1e-40, 1e40
"""Scales stay within these bounds, so that products of several remain finite."""


@inline
def bounded(scale: float) -> float:
    return min(max(scale, SMALLEST), LARGEST)


@inline
def slab_variance(params: Parameters, j: int, i: int) -> float:
    """Return v_ij = κ θ_j ω_ij, a loading's prior variance over σ_i²."""
    return params.scalars[GLOBAL_SCALE] * params.column_scale[j] * params.local_scale[j, i]


@kernel
def set_variances(prior: Prior, params: Parameters, fit: Regressions, j: int) -> None:
    """Hand a column's slab variances to the regressions. The fractional slab is flat."""
    for i in range(len(params.sigma2)):
        fit.variance[j, i] = math.inf if prior.fraction else slab_variance(params, j, i)


@kernel
def as_gig(rng: Generator, prior: Hyperprior, current: float) -> tuple[float, float, float]:
    """Return a scale's prior as the power, rate and scale of `gig`.

    The triple gamma is a gamma mixture of inverse gammas, whose mixing variable is drawn here.
    """
    if prior.family == GAMMA:
        return prior.first, prior.second, 0.0
    if prior.family == INVERSE_GAMMA:
        return -prior.first, 0.0, prior.second
    a, c = prior.first, prior.second
    return -c, 0.0, gamma(rng, a + c) / (a / c + 1.0 / current)


@kernel
def draw_from_prior(rng: Generator, prior: Hyperprior, current: float) -> float:
    if prior.family == FIXED:
        return current
    if prior.family == GAMMA:
        return bounded(gamma(rng, prior.first) / prior.second)
    if prior.family == INVERSE_GAMMA:
        return bounded(prior.second / gamma(rng, prior.first))
    a, c = prior.first, prior.second
    return bounded(gamma(rng, a) / gamma(rng, c) * c / a)


@kernel
def draw_scale(
    rng: Generator, prior: Hyperprior, current: float, count: int, sum_squares: float
) -> float:
    """Update the variance of ``count`` centred normal variables."""
    if count == 0 or prior.family == FIXED:
        return draw_from_prior(rng, prior, current)
    power, rate, scale = as_gig(rng, prior, current)
    return bounded(gig(rng, power - 0.5 * count, rate, scale + 0.5 * sum_squares))


@kernel
def slab_sum_squares(pattern: Pattern, params: Parameters, j: int) -> float:
    """Return the sum of β_ij² / (v_ij σ_i²) over a column."""
    total = 0.0
    for i in range(pattern.pivot[j], len(params.sigma2)):
        if pattern.indicators[j, i]:
            total += params.loadings[j, i] ** 2 / (slab_variance(params, j, i) * params.sigma2[i])
    return total


@kernel
def draw_scales(
    rng: Generator, prior: Prior, pattern: Pattern, params: Parameters, zero_columns: bool
) -> None:
    """Update all random scales. Those of zero columns touch no move, and are optional."""
    total_count, total_squares = 0, 0.0
    for j in range(len(pattern.size)):
        if pattern.size[j] == 0 and not zero_columns:
            break
        count = pattern.size[j] if pattern.size[j] > 1 else 0
        if prior.local_scale.family != FIXED:
            for i in range(len(params.sigma2)):
                omega, variance = params.local_scale[j, i], slab_variance(params, j, i)
                square = omega * params.loadings[j, i] ** 2 / (variance * params.sigma2[i])
                used = 1 if count and pattern.indicators[j, i] else 0
                params.local_scale[j, i] = draw_scale(rng, prior.local_scale, omega, used, square)
        if prior.column_scale.family != FIXED:
            theta = params.column_scale[j]
            squares = theta * slab_sum_squares(pattern, params, j)
            params.column_scale[j] = draw_scale(rng, prior.column_scale, theta, count, squares)
        if prior.global_scale.family != FIXED:
            total_count += count
            total_squares += slab_sum_squares(pattern, params, j)
    kappa = params.scalars[GLOBAL_SCALE]
    params.scalars[GLOBAL_SCALE] = draw_scale(
        rng, prior.global_scale, kappa, total_count, kappa * total_squares
    )
