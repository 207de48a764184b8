"""How far the data stray from a factor model."""

import numpy as np
from scipy.special import chdtri, chndtrinc, digamma

from pymc_sbfa.priors.pilot import Floats, maximum_likelihood, spectrum, standardise
from pymc_sbfa.priors.traits.count import empirical_kaiser

MAX_MISFIT = 0.08
"""The usual limit of a fair fit. Beyond it a model lacks factors, which no misfit should hide."""
CONFIDENCE = 0.999


def estimate_misfit(rows: Floats, size: float, q: int | None = None) -> float:
    """Return a lower confidence bound of the RMSEA with q factors, or with as many as there are."""
    rows, m = standardise(rows), rows.shape[1]
    if size <= m + 1:
        return 0.0
    q = q or max(min(empirical_kaiser(spectrum(rows), size), (m - 1) // 2), 1)
    return round(_lower_bound(rows, size, q), 3)


def _lower_bound(rows: Floats, size: float, q: int) -> float:
    m = rows.shape[1]
    freedom = ((m - q) ** 2 - m - q) / 2
    if freedom <= 0:
        return 0.0
    left = spectrum(rows / np.sqrt(maximum_likelihood(rows, size, q)[1]))[q:]
    left = np.maximum(left, np.finfo(float).eps)
    worth = _multiplier(m - q, size - 1 - q)
    statistic = worth * (left - np.log(left) - 1.0).sum()
    if statistic <= chdtri(freedom, 1.0 - CONFIDENCE):
        return 0.0
    excess = chndtrinc(statistic, freedom, CONFIDENCE)
    return float(min(np.sqrt(excess / (worth * freedom)), MAX_MISFIT))


def _multiplier(m: int, size: float) -> float:
    """Return what gives -log |R| of m independent variables the mean of its χ² distribution.

    Bartlett's correction is its first term, and fails where the rows are few.
    """
    return m * (m - 1) / 2 / (digamma(size / 2) - digamma((size - np.arange(m)) / 2)).sum()
