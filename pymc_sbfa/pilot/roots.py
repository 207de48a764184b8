"""A covariance matrix is held as a root: a few rows whose cross products it is.

Wide data then need no m × m matrix.
"""

from collections.abc import Callable, Iterable

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

MAX_PAIRED = 1_000
"""No m × m matrix is formed of more variables. So many fix a rotation, or a mean over pairs."""
BLOCK_ENTRIES = 2**21
"""Rows that each need a matrix of their own are taken in blocks of about so many numbers."""


def weigh(rows: Floats, weights: Floats) -> Floats:
    """Return rows whose cross products are the weighted ones, without those of no weight."""
    if not weights.all():
        rows, weights = rows[weights > 0], weights[weights > 0]
    return np.sqrt(weights[:, None]) * rows


def compress(rows: Floats) -> np.ndarray:
    """Return rows that have the same cross products, and are no more than the columns."""
    return rows if len(rows) <= rows.shape[1] else compress_blocks(lambda: [rows])


def compress_blocks(blocks: Callable[[], Iterable[Floats]]) -> np.ndarray:
    """Do so for many rows, which come block by block and may be asked for twice."""
    try:
        return np.linalg.cholesky(sum(rows.T @ rows for rows in blocks())).T
    except np.linalg.LinAlgError:  # Some columns follow from others. QR is slower, and copes.
        root: list[np.ndarray] = []
        for rows in blocks():
            root = [np.asarray(np.linalg.qr(np.concatenate([*root, rows]), mode="r"))]
        return root[0]


def matrix_root(matrix: Floats) -> Floats:
    """Return m rows whose cross products are a positive semi-definite matrix, longest first."""
    values, vectors = np.linalg.eigh(matrix)
    # It is made contiguous, since pickling would do so, and sums would then round differently.
    return np.ascontiguousarray((vectors * np.sqrt(np.maximum(values, 0.0))).T[::-1])


def standardize(rows: Floats) -> Floats:
    """Return rows whose cross products are the correlations."""
    return rows / np.maximum(np.linalg.norm(rows, axis=0), np.finfo(float).tiny)


def spectrum(rows: Floats) -> Floats:
    """Return the m eigenvalues of the cross products, largest first."""
    values = np.maximum(np.linalg.eigvalsh(rows @ rows.T)[::-1], 0.0)
    return np.pad(values, (0, rows.shape[1] - len(values)))
