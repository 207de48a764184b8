"""The classical rotations to simple structure, for a whole stack of loading matrices at once.

They are written here because statsmodels has no geomin, and rotates one matrix at a time in
Python, which for thousands of draws takes about fifty times as long.

A rotation is a matrix T with columns of length one. It takes loadings A to A(T')⁻¹, and gives the
factors the correlations T'T.

References
----------
Jennrich (2001), "A simple general procedure for orthogonal rotation", and (2002), "A simple general
method for oblique rotation".
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

#: Takes loadings (matrix, variable, factor) to the values to minimise and their gradients.
Criterion: TypeAlias = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]

_GEOMIN_OFFSET = 0.01  # GPArotation's default
# A smaller gradient per variable leaves errors near 1e-4, against posterior spreads over 1e-2.
_TOLERANCE = 1e-6


def varimax(loadings: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Reward the variance of the squares in each column."""
    squares = loadings**2
    spread = squares - squares.mean(axis=1, keepdims=True)
    return -_inner(spread, spread) / 4, -loadings * spread


def quartimin(loadings: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Penalise the products of the squares in each row. This is oblimin with γ = 0."""
    squares = loadings**2
    others = squares @ (1 - np.eye(loadings.shape[-1]))
    return _inner(squares, others) / 4, loadings * others


def geomin(loadings: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Penalise the geometric mean of the squares in each row."""
    squares = loadings**2 + _GEOMIN_OFFSET
    products = (squares / _GEOMIN_OFFSET).prod(axis=-1, keepdims=True)  # These cannot underflow.
    means = _GEOMIN_OFFSET * products ** (1 / loadings.shape[-1])
    return means.sum(axis=(1, 2)), 2.0 / loadings.shape[-1] * means * loadings / squares


def apply(loadings: np.ndarray, rotations: np.ndarray) -> np.ndarray:
    """Return the rotated loadings."""
    return loadings @ np.linalg.inv(rotations).mT


def nearest_orthogonal(matrices: np.ndarray) -> np.ndarray:
    """Return the orthogonal matrix that is closest to each one given."""
    left, _, right = np.linalg.svd(matrices)
    return left @ right


def minimise(
    criterion: Criterion,
    loadings: np.ndarray,
    starts: np.ndarray,
    *,
    oblique: bool,
    max_steps: int = 1_000,
) -> tuple[np.ndarray, np.ndarray]:
    """Descend by gradient projection, and return the rotations and the criterion's values.

    Every matrix has its own step length, which is Barzilai and Borwein's after a success and is
    halved after a failure. It drops out of the stack when it has converged. The default limit on
    the steps is GPArotation's.
    """
    n, m, _ = loadings.shape

    def evaluate(which: np.ndarray, rotation: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        value, gradient = _project(criterion, loadings[which], rotation, oblique)
        return value / m, gradient / m

    rotations, steps = starts.copy(), np.ones(n)
    values, gradients = evaluate(np.arange(n), rotations)
    for _ in range(max_steps):
        squares = _inner(gradients, gradients)
        moving = np.flatnonzero(squares > _TOLERANCE**2)
        if not len(moving):
            break
        # A move shorter than a column can neither zero one nor leap to a far optimum.
        step = np.minimum(steps[moving], 0.5 / np.sqrt(squares[moving]))
        trial = _move(rotations[moving], step[:, None, None] * gradients[moving], oblique)
        value, gradient = evaluate(moving, trial)
        better = value < values[moving] - 1e-4 * step * squares[moving]  # Armijo's rule

        move = trial - rotations[moving]
        curvature = _inner(move, gradient - gradients[moving])
        secant = np.divide(_inner(move, move), curvature, out=2 * step, where=curvature > 0)
        steps[moving] = np.where(better, secant, step / 2)
        moved = moving[better]
        rotations[moved], values[moved] = trial[better], value[better]
        gradients[moved] = gradient[better]
    return rotations, values


def fixed_starts(r: int, n: int) -> np.ndarray:
    """Return n orthogonal matrices that are spread at random, and the same at every call."""
    return np.linalg.qr(np.random.default_rng(0).normal(size=(n, r, r))).Q


def promax(loadings: np.ndarray, orthogonal: np.ndarray) -> np.ndarray:
    """Return the oblique rotations that come nearest to a power of the `orthogonal` solution."""
    rotated = loadings @ orthogonal
    target = rotated * np.abs(rotated) ** 3  # The power 4 is that of R and SPSS.
    rotations = np.linalg.solve(loadings.mT @ target, loadings.mT @ loadings).mT
    return rotations / np.linalg.norm(rotations, axis=1, keepdims=True)


def _move(rotations: np.ndarray, steps: np.ndarray, oblique: bool) -> np.ndarray:
    """Subtract the steps, and stay a rotation. Cayley's transform is far cheaper than an SVD."""
    if oblique:
        return (rotations - steps) / np.linalg.norm(rotations - steps, axis=1, keepdims=True)
    skew, identity = rotations.mT @ steps / 2, np.eye(steps.shape[-1])
    return rotations @ np.linalg.solve(identity + skew, identity - skew)


def _project(
    criterion: Criterion, loadings: np.ndarray, rotations: np.ndarray, oblique: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Return the criterion's values, and the part of its gradient that keeps rotations so."""
    inverse = np.linalg.inv(rotations) if oblique else rotations.mT
    value, slope = criterion(loadings @ inverse.mT)
    moments = inverse @ (loadings.mT @ slope)
    if not oblique:
        return value, rotations @ (moments - moments.mT) / 2
    gradient = -(moments @ inverse).mT
    return value, gradient - rotations * (rotations * gradient).sum(axis=1, keepdims=True)


def _inner(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.einsum("nij,nij->n", first, second)
