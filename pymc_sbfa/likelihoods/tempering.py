"""Two ways to widen the posterior: a misfit, and the ridge of Yuan and Chan (2008).

A misfit counts the rows as fewer. A ridge takes cross products as if the data had noise added.
"""

import math
from numbers import Real
from typing import Any

import numpy as np

from pymc_sbfa.covariance import LowRank
from pymc_sbfa.likelihoods.working import Values, WorkingData

COLLINEAR_UNIQUENESS = 0.02
"""A variable of which the others leave a smaller share is nearly a sum of them."""
USUAL_RIDGE = 0.25
"""On standardised variables this widens narrow modes enough, and hardly moves the loadings."""


def read_misfit(misfit: Any) -> float:
    if isinstance(misfit, bool) or not isinstance(misfit, Real):
        raise TypeError(f'misfit must be "auto" or a number, such as 0.05, not {misfit!r}.')
    if not 0.0 <= float(misfit) < 1.0:  # More is a slip, such as a percentage.
        raise ValueError(
            f"misfit is {misfit}, but must be at least 0 and below 1. It is on the scale of the "
            "RMSEA, where 0.05 is a close fit and 0.08 a fair one."
        )
    return float(misfit)


def effective_rows(size: Any, misfit: Any, m: int, k: int, math: Any = np) -> Any:
    """Return T / (1 + T ε²) for T = `size`, but no less than m + 1 and no more than T.

    Within k of m it is rounded up, as the working data require. `math` is NumPy or PyTensor.
    """
    rows = math.maximum(size / (1.0 + size * misfit**2), math.minimum(size, m + 1.0))
    return math.where(rows < m + k, math.ceil(rows), rows)


def read_ridge(ridge: Any) -> float:
    if isinstance(ridge, bool) or not isinstance(ridge, Real):
        raise TypeError(f"ridge must be a number, such as 0.25, not {ridge!r}.")
    if not 0.0 <= float(ridge) < math.inf:
        raise ValueError(
            f"ridge is {ridge}, but must be finite and at least 0. It is the variance of a noise "
            "that is added to each standardised variable, such as 0.25."
        )
    return float(ridge)


class Ridged(WorkingData):
    """Other working data, with T a added to the diagonal of the variables' cross products.

    These then have full rank, which T rows of more variables cannot. So wide data are padded with
    rows that are wholly missing: each refresh draws them, and integrated out they change nothing.
    """

    def __init__(self, plain: WorkingData, ridge: float) -> None:
        m, width, size = plain.n_variables, plain.joint.shape[1], plain.n_observations
        self._plain, plain.added_squares = plain, size * ridge
        self._added = math.sqrt(size * ridge) * np.eye(m, width)
        self._padding = np.zeros((max(math.ceil(width - size), 0), width))
        # Until the first refresh, the padding has the variances of the noisy copy.
        variances = np.vecdot(plain.joint.T, plain.joint.T) / size + ridge
        start = np.sqrt(size * ridge + len(self._padding) * variances) * np.eye(m, width)
        super().__init__(np.concatenate([plain.joint, start]), size + len(self._padding), m)
        if plain.refresh_cost or len(self._padding):
            self.refresh_cost = plain.refresh_cost + 20_000.0 + width**2 * (10.0 + 0.1 * width)
            latent = len(self._padding) + size * plain.latent_share * bool(plain.refresh_cost)
            self.latent_share = latent / self.n_observations

    def refresh(self, rng: np.random.Generator, draw: Values) -> None:
        self._plain.latent = self.latent
        self._plain.refresh(rng, draw)
        if len(self._padding):
            self._padding[:, : self.n_variables] = LowRank.of(draw).draw(rng, len(self._padding))
        self.replace(np.concatenate([self._plain.joint, self._added, self._padding]))


def precision_trace(draw: Values) -> float:
    """Return tr Ω⁻¹, without an m × m matrix."""
    covariance = LowRank.of(draw)
    weighted = covariance.weighted
    explained = np.linalg.solve(covariance.factor_precision, weighted.T @ weighted)
    return float((1.0 / covariance.sigma2).sum() - np.trace(explained))
