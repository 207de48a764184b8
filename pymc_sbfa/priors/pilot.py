"""A quick maximum likelihood fit, from which the order and the traits are chosen."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pymc_sbfa.simple_structure import rough_geomin

Floats = NDArray[np.float64]

MIN_UNIQUENESS = 0.005
"""The lower bound that R's factanal sets."""
MIN_EIGENVALUE = 1.0001
"""At 1 a factor has no loadings. One that was asked for keeps a trace, so that it can turn."""
MAX_ITERATIONS = 100
TOLERANCE = 1e-3
"""Of a relative change in ψ. A pilot needs no more digits."""
ROWS_PER_VARIABLE = 10
"""A misfit lowers the pilot's size no further. It adds no noise, and so the sampler still finds
factors of a few variables that the edge for dense ones would hide."""
MIN_PAIR_Z = 3.0
"""Standard errors of a residual covariance that marks a pair; more among many variables."""
MAX_ROTATED = 1_000
"""Of more variables, those with the largest communalities fix the rotation well enough."""


@dataclass(frozen=True)
class Pilot:
    """Rotated loadings (m, r̂) and uniquenesses ψ of standardised variables, from T rows."""

    loadings: Floats
    uniqueness: Floats
    n_observations: float
    strength: Floats
    """The sum of each variable's squared correlations, which breaks ties."""
    pairing: Floats
    """Each variable's largest residual covariance with another, if that stands out from noise. It
    is one for a sum of others."""


def fit_pilot(rows: Floats, n_rows: float, effective_rows: float, ridge: float = 0.0) -> Pilot:
    """Fit at most m rows that have the data's cross products, with any ridge on them."""
    n_observations = min(n_rows, max(effective_rows, ROWS_PER_VARIABLE * rows.shape[1]))
    rows = standardise(rows)
    loadings, uniqueness = maximum_likelihood(rows, n_observations)
    if loadings.shape[1] > 1:
        loadings = loadings @ rough_geomin(loadings[np.argsort(uniqueness)[:MAX_ROTATED]])
    pairing = _pairing(rows, loadings, uniqueness / np.sqrt(n_observations))
    # A variable that is left with less than the ridge's noise is a Heywood case: a sum of others,
    # which needs a column for each part.
    pairing[uniqueness < ridge / (1.0 + ridge)] = 1.0
    return Pilot(loadings, uniqueness, n_observations, strength(rows), pairing)


def standardise(rows: Floats) -> Floats:
    """Return rows whose cross products are the correlations."""
    return rows / np.maximum(np.linalg.norm(rows, axis=0), np.finfo(float).tiny)


def strength(rows: Floats) -> Floats:
    """Return the sum of each variable's squared correlations."""
    return np.vecdot(rows.T @ (rows @ rows.T), rows.T)


def spectrum(rows: Floats) -> Floats:
    """Return the m eigenvalues of the cross products, largest first."""
    values = np.maximum(np.linalg.eigvalsh(rows @ rows.T)[::-1], 0.0)
    return np.pad(values, (0, rows.shape[1] - len(values)))


def noise_edge(m: int | np.ndarray, size: float) -> Floats:
    """Return Marchenko and Pastur's bound on the eigenvalues of m uncorrelated variables."""
    return (1.0 + np.sqrt(m / size)) ** 2


def pair_threshold(m: int) -> float:
    return max(MIN_PAIR_Z, np.sqrt(2.0 * np.log(2.0 * m)))


def _pairing(rows: Floats, loadings: Floats, error: Floats) -> Floats:
    """Go a variable at a time. Among very many, no single pair matters enough to repay that."""
    m = len(loadings)
    pairing, threshold = np.zeros(m), pair_threshold(m)
    for i in range(m if m <= MAX_ROTATED else 0):
        residuals = abs(rows[:, i] @ rows - loadings @ loadings[i])
        residuals[i] = 0.0
        stands_out = residuals > threshold * np.sqrt(error[i] * error)
        pairing[i] = residuals.max(where=stands_out, initial=0.0)
    return pairing


def maximum_likelihood(rows: Floats, size: float, q: int | None = None) -> tuple[Floats, Floats]:
    """Alternate between ψ and the leading eigenvectors of Ψ^(-½) R Ψ^(-½).

    It takes q of them, or else those that stand out from noise, and returns loadings and ψ.
    """
    m = rows.shape[1]
    rows = np.pad(rows, ((0, max((q or 0) - len(rows), 0)), (0, 0)))
    most = min((m - 1) // 2, int(size) // 2)
    uniqueness = np.ones(m)
    for _ in range(MAX_ITERATIONS):
        scaled = rows / np.sqrt(uniqueness)
        values, vectors = np.linalg.eigh(scaled @ scaled.T)
        r = q or min(int((values > noise_edge(m, size)).sum()), most)
        values, vectors = np.maximum(values[::-1][:r], MIN_EIGENVALUE), vectors[:, ::-1][:, :r]
        loadings = rows.T @ vectors * np.sqrt(1.0 - 1.0 / values)
        left = 1.0 - np.vecdot(loadings, loadings)
        if q is None:
            # Each factor takes a degree of freedom. Otherwise ψ shrinks, and noise becomes factors.
            left = left * size / (size - r)
        previous, uniqueness = uniqueness, np.clip(left, MIN_UNIQUENESS, 1.0)
        if abs(np.log(uniqueness / previous)).max() < TOLERANCE:
            break
    # Signs that owe nothing to the order of the variables make fixed starts mean the same.
    return loadings * np.where((loadings**3).sum(axis=0) < 0.0, -1.0, 1.0), uniqueness
