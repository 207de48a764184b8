"""Fit the user's arguments, data, dimensions, order and mean into a PyMC model.

An order is held as ``places``: the place of each of the user's variables, counted from 0.
"""

from collections.abc import Hashable, Iterable, Mapping, Sequence, Set
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from numpy.typing import NDArray
from pytensor.compile import SharedVariable
from pytensor.graph import Constant, Variable
from pytensor.tensor import TensorVariable

from pymc_sbfa.data import (
    Covariates,
    Table,
    WeightType,
    check_table,
    match_labels,
    read_covariates,
    read_data,
    read_weights,
)
from pymc_sbfa.data.messages import name_labels
from pymc_sbfa.data.read.containers import as_frame, has_index, is_frame
from pymc_sbfa.data.read.labels import (
    find_labels,
    is_reordering,
    is_unlabelled,
    storable_labels,
    unique_labels,
)
from pymc_sbfa.distributions.evaluation import shape_of
from pymc_sbfa.distributions.set_data import label_set_data
from pymc_sbfa.likelihoods import Likelihood
from pymc_sbfa.model.scope import OPTIONAL, variable_names
from pymc_sbfa.pilot.order import lead_with
from pymc_sbfa.priors.slabs import Slab
from pymc_sbfa.priors.sparsity import Sparsity

_TAKEN = "The name {!r} is taken. Choose another for the dimension."


@dataclass(frozen=True, eq=False)
class Arguments:
    """The arguments as they were given. Each is checked by the step that uses it."""

    name: str
    observed: Any
    max_factors: int | None
    slab: Slab | None
    sparsity: Sparsity | None
    noise: Any
    mu: Any
    standardize: bool
    dims: Sequence[str | None] | None
    order: str | Sequence[Hashable] | None
    misfit: float | str
    ridge: float
    likelihood: Likelihood | None
    n_observations: float | None
    weights: Any
    weight_type: WeightType | None
    correlated: Any
    covariates: Any


@dataclass(frozen=True, eq=False)
class Input:
    """The data, read and checked, and the names under which they enter the model."""

    name: str
    dims: tuple[str, str]
    table: Table
    shared: SharedVariable | None
    """The ``pm.Data`` that holds them, if any."""
    covariates: Covariates | None


def read_input(model: pm.Model, arguments: Arguments) -> Input:
    name, observed = _check_name(model, arguments), arguments.observed
    dims = read_dims(model, name, observed, arguments.dims)
    table = read_observed(model, observed, dims, arguments.n_observations)
    check_table(table)
    shared = observed if isinstance(observed, SharedVariable) else None
    return Input(name, dims, table, shared, _read_covariates(name, arguments, table))


def _read_covariates(name: str, arguments: Arguments, table: Table) -> Covariates | None:
    if arguments.covariates is None:
        return None
    if arguments.correlated is None:
        raise ValueError(
            "covariates= needs correlated=, since they act on the correlated factors. Add "
            'correlated="auto", or use mu= to give each variable a regression of its own.'
        )
    if isinstance(arguments.covariates, Variable):
        raise TypeError(
            "covariates must be a data frame or an array. If observed is a pm.Data, the model gets "
            f"a pm.Data called {name}_covariates, which pm.set_data can replace."
        )
    weights = arguments.weights
    if weights is not None:
        weights = read_weights(weights, table, arguments.weight_type).values
    return read_covariates(arguments.covariates, table, weights)


def _is_given(value: Any) -> bool:
    return value is not None and not (isinstance(value, int | float) and value == 0)


def _check_name(model: pm.Model, arguments: Arguments) -> str:
    """Return the name with the prefix of a nested model."""
    if not isinstance(name := arguments.name, str) or not name:
        raise TypeError('The first argument must be a name, as in FactorModel("fa", data).')
    name = model.name_for(name)
    given = [roles for key, roles in OPTIONAL.items() if _is_given(getattr(arguments, key))]
    for taken in (*variable_names(name), *(f"{name}_{role}" for roles in given for role in roles)):
        if taken in model.named_vars or taken in model.coords:
            raise ValueError(
                f"The factor model {name!r} needs the name {taken!r}, which the model already "
                "has. Rename one of the two."
            )
    return name


