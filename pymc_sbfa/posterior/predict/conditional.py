"""The distribution of a row's factors, given its cells and a draw of the parameters."""

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple, TypeAlias

import numpy as np
import psutil

from pymc_sbfa.posterior.draws.result import Draws, Result
from pymc_sbfa.posterior.predict.rows import Rows, observe, parameter_reader

RandomSeed: TypeAlias = int | np.random.Generator | None


class Conditioned(NamedTuple):
    """Some draws, each with one draw of what lies behind the rows."""

    block: Draws
    loadings: np.ndarray
    """As sampled, with axes (draw, variable, factor)."""
    factors: np.ndarray
    """(draw, row, factor)"""
    spreads: np.ndarray
    """(draw, row): what multiplies the standard deviations of a row's factors and noise."""


def allocate(shape: tuple[int, ...]) -> np.ndarray:
    """Refuse an array that cannot fit, which the system would grant and later kill us for."""
    needed, available = 8 * math.prod(shape), psutil.virtual_memory().available
    if needed > available:
        raise MemoryError(
            f"These draws need {needed / 1e9:,.1f} GB, but {available / 1e9:,.1f} GB of memory are "
            "free. Thin the result, as in idata.isel(draw=slice(None, None, 10)), or pass some of "
            "the rows as data=."
        )
    return np.empty(shape)


def draw_factors(
    result: Result, draws: Draws, rows: Rows, positions: np.ndarray, random_seed: RandomSeed
) -> Iterator[tuple[Draws, np.ndarray, np.ndarray]]:
    """Yield blocks of draws, their loadings as sampled, and factors for the rows at `positions`."""
    for conditioned in condition(result, draws, rows, positions, random_seed):
        yield conditioned[:3]


def condition(
    result: Result, draws: Draws, rows: Rows, positions: np.ndarray, random_seed: RandomSeed
) -> Iterator[Conditioned]:
    """Draw the likelihood's latent variables for the rows at `positions`, and then their factors.

    With β and Σ cut to the observed entries z of a Gaussian row with spread s, its factors are
    normal with mean P⁻¹β'Σ⁻¹z and covariance s²P⁻¹, where P = I + β'Σ⁻¹β.
    """
    rng, result = np.random.default_rng(random_seed), result.raw
    seen = observe(result, rows, positions)
    parameters = parameter_reader(result, seen)
    missing = rows.missing[positions]
    members: defaultdict[bytes, list[int]] = defaultdict(list)
    for row, holes in enumerate(missing):
        members[holes.tobytes()].append(row)
    patterns = [(np.flatnonzero(missing[same[0]]), np.array(same)) for same in members.values()]
    fixed = None
    if rows.mean_is_fixed and seen.is_gaussian:
        fixed = np.where(missing, 0.0, seen.centred(rows.mean_at(0, 0, positions)))

    entries = (len(positions) + int(missing.sum())) * (int(result.array("n_factors").max()) + 1)
    for block, loadings in result.blocks(draws, entries):
        weighted = loadings / result.sigma2[block][..., None]
        spreads = np.ones((len(loadings), len(positions)))
        if fixed is not None:
            factors = fixed @ weighted
        else:
            factors = np.empty((*spreads.shape, loadings.shape[-1]))
            for n, (chain, draw) in enumerate(zip(*block, strict=True)):
                given = parameters(chain, draw) | {"mu": rows.mean_at(chain, draw, positions)}
                gaussian, spreads[n] = seen.gaussian_rows(rng, given)
                factors[n] = np.where(missing, 0.0, gaussian) @ weighted[n]

        complete = np.eye(loadings.shape[-1]) + weighted.mT @ loadings
        for holes, member in patterns:
            precision = complete - weighted[:, holes].mT @ loadings[:, holes]
            # Noise with covariance P, added before solving, comes out with covariance P⁻¹.
            target = factors[:, member].mT
            noise = np.linalg.cholesky(precision) @ rng.standard_normal(target.shape)
            noise *= spreads[:, None, member]
            factors[:, member] = np.linalg.solve(precision, target + noise).mT
        yield Conditioned(block, loadings, factors, spreads)
