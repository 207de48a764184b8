"""All that differs by slab (Section 3.2). No other kernel asks which slab it has.

A Gaussian slab (3.12) has the variances v_ij σ_i², where v_ij = κ θ_j ω_ij. The fractional slab
(3.14) is flat, and spends a fraction b of the likelihood.
"""

import math
from typing import NamedTuple

from numpy.random import Generator

from pymc_sbfa.kernels.core.random import accept, gamma, gig, uniform
from pymc_sbfa.kernels.core.scales import (
    as_gig,
    bounded,
    draw_from_prior,
    draw_scale,
    informed_scale,
    log_hyperprior,
)
from pymc_sbfa.kernels.core.state import FIXED, Data, Floats, Hyperprior, Parameters, Pattern
from pymc_sbfa.kernels.runtime.jit import inline, kernel

NO_BOOSTING, ASIS, MDA = range(3)

MAX_SHARE = 0.999
"""Bound on |U| in a birth. Any bound is exact, and this one keeps s² clear of rounding error."""


class Slab(NamedTuple):
    """The conjugate prior of a variable's loadings and variance (Sections 3.2 and 3.3)."""

    noise_shape: Floats  # c_0, (m,)
    noise_scale: Floats  # C_i0, (m,)
    fraction: float = 0.0  # b of the fractional slab; 0 for a Gaussian slab


class ScalePriors(NamedTuple):
    """The priors of κ, θ_j and ω_ij in (3.12)."""

    global_scale: Hyperprior
    column_scale: Hyperprior
    local_scale: Hyperprior
    are_stored: bool = True  # False if the graph integrates them out, and the point lacks them


class Boosting(NamedTuple):
    """The kind of step A, and the inverse gamma working prior of MDA."""

    kind: int = NO_BOOSTING
    shape: float = 1.5
    scale: float = 1.5


def gaussian_twin(slab: Slab) -> Slab:
    """Return the Gaussian slab with the same noise prior."""
    return slab._replace(fraction=0.0)


# A regression


@inline
def slab_variance(params: Parameters, j: int, i: int) -> float:
    """Return v_ij. For the fractional slab, it is that of the Gaussian slab as high at zero."""
    return params.global_scale[()] * params.column_scale[j] * params.local_scale[j, i]


@inline
def prior_variance(slab: Slab, params: Parameters, j: int, i: int) -> float:
    """Return the entry of B_i0 in (A.5), which is infinite in (A.6)."""
    return math.inf if slab.fraction else slab_variance(params, j, i)


@inline
def noise_posterior(
    data: Data, slab: Slab, i: int, loads: bool, residual: float
) -> tuple[float, float]:
    """Return c_T and C_iT of (A.3) to (A.6). A row that loads on nothing spends no fraction."""
    share = 0.5 - 0.5 * slab.fraction * loads
    return slab.noise_shape[i] + share * data.n_observations, slab.noise_scale[i] + share * residual


@inline
def log_bayes_factor(
    data: Data,
    slab: Slab,
    i: int,
    counts: tuple[int, int],
    residuals: tuple[float, float],
    precision_ratio: float,
) -> float:
    """Return the log ratio (B.9) of a regression's marginal likelihood to that of one inside it.

    ``counts`` and ``residuals`` are those of the smaller and the larger one. ``precision_ratio``
    is the determinant of the added loadings' posterior precision over that of their prior one.
    """
    old_shape, old_scale = noise_posterior(data, slab, i, counts[0] > 0, residuals[0])
    shape, scale = noise_posterior(data, slab, i, counts[1] > 0, max(residuals[1], 0.0))
    log_ratio = shape * math.log(old_scale / scale)
    if not slab.fraction:
        return log_ratio - 0.5 * math.log(precision_ratio)
    if counts[0] == 0:
        log_ratio += math.lgamma(shape) - math.lgamma(old_shape)
        log_ratio += (old_shape - shape) * math.log(2.0 * math.pi * old_scale)
    return log_ratio + 0.5 * (counts[1] - counts[0]) * math.log(slab.fraction)


