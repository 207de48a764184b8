"""The oblique solution from which chains start, and its markers."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy
from numpy.typing import NDArray

from pymc_sbfa.pilot import order, rotation
from pymc_sbfa.pilot.factors import MIN_UNIQUENESS, Factors, Pilot
from pymc_sbfa.pilot.roots import MAX_PAIRED, Floats, standardize

Lists = Sequence[Sequence[int]]

RIDGE = 1.0
"""This is added to the correlations' diagonal (Yuan and Chan 2008). It leaves the loadings of a
true model as they are, and keeps two items that say the same from winning a whole factor."""
MIN_LENGTH = 0.3
"""Kaiser's normalisation stretches a shorter row of loadings no further: it is mostly noise."""
MIN_SPREAD = 0.2
"""No singular value of a rotation is smaller, so two factors correlate by at most 0.96."""


class Traits(NamedTuple):
    """Standardised loadings (m, q), each column positive at its marker, with Φ and ψ."""

    loadings: Floats
    correlation: Floats
    uniqueness: Floats
    markers: NDArray[np.int64]
    places: NDArray[np.int64]
    """The markers come first in this order."""


def fit_traits(pilot: Pilot, q: int, markers: Lists | None = None) -> Traits:
    """Fit q factors by maximum likelihood, and rotate them by quartimin or to the `markers`.

    These are q lists of positions. Column j belongs to list j, whose first entry is its marker.
    """
    fit = _ridge_fit(pilot, q)
    if markers is None:
        lengths = np.maximum(np.linalg.norm(fit.loadings, axis=1, keepdims=True), MIN_LENGTH)
        axes = _spread(order.best_rotation(fit.loadings / lengths, fit.uniqueness, oblique=True))
        first, columns = _choose_markers(pilot, fit, rotation.apply(fit.loadings, axes))
    else:
        axes = _spread(_centroids(fit.loadings, markers))
        first, columns = np.array([listed[0] for listed in markers]), np.arange(q)
    loadings = rotation.apply(fit.loadings, axes)
    signs = np.where(loadings[first, columns] < 0.0, -1.0, 1.0)
    loadings, axes = loadings[:, columns] * signs, axes[:, columns] * signs
    correlation = axes.T @ axes
    np.fill_diagonal(correlation, 1.0)
    places = order.lead_with(first, order.rank_variables(pilot, fit))
    return Traits(loadings, correlation, fit.uniqueness, first, places)


def _ridge_fit(pilot: Pilot, q: int) -> Factors:
    """Among very many variables no pair can win a factor, so those need no m × m matrix."""
    if pilot.m > MAX_PAIRED:
        return pilot.fit(q)
    fit = Pilot(pilot.standardized, pilot.size).with_ridge(RIDGE).fit(q)
    loadings = fit.loadings * np.sqrt(1.0 + RIDGE)
    uniqueness = np.maximum(1.0 - np.vecdot(loadings, loadings), MIN_UNIQUENESS)
    return fit._replace(loadings=loadings, uniqueness=uniqueness)


def _centroids(root: Floats, markers: Lists) -> Floats:
    """Lay each axis through the variables that are listed for it, reversed ones turned round."""
    groups = [root[list(listed)] for listed in markers]
    return standardize(np.array([np.sign(group @ group[0]) @ group for group in groups]).T)


def _spread(axes: Floats) -> Floats:
    """Part axes that nearly coincide, so that Φ is safely positive definite."""
    left, values, right = np.linalg.svd(axes)
    return standardize(left * np.maximum(values, MIN_SPREAD) @ right)


def _choose_markers(pilot: Pilot, fit: Factors, rotated: Floats) -> tuple[np.ndarray, np.ndarray]:
    """Return the markers and their columns. The cleanest leads, since its place allows least."""
    pairs = order.pair_covariances(pilot, fit, pilot.size)
    # A variance at its bound says that the fit went wrong there, not that the variable is good.
    pairs[fit.uniqueness <= 2 * MIN_UNIQUENESS] = 1.0
    scores = order.marker_scores(rotated, fit.uniqueness, pairs)
    variables, columns = scipy.optimize.linear_sum_assignment(np.sqrt(scores), maximize=True)
    ranking = np.argsort(-scores[variables, columns])
    return variables[ranking], columns[ranking]
