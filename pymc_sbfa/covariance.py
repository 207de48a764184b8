"""The covariance Ω = βΦβ' + Σ of a factor model, and all that is computed from it."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pymc_sbfa.kernels.latent.density import low_rank_logp


@dataclass(frozen=True)
class LowRank:
    """One covariance or a stack of them. Only `dense` forms an m × m matrix.

    Attributes
    ----------
    loadings : ndarray of shape (..., m, k)
    sigma2 : ndarray of shape (..., m)
    correlation : ndarray of shape (..., q, q), optional
        Φ of the first q factors. The others are independent, and by default all are.
    """

    loadings: np.ndarray
    sigma2: np.ndarray
    correlation: np.ndarray | None = None

    @classmethod
    def of(cls, draw: Mapping[str, np.ndarray]) -> "LowRank":
        """Return the covariance of a draw that is held by role."""
        return cls(draw["loadings"], draw["sigma2"], draw.get("correlation"))

    @cached_property
    def root(self) -> np.ndarray:
        """The loadings B of independent factors that give the same covariance, BB' + Σ."""
        return self.loadings if self.correlation is None else _mix(self.loadings, self._cholesky)

    @cached_property
    def structure(self) -> np.ndarray:
        """βΦ, the covariances of the variables with the factors."""
        return self.loadings if self.correlation is None else _mix(self.loadings, self.correlation)

    @cached_property
    def common(self) -> np.ndarray:
        """The variance that each variable has from the factors."""
        return np.einsum("...ij,...ij->...i", self.structure, self.loadings)

    @property
    def diagonal(self) -> np.ndarray:
        return self.common + self.sigma2

    @cached_property
    def weighted(self) -> np.ndarray:
        """Σ⁻¹β"""
        return self.loadings / self.sigma2[..., None]

    @cached_property
    def factor_precision(self) -> np.ndarray:
        """Φ⁻¹ + β'Σ⁻¹β, the precision of the factors given a complete row."""
        k = self.loadings.shape[-1]
        prior = np.broadcast_to(np.eye(k), (*self.loadings.shape[:-2], k, k))
        if self.correlation is not None:
            prior = _mix(prior, np.linalg.inv(self.correlation))
        return prior + self.weighted.mT @ self.loadings

    @property
    def log_determinant(self) -> np.ndarray:
        total = np.linalg.slogdet(self.factor_precision).logabsdet + np.log(self.sigma2).sum(-1)
        if self.correlation is None:
            return total
        return total + np.linalg.slogdet(self.correlation).logabsdet

    def dense(self) -> np.ndarray:
        return self.root @ self.root.mT + self.sigma2[..., None] * np.eye(self.sigma2.shape[-1])

    def solve(self, columns: np.ndarray) -> np.ndarray:
        """Return Ω⁻¹ times an array of shape (..., m, n), by the Woodbury identity."""
        factors = np.linalg.solve(self.factor_precision, self.weighted.mT @ columns)
        return columns / self.sigma2[..., None] - self.weighted @ factors

    def logp(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each row's log density under one N(0, Ω), and its gradient. NaN is missing."""
        arrays = rows, self.root, self.sigma2
        return low_rank_logp(*(np.require(array, float, ["C", "W"]) for array in arrays))

    @cached_property
    def _cholesky(self) -> np.ndarray:
        return np.linalg.cholesky(np.asarray(self.correlation))


def _mix(matrix: np.ndarray, by: np.ndarray) -> np.ndarray:
    """Multiply the first columns of a matrix by a square one, and keep the others."""
    q = by.shape[-1]
    return np.concatenate([matrix[..., :q] @ by, matrix[..., q:]], axis=-1)
