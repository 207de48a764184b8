"""Posterior means with equal-tailed intervals, in the form that every table shares."""

from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from pymc_sbfa.numerics import evenly_spaced
from pymc_sbfa.posterior.draws.arrays import Draws

#: This many draws fix a 5% quantile to 0.15 standard deviations, where all would take long.
ENOUGH_DRAWS = 200


def tails(prob: float) -> tuple[float, float]:
    """Return the two quantiles that bound a central interval."""
    if not 0 < prob < 1:
        raise ValueError(f"prob must lie between 0 and 1, as in prob=0.9, and cannot be {prob}.")
    return (1 - prob) / 2, (1 + prob) / 2


def describe(draws: np.ndarray, index: pd.Index | Sequence[Hashable], prob: float) -> pd.DataFrame:
    """Summarise (draw, quantity) by ``mean``, ``lower`` and ``upper``, skipping draws with NaN."""
    frame = pd.DataFrame(draws)
    bounds = frame.quantile(tails(prob)).to_numpy()
    columns = {"mean": frame.mean().to_numpy(), "lower": bounds[0], "upper": bounds[1]}
    return pd.DataFrame(columns, index, dtype=float)


def thin(draws: Draws, at_most: int) -> Draws:
    """Return evenly spaced draws."""
    chosen = evenly_spaced(len(draws[0]), min(len(draws[0]), at_most))
    return tuple(positions[chosen] for positions in draws)