def read_observed(
    model: pm.Model, observed: Any, dims: tuple[str, str], n_observations: float | None = None
) -> Table:
    """Read the rows, or a matrix if ``n_observations`` is given or its file states it.

    An array or a ``pm.Data`` has no labels of its own, and takes the coords of ``dims``.
    """
    if isinstance(observed, Variable):
        if not isinstance(observed, SharedVariable | Constant):
            raise TypeError(
                "observed must be data, such as a data frame, an array or pm.Data, not an "
                "expression. Transform the data before you pass them, or model their mean with mu=."
            )
        observed = observed.data if isinstance(observed, Constant) else observed.get_value()
    table = read_data(observed, n_observations)

    rows, columns = (read_coords(model, dim) for dim in dims)
    is_bare = not hasattr(observed, "columns") and is_unlabelled(table.columns)
    if is_bare and columns is not None and len(columns) == len(table.columns):
        table = replace(table, columns=unique_labels(columns))
    if not table.has_index and rows is not None and len(rows) == len(table.rows):
        table = replace(table, rows=rows, has_index=True)
    return table


def read_coords(model: pm.Model, dim: str | None) -> pd.Index | None:
    labels = model.coords.get(dim)
    return None if labels is None else storable_labels(pd.Index(labels))


def read_dims(
    model: pm.Model, name: str, observed: Any, dims: Sequence[str | None] | None
) -> tuple[str, str]:
    """Name the row and column dimensions: as given, as those of a ``pm.Data``, or after us."""
    if dims is None and isinstance(observed, Variable) and observed.ndim == 2:
        dims = model.named_vars_to_dims.get(observed.name)
    pair = (None, None) if dims is None else dims
    if isinstance(pair, str) or len(pair) != 2 or (pair[0] and pair[0] == pair[1]):
        raise ValueError(f"dims must be two different names, of rows and columns, not {dims!r}.")
    for dim in pair:
        if dim in (f"{name}_factor", *variable_names(name)):
            raise ValueError(_TAKEN.format(dim))
    return pair[0] or f"{name}_row", pair[1] or f"{name}_variable"


def check_dim(model: pm.Model, dim: str, labels: pd.Index) -> None:
    """Refuse a dimension that the model already has, if it would mislabel the data."""
    if dim in ("chain", "draw") or dim in model.named_vars:
        raise ValueError(_TAKEN.format(dim))
    if dim not in model.dim_lengths:
        return
    length = int(model.dim_lengths[dim].eval(mode="FAST_COMPILE"))
    if length != len(labels):
        raise ValueError(
            f"The dimension {dim!r} has length {length} in the model, but {len(labels)} in the "
            "data. Correct its coords, or choose another name in dims=."
        )
    known = model.coords[dim]
    if known is None or isinstance(labels, pd.RangeIndex):
        return
    if set(known) == set(labels) and list(known) != list(labels):
        raise ValueError(
            f"The model's coords for {dim!r} are the data's labels in another order. Put both "
            "in the same order."
        )


def read_mean(mu: Any, table: Table, standardize: bool) -> np.ndarray | TensorVariable:
    """Return the mean with one entry per variable or per cell: an array, if it is fixed."""
    n_rows, m = table.values.shape
    if mu is None:
        return np.nanmean(table.values, axis=0) if standardize else np.zeros(m)
    if isinstance(mu, Variable):
        mu = _expression_in_data_order(pt.as_tensor(mu), table)
        _check_broadcast(shape_of(mu), table)
        rows = () if mu.ndim < 2 or mu.type.broadcastable[0] else (mu.shape[0],)
        if shape_of(mu)[-1:] != (m,):
            mu = pt.specify_broadcastable(mu, -1) if mu.ndim else mu
        elif mu.ndim == len(rows) + 1:
            return mu
        return pt.broadcast_to(mu if rows or mu.ndim < 2 else mu[0], (*rows, m))
    values = np.asarray(_in_data_order(mu, table), dtype=float)
    _check_broadcast(values.shape, table)
    if not np.isfinite(values).all():
        raise ValueError("mu has missing or infinite entries. Give a finite mean for every cell.")
    by_cell = values.ndim == 2 and len(values) > 1
    return np.array(np.broadcast_to(values, (n_rows, m)) if by_cell else np.resize(values, m))


