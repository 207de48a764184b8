"""From factors to rows and back, with the loadings taken as known at their posterior mean."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from pymc_sbfa.compat import InferenceData
from pymc_sbfa.covariance import LowRank
from pymc_sbfa.docstrings import shared_parameters
from pymc_sbfa.likelihoods.copula import DiscreteCells
from pymc_sbfa.numerics import ROUNDING
from pymc_sbfa.pilot.completion import BoundedRows, infer_factors
from pymc_sbfa.pilot.factors import MAX_FACTORS
from pymc_sbfa.pilot.roots import compress
from pymc_sbfa.posterior.draws.intervals import ENOUGH_DRAWS, thin
from pymc_sbfa.posterior.draws.result import Result, read_result
from pymc_sbfa.posterior.predict.rows import Rows, distinct, observe, read_mean, read_observations


class Evidence(NamedTuple):
    """What each row says of its factors f. The rows run along the first axis."""

    mean: np.ndarray
    root: np.ndarray
    """Under the fitted prior, f is `mean` plus `root` times independent standard normals."""
    summary: np.ndarray
    weights: np.ndarray
    """Under any prior, the row says as much as `summary` ~ N(`weights` f, I) does."""


@shared_parameters
def reconstruct(
    idata: InferenceData, factors: Any, *, name: str | None = None, mu: Any = None
) -> pd.DataFrame | xr.DataArray:
    """Return the rows that given factors predict, in the data's units and without noise.

    Under the copula they are the median answers. Covariates are taken to act through the factors
    alone. A DataArray gives a DataArray, with the variables in the place of the factors.

    Parameters
    ----------
    factors : data frame, array or xarray.DataArray
        The last axis holds the factors of `summary`, by name or else in their order. A DataArray
        may have any other axes, such as the chains and draws of a forecast.
    """
    result = read_result(idata, name)
    loadings, names = mean_loadings(result), result.matching.names[result.matching.reported]
    is_labelled = isinstance(factors, xr.DataArray)
    table = factors if is_labelled else pd.DataFrame(factors)
    given = table.get_index(table.dims[-1]) if is_labelled else table.columns
    values = table.to_numpy()[..., factor_positions(given, names)]
    rows = pd.RangeIndex(values.shape[-2] if values.ndim > 1 else 1)
    mean = distinct(read_mean(result, mu, rows, has_index=False, are_new=True)).mean(axis=(0, 1))
    seen = read_observations(result, {"data": mean})
    values = seen.to_values(values @ loadings.T, mean.squeeze(), np.arange(len(loadings)))
    if not is_labelled:
        return pd.DataFrame(values, table.index, result.labels)
    kept = table.isel({table.dims[-1]: 0}, drop=True)
    coords = {**kept.coords, result.variable_dim: result.labels.rename(result.variable_dim)}
    return xr.DataArray(values, coords, (*kept.dims, result.variable_dim))


def factor_positions(given: pd.Index, names: pd.Index) -> np.ndarray:
    """Find the fitted factors on an axis: by name, or by position if it has none of the names."""
    positions = pd.Index(given.map(str)).get_indexer_for(names.map(str))
    if len(given) == len(names) and (isinstance(given, pd.RangeIndex) or (positions < 0).all()):
        return np.arange(len(names))
    if not len(given) == len(positions) == len(names) or (positions < 0).any():
        raise ValueError(
            f"The factors have {len(given)} columns, {given[:15].tolist()}, but the fit has "
            f"{len(names)} factors. Give one column for each of {names.tolist()}."
        )
    return positions


def mean_loadings(result: Result) -> np.ndarray:
    """Return those of the reported factors, on the scale of the model's rows."""
    return _deviations(result)[:, None] * result.matching.mean[:, result.matching.reported]


