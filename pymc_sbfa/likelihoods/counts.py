"""How often each row counts."""

from typing import Any, NamedTuple

import numpy as np

from pymc_sbfa.likelihoods.working import Floats
from pymc_sbfa.numerics import kish_size

MAX_REPEATED_CELLS = 20_000_000
"""Frequencies repeat the rows that have latent cells. Beyond this, one draw would take seconds."""


class Counts(NamedTuple):
    """The rows' weights, which sum to the number of observations T. An empty row has none."""

    weights: Floats
    size: float
    are_whole: bool
    """Whether the rows stand for so many copies of themselves, and not for a survey's design."""
    is_floored: bool = False
    """Whether T is above Kish's effective size, because that is below the data's rank."""

    @property
    def repeats(self) -> np.ndarray:
        return self.weights.astype(np.intp)

    def moments(self, values: Floats) -> tuple[Floats, Floats]:
        """Return each column's mean and standard deviation, over its observed cells."""
        totals = self.weights @ ~np.isnan(values)
        mean = self.weights @ np.nan_to_num(values) / totals
        squares = self.weights @ np.nan_to_num(values - mean) ** 2
        return mean, np.sqrt(squares / np.maximum(totals - 1.0, totals / 2.0))


def count_rows(values: Floats, weights: Floats | None, are_frequencies: Any = None) -> Counts:
    """Keep frequencies, and scale survey weights to sum to Kish's (Σw)² / Σw².

    Unless `are_frequencies` says otherwise, whole numbers are frequencies.
    """
    given = np.ones(len(values)) if weights is None else weights
    if given.shape != values.shape[:1]:
        raise ValueError(
            f"There are {len(given):,} weights for {len(values):,} rows. Build a new model for "
            "new rows, with their own weights."
        )
    kept = given * ~np.isnan(values).all(axis=1)
    if (given == given.round()).all() if are_frequencies is None else are_frequencies:
        return Counts(kept, float(kept.sum()), are_whole=True)
    shares = kept / kept.sum()
    kish, least = kish_size(kept), min(np.count_nonzero(shares), values.shape[1] + 1)
    size = float(max(kish, least))
    return Counts(size * shares, size, are_whole=False, is_floored=bool(kish < least - 1))
