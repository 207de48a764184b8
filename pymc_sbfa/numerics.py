"""Small formulas that several layers need."""

import numpy as np

PROB = 0.9
"""The default probability of every interval."""


def evenly_spaced(length: int, count: int) -> np.ndarray:
    """Return `count` positions that are spread evenly over `length`, from the first on."""
    return np.arange(count) * length // max(count, 1)


def kish_size(weights: np.ndarray) -> float:
    """Return (Σw)² / Σw², the number of equally weighted rows that would be as precise."""
    shares = weights / weights.sum()
    return float(1.0 / (shares @ shares))
