"""Rules for the number of traits."""

from functools import cache
from typing import NamedTuple

import numpy as np

from pymc_sbfa import simple_structure
from pymc_sbfa.priors.pilot import Floats, maximum_likelihood, noise_edge, spectrum, standardise
from pymc_sbfa.priors.traits.solution import quartimin_axes

EDGE_SHARE = 0.8
"""Noise stops short of Marchenko and Pastur's edge, the more so once its variances are fitted."""
FIRST_GAP_WEIGHT = 0.2
"""Traits that correlate open a wide gap after the first eigenvalue, so it says little."""
GAP_SHARE = 0.5
"""Of the widest gap. Narrower ones part the facets of a trait."""
CLOSE = 1.3
"""A choice is close if a gap is within this factor of changing it."""
MIN_LOADING = 0.2
MIN_THIRD = 0.4
"""Of a factor's second loading. A third that is smaller leaves it a pair."""


class Count(NamedTuple):
    best: int
    runner_up: int | None
    """Only if the choice is close."""


def count_traits(rows: Floats, size: float) -> Count:
    """Return the largest number of traits that a wide gap between eigenvalues follows.

    A number is in the running if so many factors stand out from noise, and if each of them, once
    rotated, is the main factor of three variables.
    """
    rows, m = standardise(rows), rows.shape[1]
    loadings, uniqueness = maximum_likelihood(rows, size)
    edge = 1.0 + EDGE_SHARE * (noise_edge(m - loadings.shape[1], size) - 1.0)
    most = min(int((spectrum(rows / np.sqrt(uniqueness)) > edge).sum()), m // 3, (m - 1) // 2)
    if most < 2:
        return Count(1, None)
    gaps = dict(enumerate(_gaps(rows, size, uniqueness)[:most], start=1))
    gaps[1] *= FIRST_GAP_WEIGHT

    @cache
    def is_sound(q: int) -> bool:
        return q == 1 or _are_traits(*maximum_likelihood(rows, size, q))

    def last(share: float, below: int = most + 1) -> int | None:
        wide = (q for q in range(below - 1, 0, -1) if gaps[q] >= share * widest)
        return next(filter(is_sound, wide), None)

    widest = gaps[next(filter(is_sound, sorted(gaps, key=gaps.__getitem__, reverse=True)))]
    best = last(GAP_SHARE) or 1
    if gaps[best] < CLOSE * GAP_SHARE * widest:
        return Count(best, last(GAP_SHARE, below=best))
    lenient = last(GAP_SHARE / CLOSE)
    return Count(best, None if lenient == best else lenient)


def _gaps(rows: Floats, size: float, uniqueness: Floats) -> Floats:
    """Return the log ratios of successive eigenvalues of R less the unique variances.

    Those are what the other variables leave unexplained, if the rows are enough to tell.
    """
    m = rows.shape[1]
    if len(rows) == m and size > 2 * m:
        correlations = rows.T @ rows
        uniqueness = 1.0 / np.linalg.inv(correlations + 1e-8 * np.eye(m)).diagonal()
        values = np.linalg.eigvalsh(correlations - np.diag(uniqueness))[::-1]
    else:
        values = spectrum(rows) - uniqueness.mean()
    # Without a floor of the size of the noise, ratios between the last ones would be the largest.
    floor = np.sqrt(m / size) * uniqueness.mean() / 2.0
    return -np.diff(np.log(np.maximum(values, 0.0) + floor))


def _are_traits(root: Floats, uniqueness: Floats) -> bool:
    """Return whether every rotated factor has the largest loading of three variables."""
    sizes = abs(simple_structure.apply(root, quartimin_axes(root, uniqueness)))
    third, second, _ = np.sort(sizes * (sizes == sizes.max(axis=1, keepdims=True)), axis=0)[-3:]
    return bool((third > np.maximum(MIN_THIRD * second, MIN_LOADING)).all())


def kaiser_references(values: Floats, size: float) -> Floats:
    """Return what the eigenvalues must exceed by Braeken and van Assen's (2017) criterion."""
    m = len(values)
    mean_left = (m - values.cumsum() + values) / np.arange(m, 0, -1)
    return np.maximum(mean_left * noise_edge(m, size), 1.0)


def count_above(values: Floats, references: Floats) -> int:
    """Count the eigenvalues before the first that fails to exceed its reference."""
    return int(np.argmin(values > references))
