"""The informed proposal of an angle ("Rotation")."""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from pymc_sbfa.kernels.core.random import below, uniform
from pymc_sbfa.kernels.core.regression import Regressions
from pymc_sbfa.kernels.core.slab import Slab, noise_posterior
from pymc_sbfa.kernels.core.state import Data, Floats, Ints
from pymc_sbfa.kernels.moves.couple import Couple
from pymc_sbfa.kernels.runtime.jit import kernel, vectorized

Two = tuple[float, float]

MIN_ANGLES, MAX_ANGLES = 12, 180
"""Sizes of a grid. Between them its step is about a loading's standard error, 1 / √T."""
BATCH = 8
"""Angles that a processor can score at once. A few to spare cost less than a remainder."""
FLATTENING = 0.8
"""Power of the approximate Z in the proposal: under one, so that its errors hide no mode."""
WIDTH = 4.0 * math.log(2.0)
CURVATURE = 0.25 / WIDTH
"""Of the parabola in `_soft_plus`. Written there, LLVM would divide for each angle."""


class Grid(NamedTuple):
    cos: Floats  # (MAX_ANGLES + BATCH,)
    sin: Floats
    score: Floats  # the approximate log Z
    cumulative: Floats  # the proposal's weights, summed


def new_grid() -> Grid:
    return Grid(*np.zeros((len(Grid._fields), MAX_ANGLES + BATCH)))


@vectorized
def _soft_plus(x: float) -> float:
    """Approximate log(1 + exp(x)) by a parabola between two lines."""
    bend = x + WIDTH if x > -WIDTH else 0.0
    return CURVATURE * bend * bend if x < WIDTH else x


@vectorized
def _score_row(grid: Grid, n: int, z: Two, savings: Two) -> None:
    """Add what a row with z-scores ``z`` gains at each angle from leaving loadings out."""
    cos, sin, score = grid.cos, grid.sin, grid.score
    for g in range((n + BATCH - 1) // BATCH * BATCH):
        z1, z2 = cos[g] * z[0] + sin[g] * z[1], cos[g] * z[1] - sin[g] * z[0]
        score[g] += _soft_plus(savings[0] - 0.5 * z1 * z1) + _soft_plus(savings[1] - 0.5 * z2 * z2)


@kernel
def propose_angle(
    rng: Generator,
    data: Data,
    slab: Slab,
    fit: Regressions,
    couple: Couple,
    rows: Ints,
    grid: Grid,
    savings: Two,
) -> tuple[float, float]:
    """Draw an angle from a grid, in proportion to a cheap approximation of Z.

    ``savings`` are the log odds of leaving out a loading of zero from each column. Returns the
    angle and the log proposal ratio. The grid divides a half turn evenly and the approximation
    ignores the current pattern, so the reverse move sees the same weights.
    """
    coarsest = min(max(int(2.0 * math.sqrt(data.n_observations)), MIN_ANGLES // 2), MAX_ANGLES // 3)
    n = 2 * (coarsest + below(rng, coarsest // 2))
    step_cos, step_sin, cos, sin = math.cos(math.pi / n), math.sin(math.pi / n), 1.0, 0.0
    for g in range(n + BATCH):
        grid.cos[g], grid.sin[g], grid.score[g] = cos, sin, 0.0
        cos, sin = cos * step_cos - sin * step_sin, sin * step_cos + cos * step_sin
    for i in rows:
        square_1, square_2 = couple.square_1[i] + 1.0, couple.square_2[i] + 1.0
        product, cross_1, cross_2 = couple.product[i], couple.cross_1[i], couple.cross_2[i]
        determinant = square_1 * square_2 - product * product
        loading_1 = (square_2 * cross_1 - product * cross_2) / determinant
        loading_2 = (square_1 * cross_2 - product * cross_1) / determinant
        residual = fit.residual[i] - loading_1 * cross_1 - loading_2 * cross_2
        shape, scale = noise_posterior(data, slab, i, True, max(residual, 0.0))
        unit = math.sqrt(0.5 * (square_1 + square_2) * shape / scale)
        z = (loading_1 * unit, loading_2 * unit)
        if z[0] * z[0] + z[1] * z[1] > min(savings[0], savings[1]):  # Else no angle matters to it.
            _score_row(grid, n, z, savings)
    best, total = -math.inf, 0.0
    for g in range(n):
        best = max(best, grid.score[g])
    for g in range(n):
        shortfall = FLATTENING * (grid.score[g] - best)
        total += math.exp(shortfall) if shortfall > -40.0 else 0.0
        grid.cumulative[g] = total
    g, threshold = 0, uniform(rng) * total
    while g < n - 1 and grid.cumulative[g] <= threshold:
        g += 1
    # A quarter turn only swaps the two columns.
    return (0.0 if 2 * g == n else math.pi * g / n), FLATTENING * (grid.score[0] - grid.score[g])
