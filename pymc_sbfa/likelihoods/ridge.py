"""The ridge of Yuan and Chan (2008): cross products as if the data had some noise added."""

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