def _in_data_order(mu: Any, table: Table) -> Any:
    """Match a labelled mean to the data's rows and columns."""
    by_row = has_index(mu) and table.has_index
    if isinstance(mu, xr.DataArray) and mu.ndim in (1, 2):
        mu = mu.to_pandas()
    elif is_frame(mu):
        mu = as_frame(mu)
    if isinstance(mu, pd.Series | pd.DataFrame):
        mu = mu.take(match_labels(mu.axes[-1], table.columns, "mu", "variable"), axis=mu.ndim - 1)
    if isinstance(mu, pd.DataFrame) and by_row:
        mu = mu.take(match_labels(mu.index, table.rows, "mu", "row"))
    return mu


def _expression_in_data_order(mu: TensorVariable, table: Table) -> TensorVariable:
    """Reorder a variable of the model whose coords are the data's labels in another order."""
    model = pm.Model.get_context(error_if_none=False)
    dims = () if model is None else model.named_vars_to_dims.get(mu.name, ())
    axes = [(-1, table.columns), (-2, table.rows)][: len(dims)]
    for axis, labels in axes:
        known = read_coords(model, dims[axis])
        if known is not None and not is_unlabelled(labels) and is_reordering(known, labels):
            mu = pt.take(mu, find_labels(known, labels), axis=mu.ndim + axis)
    return mu


def _check_broadcast(shape: tuple[int, ...], table: Table) -> None:
    full = table.values.shape
    if len(shape) > 2 or any(n not in (1, size) for n, size in zip(shape[::-1], full[::-1])):  # noqa: B905
        raise ValueError(
            f"mu has shape {shape}, which does not broadcast to the data's {full}. Give one "
            "value per variable or per cell, or mu[:, None] for one per row."
        )


def guard_labels(model: pm.Model, observed: Any, dims: tuple[str, str]) -> None:
    """Make ``pm.set_data`` match new columns by label, if ``observed`` is a ``pm.Data``.

    Call this last, once the model has ``dims``. It does nothing for other data.
    """
    if isinstance(observed, SharedVariable):
        label_set_data(model, observed.name, dims)


def is_auto(order: Any) -> bool:
    return isinstance(order, str) and order == "auto"


def read_order(order: Any, labels: pd.Index) -> NDArray[np.int64]:
    """Return the places if `order` lists the labels that come first, or is None."""
    if order is None:
        return np.arange(len(labels))
    if isinstance(order, str | Set | Mapping) or not isinstance(order, Iterable):
        raise (ValueError if isinstance(order, str) else TypeError)(
            f'order must be "auto" or a list of the labels that come first, not {order!r}.'
        )
    return lead_with(find_variables("order", order, labels), np.arange(len(labels)))


def find_variables(argument: str, listed: Iterable, labels: pd.Index) -> list:
    """Return the positions of the variables that an argument lists, each once."""
    wanted = [storable_labels(pd.Index([label], tupleize_cols=False))[0] for label in listed]
    # Labels of mixed types were turned into text.
    known = {str(label): i for i, label in enumerate(labels)} | {x: i for i, x in enumerate(labels)}
    first = [known.get(label, known.get(str(label))) for label in wanted]
    if unknown := [label for label, i in zip(wanted, first, strict=True) if i is None]:
        raise ValueError(
            f"{argument} names the {name_labels('variable', unknown)}, which the data lack. Choose "
            f"among the {name_labels('column', labels)}."
        )
    if (repeats := pd.Index(first).duplicated()).any():
        repeated = labels[np.unique(np.array(first)[repeats])]
        raise ValueError(
            f"{argument} repeats the {name_labels('variable', repeated)}. List each once."
        )
    return first
