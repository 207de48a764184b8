"""Draw the effects of the covariates, with the factors integrated out ("Covariates").

Given the other covariates' effects, all that the data say of one is the slope of each variable on
it. Times the length |x| of the covariate, those slopes are N(|x| (Λ a + δ), Ω). With a integrated
out too, a direct effect δ_i is weighed against a difference in the factors on all the evidence.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from pymc_sbfa.kernels.core.factor_prior import EFFECT_VARIANCE, prior_precision
from pymc_sbfa.kernels.core.linalg import (
    add_multiple,
    cholesky,
    clear,
    dot,
    set_multiple,
    solve_lower,
    solve_upper,
)
from pymc_sbfa.kernels.core.pattern import count_nonzero
from pymc_sbfa.kernels.core.random import normal, uniform
from pymc_sbfa.kernels.core.slab import Slab
from pymc_sbfa.kernels.core.state import Data, Floats, Ints, Parameters, Pattern, Point
from pymc_sbfa.kernels.runtime.jit import kernel

DIRECT_SHARE = (1.0, 4.0)
"""The Beta prior of the share of the variables on which a covariate has a direct effect."""


class EffectScratch(NamedTuple):
    direct: Floats  # Δ, (m, p), in the model's order
    overlap: Floats  # (p,): the covariate's products with the others
    errors: Floats  # (m,): its scaled slopes less its direct effects
    root: Floats  # (k, k): the Cholesky factor L of the precision of their factors
    pulls: Floats  # (m, k): L⁻¹β_i / σ_i²
    summary: Floats  # (k,): the pulls times the errors, summed
    noise: Floats  # (k,)


def new_effect_scratch(m: int, k: int, p: int) -> EffectScratch:
    shapes = (m, p), (p,), (m,), (k, k), (m, k), (k,), (k,)
    return EffectScratch(*(np.zeros(shape) for shape in shapes))


@kernel
def subtract_direct_effects(data: Data, own: EffectScratch) -> None:
    """Leave the data as the other moves are to see them."""
    p, n = data.covariates.shape
    for i in range(len(data.values) if p else 0):
        set_multiple(data.values[i], 1.0, data.gross[i], n)
        for c in range(p):
            if own.direct[i, c] != 0.0:
                add_multiple(data.values[i], -own.direct[i, c], data.covariates[c], n)
        data.squares[i] = dot(data.values[i], data.values[i], n)


@kernel
def _find_errors(data: Data, params: Parameters, own: EffectScratch, c: int) -> float:
    """Fill `errors` for covariate c, and return its length."""
    (p, n), effects = data.covariates.shape, params.factor_prior.effects
    for other in range(p):
        own.overlap[other] = dot(data.covariates[c], data.covariates[other], n)
    length = math.sqrt(own.overlap[c])
    for i in range(len(own.errors)):
        own.errors[i] = dot(data.gross[i], data.covariates[c], n)
        own.errors[i] -= dot(own.direct[i], own.overlap, p)
    own.overlap[c] = 0.0
    for j in range(len(effects)):
        shift = dot(effects[j], own.overlap, p)
        add_multiple(own.errors, -shift, params.loadings[j], len(own.errors))
    for i in range(len(own.errors)):
        own.errors[i] = own.errors[i] / length if length else 0.0
    return length


@kernel
def _factorise(params: Parameters, own: EffectScratch, r: int, widening: float) -> None:
    """Prepare the Woodbury identity for an Ω whose correlated factors are so much wider."""
    m, prior = len(own.errors), params.factor_prior
    for a in range(r):
        for i in range(m):
            own.pulls[i, a] = params.loadings[a, i] / params.sigma2[i]
        for b in range(a + 1):
            total = prior_precision(prior, a, b) / (widening if a < len(prior.precision) else 1.0)
            for i in range(m):
                total += own.pulls[i, a] * params.loadings[b, i]
            own.root[a, b] = total
    cholesky(own.root, r, 1.0 / widening)
    clear(own.summary)
    for i in range(m):
        solve_lower(own.root, own.pulls[i], r)
        add_multiple(own.summary, own.errors[i], own.pulls[i], r)


@kernel
def _draw_direct(
    rng: Generator,
    slab: Slab,
    params: Parameters,
    own: EffectScratch,
    r: int,
    c: int,
    length: float,
) -> None:
    """Draw in turn whether each variable has a direct effect, and how large it is."""
    m, count = len(own.errors), 0
    for i in range(m):
        count += own.direct[i, c] != 0.0
    for i in range(m):
        old, pull, variance = (
            own.direct[i, c],
            own.pulls[i],
            slab.noise_scale[i] / slab.noise_shape[i],
        )
        count -= old != 0.0
        weight = 1.0 / params.sigma2[i] - dot(pull, pull, r)
        score = own.errors[i] / params.sigma2[i] - dot(pull, own.summary, r) + weight * length * old
        precision = length * length * weight + 1.0 / variance
        mean, new = length * score / precision, 0.0
        log_odds = 0.5 * (mean * mean * precision - math.log(precision * variance))
        log_odds += math.log((DIRECT_SHARE[0] + count) / (DIRECT_SHARE[1] + m - 1 - count))
        if uniform(rng) * (1.0 + math.exp(min(-log_odds, 700.0))) < 1.0:
            new = mean + normal(rng) / math.sqrt(precision)
        count += new != 0.0
        own.direct[i, c] = new
        add_multiple(own.summary, length * (old - new), pull, r)


@kernel
def _draw_factor_effects(
    rng: Generator, params: Parameters, own: EffectScratch, r: int, c: int, length: float
) -> None:
    """Draw the factors of the slopes, and then the share of them that is the effect."""
    prior, q = params.factor_prior, len(params.factor_prior.effects)
    for a in range(r):
        own.summary[a] += normal(rng)
    solve_upper(own.root, own.summary, r)
    variance = EFFECT_VARIANCE / (1.0 + EFFECT_VARIANCE * length * length)
    for a in range(q):
        own.noise[a] = math.sqrt(variance) * normal(rng)
        set_multiple(own.root[a], 1.0, prior.correlation[a], a + 1)
    cholesky(own.root, q, 0.0)
    for a in range(q):
        prior.effects[a, c] = variance * length * own.summary[a] + dot(
            own.root[a], own.noise, a + 1
        )


@kernel
def update_effects(
    rng: Generator,
    data: Data,
    slab: Slab,
    pattern: Pattern,
    params: Parameters,
    own: EffectScratch | None,
) -> None:
    """Draw each covariate's direct effects, and then its effects on the factors."""
    if own is None:
        return
    r = count_nonzero(pattern)
    for c in range(len(data.covariates)):
        length = _find_errors(data, params, own, c)
        _factorise(params, own, r, 1.0 + EFFECT_VARIANCE * length * length)
        _draw_direct(rng, slab, params, own, r, c, length)
        _draw_factor_effects(rng, params, own, r, c, length)
    subtract_direct_effects(data, own)


@kernel
def load_effects(sequence: Ints, point: Point, data: Data, own: EffectScratch | None) -> None:
    if own is None:
        return
    for i in range(len(sequence)):
        set_multiple(own.direct[i], 1.0, point.direct_effects[sequence[i]], len(data.covariates))
    subtract_direct_effects(data, own)


@kernel
def store_effects(sequence: Ints, own: EffectScratch | None, point: Point) -> None:
    if own is None:
        return
    for i in range(len(sequence)):
        set_multiple(point.direct_effects[sequence[i]], 1.0, own.direct[i], own.direct.shape[1])
