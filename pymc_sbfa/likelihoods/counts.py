"""How often each row counts."""

from typing import Any, NamedTuple

import numpy as np

from pymc_sbfa.data.statistics import row_blocks
from pymc_sbfa.numerics import kish_size

MAX_REPEATED_CELLS = 20_000_000
"""Frequencies repeat the rows that have latent cells. Beyond this, one draw would take seconds."""


class Counts(NamedTuple):
    """The rows' weights, which sum to the number of observations T. An empty row has none."""

    weights: np.ndarray
    size: float
    are_whole: bool
    """Whether the rows stand for so many copies of themselves, and not for a survey's design."""
    incomplete: np.ndarray
    """These rows count, and have a hole."""
    is_floored: bool = False
    """Whether T is above Kish's effective size, because that is below the data's rank."""

    @property
    def repeats(self) -> np.ndarray:
        return self.weights.astype(np.intp)

    def spread(self, squares: np.ndarray) -> np.ndarray:
        """Return the standard deviations for these sums of squares around the means."""
        # A survey's weights may amount to less than two observations.
        return np.sqrt(squares / max(self.size - 1.0, self.size / 2.0))


def count_rows(
    values: np.ndarray,
    weights: np.ndarray | None,
    are_frequencies: Any = None,
    n_covariates: int = 0,
) -> Counts:
    """Keep frequencies, and scale survey weights to sum to Kish's (Σw)² / Σw².

    Unless `are_frequencies` says otherwise, whole numbers are frequencies.
    """
    given = np.ones(len(values)) if weights is None else weights
    if given.shape != values.shape[:1]:
        raise ValueError(
            f"There are {len(given):,} weights for {len(values):,} rows. Build a new model for "
            "new rows, with their own weights."
        )
    n_holes = np.zeros(len(values), np.intp)
    for block in row_blocks(values):
        if (missing := np.isnan(values[block])).any():
            n_holes[block] = missing.sum(axis=1)
    kept = given * (n_holes < values.shape[1])
    incomplete = (n_holes > 0) & (kept > 0)
    if are_frequencies is None:
        are_frequencies = weights is None or (given == given.round()).all()
    if are_frequencies:
        return Counts(kept, float(kept.sum()), True, incomplete)
    kish, least = kish_size(kept), min(np.count_nonzero(kept), values.shape[1] + n_covariates + 1)
    size = float(max(kish, least))
    return Counts(size * (kept / kept.sum()), size, False, incomplete, bool(kish < least - 1))
