"""The step of the Gaussian copula (docs/likelihoods.md, "The Gaussian copula").

Each latent cell is drawn within its interval given the rest of its row. The factors are integrated
out, so that a variable with little noise is not held in place by them.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from pymc_sbfa.kernels.core.linalg import add_multiple, cholesky, dot, solve_lower
from pymc_sbfa.kernels.core.random import exponential, normal, uniform
from pymc_sbfa.kernels.core.state import Floats
from pymc_sbfa.kernels.runtime.jit import entry, inline, kernel

WIDE_INTERVAL = 1.7
"""Around zero, a wider interval keeps 45% of normal draws, and they cost less than uniform ones."""
RESCALINGS = 3
"""Metropolis steps on the scale of a binary variable. Beside the cells they cost nothing."""


class Intervals(NamedTuple):
    """What is known of the latent cells. A hole has no bounds, and a known cell equal ones."""

    lower: Floats  # (m, T)
    upper: Floats  # (m, T)
    is_latent: NDArray[np.bool_]  # (m,): whether the variable has any cell to draw
    cut: Floats  # (m,): the one threshold of a variable that is to be rescaled, and else NaN
    noise_shape: Floats  # (m,): the prior of σ², which a rescaling changes
    noise_scale: Floats  # (m,)
    added_squares: float  # T a, of a ridge, whose term in the density a rescaling changes too


@inline
def _truncated_normal(rng: Generator, low: float, high: float) -> float:
    """Draw a standard normal between two bounds by rejection, after Robert (1995).

    Every test is written so that NaN ends the loop.
    """
    sign = 1.0
    if high < 0.0:
        sign, low, high = -1.0, -high, -low
    if low <= 0.0:
        while high - low > WIDE_INTERVAL:
            x = normal(rng)
            if low < x < high:
                return sign * x
    else:
        rate = 0.5 * (low + math.sqrt(low * low + 4.0))
        while (high - low) * rate > 1.0:
            x = low + exponential(rng) / rate
            if not (x > high or 2.0 * exponential(rng) < (x - rate) ** 2):
                return sign * x
    peak = max(low, 0.0) ** 2
    while True:
        x = low + (high - low) * uniform(rng)
        if not 2.0 * exponential(rng) < x * x - peak:
            return sign * x


@kernel
def _draw_scale(
    rng: Generator, intervals: Intervals, i: int, errors: float, spread: float, sigma2: float
) -> float:
    """Return c for the move z → τ + c (z - τ), β → c β, σ → c σ of a binary variable.

    It keeps every cell on its side of τ, and shifts each standardised error by τ (1/c - 1) / s.
    `errors` is their sum over the observed cells, and `spread` is s, so that 1 / s² is the
    variable's entry on the diagonal of Ω⁻¹.
    """
    n = 0
    for t in range(intervals.lower.shape[1]):
        n += intervals.lower[i, t] > -np.inf or intervals.upper[i, t] < np.inf
    cut, shape = intervals.cut[i], intervals.noise_shape[i]
    rate = intervals.noise_scale[i] / sigma2 + 0.5 * intervals.added_squares / spread**2
    step = 2.0 / math.sqrt(2.0 * n * cut**2 + 4.0 * shape)  # About two standard deviations.
    log_scale, current = 0.0, -rate
    for _ in range(RESCALINGS):
        proposal = log_scale + step * normal(rng)
        inverse = math.exp(-proposal)
        shift = cut * (inverse - 1.0) / spread
        density = -shift * (errors + 0.5 * n * shift) - 2.0 * shape * proposal - rate * inverse**2
        if exponential(rng) > current - density:
            log_scale, current = proposal, density
    return math.exp(log_scale)


@entry
def draw_cells(
    rng: Generator, cells: Floats, intervals: Intervals, loadings: Floats, sigma2: Floats
) -> Floats:
    """Update the (m, T) `cells`, and return the factor by which each variable was rescaled.

    Only those with a ``cut`` are. The caller must rescale their parameters to match.
    By the Woodbury identity Ω⁻¹ = Σ⁻¹ - AA', so A'z_t is all that a cell needs of its row.
    """
    m, n = cells.shape
    r = 0  # The active columns come first.
    for i in range(m):
        for j in range(r, loadings.shape[1]):
            if loadings[i, j] != 0.0:
                r = j + 1
    root, pulls = np.zeros((r, r)), np.zeros((m, r))
    summaries, scratch = np.zeros((r, n)), np.zeros(n)
    scales = np.zeros(m)
    for a in range(r):
        root[a, a] = 1.0
        for i in range(m):
            pulls[i, a] = loadings[i, a] / sigma2[i]
            for b in range(a + 1):
                root[a, b] += pulls[i, a] * loadings[i, b]
    cholesky(root, r, 1.0)
    for i in range(m):
        solve_lower(root, pulls[i], r)
        for a in range(r):
            add_multiple(summaries[a], pulls[i, a], cells[i], n)

    for i in range(m):
        scales[i] = 1.0
        if not intervals.is_latent[i]:
            continue
        column, lower, upper = cells[i], intervals.lower[i], intervals.upper[i]
        own = dot(pulls[i], pulls[i], r)
        variance = 1.0 / (1.0 / sigma2[i] - own)
        spread, errors = math.sqrt(variance), 0.0
        for t in range(n):
            scratch[t] = -variance * own * column[t]
        for a in range(r):
            add_multiple(scratch, variance * pulls[i, a], summaries[a], n)
        inverse = 1.0 / spread
        for t in range(n):
            mean, scratch[t] = scratch[t], -column[t]
            if lower[t] < upper[t]:
                low, high = (lower[t] - mean) * inverse, (upper[t] - mean) * inverse
                error = _truncated_normal(rng, low, high)
                column[t] = mean + spread * error
                errors += error if low > -np.inf or high < np.inf else 0.0
        if not math.isnan(intervals.cut[i]):
            scales[i] = _draw_scale(rng, intervals, i, errors, spread, sigma2[i])
            for t in range(n):
                cut = intervals.cut[i] if lower[t] > -np.inf or upper[t] < np.inf else 0.0
                column[t] = cut + scales[i] * (column[t] - cut)
        add_multiple(scratch, 1.0 / scales[i], column, n)
        for a in range(r):
            add_multiple(summaries[a], pulls[i, a], scratch, n)
    return scales
