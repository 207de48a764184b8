"""The working data: the one thing that the kernels know of a likelihood."""

from collections.abc import Callable, Mapping

import numpy as np

from pymc_sbfa.covariance import LowRank
from pymc_sbfa.kernels.latent.holes import fill_holes
from pymc_sbfa.likelihoods.products import Counts
from pymc_sbfa.pilot.roots import Floats, compress

#: Arrays by role, such as ``"loadings"`` or ``"mu"``, with the variables in the user's order.
Values = Mapping[str, np.ndarray]


class WorkingData:
    """Centred and scaled Gaussian rows, known by their cross products and their number.

    A likelihood with latent variables overrides `refresh`, and calls `replace` there.

    Attributes
    ----------
    joint : ndarray of shape (n, m + p)
        Any rows with the cross products of the variables and the covariates, whose effects are
        not subtracted. Their number n stays as it is in a chain.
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
    added_squares : float
        What a ridge adds to the diagonal of the cross products. A `refresh` that moves Ω must
        weigh it by exp(-added_squares tr Ω⁻¹ / 2).
    """

    joint: Floats
    refresh_cost = 0.0
    latent_share = 1.0
    approximate: Callable[[], "WorkingData"] | None = None
    added_squares = 0.0

    def __init__(self, joint: Floats, n_observations: float, n_variables: int) -> None:
        self.n_observations, self.n_variables = float(n_observations), n_variables
        self.latent: dict[str, np.ndarray] = {}
        self.replace(joint)
        self._first = self.joint

    @property
    def rows(self) -> Floats:
        """The variables' part of `joint`, of shape (n, m)."""
        return self.joint[:, : self.n_variables]

    @property
    def covariates(self) -> Floats:
        """The covariates' part of `joint`, of shape (n, p)."""
        return self.joint[:, self.n_variables :]

    def restart(self) -> None:
        """Forget the last chain's refreshes, on which the next one's start must not depend."""
        self.joint = self._first

    def replace(self, joint: Floats) -> None:
        """Take new rows, and rotate them into at most m + p."""
        self.joint = compress(joint)

    def refresh(self, rng: np.random.Generator, draw: Values) -> None:
        """Draw the latent variables given the parameters, and update `joint`.

        It may also move parameters in `draw`, in place, if that keeps their pattern and signs.
        """


class IncompleteRows(WorkingData):
    """Rows with holes, which each refresh draws given the rest of their row.

    The `complete` rows may be any with the right cross products.
    """

    def __init__(self, incomplete: Floats, complete: Floats, counts: Counts, m: int) -> None:
        self._missing = np.isnan(incomplete[:, :m])
        self._stack = np.concatenate([np.nan_to_num(incomplete), complete])
        super().__init__(self._stack.copy(), counts.size, m)
        n = len(incomplete)
        self.refresh_cost = 30_000.0 + n * (500.0 + 10.0 * m + 0.1 * m * min(m, counts.size))
        self.latent_share = float(self._missing.sum() / (counts.size * m))

    def refresh(self, rng: np.random.Generator, draw: Values) -> None:
        draw_holes(rng, self._stack, self._missing, draw)
        self.replace(self._stack)


def draw_holes(rng: np.random.Generator, joint: Floats, missing: np.ndarray, draw: Values) -> None:
    """Fill the holes of the first rows in place, given their other cells and their covariates."""
    (n, m), root = missing.shape, LowRank.of(draw).root
    if joint.shape[1] == m:
        fill_holes(rng, joint[:n], missing, root, draw["sigma2"])
        return
    mean = joint[:n, m:] @ total_effects(draw).T
    residuals = joint[:n, :m] - mean
    fill_holes(rng, residuals, missing, root, draw["sigma2"])
    np.copyto(joint[:n, :m], residuals + mean, where=missing)


def total_effects(draw: Values) -> Floats:
    """Return ΛA + Δ, of shape (m, p). A draw that lacks A holds the whole effect in Δ."""
    if "factor_effects" not in draw:
        return draw["direct_effects"]
    by_factor = draw["factor_effects"]
    return draw["loadings"][:, : len(by_factor)] @ by_factor + draw["direct_effects"]


def rescale(draw: Values, scales: Floats) -> None:
    """Multiply each variable's loadings and noise by its scale, in place."""
    draw["loadings"][...] *= scales[:, None]
    draw["sigma2"][...] *= scales**2
