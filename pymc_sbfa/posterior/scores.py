"""Draws of what the model integrates out: the factors, and the missing values."""

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import psutil
import xarray as xr

from pymc_sbfa.compat import InferenceData
from pymc_sbfa.posterior.identification import balance_chains
from pymc_sbfa.posterior.result import SAMPLE_DIMS, Draws, Result, read_result
from pymc_sbfa.posterior.rows import Rows, read_rows
from pymc_sbfa.posterior.selection import Pivots, with_factors, with_pivots

RandomSeed: TypeAlias = int | np.random.Generator | None


def factor_scores(
    idata: InferenceData,
    data: Any = None,
    *,
    name: str | None = None,
    mu: Any = None,
    factors: Pivots | None = None,
    random_seed: RandomSeed = None,
) -> xr.DataArray:
    """Draw the factor scores of the fitted rows, or of new ones.

    There is one draw for each draw that `identify` keeps, so the scores have the order and the
    sign of ``identify(idata)``'s loadings and can be averaged. For other pivots than the most
    visited, pass ``identify(idata, pivots=...)``.

    Parameters
    ----------
    idata : InferenceData or DataTree
        The result of ``pm.sample`` or `identify`.
    data : data frame or array, optional
        New rows, in the units of the fitted data, with NaN for missing values. Columns are
        matched by label if they have labels, and otherwise by position.
    name : str, optional
        The factor model, if the result holds several.
    mu : array, pandas object or xarray.DataArray, optional
        The mean of the rows, in the data's units. It is needed for new rows if the fitted mean
        differs from row to row, and if the result does not hold the mean. A DataArray may have
        the result's chain, draw, row and variable dimensions. Rows are matched by position.
    factors : label, position or sequence of them, optional
        Score only the factors with these pivots, in the draws that `select_factors` keeps.
    random_seed : int or numpy.random.Generator, optional
        The source of randomness.

    Returns
    -------
    xarray.DataArray
        Dimensions (chain, draw, row, factor). For a model named ``fa``, the coordinate
        ``fa_pivot`` holds each factor's pivot.

    Examples
    --------
    >>> sbfa.factor_scores(idata).mean(["chain", "draw"]).to_pandas()  # doctest: +SKIP
    """
    result = read_result(idata, name)
    rows = read_rows(result, data, mu)
    selection = with_pivots(result, None) if factors is None else with_factors(result, factors)
    chains, draws = balance_chains(selection)

    shape = (len(rows.labels), len(selection.pivots))
    scores = _allocate((draws.size, *shape))
    start = 0
    for block, _, drawn in _draw_factors(
        result, (chains.ravel(), draws.ravel()), rows, np.arange(shape[0]), random_seed
    ):
        columns = selection.columns(block)[:, None]
        scores[start : start + len(drawn)] = np.take_along_axis(drawn, columns, axis=-1)
        start += len(drawn)
    return xr.DataArray(
        scores.reshape(*draws.shape, *shape),
        dims=(*SAMPLE_DIMS, rows.dim, result.factor_dim),
        coords={
            "chain": result.draws["chain"].to_numpy()[chains[:, 0]],
            "draw": np.arange(draws.shape[1]),
            rows.dim: rows.labels.rename(rows.dim),
            result.factor_dim: np.arange(shape[1]),
            result.key("pivot"): (
                result.factor_dim,
                result.labels.to_numpy()[list(selection.pivots)],
            ),
        },
        name=result.key("scores"),
    )


