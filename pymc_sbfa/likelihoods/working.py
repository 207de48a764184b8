"""The working data: the one thing that the kernels know of a likelihood."""

from collections.abc import Callable, Mapping

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

#: Arrays by role, such as ``"loadings"`` or ``"mu"``, with the variables in the user's order.
Values = Mapping[str, np.ndarray]


class WorkingData:
    """Centred and scaled Gaussian rows, known by their cross products and their number.

    A likelihood with latent variables overrides `refresh`, and calls `replace` there.

    Attributes
    ----------
    rows : ndarray of shape (n, m)
        Any rows with the right cross products. Their number n stays as it is in a chain.
    n_observations : float
        T, at least n. The other T - n rows are zero. It must be whole unless T - n exceeds the
        number of columns of β, or else the factors of the zero rows have no distribution.
    refresh_cost : float
        Roughly the nanoseconds that `refresh` takes, from the shape of the data alone. It is zero
        if there is nothing to refresh. The step spaces its calls by it.
    latent_share : float
        Roughly the share of the information in the rows that `refresh` makes up.
    latent : dict of str to ndarray
        Whatever one `refresh` leaves for the next. It is part of the step's sampling state.
    approximate : callable or None
        Returns fixed working data that are close to these, if these have latent variables.
    """

    rows: Floats
    refresh_cost = 0.0
    latent_share = 1.0
    approximate: Callable[[], "WorkingData"] | None = None

    def __init__(self, rows: Floats, n_observations: float) -> None:
        self.n_observations = float(n_observations)
        self.latent: dict[str, np.ndarray] = {}
        self.replace(rows)
        self._first_rows = self.rows

    def restart(self) -> None:
        """Forget the last chain's refreshes, on which the next one's start must not depend."""
        self.rows = self._first_rows

    def replace(self, rows: Floats) -> None:
        """Take new rows, and rotate them into at most m."""
        self.rows = compress(rows)

    def refresh(self, rng: np.random.Generator, draw: Values) -> None:
        """Draw the latent variables given the parameters, and update `rows`.

        It may also move parameters in `draw`, in place, if that keeps their pattern and signs.
        """


def rescale(draw: Values, scales: Floats) -> None:
    """Multiply each variable of a draw by its scale, in place. The factors stay as they are."""
    draw["loadings"][...] *= scales[:, None]
    draw["sigma2"][...] *= scales**2


def compress(rows: Floats) -> np.ndarray:
    """Return at most m rows that have the same cross products."""
    if len(rows) <= rows.shape[1]:
        return rows
    try:
        return np.linalg.cholesky(rows.T @ rows).T
    except np.linalg.LinAlgError:  # Some columns follow from others. QR is slower, and copes.
        return np.asarray(np.linalg.qr(rows, mode="r"))


def matrix_root(matrix: Floats) -> Floats:
    """Return m rows whose cross products are a positive semi-definite matrix, longest first."""
    values, vectors = np.linalg.eigh(matrix)
    # In one piece, since pickling would join it, and sums over it would then round differently.
    return np.ascontiguousarray((vectors * np.sqrt(np.maximum(values, 0.0))).T[::-1])
