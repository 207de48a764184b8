"""The fitted rows or new ones, with their mean, in the order of the fitted variables."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_sbfa.data import match_labels, read_new_rows, unpack_categories
from pymc_sbfa.likelihoods import Likelihood
from pymc_sbfa.likelihoods.base import Observations
from pymc_sbfa.likelihoods.matrix import Covariances
from pymc_sbfa.posterior.draws.result import SAMPLE_DIMS, Result


@dataclass(frozen=True)
class Rows:
    """Data to condition on.

    Attributes
    ----------
    dim : hashable
        The name of the row dimension.
    labels : pandas.Index
        The row labels.
    values : numpy.ndarray
        The data, with axes (row, variable) and NaN in the holes.
    mean : numpy.ndarray
        Their mean, broadcast without copying to (chain, draw, row, variable).
    weights : numpy.ndarray or None
        Those of the fit. New rows have none.
    """

    dim: Hashable
    labels: pd.Index
    values: np.ndarray
    mean: np.ndarray
    weights: np.ndarray | None = None

    @cached_property
    def missing(self) -> np.ndarray:
        return np.isnan(self.values)

    @property
    def mean_is_fixed(self) -> bool:
        """Whether all draws share one mean."""
        return self.mean.strides[:2] == (0, 0)

    def mean_at(self, chain: int, draw: int, positions: np.ndarray | slice) -> np.ndarray:
        """Return the mean of some rows in one draw: as one row, if they share it."""
        mean = self.mean[chain, draw]
        return mean[positions] if mean.strides[0] else mean[:1]


def observe(result: Result, rows: Rows, positions: np.ndarray | None = None) -> Observations:
    """Return some rows, or all with their weights, as the result's likelihood sees them."""
    kind = Likelihood.from_code(int(result.constant("likelihood", 0)))
    inputs = {role: result.constant(role) for role in kind.observations.constants}
    inputs |= {"data": rows.values, "scale": result.scale}
    if positions is not None:
        return kind.read(inputs | {"data": rows.values[positions]})
    if rows.weights is not None:
        inputs["weights"] = rows.weights
    for role in kind.observations.parameters:
        if result.key(role) not in result.draws:
            inputs[role] = scalar_draws(result, role)[0, 0]
    mean = rows.mean[0, 0] if rows.mean_is_fixed else rows.mean.mean(axis=(0, 1))
    return kind.read(inputs | {"mu": mean})


def observe_fitted(result: Result, mu: Any = None) -> Observations:
    """Return what was fitted, be it rows or a matrix."""
    if not result.is_matrix:
        return observe(result, read_rows(result, None, mu))
    matrix = result.observed.to_numpy()
    if len(matrix) > len(result.labels):  # The result was cut down to some variables.
        labels = result.observed.get_index(result.observed.dims[0])
        matrix = matrix[labels.get_indexer(result.labels)]
    size = np.array(result.n_observations)
    return Covariances({"data": matrix, "scale": result.scale, "n_observations": size})


def parameter_reader(
    result: Result, seen: Observations
) -> Callable[[int, int], dict[str, np.ndarray]]:
    """Return a function from a chain and a draw to the parameters of a row, but for its mean."""
    arrays = {"loadings": result.raw.loadings, "sigma2": result.raw.sigma2}
    arrays |= {role: scalar_draws(result, role) for role in seen.parameters}
    return lambda chain, draw: {role: values[chain, draw] for role, values in arrays.items()}


def scalar_draws(result: Result, role: str) -> np.ndarray:
    """Return a parameter of the likelihood with axes (chain, draw), whether sampled or given."""
    key = result.key(role)
    if key in result.draws:
        return result.array(role)
    for group in ("constant_data", "observed_data"):  # pm.observe puts it in the second.
        if key in result.groups.get(group, ()):
            return np.broadcast_to(result.groups[group][key].item(), result.identified.shape)
    raise ValueError(f"The result lacks {key}. If you sample with var_names=, list it.")


def read_rows(result: Result, data: Any, mu: Any) -> Rows:
    """Return `data`, or else the fitted rows, with the mean `mu`, or else the fitted mean."""
    if result.is_matrix and (data is None or mu is None):
        raise ValueError(
            f"{result.name!r} was fitted to a matrix, so it has no rows and no means. Where a "
            "function takes new rows, pass them as data=, in the matrix's units, and their mean as "
            "mu=. For a correlation matrix, standardise them and pass mu=0."
        )
    observed = result.observed
    dim, values = observed.dims[0], observed.to_numpy()
    if data is None:
        labels, weights, has_index = observed.get_index(dim), result.weights, True
    else:
        categories = unpack_categories(result.constant("categories"), result.labels)
        table = read_new_rows(data, result.labels, categories, None if result.is_matrix else values)
        labels, values, weights, has_index = table.rows, table.values, None, table.has_index
    if mu is None:
        mu = _fitted_mean(result, dim, new_rows=data is not None)
    elif isinstance(mu, pd.Series | pd.DataFrame | xr.DataArray):
        mu = _in_row_order(result, mu, dim, labels if has_index else None)
    mean = _as_array(result, mu, dim)
    shape = (*result.identified.shape, *values.shape)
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
    return Rows(dim, labels, values, broadcast, weights)


def _in_row_order(result: Result, mu: Any, dim: Hashable, labels: pd.Index | None) -> xr.DataArray:
    """Match a labelled mean to the rows, if they have labels."""
    if not isinstance(mu, xr.DataArray):
        mu = xr.DataArray(mu, dims=(dim, result.variable_dim)[-mu.ndim :])
    if labels is None or dim not in mu.indexes:
        return mu
    return mu.isel({dim: match_labels(mu.indexes[dim], labels, "mu", "row")})


def _fitted_mean(result: Result, row_dim: Hashable, new_rows: bool) -> xr.DataArray:
    key = result.key("mu")
    group = result.draws if key in result.draws else result.groups["constant_data"]
    if key not in group:
        raise ValueError(
            f"The result does not hold the mean {key}. Pass it as mu=, or list it in var_names= "
            "when you sample."
        )
    if new_rows and row_dim in group[key].dims:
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
