"""Densities and draws of one positive hyperparameter, under each family of prior (Appendix C)."""

import math

from numpy.random import Generator

from pymc_sbfa.kernels.core.random import gamma, gig
from pymc_sbfa.kernels.core.state import FIXED, GAMMA, INVERSE_GAMMA, Hyperprior
from pymc_sbfa.kernels.runtime.jit import inline, kernel

SMALLEST, LARGEST = 1e-40, 1e40
"""Scales stay within these bounds, so that products of several remain finite."""


@inline
def bounded(scale: float) -> float:
    return min(max(scale, SMALLEST), LARGEST)


@kernel
def log_hyperprior(prior: Hyperprior, x: float) -> float:
    """Return the log density of log x, up to a constant."""
    if prior.family == GAMMA:
        return prior.first * math.log(x) - prior.second * x
    if prior.family == INVERSE_GAMMA:
        return -prior.first * math.log(x) - prior.second / x
    a, c = prior.first, prior.second
    return a * math.log(x) - (a + c) * math.log1p(a * x / c)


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
    rng: Generator, prior: Hyperprior, current: float, count: float, sum_squares: float
) -> float:
    """Update the variance of ``count`` centred normal variables."""
    if count == 0.0 or prior.family == FIXED:
        return draw_from_prior(rng, prior, current)
    power, rate, scale = as_gig(rng, prior, current)
    return bounded(gig(rng, power - 0.5 * count, rate, scale + 0.5 * sum_squares))


@kernel
def informed_scale(
    rng: Generator, prior: Hyperprior, scale: float, square: float, propose: bool
) -> tuple[float, float]:
    """Return a scale, proposed given one squared normal or kept, and its log prior / proposal."""
    if prior.family == FIXED or prior.family == GAMMA:
        return scale, 0.0
    power, _, old = as_gig(rng, prior, scale)
    shape, new = -power, old + 0.5 * square
    if propose:
        scale = bounded(new / gamma(rng, shape + 0.5))
    log_ratio = math.lgamma(shape + 0.5) - math.lgamma(shape) + shape * math.log(old / new)
    return scale, log_ratio + 0.5 * (math.log(scale / new) + square / scale)
