"""The distribution of a row's factors, given its cells and a draw of the parameters."""

import math
from collections.abc import Iterator
from typing import NamedTuple, TypeAlias

import numpy as np

from pymc_sbfa.covariance import LowRank, hole_patterns
from pymc_sbfa.memory import available_memory
from pymc_sbfa.posterior.draws.result import Draws, Result
from pymc_sbfa.posterior.predict.rows import Rows, observe, parameter_reader, row_covariances

RandomSeed: TypeAlias = int | np.random.Generator | None


class Conditioned(NamedTuple):
    """Some draws, each with one draw of what lies behind the rows."""

    block: Draws
    covariance: LowRank
    factors: np.ndarray
    """(draw, row, factor), without what the covariates add."""
    spreads: np.ndarray
    """(draw, row): what multiplies the standard deviations of a row's factors and noise."""


def allocate(shape: tuple[int, ...]) -> np.ndarray:
    """Refuse an array that cannot fit, which the system would grant and later kill us for."""
    needed, available = 8 * math.prod(shape), available_memory()
    if needed > available:
        raise MemoryError(
            f"These draws need {needed / 1e9:,.1f} GB, but {available / 1e9:,.1f} GB of memory are "
            "free. Thin the result, as in idata.isel(draw=slice(None, None, 10)), or pass some of "
            "the rows as data=."
        )
    return np.empty(shape)


def condition(
    result: Result, draws: Draws, rows: Rows, positions: np.ndarray, random_seed: RandomSeed
) -> Iterator[Conditioned]:
    """Draw the likelihood's latent variables for the rows at `positions`, then their factors."""
    rng = np.random.default_rng(random_seed)
    seen = observe(result, rows, positions)
    parameters, missing = parameter_reader(result, seen), rows.missing[positions]
    patterns, fixed = hole_patterns(missing), None
    if rows.mean_is_fixed and seen.is_gaussian:
        fixed = seen.centred(rows.mean_at(0, 0, positions))

    entries = (len(positions) + int(missing.sum())) * (int(result.array("n_factors").max()) + 1)
    for block, covariance in row_covariances(result, draws, entries):
        spreads = np.ones((len(block[0]), len(positions)))
        if fixed is not None:
            projected = covariance.project(fixed)
        else:
            projected = np.empty((*spreads.shape, covariance.loadings.shape[-1]))
            for n, (chain, draw) in enumerate(zip(*block, strict=True)):
                given = parameters(chain, draw) | {"mu": rows.mean_at(chain, draw, positions)}
                gaussian, spreads[n] = seen.gaussian_rows(rng, given)
                projected[n] = covariance[n].project(gaussian)
        factors = covariance.factors_given(projected, patterns, rng, spreads)
        yield Conditioned(block, covariance, factors, spreads)
