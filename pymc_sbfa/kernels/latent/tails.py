"""The step of the Student-t likelihood (docs/likelihoods.md, "Student-t rows").

Both updates see the rows only through their distances q_t = y_t'Ω⁻¹y_t, with the weights of the
rows integrated out. Given those weights, ν and the size of Ω could hardly move.
"""

import math
from typing import NamedTuple

from numpy.random import Generator

from pymc_sbfa.kernels.core.random import exponential, uniform
from pymc_sbfa.kernels.core.state import Floats
from pymc_sbfa.kernels.runtime.jit import entry, kernel

WIDTH = 1.5
"""Of a slice sampler's first interval, in logs. It is only ever shrunk, at a logarithmic cost."""
MAX_SHRINKS = 100
"""Enough to reach the precision of a float. Only a density that is NaN gets this far."""


class Distances(NamedTuple):
    """What the density of rows needs beside ν and det Ω."""

    squares: Floats  # q_t, (T,)
    n_cells: Floats  # the observed cells of each row, (T,)
    powers: Floats  # the power of each row's density, (T,)
    mass: Floats  # (m + 1,): the summed powers of the rows with 0, 1, ..., m observed cells
    # Where the mean has a part μ_t that grows with the loadings, and else empty:
    crosses: Floats  # y_t'Ω⁻¹μ_t, (T,)
    offsets: Floats  # μ_t'Ω⁻¹μ_t, (T,)


class TailPrior(NamedTuple):
    """ν ~ Gamma(shape, rate), and Π p(c σ_i²) c ∝ c^(-size_shape) exp(-size_scale / c)."""

    shape: float  # zero if ν is fixed
    rate: float
    size_shape: float  # zero if Ω keeps its size
    size_scale: float


@kernel
def _log_density(rows: Distances, prior: TailPrior, log_nu: float, log_size: float) -> float:
    """Return the log posterior of log ν and log c, where c multiplies Ω."""
    nu, size = math.exp(log_nu), math.exp(log_size)
    total = prior.shape * log_nu - prior.rate * nu
    total -= prior.size_shape * log_size + prior.size_scale / size
    for n in range(1, len(rows.mass)):
        if rows.mass[n]:
            constant = math.lgamma(0.5 * (nu + n)) - math.lgamma(0.5 * nu)
            total += rows.mass[n] * (constant - 0.5 * n * (log_nu + log_size))
    inverse, growth = 1.0 / (nu * size), math.sqrt(size) - 1.0
    for t in range(len(rows.squares)):
        exponent = 0.5 * rows.powers[t] * (nu + rows.n_cells[t])
        square = rows.squares[t]
        if len(rows.crosses):
            square += growth * (growth * rows.offsets[t] - 2.0 * rows.crosses[t])
        total -= exponent * math.log1p(square * inverse)
    return total


@entry
def draw_tails(rng: Generator, rows: Distances, prior: TailPrior, nu: float) -> tuple[float, float]:
    """Return a new ν and a factor c for Ω, each by Neal's (2003) slice sampler."""
    log_nu, log_size = math.log(nu), 0.0
    current = _log_density(rows, prior, log_nu, log_size)
    for moves_nu in (True, False):
        if not (prior.shape if moves_nu else prior.size_shape):
            continue
        level, left = current - exponential(rng), -WIDTH * uniform(rng)
        right = left + WIDTH
        for _ in range(MAX_SHRINKS):
            step = left + (right - left) * uniform(rng)
            new_nu, new_size = (log_nu + step, log_size) if moves_nu else (log_nu, log_size + step)
            proposed = _log_density(rows, prior, new_nu, new_size)
            if proposed > level:
                log_nu, log_size, current = new_nu, new_size, proposed
                break
            left, right = (step, right) if step < 0.0 else (left, step)
    return (math.exp(log_nu) if prior.shape else nu), math.exp(log_size)
