"""The fitted rows or new ones, with their mean, in the order of the fitted variables."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_sbfa.data import read_table
from pymc_sbfa.data.messages import name_labels
from pymc_sbfa.posterior.result import SAMPLE_DIMS, Result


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
    scale : numpy.ndarray
        The column scales of the fit.
    """

    dim: Hashable
    labels: pd.Index
    values: np.ndarray
    mean: np.ndarray
    scale: np.ndarray

    @cached_property
    def missing(self) -> np.ndarray:
        return np.isnan(self.values)

    @property
    def mean_is_fixed(self) -> bool:
        """Whether all draws share one mean."""
        return self.mean.strides[:2] == (0, 0)

    def residuals(self, chain: int, draw: int, rows: np.ndarray) -> np.ndarray:
        """Return some rows, centred and on the model's scale, with zeros in the holes."""
        centred = self.values[rows] - self.mean[chain, draw, rows]
        return np.where(self.missing[rows], 0.0, centred / self.scale)


def read_rows(result: Result, data: Any, mu: Any) -> Rows:
    """Return `data`, or else the fitted rows, with the mean `mu`, or else the fitted mean."""
    observed = result.observed
    dim = observed.dims[0]
    if data is None:
        labels, values = observed.get_index(dim), observed.to_numpy()
    else:
        table = read_table(data)
        columns = _match_columns(result, table.columns, "data", hasattr(data, "columns"))
        labels, values = table.rows, table.values[:, columns]
    if mu is None:
        mu = _fitted_mean(result, dim, new_rows=data is not None)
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
    return Rows(dim, labels, values, broadcast, result.scale)


def _match_columns(result: Result, columns: pd.Index, argument: str, is_frame: bool) -> np.ndarray:
    """Return where the fitted variables are among the columns of an argument.

    The columns 0, 1, 2, ... of a frame are labels if they match, and those of an array never are.
    """
    m = len(result.labels)
    positions = columns.get_indexer(result.labels)
    if (positions >= 0).all() and (is_frame or not _is_unlabelled(columns)):
        return positions
    if not (_is_unlabelled(columns) or _is_unlabelled(result.labels)):
        raise ValueError(
            f"{argument} lacks the {name_labels('variable', result.labels[positions < 0])}. "
            "Give every fitted variable, with NaN for data that were not measured."
        )
    if len(columns) != m:
        raise ValueError(
            f"{argument} has {len(columns)} columns, but the model was fitted to {m}. Give "
            "the same variables in the same order, with NaN for data that were not measured."
        )
    return np.arange(m)


def _is_unlabelled(labels: pd.Index) -> bool:
    return labels.equals(pd.RangeIndex(len(labels)))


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
    if isinstance(mu, pd.Series | pd.DataFrame):
        mu = xr.DataArray(mu, dims=(row_dim, result.variable_dim)[-mu.ndim :])
    if not isinstance(mu, xr.DataArray):
        return np.asarray(mu, dtype=float)

    dims = (*SAMPLE_DIMS, row_dim, result.variable_dim)
    if unknown := [dim for dim in mu.dims if dim not in dims]:
        raise ValueError(f"mu has the dimensions {unknown}. Rename them to some of {list(dims)}.")
    labels = mu.indexes.get(result.variable_dim)
    if labels is not None and not labels.equals(result.labels):
        mu = mu.isel({result.variable_dim: _match_columns(result, labels, "mu", True)})
    mu = mu.expand_dims([dim for dim in dims if dim not in mu.dims])
    return mu.transpose(*dims).to_numpy()
