"""Estimate the covariance of rows with holes or heavy tails, under no factor model."""

from typing import NamedTuple

import numpy as np
import scipy
from scipy.special import gammaln

from pymc_sbfa.numerics import MAX_ITERATIONS
from pymc_sbfa.pilot.roots import BLOCK_ENTRIES, Floats

TOLERANCE = 1e-5
"""EM ends at this change in a correlation, far below the sampling error of any table."""
ROWS_PER_VARIABLE = 2
"""With fewer, all rows lie about equally far away in the metric of their own scatter matrix."""
MAX_PRECISION = 10.0
"""No t row weighs more, over the median, or a regression on few rows might fit some exactly."""


class Holes:
    """The expectation step of EM, for one pattern of holes and one weight for each row."""

    def __init__(self, missing: np.ndarray, weights: Floats) -> None:
        counts = missing.sum(axis=1)
        # Rows with equally many holes are solved together.
        self._groups = [
            (rows, np.nonzero(missing[rows])[1].reshape(-1, count))
            for count in np.unique(counts[counts > 0])
            for same in [np.flatnonzero(counts == count)]
            for rows in np.array_split(same, 1 + len(same) * count**2 // BLOCK_ENTRIES)
        ]
        self._weights = weights

    def expect(self, filled: Floats, precision: Floats) -> tuple[Floats, Floats]:
        """Replace the zeros in the holes by their means, and sum the holes' covariances."""
        m = len(precision)
        completed, uncertainty = filled.copy(), np.zeros(m * m)
        for rows, holes in self._groups:
            cells = holes[:, :, None] * m + holes[:, None, :]
            covariance = np.linalg.inv(precision.ravel()[cells])
            pull = np.take_along_axis(filled[rows] @ precision, holes, axis=1)
            completed[rows[:, None], holes] = -(covariance @ pull[..., None])[..., 0]
            covariance *= self._weights[rows, None, None]
            uncertainty += np.bincount(cells.ravel(), covariance.ravel(), m * m)
        return completed, uncertainty.reshape(m, m)


class Scatter(NamedTuple):
    """A multivariate t or normal, fitted to rows with no factor structure."""

    effects: Floats
    """These are the centre, if it was estimated, and then the slopes of any covariates."""
    matrix: Floats
    """This is the scatter matrix, or its diagonal where rows are few."""
    squares: Floats
    """These are the rows' squared Mahalanobis distances."""
    precisions: Floats
    """These are the expectations of the rows' Gamma weights."""


def estimate_scatter(
    values: Floats,
    weights: Floats,
    nu: float | None,
    locate: bool,
    covariates: Floats | None = None,
) -> Scatter:
    """Fit by the ECME algorithm of Liu and Rubin (1995), around any covariates' effects.

    An infinite `nu` gives plain EM for normal rows. The centre is zero unless `locate`.

    Where t rows are few the variables count as uncorrelated, so that no m × m matrix is formed. So
    they do where the weights, which sum to the number of observations, make the rows few: the fit
    would close in on the heaviest.
    """
    missing, shares = np.isnan(values), weights / weights.sum()
    n_cells = (~missing).sum(axis=1)
    is_tall = min(np.count_nonzero(weights), weights.sum()) > ROWS_PER_VARIABLE * values.shape[1]
    is_tall = is_tall or nu == np.inf
    holes = Holes(missing, shares) if is_tall else None
    design = np.ones((len(values), int(locate)))
    design = design if covariates is None else np.hstack([design, covariates])
    effects = np.zeros((design.shape[1], values.shape[1]))
    effects[: int(locate)] = (shares @ np.nan_to_num(values)) / (shares @ ~missing)
    variances = shares @ np.nan_to_num(values - design @ effects) ** 2 / (shares @ ~missing)
    scatter = np.diag(variances) if is_tall else variances
    for _ in range(MAX_ITERATIONS):
        rows = np.where(missing, 0.0, values - design @ effects)
        if holes:
            precision = _invert(scatter)
            rows, uncertainty = holes.expect(rows, precision)
            squares = np.vecdot(rows @ precision, rows)
        else:
            squares, uncertainty = rows**2 @ (1.0 / scatter), shares @ missing * scatter
        freedom = nu or estimate_nu(squares, n_cells, shares)
        precisions = (1.0 + n_cells / freedom) / (1.0 + squares / freedom)
        if covariates is not None and covariates.size:
            precisions = bound_precisions(precisions, shares)
        weighted, previous = (shares * precisions)[:, None] * rows, scatter
        # At the maximum this total is one. Dividing by it speeds up the way there.
        total = shares @ precisions
        products = rows.T @ weighted if is_tall else np.vecdot(rows.T, weighted.T)
        scatter = (products + uncertainty) / total
        gram = design.T * (shares * precisions) @ design
        effects += np.linalg.lstsq(gram, design.T @ weighted)[0]
        if _change(previous, scatter) < TOLERANCE:
            break
    return Scatter(effects, scatter, squares, precisions)


def bound_precisions(precisions: Floats, weights: Floats) -> Floats:
    median = np.quantile(precisions, 0.5, weights=weights, method="inverted_cdf")
    return np.minimum(precisions, MAX_PRECISION * median)


def radial_logp(squares: Floats, n_cells: np.ndarray, nu: float) -> Floats:
    """Return the log density of multivariate t rows, but for their -½ log det(2πΩ)."""
    half = (nu + n_cells) / 2.0
    constant = gammaln(half) - gammaln(nu / 2.0) - n_cells / 2.0 * np.log(nu / 2.0)
    return constant - half * np.log1p(squares / nu)


def estimate_nu(squares: Floats, n_cells: np.ndarray, shares: Floats) -> float:
    best = scipy.optimize.minimize_scalar(
        lambda log_nu: -shares @ radial_logp(squares, n_cells, np.exp(log_nu)),
        bounds=np.log([1.0, 200.0]),  # From Cauchy rows to ones that no table tells from normal.
    )
    return float(np.exp(best.x))


def _invert(covariance: Floats) -> Floats:
    """Invert it, even if a column is duplicated."""
    return np.asarray(np.linalg.inv(covariance + 1e-8 * np.diag(covariance.diagonal())), float)


def _change(old: Floats, new: Floats) -> float:
    """Return the largest change in variances or covariances, on the scale of a correlation."""
    scale = new if new.ndim == 1 else np.outer(*2 * [np.sqrt(new.diagonal())])
    return float(abs((new - old) / scale).max())
