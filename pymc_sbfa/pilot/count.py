"""The rule by which ``correlated="auto"`` counts the traits."""

from functools import cache
from typing import NamedTuple

import numpy as np

from pymc_sbfa.pilot import rotation
from pymc_sbfa.pilot.factors import Factors, Pilot, noise_edge
from pymc_sbfa.pilot.order import best_rotation
from pymc_sbfa.pilot.roots import Floats

EDGE_SHARE = 0.8
"""Noise stops short of Marchenko and Pastur's edge, the more so once its variances are fitted."""
FIRST_GAP_WEIGHT = 0.2
"""Traits that correlate open a wide gap after the first eigenvalue, so it says little."""
GAP_SHARE = 0.5
"""A gap is wide from this share of the widest. Narrower ones part the facets of a trait."""
CLOSE = 1.3
"""A choice is close if a gap is within this factor of changing it."""
MIN_LOADING = 0.2
MIN_THIRD = 0.4
"""A factor is a mere pair if its third loading is below this share of its second."""


class Count(NamedTuple):
    best: int
    runner_up: int | None
    """This is None unless the choice is close."""


def count_traits(pilot: Pilot, size: float) -> Count:
    """Return the largest number of traits that a wide gap between eigenvalues follows.

    A number is in the running if so many factors stand out from the noise of `size` rows, and if
    each of them, once rotated, is the main factor of three variables.
    """
    m, fit = pilot.m, pilot.fit(size=size)
    edge = 1.0 + EDGE_SHARE * (noise_edge(m - fit.loadings.shape[1], size) - 1.0)
    most = min(int((fit.eigenvalues > edge).sum()), m // 3, (m - 1) // 2)
    if most < 2:
        return Count(1, None)
    gaps = dict(enumerate(_gaps(pilot, size, fit.uniqueness)[:most], start=1))
    gaps[1] *= FIRST_GAP_WEIGHT

    @cache
    def is_sound(q: int) -> bool:
        return q == 1 or _are_traits(pilot.fit(q))

    def last(share: float, below: int = most + 1) -> int | None:
        wide = (q for q in range(below - 1, 0, -1) if gaps[q] >= share * widest)
        return next(filter(is_sound, wide), None)

    widest = gaps[next(filter(is_sound, sorted(gaps, key=gaps.__getitem__, reverse=True)))]
    best = last(GAP_SHARE) or 1
    if gaps[best] < CLOSE * GAP_SHARE * widest:
        return Count(best, last(GAP_SHARE, below=best))
    lenient = last(GAP_SHARE / CLOSE)
    return Count(best, None if lenient == best else lenient)


def _gaps(pilot: Pilot, size: float, uniqueness: Floats) -> Floats:
    """Return the log ratios of successive eigenvalues of R less the unique variances.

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
    return -np.diff(np.log(np.maximum(values, 0.0) + floor))


def _are_traits(fit: Factors) -> bool:
    """Return whether every rotated factor has the largest loading of three variables."""
    axes = best_rotation(fit.loadings, fit.uniqueness, oblique=True)
    sizes = abs(rotation.apply(fit.loadings, axes))
    third, second, _ = np.sort(sizes * (sizes == sizes.max(axis=1, keepdims=True)), axis=0)[-3:]
    return bool((third > np.maximum(MIN_THIRD * second, MIN_LOADING)).all())
