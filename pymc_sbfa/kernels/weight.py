"""The weight w of a birth: what the pivot's row gains in prior when its column turns active.

A spurious column has no loading. To try it as a factor, the row's variance σ² is split into a
loading Ξ = U σ and a rest s² = σ² - Ξ², which leaves the likelihood as it was.
"""

import math

from numpy.random import Generator

from pymc_sbfa.kernels.jit import inline, kernel
from pymc_sbfa.kernels.random import uniform
from pymc_sbfa.kernels.scales import slab_variance
from pymc_sbfa.kernels.state import Parameters, Pattern, Prior

MAX_SHARE = 0.999
"""Bound on |U|. Any bound is exact, and this one keeps s² clear of rounding error."""


@inline
def draw_share(rng: Generator) -> float:
    """Draw U."""
    return MAX_SHARE * (2.0 * uniform(rng) - 1.0)


@kernel
def log_birth_weight(prior: Prior, pattern: Pattern, params: Parameters, j: int, i: int) -> float:
    """Return log w for column ``j`` and its pivot ``i``, whose row holds Ξ and s²."""
    loading, rest = params.loadings[j, i], params.sigma2[i]
    total = rest + loading * loading
    if loading * loading > MAX_SHARE**2 * total:
        return math.inf  # No birth proposes this state, so no death may leave it.
    # The noise prior times the slab of the row's other loadings is an inverse gamma kernel.
    power, scale = prior.noise_shape[i] + 1.0, prior.noise_scale[i]
    for other in range(len(pattern.size)):
        if other != j and pattern.indicators[other, i]:
            power += 0.5
            if not prior.fraction:
                scale += 0.5 * params.loadings[other, i] ** 2 / slab_variance(params, other, i)
    log_weight = (power + 0.5) * math.log(total / rest) - scale * (1.0 / rest - 1.0 / total)
    variance = slab_variance(params, j, i)
    if not prior.fraction:
        log_weight -= 0.5 * loading * loading / (variance * rest)
    return log_weight + math.log(2.0 * MAX_SHARE / math.sqrt(2.0 * math.pi * variance))
