"""Draws of the missing values."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_sbfa.compat import InferenceData
from pymc_sbfa.docstrings import shared_parameters
from pymc_sbfa.posterior.draws.result import SAMPLE_DIMS, read_result
from pymc_sbfa.posterior.predict.conditional import RandomSeed, allocate, condition
from pymc_sbfa.posterior.predict.rows import observe, read_rows
from pymc_sbfa.posterior.predict.stacking import stacked_draws


@shared_parameters
def impute(
    idata: InferenceData,
    data: Any = None,
    *,
    name: str | None = None,
    mu: Any = None,
    covariates: Any = None,
    stacking: bool = False,
    random_seed: RandomSeed = None,
) -> xr.DataArray:
    """Draw the missing values, given the observed values in their rows.

    Prediction needs no identification, so every posterior draw is used.

    Parameters
    ----------
    stacking : bool
        Resample the chains by their `posterior.stacking_weights`, for chains that stay in
        different modes. The ``chain`` dimension then no longer tells them apart.

    Returns
    -------
    xarray.DataArray
        Draws in the data's units; under the copula, among its values.
        For a model named ``fa`` the dimensions are (chain, draw,
        ``fa_missing``), and the last has a MultiIndex of each hole's row and variable labels,
        in the order of ``np.nonzero(np.isnan(data))``.

    Examples
    --------
    >>> means = sbfa.impute(idata).mean(["chain", "draw"])  # doctest: +SKIP
    >>> frame.fillna(means.to_series().unstack())  # doctest: +SKIP
    """
    result = read_result(idata, name)
    rows = read_rows(result, data, mu, covariates)
    rng = np.random.default_rng(random_seed)
    row, variable = np.nonzero(rows.missing)
    incomplete, among = np.unique(row, return_inverse=True)

    draws = result.all_draws()
    if stacking:
        draws = stacked_draws(result, mu if data is None else None, rng)
    values, start = allocate((len(draws[0]), len(row))), 0
    seen = observe(result, rows, incomplete)
    for block, covariance, factors, spreads in condition(result, draws, rows, incomplete, rng):
        common = np.vecdot(covariance.loadings[:, variable], factors[:, among])
        noise = np.sqrt(covariance.sigma2[:, variable]) * spreads[:, among]
        mean = rows.mean[block[0][:, None], block[1][:, None], row, variable]
        if rows.covariates is not None and rows.slopes is not None:
            mean = mean + np.vecdot(rows.slopes[block].mT[:, variable], rows.covariates[row])
        drawn = seen.to_values(rng.normal(common, noise), mean, variable)
        values[start : start + len(drawn)] = drawn
        start += len(drawn)

    dim = result.key("missing")
    holes = pd.MultiIndex.from_arrays(
        [rows.labels[row], result.labels[variable]], names=[rows.dim, result.variable_dim]
    )
    return xr.DataArray(
        values.reshape(*result.identified.shape, len(row)),
        dims=(*SAMPLE_DIMS, dim),
        coords=xr.Coordinates.from_pandas_multiindex(holes, dim).assign(result.coords()),
        name=result.key("imputed"),
    )
