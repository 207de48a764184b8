"""The rule by which ``correlated="auto"`` counts the traits."""

from functools import cache
from typing import NamedTuple

import numpy as np

from pymc_sbfa.numerics import to_correlation
from pymc_sbfa.pilot import rotation
from pymc_sbfa.pilot.factors import Factors, Pilot, noise_edge
from pymc_sbfa.pilot.misfit import CLIFF, estimate_misfit
from pymc_sbfa.pilot.order import best_rotation
from pymc_sbfa.pilot.roots import Floats

EDGE_SHARE = 0.8
"""Noise stops short of Marchenko and Pastur's edge, the more so once its variances are fitted."""
GAP_SHARE = 0.5
"""A gap is wide from this share of the widest. Narrower ones part the facets of a trait."""
CLOSE = 1.3
"""A choice is close if a gap is within this factor of changing it."""
DOMINANT = 0.85
"""With this share of what several factors explain, the first leaves only facets to the rest."""
MIN_THIRD = 0.4
"""A factor is a mere pair if its third loading is below this share of its second."""


class Count(NamedTuple):
    best: int
    """This is 0 if no factor stands out from the noise."""
    runner_up: int | None
    """This is None unless the choice is close."""


def count_traits(pilot: Pilot, size: float) -> Count:
    """Return the largest number of traits that a wide gap between eigenvalues follows, or else one.

    A number is in the running if so many factors stand out from the noise of `size` rows, and if
    each of them, once rotated, is the main factor of three variables. The first gap is wide
    whenever traits correlate, so whether they are one is a question of its own.
    """
    m, fit = pilot.m, pilot.fit(size=size)
    edge = 1.0 + EDGE_SHARE * (noise_edge(m - fit.loadings.shape[1], size) - 1.0)
    if pilot.eigenvalues[0] < noise_edge(m, size):
        return Count(0, None)
    most = min(int((fit.eigenvalues > edge).sum()), m // 3, (m - 1) // 2)
    values, gaps = _gaps(pilot, size, fit.uniqueness)
    is_sound = cache(lambda q: _are_traits(pilot.fit(q)))
    by_gap = sorted(range(2, most + 1), key=lambda q: -gaps[q])
    if (widest := next(filter(is_sound, by_gap), None)) is None:
        return Count(1, None)

    def last(share: float, below: int = most + 1) -> int | None:
        wide = (q for q in range(below - 1, 1, -1) if gaps[q] >= share * gaps[widest])
        return next(filter(is_sound, wide), None)

    best = last(GAP_SHARE) or widest
    # Factors that fit exactly and end in a cliff are no facets, however closely they correlate.
    misfit, is_dominant = estimate_misfit(pilot, best), values[0] >= DOMINANT * values[:best].sum()
    if is_dominant and (misfit or values[best - 1] < CLIFF * values[best]):
        return Count(1, best)
    if misfit and _one_leaves_least(pilot, best):
        return Count(1, best)
    if gaps[best] < CLOSE * GAP_SHARE * gaps[widest]:
        return Count(best, last(GAP_SHARE, below=best))
    lenient = last(GAP_SHARE / CLOSE)
    return Count(best, None if lenient == best else lenient)


def _one_leaves_least(pilot: Pilot, most: int) -> bool:
    """Ask Velicer's (1976) question: does one component leave the smallest partial correlations?"""
    values, axes = np.linalg.eigh(pilot.correlations)
    rests = (axes[:, :-q] * values[:-q] @ axes[:, :-q].T for q in range(1, most + 1))
    return not np.argmin([np.linalg.norm(to_correlation(rest)) for rest in rests])


def _gaps(pilot: Pilot, size: float, uniqueness: Floats) -> tuple[np.ndarray, ...]:
    """Return the eigenvalues of R less the unique variances, and the log ratio after each count.

    Those are what the other variables leave unexplained, if the rows are enough to tell.
    """
    m, rows = pilot.m, pilot.standardized
    if len(rows) == m and size > 2 * m:
        uniqueness = pilot.unexplained
        values = np.linalg.eigvalsh(rows.T @ rows - np.diag(uniqueness))[::-1]
    else:
        values = pilot.eigenvalues - uniqueness.mean()
    # Without a floor of the size of the noise, ratios between the last ones would be the largest.
    floor = np.sqrt(m / size) * uniqueness.mean() / 2.0
    return values, -np.diff(np.log(np.maximum(values, 0.0) + floor), prepend=np.nan)


def _are_traits(fit: Factors) -> bool:
    """Return whether every rotated factor has the largest loading of three variables."""
    axes = best_rotation(fit.loadings, fit.uniqueness, oblique=True)
    sizes = abs(rotation.apply(fit.loadings, axes))
    third, second, _ = np.sort(sizes * (sizes == sizes.max(axis=1, keepdims=True)), axis=0)[-3:]
    return bool((third > MIN_THIRD * second).all())