@inline
def squared_penalty(slab: Slab, precision_ratio: float, first: bool) -> float:
    """Return the square of what `log_bayes_factor` divides the gain in fit of one loading by.

    It is NaN where no such number will do: for a row's first loading under the fractional slab.
    """
    if not slab.fraction:
        return precision_ratio
    return math.nan if first else 1.0 / slab.fraction


@inline
def slab_exponent(slab: Slab, squares: float) -> float:
    """Return what a row's sum of β_ij² / v_ij adds to the scale of its noise prior."""
    return 0.0 if slab.fraction else 0.5 * squares


# A birth


@kernel
def split_variance(rng: Generator, params: Parameters, j: int, i: int) -> None:
    """Split σ² into a loading Ξ = U σ and a rest s², as (4.2) does. The likelihood is unmoved."""
    share = MAX_SHARE * (2.0 * uniform(rng) - 1.0)
    params.loadings[j, i] = share * math.sqrt(params.sigma2[i])
    params.sigma2[i] *= 1.0 - share * share


@kernel
def log_birth_weight(slab: Slab, pattern: Pattern, params: Parameters, j: int, i: int) -> float:
    """Return log w ("Departures from the paper") of a column whose pivot ``i`` holds Ξ and s²."""
    loading, rest = params.loadings[j, i], params.sigma2[i]
    total = rest + loading * loading
    if loading * loading > MAX_SHARE**2 * total:
        return math.inf  # No birth proposes this state, so no death may leave it.
    # The noise prior times the slab of the row's other loadings is an inverse gamma kernel.
    power, squares = slab.noise_shape[i] + 1.0, 0.0
    for other in range(len(pattern.size)):
        if other != j and pattern.indicators[other, i]:
            power += 0.5
            squares += params.loadings[other, i] ** 2 / slab_variance(params, other, i)
    scale, variance = (
        slab.noise_scale[i] + slab_exponent(slab, squares),
        slab_variance(params, j, i),
    )
    log_weight = (power + 0.5) * math.log(total / rest) - scale * (1.0 / rest - 1.0 / total)
    log_weight -= slab_exponent(slab, loading * loading / variance) / rest
    return log_weight + math.log(2.0 * MAX_SHARE / math.sqrt(2.0 * math.pi * variance))


@kernel
def log_scale_proposal(
    rng: Generator, scales: ScalePriors, params: Parameters, j: int, i: int, propose: bool
) -> float:
    """Return the log prior / proposal of θ_j and ω_ij, which a birth proposes given its Ξ."""
    square = params.loadings[j, i] ** 2 / (params.sigma2[i] * params.global_scale[()])
    theta, column_ratio = informed_scale(
        rng, scales.column_scale, params.column_scale[j], square, propose
    )
    omega, local_ratio = informed_scale(
        rng, scales.local_scale, params.local_scale[j, i], square / theta, propose
    )
    params.column_scale[j], params.local_scale[j, i] = theta, omega
    return column_ratio + local_ratio


@kernel
def forget_scales(rng: Generator, scales: ScalePriors, params: Parameters, j: int, i: int) -> None:
    """Draw θ_j and ω_ij of a spurious column from their priors."""
    params.column_scale[j] = draw_from_prior(rng, scales.column_scale, params.column_scale[j])
    params.local_scale[j, i] = draw_from_prior(rng, scales.local_scale, params.local_scale[j, i])


# Boosting


@kernel
def slab_squares(pattern: Pattern, params: Parameters, j: int) -> float:
    """Return the sum of β_ij² / (v_ij σ_i²) over a column."""
    total = 0.0
    for i in range(pattern.pivot[j], len(params.sigma2)):
        if pattern.indicators[j, i]:
            total += params.loadings[j, i] ** 2 / (slab_variance(params, j, i) * params.sigma2[i])
    return total


@kernel
def propose_stretch(
    scales: ScalePriors, pattern: Pattern, params: Parameters, j: int, ratio: float
) -> tuple[float, float]:
    """Return the log prior ratio, with its Jacobian, of a column whose squares grow by ``ratio``.

    A random θ_j grows with them, and its new value is returned too.
    """
    theta = params.column_scale[j]
    if scales.column_scale.family != FIXED:
        prior, new = scales.column_scale, bounded(theta * ratio)
        return log_hyperprior(prior, new) - log_hyperprior(prior, theta), new
    squares = slab_squares(pattern, params, j)
    return 0.5 * (pattern.size[j] * math.log(ratio) - (ratio - 1.0) * squares), theta


