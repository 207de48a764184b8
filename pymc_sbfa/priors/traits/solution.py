"""The oblique solution from which chains start, and its markers."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy
from numpy.typing import NDArray

from pymc_sbfa import simple_structure
from pymc_sbfa.priors import pilot
from pymc_sbfa.priors.order import lead_with, marker_merit
from pymc_sbfa.priors.pilot import Floats

Lists = Sequence[Sequence[int]]

MIN_SPREAD = 0.2
"""The least singular value of a rotation. Two factors then correlate by at most 0.96."""


class Traits(NamedTuple):
    """Standardised loadings (m, q), each column positive at its marker, with Φ and ψ."""

    loadings: Floats
    correlation: Floats
    uniqueness: Floats
    markers: NDArray[np.int64]
    places: NDArray[np.int64]
    """An order in which the markers come first."""


class Oblique(NamedTuple):
    loadings: Floats
    correlation: Floats
    uniqueness: Floats


def fit_traits(rows: Floats, size: float, q: int, markers: Lists | None = None) -> Traits:
    """Fit q factors by maximum likelihood, and rotate them by quartimin or to the `markers`.

    These are q lists of positions. Column j belongs to list j, whose first entry is its marker.
    """
    rows = pilot.standardise(rows)
    loadings, correlation, uniqueness = oblique_fit(rows, size, q, markers)
    root = loadings @ np.linalg.cholesky(correlation)
    pairing = pilot.find_pairing(rows, root, uniqueness / np.sqrt(size))
    fit = pilot.Pilot(loadings, uniqueness, size, pilot.strength(rows), pairing)
    if markers is None:
        first, columns = _choose_markers(fit)
    else:
        first, columns = np.array([listed[0] for listed in markers]), np.arange(q)
    signs = np.where(loadings[first, columns] < 0.0, -1.0, 1.0)
    correlation = correlation[np.ix_(columns, columns)] * np.outer(signs, signs)
    places = lead_with(first.tolist(), fit)
    return Traits(loadings[:, columns] * signs, correlation, uniqueness, first, places)


def oblique_fit(rows: Floats, size: float, q: int, markers: Lists | None = None) -> Oblique:
    """Fit standardised rows, and leave the order and the signs of the factors to chance."""
    root, uniqueness = pilot.maximum_likelihood(rows, size, q)
    axes = _spread(_quartimin(root, uniqueness) if markers is None else _centroids(root, markers))
    correlation = axes.T @ axes
    np.fill_diagonal(correlation, 1.0)
    return Oblique(simple_structure.apply(root, axes), correlation, uniqueness)


def _quartimin(root: Floats, uniqueness: Floats) -> Floats:
    starts = simple_structure.fixed_starts(root.shape[1])
    root = root[np.argsort(uniqueness)[: pilot.MAX_ROTATED]]
    stack = np.broadcast_to(root, (len(starts), *root.shape))
    axes, values = simple_structure.minimise(
        simple_structure.quartimin, stack, starts, oblique=True
    )
    return axes[values.argmin()]


def _centroids(root: Floats, markers: Lists) -> Floats:
    """Lay each axis through the variables that are listed for it, reversed ones turned round."""
    groups = [root[list(listed)] for listed in markers]
    return pilot.standardise(np.array([np.sign(group @ group[0]) @ group for group in groups]).T)


def _spread(axes: Floats) -> Floats:
    """Part axes that nearly coincide, so that Φ is safely positive definite."""
    left, values, right = np.linalg.svd(axes)
    return pilot.standardise(left * np.maximum(values, MIN_SPREAD) @ right)


def _choose_markers(fit: pilot.Pilot) -> tuple[np.ndarray, np.ndarray]:
    """Return the markers and their columns. The cleanest leads, since its place allows least."""
    # A variance at its bound says that the fit went wrong there, not that the variable is good.
    uniqueness = np.where(fit.uniqueness > 2 * pilot.MIN_UNIQUENESS, fit.uniqueness, np.inf)
    merit = marker_merit(fit.loadings, np.minimum(uniqueness, 10.0), fit.pairing)
    variables, columns = scipy.optimize.linear_sum_assignment(np.sqrt(merit), maximize=True)
    ranking = np.argsort(-merit[variables, columns])
    return variables[ranking], columns[ranking]
