"""The pilot: maximum likelihood factor models of one table, each fitted once."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from pymc_sbfa.pilot.roots import Floats, compress, spectrum, standardize

MAX_FACTORS = 32
"""Unless the user or the data ask for more, a model has room for so many factors."""
MIN_UNIQUENESS = 0.005
"""R's factanal sets this lower bound."""
MAX_ITERATIONS = 100
TOLERANCE = 1e-3
"""A fit ends when no uniqueness changes by more than this share of itself."""


class Factors(NamedTuple):
    """Standardised variables have these unrotated loadings (m, r) and uniquenesses ψ."""

    loadings: Floats
    uniqueness: Floats
    eigenvalues: Floats
    """These are the m eigenvalues of Ψ^(-½) R Ψ^(-½), which are near one beyond the factors."""


class Pilot:
    """An estimate of a covariance matrix, with the factor models that have been fitted to it.

    It is the cross products of at most m `rows`, and as precise as `size` Gaussian rows would give.
    """

    def __init__(self, rows: Floats, size: float) -> None:
        self.rows, self.size, self.m = rows, size, rows.shape[1]
        self._fits: dict[tuple[int | None, float], Factors] = {}

    @property
    def standardized(self) -> Floats:
        """The cross products of these rows are the correlations R."""
        return standardize(self.rows)

    @property
    def correlations(self) -> Floats:
        rows = self.standardized
        return rows.T @ rows

    @cached_property
    def eigenvalues(self) -> Floats:
        return spectrum(self.standardized)

    @property
    def kaiser_count(self) -> int:
        """The empirical Kaiser criterion finds so many factors."""
        return count_above(self.eigenvalues, kaiser_references(self.eigenvalues, self.size))

    @property
    def unexplained(self) -> Floats:
        """This is 1 - R² of each variable on all the others. The correlations may be singular."""
        return 1.0 / np.linalg.inv(self.correlations + 1e-10 * np.eye(self.m)).diagonal()

    def with_ridge(self, ridge: float) -> "Pilot":
        """Return the pilot of variables to which noise of this variance has been added."""
        return Pilot(compress(np.vstack([self.rows, np.sqrt(ridge) * np.eye(self.m)])), self.size)

    def fit(self, q: int | None = None, size: float | None = None) -> Factors:
        """Fit q factors, or else those that stand out from the noise of `size` rows."""
        key = q, size or self.size
        if key not in self._fits:
            self._fits[key] = _maximum_likelihood(self.standardized, *key)
        return self._fits[key]


def noise_edge(m: int | np.ndarray, size: float) -> Floats:
    """Return Marchenko and Pastur's bound on the eigenvalues of m uncorrelated variables."""
    return (1.0 + np.sqrt(m / size)) ** 2


def kaiser_references(values: Floats, size: float) -> Floats:
    """Return what the eigenvalues must exceed by Braeken and van Assen's (2017) criterion."""
    m = len(values)
    mean_left = (m - values.cumsum() + values) / np.arange(m, 0, -1)
    return np.maximum(mean_left * noise_edge(m, size), 1.0)


def count_above(values: Floats, references: Floats) -> int:
    """Count the eigenvalues before the first that fails to exceed its reference."""
    return int(np.argmin(values > references))


def _maximum_likelihood(rows: Floats, q: int | None, size: float) -> Factors:
    """Alternate between ψ and the leading eigenvectors of Ψ^(-½) R Ψ^(-½)."""
    m = rows.shape[1]
    rows = np.pad(rows, ((0, max((q or 0) - len(rows), 0)), (0, 0)))
    most = min((m - 1) // 2, int(size) // 2)
    uniqueness = np.ones(m)
    for _ in range(MAX_ITERATIONS):
        scaled = rows / np.sqrt(uniqueness)
        values, vectors = np.linalg.eigh(scaled @ scaled.T)
        r = q or min(int((values > noise_edge(m, size)).sum()), most)
        # A factor that was asked for keeps a trace of loadings, so that it can rotate.
        leading = np.maximum(values[::-1][:r], 1.0001)
        loadings = rows.T @ vectors[:, ::-1][:, :r] * np.sqrt(1.0 - 1.0 / leading)
        left = 1.0 - np.vecdot(loadings, loadings)
        if q is None:
            # Each factor takes a degree of freedom. Otherwise ψ shrinks, and noise becomes factors.
            left = left * size / (size - r)
        previous, uniqueness = uniqueness, np.clip(left, MIN_UNIQUENESS, 1.0)
        if abs(np.log(uniqueness / previous)).max() < TOLERANCE:
            break
    # Signs that owe nothing to the order of the variables make fixed starts mean the same.
    loadings *= np.where((loadings**3).sum(axis=0) < 0.0, -1.0, 1.0)
    return Factors(loadings, uniqueness, spectrum(rows / np.sqrt(uniqueness)))
