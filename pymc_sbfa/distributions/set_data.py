"""``pm.set_data`` for a model with labelled variables.

PyMC turns a frame into an array before the graph sees it, so the only place where its labels can
be read is the model's own method ``set_data``. Each model with a factor model on ``pm.Data`` has
that method wrapped.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from pymc_sbfa.data import Table, match_labels
from pymc_sbfa.data.lint.strays import stray_findings
from pymc_sbfa.data.messages import warn
from pymc_sbfa.data.read.containers import as_frame, is_frame
from pymc_sbfa.data.read.labels import is_reordering, is_unlabelled
from pymc_sbfa.internals.hooks import wrap_set_data


def label_set_data(model: pm.Model, observed_name: str, dims: tuple[str, str]) -> None:
    """Make ``pm.set_data`` match columns by label, on a model and on those around it."""
    while model is not None:
        wrap_set_data(model, partial(LabelledSetData, model, observed_name, dims))
        model = model.parent


@dataclass(frozen=True, eq=False)
class LabelledSetData:
    """Puts labelled values in the order of a factor model's variables, and then sets them."""

    model: pm.Model
    observed_name: str
    dims: tuple[str, str]
    set_data: Callable[..., None]

    def __call__(
        self, name: str, values: Any, coords: Mapping[str, Sequence[Any]] | None = None
    ) -> None:
        full_name = self.model[name].name
        is_observed = full_name == self.observed_name
        own_dims = tuple(self.model.named_vars_to_dims.get(full_name) or ())
        if is_observed or own_dims[-1:] == self.dims[1:]:
            variables = self._variables(coords or {})
            if isinstance(values, xr.DataArray) and set(values.dims) == set(own_dims):
                values = values.transpose(*own_dims)
            values = _as_pandas(values)
            if isinstance(values, pd.Series | pd.DataFrame):
                values = _match_variables(values, variables, name)
            if is_observed and isinstance(values, pd.DataFrame):
                self._check_rows(values, name, coords or {})
        self.set_data(name, values, coords=coords)

    def _variables(self, coords: Mapping[str, Sequence[Any]]) -> pd.Index:
        dim = self.dims[1]
        known = pd.Index(self.model.coords[dim] or ())
        if coords.get(dim) is None:
            return known
        if is_reordering(known, pd.Index(coords[dim])):
            raise ValueError(
                f"The new coords put {dim!r} in another order, but the factor model's means, "
                "scales and priors keep the first one. Leave those coords out, and pass a data "
                "frame, whose columns are matched by label."
            )
        return pd.Index(coords[dim])

    def _check_rows(
        self, frame: pd.DataFrame, name: str, coords: Mapping[str, Sequence[Any]]
    ) -> None:
        """Rows are not reordered, since covariates that are set beside them would not be."""
        dim = self.dims[0]
        known = coords.get(dim, self.model.coords[dim])
        if known is not None and is_reordering(frame.index, pd.Index(known)):
            warn(
                f"The new rows of {name!r} have the labels of {dim!r} in another order. They are "
                "set as they come, and so get the wrong labels. Put them in the model's order, or "
                f"pass coords={{{dim!r}: frame.index}}."
            )
        numbers = frame.select_dtypes("number")
        values = numbers.to_numpy(dtype=float, na_value=np.nan)
        values = np.where(np.isfinite(values), values, np.nan)
        for finding in stray_findings(Table(values, numbers.index, numbers.columns)):
            warn(finding)


def _as_pandas(values: Any) -> Any:
    if isinstance(values, xr.DataArray) and values.ndim in (1, 2) and values.indexes:
        return values.to_pandas()
    return as_frame(values) if is_frame(values) else values


def _match_variables(values: Any, variables: pd.Index, name: str) -> Any:
    given = values.axes[-1]
    if variables.empty or (is_unlabelled(variables) and given.inferred_type != "integer"):
        if not is_unlabelled(given):
            warn(
                f"The columns of {name!r} are set in the order in which they come, since pm.Data "
                "kept no labels to match them to. Declare it with dims= and give the model those "
                "coords, or pass .to_numpy()."
            )
        return values
    positions = match_labels(given, variables, f"the new {name!r}", "variable")
    return values.take(positions, axis=values.ndim - 1)
