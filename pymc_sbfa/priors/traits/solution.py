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

RIDGE = 1.0
"""Added to the correlations' diagonal (Yuan and Chan 2008). It leaves the loadings of a true model
as they are, and keeps two items that say the same from winning a whole factor."""
MIN_LENGTH = 0.3
"""Kaiser's normalisation stretches a shorter row of loadings no further: it is mostly noise."""
HEYWOOD_PENALTY = 10.0
"""Stands for the uniqueness of a Heywood case, so that any fair variable makes a better marker."""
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


def fit_traits(rows: Floats, size: float, q: int, markers: Lists | None = None) -> Traits:
    """Fit q factors by maximum likelihood, and rotate them by quartimin or to the `markers`.

    These are q lists of positions. Column j belongs to list j, whose first entry is its marker.
    """
    rows = pilot.standardise(rows)
    root, uniqueness = _ridge_fit(rows, size, q)
    if markers is None:
        lengths = np.maximum(np.linalg.norm(root, axis=1, keepdims=True), MIN_LENGTH)
        axes = _spread(quartimin_axes(root / lengths, uniqueness))
    else:
        axes = _spread(_centroids(root, markers))
    loadings = simple_structure.apply(root, axes)
    pairing = _pairing(rows, root, uniqueness, size)
    fit = pilot.Pilot(loadings, uniqueness, size, pilot.strength(rows), pairing)
    if markers is None:
        first, columns = _choose_markers(fit)
    else:
        first, columns = np.array([listed[0] for listed in markers]), np.arange(q)
    signs = np.where(loadings[first, columns] < 0.0, -1.0, 1.0)
    loadings, axes = loadings[:, columns] * signs, axes[:, columns] * signs
    correlation = axes.T @ axes
    np.fill_diagonal(correlation, 1.0)
    return Traits(loadings, correlation, uniqueness, first, lead_with(first.tolist(), fit))


def _ridge_fit(rows: Floats, size: float, q: int) -> tuple[Floats, Floats]:
    """Among very many variables no pair can win a factor, so those need no m × m matrix."""
    m = rows.shape[1]
    if m > pilot.MAX_ROTATED:
        return pilot.maximum_likelihood(rows, size, q)
    noisy = np.linalg.cholesky((rows.T @ rows + RIDGE * np.eye(m)) / (1.0 + RIDGE)).T
    root = pilot.maximum_likelihood(noisy.astype(float), size, q)[0] * np.sqrt(1.0 + RIDGE)
    return root, np.maximum(1.0 - np.vecdot(root, root), pilot.MIN_UNIQUENESS)


def quartimin_axes(root: Floats, uniqueness: Floats) -> Floats:
    """Return the best oblique rotation from fixed starts."""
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


def _pairing(rows: Floats, root: Floats, uniqueness: Floats, size: float) -> Floats:
    """Return the most that each variable shares with another beyond the factors, if not noise.

    A pair pulls its factor towards it. That shrinks its residual covariance along with its
    variances, and leaves the other variables short of what the fit implies. So it is an excess
    that counts, as a correlation, and at the typical uniqueness.
    """
    m = len(root)
    if m > pilot.MAX_ROTATED:
        return np.zeros(m)
    correlations = rows.T @ rows
    excess = np.sign(correlations) * (correlations - root @ root.T)
    np.fill_diagonal(excess, 0.0)
    largest = np.minimum((excess / np.sqrt(np.outer(uniqueness, uniqueness))).max(axis=1), 1.0)
    return np.median(uniqueness) * largest * (largest * np.sqrt(size) > pilot.pair_threshold(m))


def _choose_markers(fit: pilot.Pilot) -> tuple[np.ndarray, np.ndarray]:
    """Return the markers and their columns. The cleanest leads, since its place allows least."""
    # A variance at its bound says that the fit went wrong there, not that the variable is good.
    uniqueness = np.where(
        fit.uniqueness > 2 * pilot.MIN_UNIQUENESS, fit.uniqueness, HEYWOOD_PENALTY
    )
    merit = marker_merit(fit.loadings, uniqueness, fit.pairing)
    variables, columns = scipy.optimize.linear_sum_assignment(np.sqrt(merit), maximize=True)
    ranking = np.argsort(-merit[variables, columns])
    return variables[ranking], columns[ranking]
