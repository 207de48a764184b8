"""How far the data stray from a factor model."""

import numpy as np
from scipy.special import chdtri, chndtrinc, digamma

from pymc_sbfa.priors.pilot import Floats, maximum_likelihood, spectrum, standardise
from pymc_sbfa.priors.traits.count import count_above, kaiser_references

MAX_MISFIT = 0.08
"""The usual limit of a fair fit. Beyond it a model lacks factors, which no misfit should hide."""
CONFIDENCE = 0.999
NEGLIGIBLE = 0.1
"""Of T ε². A misfit that would take less than this share of the rows is left out."""
CLIFF = 2.0
"""Eigenvalues fall by such a factor after the last of a model, and evenly under a misfit."""


def estimate_misfit(rows: Floats, size: float, q: int | None = None) -> float:
    """Return a lower confidence bound of the RMSEA of q factors.

    By default q is the empirical Kaiser count, and the answer is 0 if that only omits factors.
    """
    rows, m = standardise(rows), rows.shape[1]
    if size <= m + 1:
        return 0.0
    values = spectrum(rows)
    count = q or max(min(count_above(values, kaiser_references(values, size)), (m - 1) // 2), 1)
    misfit = _lower_bound(rows, size, count)
    if misfit and q is None and _more_factors_fit(rows, size, count):
        return 0.0
    return round(misfit, 3)


def _more_factors_fit(rows: Floats, size: float, q: int) -> bool:
    """Return whether the factors up to the last cliff beyond q leave no misfit."""
    loadings, uniqueness = maximum_likelihood(rows, size)
    excess = spectrum(rows / np.sqrt(uniqueness)) - 1.0
    cliffs = [r for r in range(q + 1, loadings.shape[1] + 1) if excess[r - 1] > CLIFF * excess[r]]
    return bool(cliffs) and not _lower_bound(rows, size, cliffs[-1])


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
    square = chndtrinc(statistic, freedom, CONFIDENCE) / (worth * freedom)
    return 0.0 if size * square < NEGLIGIBLE else float(np.fmin(np.sqrt(square), MAX_MISFIT))


def _multiplier(m: int, size: float) -> float:
    """Return what gives -log |R| of m independent variables the mean of its χ² distribution.

    Bartlett's correction is its first term, and fails where the rows are few.
    """
    return m * (m - 1) / 2 / (digamma(size / 2) - digamma((size - np.arange(m)) / 2)).sum()
