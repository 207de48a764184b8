"""Step A: moves along the directions in which the Gibbs sampler is slow."""

import math

from numpy.random import Generator

from pymc_sbfa.kernels.jit import kernel
from pymc_sbfa.kernels.linalg import dot, set_multiple
from pymc_sbfa.kernels.random import accept, gamma, gig
from pymc_sbfa.kernels.scales import as_gig, bounded, draw_scale, slab_sum_squares
from pymc_sbfa.kernels.state import (
    ASIS,
    FIXED,
    GLOBAL_SCALE,
    Data,
    Parameters,
    Pattern,
    Prior,
    Work,
)

WORKING_PRIOR = 1.5
"""Shape and scale of the inverse gamma working prior of marginal data augmentation."""


@kernel
def _fractional_ratio(rng: Generator, kind: int, freedom: int, squares: float) -> float:
    """Draw Ψ_new / Ψ under the fractional slab, given T - d_j and f_j'f_j."""
    if kind == ASIS:
        # Ψ is the square of one loading, and cancels whichever that is.
        return 0.5 * squares / gamma(rng, 0.5 * freedom)
    working = WORKING_PRIOR / gamma(rng, WORKING_PRIOR)
    return (WORKING_PRIOR / working + 0.5 * squares) / gamma(rng, WORKING_PRIOR + 0.5 * freedom)


@kernel
def boost_columns(
    rng: Generator,
    data: Data,
    prior: Prior,
    pattern: Pattern,
    params: Parameters,
    work: Work,
    kind: int,
) -> None:
    """Rescale each active column's (β_j, f_j) to (c β_j, f_j / c)."""
    n_observations = data.n_observations
    for j in range(len(pattern.size)):
        size, factor = pattern.size[j], work.factors[j]
        if size < 2:
            continue
        squares = dot(factor, factor, work.n_rows[0])
        if prior.fraction:
            ratio = _fractional_ratio(rng, kind, n_observations - size, squares)
        elif prior.column_scale.family != FIXED:
            # Column boosting: θ_j serves for a moment as the factor's variance.
            theta = params.column_scale[j]
            new = draw_scale(rng, prior.column_scale, theta, n_observations, theta * squares)
            params.column_scale[j], ratio = new, new / theta
        else:
            ratio = 0.5 * squares / gamma(rng, 0.5 * n_observations)
            slab = slab_sum_squares(pattern, params, j)
            if not accept(rng, 0.5 * (size * math.log(ratio) - (ratio - 1.0) * slab)):
                continue
        c = math.sqrt(ratio)
        set_multiple(params.loadings[j], c, params.loadings[j], len(params.sigma2))
        set_multiple(factor, 1.0 / c, factor, work.n_rows[0])


@kernel
def interweave_global_scale(
    rng: Generator, prior: Prior, pattern: Pattern, params: Parameters
) -> None:
    """Redraw κ with the products κ θ_j of the active columns held fixed."""
    if prior.global_scale.family == FIXED or prior.column_scale.family == FIXED:
        return
    kappa = params.scalars[GLOBAL_SCALE]
    power, rate, scale = as_gig(rng, prior.global_scale, kappa)
    for j in range(len(pattern.size)):
        if pattern.size[j] > 1:
            theta = params.column_scale[j]
            column_power, column_rate, column_scale = as_gig(rng, prior.column_scale, theta)
            power -= column_power
            rate += column_scale / (kappa * theta)
            scale += column_rate * kappa * theta
    new = params.scalars[GLOBAL_SCALE] = bounded(gig(rng, power, rate, scale))
    for j in range(len(pattern.size)):
        if pattern.size[j] > 1:
            params.column_scale[j] = bounded(params.column_scale[j] * kappa / new)
