"""Figures of all pairs of variables show a sample of the variables, if there are thousands."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_sbfa.plots.canvas import Axes
from pymc_sbfa.posterior.draws.narrowing import narrow
from pymc_sbfa.posterior.draws.result import Result


def fewer_variables(result: Result, mu: Any = None) -> tuple[Result, Any]:
    """Return the result and the user's mean, both cut down if they are too wide to draw."""
    cut = narrow(result)
    if cut is result:
        return result, mu
    kept = result.labels.get_indexer(cut.labels)
    if isinstance(mu, pd.Series | pd.DataFrame):
        mu = mu.reindex(cut.labels, axis=mu.ndim - 1)
    elif isinstance(mu, xr.DataArray) and result.variable_dim in mu.indexes:
        mu = mu.sel({result.variable_dim: cut.labels.to_numpy()})
    elif isinstance(mu, xr.DataArray):
        mu = mu.isel({result.variable_dim: kept}, missing_dims="ignore")
    elif np.shape(mu)[-1:] == result.labels.shape:
        mu = np.asarray(mu)[..., kept]
    return cut, mu


def note_omissions(ax: Axes, n_shown: int, result: Result) -> Axes:
    """Say in the title if some variables are not shown."""
    if n_shown < len(result.labels):
        ax.set_title(f"{n_shown:,} of {len(result.labels):,} variables", size="medium")
    return ax
