"""What the mean of some rows is made of: ``mu``, and the covariates."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_sbfa.data import match_labels, read_new_covariates
from pymc_sbfa.posterior.draws.result import SAMPLE_DIMS, Draws, Result


def read_mean(
    result: Result, mu: Any, labels: pd.Index, *, has_index: bool, are_new: bool
) -> np.ndarray:
    """Return `mu`, or else the fitted mean, broadcast to (chain, draw, row, variable)."""
    dim = result.observed.dims[0]
    if mu is None:
        mu = _fitted_mean(result, dim, are_new)
    elif isinstance(mu, pd.Series | pd.DataFrame | xr.DataArray):
        mu = _in_row_order(result, mu, dim, labels if has_index else None)
    mean = _as_array(result, mu, dim)
    shape = (*result.identified.shape, len(labels), len(result.labels))
    try:
        broadcast = np.broadcast_to(mean, shape)
    except ValueError:
        raise ValueError(
            f"mu has shape {mean.shape}, which does not broadcast to (chain, draw, row, variable) "
            f"= {shape}. A mean that varies by draw needs exactly this result's draws."
        ) from None
    if mean.ndim == 3:
        raise ValueError("A mu with three axes is ambiguous. Name them in an xarray.DataArray.")
    if not np.isfinite(mean).all():
        raise ValueError("mu must be finite, also where the data are missing.")
    if mean.any() and np.any(result.constant("discrete", 0)):
        raise ValueError("The copula's discrete columns have a latent mean of zero. Leave out mu=.")
    return broadcast


def read_row_covariates(
    result: Result, covariates: Any, labels: pd.Index, *, has_index: bool, are_new: bool
) -> np.ndarray | None:
    """Return the covariates of the rows, standardised as the fitted ones, if the model has any."""
    if not len(names := result.covariates):
        if covariates is not None:
            raise ValueError(f"{result.name!r} was fitted without covariates. Leave them out.")
        return None
    if are_new and covariates is None:
        raise ValueError(
            f"{result.name!r} was fitted with covariates ({', '.join(map(str, names))}), so new "
            "rows need theirs. Pass them as covariates=, in the form that the fitted ones had."
        )
    if covariates is None:
        return result.standardized_covariates()
    if not are_new:
        raise ValueError(
            "covariates= describes new rows, and the fitted ones have theirs in the result. Pass "
            "the rows as data= too, or leave it out."
        )
    coding = result.constant("covariate_coding")
    new = read_new_covariates(covariates, labels, names, coding, has_index)
    return result.standardized_covariates(new.values)


def total_effects(result: Result) -> np.ndarray:
    """Return ΛA + Δ, with axes (chain, draw, variable, covariate)."""
    total = result.direct_effects.copy()
    for block, loadings in result.blocks(result.all_draws()):
        total[block] += loadings[..., result.kinds.correlated] @ result.factor_effects[block]
    return total


def add_effects(
    result: Result, block: Draws, covariates: np.ndarray | None, factors: np.ndarray
) -> np.ndarray:
    """Add Ax, in place, to factors with axes (draw, row, factor), and return them."""
    if covariates is not None:
        factors[..., result.kinds.correlated] += covariates @ result.factor_effects[block].mT
    return factors


def _in_row_order(result: Result, mu: Any, dim: Hashable, labels: pd.Index | None) -> xr.DataArray:
    """Match a labelled mean to the rows, if they have labels."""
    if not isinstance(mu, xr.DataArray):
        mu = xr.DataArray(mu, dims=(dim, result.variable_dim)[-mu.ndim :])
    if labels is None or dim not in mu.indexes:
        return mu
    return mu.isel({dim: match_labels(mu.indexes[dim], labels, "mu", "row")})


def _fitted_mean(result: Result, row_dim: Hashable, are_new: bool) -> xr.DataArray:
    key = result.key("mu")
    group = result.draws if key in result.draws else result.constants
    if key not in group:
        raise ValueError(
            f"The result does not hold the mean {key}. Pass it as mu=, or list it in var_names= "
            "when you sample."
        )
    if are_new and row_dim in group[key].dims:
        raise ValueError(
            "The fitted mean differs from row to row, so new rows need their own. Pass it as mu=."
        )
    return group[key]


def _as_array(result: Result, mu: Any, row_dim: Hashable) -> np.ndarray:
    """Lay a labelled mean out as (chain, draw, row, variable), and leave an array as it is."""
    if not isinstance(mu, xr.DataArray):
        return np.asarray(mu, dtype=float)

    dims = (*SAMPLE_DIMS, row_dim, result.variable_dim)
    if unknown := [dim for dim in mu.dims if dim not in dims]:
        raise ValueError(f"mu has the dimensions {unknown}. Rename them to some of {list(dims)}.")
    labels = mu.indexes.get(result.variable_dim)
    if labels is not None and not labels.equals(result.labels):
        mu = mu.isel({result.variable_dim: match_labels(labels, result.labels, "mu", "variable")})
    mu = mu.expand_dims([dim for dim in dims if dim not in mu.dims])
    return mu.transpose(*dims).to_numpy()