@kernel
def draw_boost(
    rng: Generator,
    data: Data,
    slab: Slab,
    scales: ScalePriors,
    boosting: Boosting,
    pattern: Pattern,
    params: Parameters,
    j: int,
    squares: float,
) -> float:
    """Step A (Appendix G): draw Ψ_new / Ψ for a column whose factor has this sum of squares."""
    size, n_observations = pattern.size[j], data.n_observations
    if slab.fraction:
        shape = 0.5 * (n_observations - size)
        if boosting.kind == ASIS:  # Ψ is the square of one loading, and cancels whichever that is.
            return 0.5 * squares / gamma(rng, shape)
        working = boosting.scale / gamma(rng, boosting.shape)
        return (boosting.scale / working + 0.5 * squares) / gamma(rng, boosting.shape + shape)
    if scales.column_scale.family != FIXED:  # θ_j serves for a moment as the factor's variance.
        theta = params.column_scale[j]
        new = draw_scale(rng, scales.column_scale, theta, n_observations, theta * squares)
        params.column_scale[j] = new
        return new / theta
    ratio = 0.5 * squares / gamma(rng, 0.5 * n_observations)
    return ratio if accept(rng, propose_stretch(scales, pattern, params, j, ratio)[0]) else 1.0


@kernel
def interweave_global_scale(
    rng: Generator, scales: ScalePriors, pattern: Pattern, params: Parameters
) -> None:
    """Step A (Appendix G): redraw κ with the products κ θ_j of the active columns held fixed."""
    if scales.global_scale.family == FIXED or scales.column_scale.family == FIXED:
        return
    kappa = params.global_scale[()]
    power, rate, scale = as_gig(rng, scales.global_scale, kappa)
    for j in range(len(pattern.size)):
        if pattern.size[j] > 1:
            theta = params.column_scale[j]
            column_power, column_rate, column_scale = as_gig(rng, scales.column_scale, theta)
            power -= column_power
            rate += column_scale / (kappa * theta)
            scale += column_rate * kappa * theta
    new = params.global_scale[()] = bounded(gig(rng, power, rate, scale))
    for j in range(len(pattern.size)):
        if pattern.size[j] > 1:
            params.column_scale[j] = bounded(params.column_scale[j] * kappa / new)


# The scales


@kernel
def draw_scales(
    rng: Generator,
    scales: ScalePriors,
    pattern: Pattern,
    params: Parameters,
    is_scheduled: bool,
    is_first: bool,
) -> None:
    """Step S (Appendix C): ω, θ and κ.

    Scales that are not stored are drawn before any move, whatever the schedule. Those of zero
    columns touch no move, and are drawn in the first sweep of a call alone.
    """
    if scales.are_stored and not is_scheduled:
        return
    total_count = total_squares = 0.0
    for j in range(len(pattern.size)):
        if pattern.size[j] == 0 and not is_first:
            break
        count = float(pattern.size[j]) if pattern.size[j] > 1 else 0.0
        if scales.local_scale.family != FIXED:
            for i in range(len(params.sigma2)):
                omega, variance = params.local_scale[j, i], slab_variance(params, j, i)
                square = omega * params.loadings[j, i] ** 2 / (variance * params.sigma2[i])
                used = 1.0 if count and pattern.indicators[j, i] else 0.0
                params.local_scale[j, i] = draw_scale(rng, scales.local_scale, omega, used, square)
        if scales.column_scale.family != FIXED:
            theta, params.column_scale[j] = params.column_scale[j], 1.0
            squares = slab_squares(pattern, params, j)
            params.column_scale[j] = draw_scale(rng, scales.column_scale, theta, count, squares)
        if scales.global_scale.family != FIXED:
            total_count += count
            total_squares += slab_squares(pattern, params, j)
    kappa = params.global_scale[()]
    params.global_scale[()] = draw_scale(
        rng, scales.global_scale, kappa, total_count, kappa * total_squares
    )