def impute(
    idata: InferenceData,
    data: Any = None,
    *,
    name: str | None = None,
    mu: Any = None,
    random_seed: RandomSeed = None,
) -> xr.DataArray:
    """Draw the missing values, given the observed values in their rows.

    Prediction needs no identification, so every posterior draw is used.

    Parameters
    ----------
    idata : InferenceData or DataTree
        The result of ``pm.sample`` or `identify`.
    data : data frame or array, optional
        New rows to complete, as in `factor_scores`. The default is the fitted rows.
    name : str, optional
        The factor model, if the result holds several.
    mu : array, pandas object or xarray.DataArray, optional
        The mean of the rows, as in `factor_scores`.
    random_seed : int or numpy.random.Generator, optional
        The source of randomness.

    Returns
    -------
    xarray.DataArray
        Draws in the data's units. For a model named ``fa`` the dimensions are (chain, draw,
        ``fa_missing``), and the last has a MultiIndex of each hole's row and variable labels,
        in the order of ``np.nonzero(np.isnan(data))``.

    Examples
    --------
    >>> means = sbfa.impute(idata).mean(["chain", "draw"])  # doctest: +SKIP
    >>> frame.fillna(means.to_series().unstack())  # doctest: +SKIP
    """
    result = read_result(idata, name)
    rows = read_rows(result, data, mu)
    rng = np.random.default_rng(random_seed)
    row, variable = np.nonzero(rows.missing)
    incomplete, row_among_incomplete = np.unique(row, return_inverse=True)

    values = _allocate((*result.identified.shape, len(row)))
    for block, loadings, factors in _draw_factors(
        result, result.all_draws(), rows, incomplete, rng
    ):
        common = np.vecdot(loadings[:, variable], factors[:, row_among_incomplete])
        standardized = rng.normal(common, np.sqrt(result.sigma2[block][:, variable]))
        mean = rows.mean[block[0][:, None], block[1][:, None], row, variable]
        values[block] = mean + result.scale[variable] * standardized

    dim = result.key("missing")
    holes = pd.MultiIndex.from_arrays(
        [rows.labels[row], result.labels[variable]], names=[rows.dim, result.variable_dim]
    )
    return xr.DataArray(
        values,
        dims=(*SAMPLE_DIMS, dim),
        coords=xr.Coordinates.from_pandas_multiindex(holes, dim).assign(
            {key: result.draws[key].to_numpy() for key in SAMPLE_DIMS}
        ),
        name=result.key("imputed"),
    )


def _allocate(shape: tuple[int, ...]) -> np.ndarray:
    """Refuse an array that cannot fit, which the system would grant and later kill us for."""
    needed, available = 8 * math.prod(shape), psutil.virtual_memory().available
    if needed > available:
        raise MemoryError(
            f"These draws need {needed / 1e9:,.1f} GB, but {available / 1e9:,.1f} GB of memory are "
            "free. Thin the result, as in idata.isel(draw=slice(None, None, 10)), or pass some of "
            "the rows as data=."
        )
    return np.empty(shape)


def _draw_factors(
    result: Result, draws: Draws, rows: Rows, positions: np.ndarray, random_seed: RandomSeed
) -> Iterator[tuple[Draws, np.ndarray, np.ndarray]]:
    """Yield blocks of draws, their loadings, and factors for the rows at `positions`.

    With β and Σ cut to a row's observed entries z, its factors are normal with precision
    P = I + β'Σ⁻¹β and mean P⁻¹β'Σ⁻¹z. They have axes (draw, row, factor).
    """
    rng = np.random.default_rng(random_seed)
    missing = rows.missing[positions]
    members: defaultdict[bytes, list[int]] = defaultdict(list)
    for row, holes in enumerate(missing):
        members[holes.tobytes()].append(row)
    patterns = [(np.flatnonzero(missing[same[0]]), np.array(same)) for same in members.values()]
    fixed = rows.residuals(0, 0, positions) if rows.mean_is_fixed else None

    entries = (len(positions) + int(missing.sum())) * (int(result.array("n_factors").max()) + 1)
    for block, loadings in result.blocks(draws, entries):
        weighted = loadings / result.sigma2[block][..., None]
        if fixed is not None:
            factors = fixed @ weighted
        else:
            residuals = (rows.residuals(c, d, positions) for c, d in zip(*block, strict=True))
            factors = np.stack([z @ w for z, w in zip(residuals, weighted, strict=True)])

        complete = np.eye(loadings.shape[-1]) + weighted.mT @ loadings
        for holes, member in patterns:
            precision = complete - weighted[:, holes].mT @ loadings[:, holes]
            # Noise with covariance P, added before solving, comes out with covariance P⁻¹.
            target = factors[:, member].mT
            noise = np.linalg.cholesky(precision) @ rng.standard_normal(target.shape)
            factors[:, member] = np.linalg.solve(precision, target + noise).mT
        yield block, loadings, factors
