"""Find a marker of each factor, a variable that loads on little else, and put those first.

An order is held as ``places``: the place of each of the user's variables, counted from 0.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy
from numpy.typing import NDArray

from pymc_sbfa.pilot import rotation
from pymc_sbfa.pilot.factors import MIN_UNIQUENESS, Factors, Pilot
from pymc_sbfa.pilot.roots import MAX_PAIRED, Floats, standardize

CROSS_LOADING_WEIGHT = 30.0
"""A marker's cross-loadings bend the rotation, and its noise does not, so they count far more."""
SALIENT = 0.25
SAME_FACTOR = 0.9
"""Two factors are customarily taken for one if their congruence or correlation reaches this."""
MIN_Z = 3.0
"""A loading or a residual correlation counts if it is so many standard errors from zero."""
Lists = Sequence[Sequence[int]]

RIDGE = 1.0
"""This is added to the correlations' diagonal (Yuan and Chan 2008). It leaves the loadings of a
true model as they are, and keeps two items that say the same from winning a whole factor."""
MIN_LENGTH = 0.3
"""Kaiser's normalisation stretches a shorter row of loadings no further: it is mostly noise."""
MIN_SPREAD = 0.2
"""No singular value of a rotation is smaller, so two factors correlate by at most 0.96."""


def choose_order(pilot: Pilot, size: float, ridge: float = 0.0) -> NDArray[np.int64]:
    """Put first a marker of each factor that stands out from the noise of `size` rows."""
    fit = pilot.fit(size=size)
    loadings, pairs = _rotated(fit), pair_covariances(pilot, fit, size)
    # A variable that is left with less than the ridge's noise is a Heywood case: a sum of others,
    # which needs a column for each part.
    pairs[fit.uniqueness < ridge / (1.0 + ridge)] = 1.0
    markers: list[int] = []
    while loadings.shape[1]:
        scores = marker_scores(loadings, fit.uniqueness, pairs)
        scores[markers] = -1.0
        variable, factor = np.unravel_index(scores.argmax(), scores.shape)
        markers.append(int(variable))
        loadings = np.delete(loadings, factor, axis=1)
    return lead_with(markers, rank_variables(pilot, fit))


def find_misplaced(pilot: Pilot, size: float) -> NDArray[np.int8]:
    """Mark the variables that, in the given order, would be the first of two factors at once.

    A variable can be the pivot of one factor only, so the others must rotate away from it.
    """
    fit = pilot.fit(size=size)
    sizes = abs(_rotated(fit))
    salient = sizes > np.maximum(SALIENT, MIN_Z * np.sqrt(fit.uniqueness / size))[:, None]
    misplaced, lacks_pivot = np.zeros(len(sizes), np.int8), np.ones(sizes.shape[1], bool)
    for i in np.flatnonzero(salient.any(axis=1)):
        first = sizes[i] * (salient[i] & lacks_pivot)
        if first.any():
            misplaced[i] = first.max() < SAME_FACTOR * np.linalg.norm(first)
            lacks_pivot[first.argmax()] = False
    return misplaced


def marker_scores(loadings: Floats, uniqueness: Floats, pairs: Floats) -> Floats:
    """Rate each variable as the marker of each factor."""
    squares = loadings**2
    # A pair's column needs a pivot too, so it counts as a cross-loading.
    others = squares.sum(axis=1, keepdims=True) - squares + pairs[:, None]
    return squares / (uniqueness[:, None] + CROSS_LOADING_WEIGHT * others)


def pair_covariances(pilot: Pilot, fit: Factors, size: float) -> Floats:
    """Return the most that each variable shares with another beyond the factors, if not noise.

    A pair pulls its factor towards it. That shrinks its residual covariance along with its
    variances, and leaves the other variables short of what the fit implies. So it is an excess
    that counts, as a correlation, and at the typical uniqueness.
    """
    if pilot.m > MAX_PAIRED:
        return np.zeros(pilot.m)
    correlations, deviations = pilot.correlations, np.sqrt(fit.uniqueness)
    excess = np.sign(correlations) * (correlations - fit.loadings @ fit.loadings.T)
    np.fill_diagonal(excess, 0.0)
    largest = np.minimum((excess / np.outer(deviations, deviations)).max(axis=1), 1.0)
    threshold = max(MIN_Z, np.sqrt(2.0 * np.log(2.0 * pilot.m)))
    return np.median(fit.uniqueness) * largest * (largest * np.sqrt(size) > threshold)


def rank_variables(pilot: Pilot, fit: Factors) -> NDArray[np.intp]:
    """Sort the variables by rising uniqueness, and ties by their sums of squared correlations."""
    rows = pilot.standardized
    squares = np.vecdot(rows.T @ (rows @ rows.T), rows.T)
    # They are rounded, so that the order of summation decides no tie.
    return np.lexsort((-squares, fit.uniqueness.round(8)))


def lead_with(first: Sequence[int] | np.ndarray, ranking: np.ndarray) -> NDArray[np.int64]:
    """Return the places that put some variables first, and the others as they are ranked."""
    sequence = np.concatenate([np.array(first, np.int64), ranking[~np.isin(ranking, first)]])
    return np.argsort(sequence).astype(np.int64)


def best_rotation(loadings: Floats, uniqueness: Floats, *, oblique: bool) -> Floats:
    """Return the rotation by oblique quartimin, or by orthogonal geomin.

    Ten starts descend for a while, and the three lowest go on.
    """
    criterion = rotation.quartimin if oblique else rotation.geomin
    loadings = loadings[np.argsort(uniqueness)[:MAX_PAIRED]]
    found = rotation.fixed_starts(loadings.shape[1], 10)
    for steps in 100, 200:
        copies = np.broadcast_to(loadings, (len(found), *loadings.shape))
        found, values = rotation.minimise(
            criterion, copies, found, oblique=oblique, max_steps=steps
        )
        found = found[values.argsort()[:3]]
    return found[0]


def _rotated(fit: Factors) -> Floats:
    if fit.loadings.shape[1] < 2:
        return fit.loadings
    # Among dozens of factors the descent magnifies rounding errors, which depend on the order of
    # the variables. So it gets only the digits that the pilot has, in an order of their own.
    loadings = fit.loadings.round(4)
    rows = np.lexsort(loadings.T)
    return fit.loadings @ best_rotation(
        loadings[rows], fit.uniqueness[rows].round(4), oblique=False
    )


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
        axes = _spread(best_rotation(fit.loadings / lengths, fit.uniqueness, oblique=True))
        first, columns = _choose_markers(pilot, fit, rotation.apply(fit.loadings, axes))
    else:
        axes = _spread(_centroids(fit.loadings, markers))
        first, columns = np.array([listed[0] for listed in markers]), np.arange(q)
    loadings = rotation.apply(fit.loadings, axes)
    signs = np.where(loadings[first, columns] < 0.0, -1.0, 1.0)
    loadings, axes = loadings[:, columns] * signs, axes[:, columns] * signs
    correlation = axes.T @ axes
    np.fill_diagonal(correlation, 1.0)
    places = lead_with(first, rank_variables(pilot, fit))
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
    pairs = pair_covariances(pilot, fit, pilot.size)
    # A variance at its bound says that the fit went wrong there, not that the variable is good.
    pairs[fit.uniqueness <= 2 * MIN_UNIQUENESS] = 1.0
    scores = marker_scores(rotated, fit.uniqueness, pairs)
    variables, columns = scipy.optimize.linear_sum_assignment(np.sqrt(scores), maximize=True)
    ranking = np.argsort(-scores[variables, columns])
    return variables[ranking], columns[ranking]
