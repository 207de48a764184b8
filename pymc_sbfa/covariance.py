"""The covariance Ω = βΦβ' + Σ of a factor model, and all that is computed from it."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from pymc_sbfa.kernels.latent.density import low_rank_logp

#: For each pattern of holes, the variables that it lacks and the rows that have it.
Patterns: TypeAlias = list[tuple[np.ndarray, np.ndarray]]


@dataclass(frozen=True)
class LowRank:
    """One covariance or a stack of them. Only `dense` and `total` form an m × m matrix."""

    loadings: np.ndarray
    """β has the shape (..., m, k)."""
    sigma2: np.ndarray
    correlation: np.ndarray | None = None
    """This is Φ of the first q factors. The others are independent, and by default all are."""

    @classmethod
    def of(cls, draw: Mapping[str, np.ndarray]) -> "LowRank":
        """Return the covariance of a draw that is held by role."""
        return cls(draw["loadings"], draw["sigma2"], draw.get("correlation"))

    def __getitem__(self, index: Any) -> "LowRank":
        """Return some covariances of a stack."""
        correlation = None if self.correlation is None else self.correlation[index]
        return LowRank(self.loadings[index], self.sigma2[index], correlation)

    def standardized(self) -> "LowRank":
        """Return the correlations of the variables."""
        loadings = self.loadings / np.sqrt(self.diagonal)[..., None]
        return LowRank(loadings, self.sigma2 / self.diagonal, self.correlation)

    def only(self, columns: np.ndarray) -> "LowRank":
        """Return what is left if all but the marked columns, of shape (..., k), are zero."""
        return LowRank(self.loadings * columns[..., None, :], self.sigma2, self.correlation)

    def given(self, columns: np.ndarray) -> "LowRank":
        """Return what is left once the factors in some columns, of shape (..., n), are known."""
        k = self.loadings.shape[-1]
        known = (columns[..., None] == np.arange(k)).astype(float)
        if self.correlation is not None:
            # In terms of the root's independent factors, these span what is known.
            known = np.linalg.qr(_mix(known, self._cholesky).mT).Q.mT
        return LowRank(self.root - self.root @ known.mT @ known, self.sigma2)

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

    @property
    def shares(self) -> np.ndarray:
        """β ∘ βΦ / diag Ω: each factor's part of each variable's R². A part may be negative."""
        return self.loadings * self.structure / self.diagonal[..., None]

    @cached_property
    def weighted(self) -> np.ndarray:
        """Σ⁻¹β"""
        return self.loadings / self.sigma2[..., None]

    @cached_property
    def prior_precision(self) -> np.ndarray:
        """Φ⁻¹, of all the factors."""
        k = self.loadings.shape[-1]
        prior = np.broadcast_to(np.eye(k), (*self.loadings.shape[:-2], k, k))
        return prior if self.correlation is None else _mix(prior, np.linalg.inv(self.correlation))

    @cached_property
    def factor_precision(self) -> np.ndarray:
        """Φ⁻¹ + β'Σ⁻¹β, the precision of the factors given a complete row."""
        return self.prior_precision + self.weighted.mT @ self.loadings

    @property
    def log_determinant(self) -> np.ndarray:
        total = np.linalg.slogdet(self.factor_precision).logabsdet + np.log(self.sigma2).sum(-1)
        if self.correlation is None:
            return total
        return total + np.linalg.slogdet(self.correlation).logabsdet

    def dense(self) -> np.ndarray:
        return self.root @ self.root.mT + self.sigma2[..., None] * np.eye(self.sigma2.shape[-1])

    def total(self, weights: np.ndarray) -> np.ndarray:
        """Return the weighted sum of a stack with one axis, as one product of all its columns."""
        columns = (self.root.mT * np.sqrt(weights)[:, None, None])[self.root.any(axis=1)]
        return columns.T @ columns + np.diag(weights @ self.sigma2)

    def solve(self, columns: np.ndarray) -> np.ndarray:
        """Return Ω⁻¹ times an array of shape (..., m, n), by the Woodbury identity."""
        factors = np.linalg.solve(self.factor_precision, self.weighted.mT @ columns)
        return columns / self.sigma2[..., None] - self.weighted @ factors

    def trace_of_solve(self, matrix: np.ndarray) -> np.ndarray:
        """Return tr(Ω⁻¹S) for one m × m matrix S."""
        seen = self.weighted.mT @ (matrix @ self.weighted)
        explained = np.linalg.solve(self.factor_precision, seen).trace(axis1=-2, axis2=-1)
        return (matrix.diagonal() / self.sigma2).sum(axis=-1) - explained

    def logp(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each row's log density under one N(0, Ω), and its gradient. NaN is missing."""
        arrays = rows, self.root, self.sigma2
        return low_rank_logp(*(np.require(array, float, ["C", "W"]) for array in arrays))

    def draw(self, rng: np.random.Generator, n: int) -> np.ndarray:
        """Draw n rows from each N(0, Ω), with axes (..., n, m)."""
        *stack, m, k = self.loadings.shape
        common = rng.standard_normal((*stack, n, k)) @ self.root.mT
        return common + rng.standard_normal((*stack, n, m)) * np.sqrt(self.sigma2)[..., None, :]

    def project(self, rows: np.ndarray) -> np.ndarray:
        """Return β'Σ⁻¹z for rows z with NaN in the holes: all that they say of their factors."""
        return np.where(np.isnan(rows), 0.0, rows) @ self.weighted

    def factors_given(
        self,
        projected: np.ndarray,
        patterns: Patterns,
        rng: np.random.Generator | None = None,
        spreads: np.ndarray | None = None,
    ) -> np.ndarray:
        """Return the means of the factors of some rows, or with `rng` a draw of them.

        With β and Σ cut to the observed entries of a row z ~ N(0, s²Ω), its factors are normal with
        mean P⁻¹β'Σ⁻¹z and covariance s²P⁻¹, where P = Φ⁻¹ + β'Σ⁻¹β. The rows come from `project`,
        and their `patterns` from `hole_patterns`. The `spreads` are their s, by default 1.
        """
        factors = np.empty_like(projected)
        for holes, rows in patterns:
            lost = self.weighted[..., holes, :].mT @ self.loadings[..., holes, :]
            precision, target = self.factor_precision - lost, projected[..., rows, :].mT
            if rng is not None:
                # Noise with covariance P, added before solving, comes out with covariance P⁻¹.
                noise = np.linalg.cholesky(precision) @ rng.standard_normal(target.shape)
                target = target + (noise if spreads is None else noise * spreads[..., None, rows])
            factors[..., rows, :] = np.linalg.solve(precision, target).mT
        return factors

    @cached_property
    def _cholesky(self) -> np.ndarray:
        return np.linalg.cholesky(np.asarray(self.correlation))


def hole_patterns(missing: np.ndarray) -> Patterns:
    """Group the rows of an (n, m) mask by their holes, since each group shares one precision."""
    members: defaultdict[bytes, list[int]] = defaultdict(list)
    for row, holes in enumerate(missing):
        members[holes.tobytes()].append(row)
    return [(np.flatnonzero(missing[same[0]]), np.array(same)) for same in members.values()]


def _mix(matrix: np.ndarray, by: np.ndarray) -> np.ndarray:
    """Multiply the first columns of a matrix by a square one, and keep the others."""
    q = by.shape[-1]
    return np.concatenate([matrix[..., :q] @ by, matrix[..., q:]], axis=-1)