def mean_model(result: Result) -> LowRank:
    """Return the reported factors, followed by columns for what pairs and clusters add to Σ."""
    matching, draws = result.matching, thin(result.usable_draws(), ENOUGH_DRAWS)
    rest = np.zeros((0, len(result.labels)))
    for block, loadings in result.blocks(draws):
        taken = matching.columns[block][:, matching.reported, None] == range(loadings.shape[-1])
        columns = loadings.mT[loadings.any(axis=1) & ~taken.any(axis=1)]
        rest = compress(np.vstack([rest, columns / np.sqrt(len(draws[0]))]))
    _, sizes, axes = np.linalg.svd(rest, full_matrices=False)
    rest, deviations = axes.T * sizes, _deviations(result)
    sigma2 = result.sigma2[result.usable].mean(axis=0) + (rest[:, MAX_FACTORS:] ** 2).sum(axis=1)
    loadings = np.hstack([mean_loadings(result), deviations[:, None] * rest[:, :MAX_FACTORS]])
    phi = matching.mean_correlation if result.n_correlated else np.eye(len(matching.reported))
    return LowRank(loadings, deviations**2 * sigma2, phi)


def scale_errors(result: Result) -> np.ndarray:
    """Return the standard deviation of how far the draws stretch each factor's mean loadings."""
    mean = result.matching.standardized / result.deviations[:, None]
    parts = [(loadings * mean).sum(axis=1) for _, loadings in result.matching.blocks()]
    along = np.concatenate(parts)[:, result.matching.reported]
    return along.std(axis=0) / along.mean(axis=0)


def read_evidence(result: Result, rows: Rows) -> Evidence:
    """Return what rows say of the reported factors: exactly if they are normal, holes and all.

    Otherwise it is the normal observation that gives the factors the same mean and covariance.
    """
    model, n, q = mean_model(result), len(rows.labels), len(result.matching.reported)
    seen, mean = observe(result, rows, np.arange(n)), distinct(rows.mean).mean(axis=(0, 1))
    prior_mean, prior_root = np.zeros((n, q)), np.linalg.cholesky(np.asarray(model.correlation))
    if rows.covariates is not None and rows.slopes is not None:
        effects = result.matching.arrange_correlated(result.factor_effects.mT)
        prior_mean = rows.covariates @ effects[result.usable].mean(axis=0)
        mean = mean + rows.covariates @ rows.slopes[result.usable].mean(axis=0)
    lower = upper = seen.centred(mean)
    if isinstance(seen, DiscreteCells):
        lower, upper = seen.cells.lower - mean, seen.cells.upper - mean

    # These are of the independent factors, from which `prior_root` makes the reported ones.
    means, covariances, spreads = np.empty((n, q)), np.empty((n, q, q)), np.ones((n, 1))
    bounded = BoundedRows(lower, upper, np.zeros((n, 0)), np.ones(n))
    for block in bounded.blocks(model.loadings.shape[1]):
        found = infer_factors(model, bounded.take(block))
        means[block], covariances[block] = found.factors[:, :q], found.covariance[:, :q, :q]
        if result.likelihood == "student_t":  # A wild row has more noise, and so says less.
            nu, squares = np.median(result.drawn_or_fixed("nu")), found.squares(model.sigma2)
            spreads[block, 0] = np.sqrt((nu + squares) / (nu + found.seen.sum(axis=1) - 2).clip(1))
    left, axes = np.linalg.eigh(covariances)
    gains = np.sqrt((1.0 / left - 1.0) * (left < 1.0 - ROUNDING))
    along = np.vecdot(axes.mT, means[:, None]) / left
    summary = np.vecdot(axes, np.divide(along, gains, 0.0 * along, where=gains > 0)[:, None])
    weights = (axes * gains[:, None]) @ axes.mT @ np.linalg.inv(prior_root) / spreads[..., None]
    return Evidence(
        mean=prior_mean + means @ prior_root.T,
        root=prior_root @ np.linalg.cholesky(covariances) * spreads[..., None],
        summary=summary / spreads + np.vecdot(weights, prior_mean[:, None]),
        weights=weights,
    )


def _deviations(result: Result) -> np.ndarray:
    """Return what undoes the rescaling of reported loadings, on average."""
    if not result.is_rescaled:
        return np.ones(len(result.labels))
    return np.sqrt(result.unscaled_variances).mean(axis=(0, 1))
