"""How far the data stray from a factor model."""

import numpy as np
from scipy.special import chdtri, chndtrinc, digamma

from pymc_sbfa.pilot.factors import Pilot
from pymc_sbfa.pilot.roots import Floats

MAX_MISFIT = 0.08
"""A fair fit ends here. Beyond it a model lacks factors, which no misfit should hide."""
CONFIDENCE = 0.999
NEGLIGIBLE = 0.1
"""A misfit is left out if T ε², about the share of the rows that it would take, is below this."""
CLIFF = 2.0
"""Eigenvalues fall by such a factor after the last of a model, and evenly under a misfit."""


def estimate_misfit(pilot: Pilot, q: int | None = None) -> float:
    """Return a lower confidence bound of the RMSEA of q factors.

    By default q is the empirical Kaiser count, and the answer is 0 if that only omits factors.
    """
    if pilot.size <= pilot.m + 1:
        return 0.0
    count = q or max(min(pilot.kaiser_count, (pilot.m - 1) // 2), 1)
    misfit = _misfit_of(pilot, count)
    if misfit and q is None and _more_factors_fit(pilot, count):
        return 0.0
    return round(misfit, 3)


def _more_factors_fit(pilot: Pilot, q: int) -> bool:
    """Return whether the factors up to the last cliff beyond q leave no misfit."""
    excess, most = pilot.fit().eigenvalues - 1.0, pilot.fit().loadings.shape[1]
    cliffs = [r for r in range(q + 1, most + 1) if excess[r - 1] > CLIFF * excess[r]]
    return bool(cliffs) and not _misfit_of(pilot, cliffs[-1])


def _misfit_of(pilot: Pilot, q: int) -> float:
    """No ψ fits better than the best, so those that the pilot has may rule out a misfit."""
    at_most = _lower_bound(pilot.fit().eigenvalues, pilot.size, q)
    return at_most and _lower_bound(pilot.fit(q).eigenvalues, pilot.size, q)


def _lower_bound(eigenvalues: Floats, size: float, q: int) -> float:
    """Invert the χ² test that the eigenvalues beyond the first q are one."""
    m = len(eigenvalues)
    freedom = ((m - q) ** 2 - m - q) / 2
    if freedom <= 0:
        return 0.0
    left = np.maximum(eigenvalues[q:], np.finfo(float).eps)
    multiplier = _multiplier(m - q, size - 1 - q)
    statistic = multiplier * (left - np.log(left) - 1.0).sum()
    if statistic <= chdtri(freedom, 1.0 - CONFIDENCE):
        return 0.0
    square = chndtrinc(statistic, freedom, CONFIDENCE) / (multiplier * freedom)
    return 0.0 if size * square < NEGLIGIBLE else float(np.fmin(np.sqrt(square), MAX_MISFIT))


def _multiplier(m: int, size: float) -> float:
    """Return what gives -log |R| of m independent variables the mean of its χ² distribution.

    Bartlett's correction is its first term, and fails where the rows are few.
    """
    return m * (m - 1) / 2 / (digamma(size / 2) - digamma((size - np.arange(m)) / 2)).sum()
