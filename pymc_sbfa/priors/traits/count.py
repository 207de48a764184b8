"""Rules for the number of traits."""

from typing import NamedTuple

import numpy as np

from pymc_sbfa.priors.pilot import Floats, maximum_likelihood, noise_edge, spectrum, standardise

CLOSE = 0.9


class Count(NamedTuple):
    best: int
    runner_up: int | None
    """Only if the choice is close."""


def count_traits(rows: Floats, size: float) -> Count:
    """Up to the empirical Kaiser count, take the widest gap between eigenvalues but the first."""
    rows, m = standardise(rows), rows.shape[1]
    most = max(min(empirical_kaiser(spectrum(rows), size), (m - 1) // 2), 1)
    if most <= 2:
        return Count(most, None)
    values = spectrum(rows / np.sqrt(maximum_likelihood(rows, size, most)[1]))
    gaps = values[1:most] / values[2 : most + 1]
    first, second = np.argsort(-gaps)[:2]
    return Count(2 + int(first), 2 + int(second) if gaps[second] > CLOSE * gaps[first] else None)


def empirical_kaiser(values: Floats, size: float) -> int:
    """Apply Braeken and van Assen's (2017) criterion to the eigenvalues of the correlations."""
    m = len(values)
    mean_left = (m - values.cumsum() + values) / np.arange(m, 0, -1)
    return int(np.argmin(values > np.maximum(mean_left * noise_edge(m, size), 1.0)))
