"""Draws of the factors, which the model integrates out."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from pymc_sbfa.compat import InferenceData
from pymc_sbfa.docstrings import shared_parameters
from pymc_sbfa.posterior.draws.result import SAMPLE_DIMS, Draws, Result, read_result
from pymc_sbfa.posterior.pivots.identification import balance_chains
from pymc_sbfa.posterior.pivots.selection import Pivots, with_factors, with_pivots
from pymc_sbfa.posterior.predict.conditional import RandomSeed, allocate, condition
from pymc_sbfa.posterior.predict.means import add_effects
from pymc_sbfa.posterior.predict.rows import Rows, read_rows


@shared_parameters
def factor_scores(
    idata: InferenceData,
    data: Any = None,
    *,
    name: str | None = None,
    mu: Any = None,
    covariates: Any = None,
    factors: Pivots | None = None,
    matched: bool | None = None,
    random_seed: RandomSeed = None,
) -> xr.DataArray:
    """Draw the factor scores of the fitted rows, or of new ones.

    With ``matched=True`` these are the factors of `summary`, with their names and signs, drawn once
    for every draw. Otherwise they are drawn for the draws that `identify` keeps, and have the order
    and the sign of its loadings. For other pivots than the most visited, pass
    ``identify(idata, pivots=...)``.

    Parameters
    ----------
    {idata}
    data : data frame or array, optional
        New rows, in the units of the fitted data, with NaN for missing values. Columns are
        matched by label if they have labels, and otherwise by position.
    {name}
    mu : array, pandas object or xarray.DataArray, optional
        The mean of the rows, in the data's units. It is needed for new rows if the fitted mean
        differs from row to row, and if the result does not hold the mean. A DataArray may have
        the result's chain, draw, row and variable dimensions. Rows are matched by position.
    covariates : data frame, optional
        Those of the new rows, if the model has covariates. Rows are matched by label, and columns
        are coded as the fitted ones were. The scores include their effects on the factors.
    factors : label, position or sequence of them, optional
        Score only the matched factors with these names; or, if not `matched`, the factors with
        these pivots, in the draws that `select_factors` keeps.
    matched : bool, optional
        Whether to score the matched factors. By default, only if they are correlated or
        `name_factors` has named some.
    {random_seed}

    Returns
    -------
    xarray.DataArray
        Dimensions (chain, draw, row, factor). Matched factors are labelled by their names, and are
        NaN in the draws that lack them or are not usable, which xarray's means and quantiles skip.
        Otherwise, for a model named ``fa``, the coordinate ``fa_pivot`` holds each factor's pivot.

    Examples
    --------
    >>> scores = sbfa.factor_scores(idata, matched=True)  # doctest: +SKIP
    >>> scores.mean(["chain", "draw"]).to_pandas()  # doctest: +SKIP
    """
    result = read_result(idata, name)
    rows = read_rows(result, data, mu, covariates)
    if result.is_named or result.n_correlated if matched is None else matched:
        return _matched_scores(result, rows, factors, random_seed)
    selection = with_pivots(result, None) if factors is None else with_factors(result, factors)
    chains, draws = balance_chains(selection)

    shape = (len(rows.labels), len(selection.pivots))
    scores = allocate((draws.size, *shape))
    start = 0
    for block, drawn in _draw_factors(result, (chains.ravel(), draws.ravel()), rows, random_seed):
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


def _draw_factors(
    result: Result, draws: Draws, rows: Rows, random_seed: RandomSeed
) -> Iterator[tuple[Draws, np.ndarray]]:
    positions = np.arange(len(rows.labels))
    for block, _, factors, _ in condition(result, draws, rows, positions, random_seed):
        yield block, add_effects(result, block, rows.covariates, factors)


def _matched_scores(
    result: Result, rows: Rows, factors: Pivots | None, random_seed: RandomSeed
) -> xr.DataArray:
    draws, matching = result.usable_draws(), result.matching
    chosen = matching.reported if factors is None else matching.locate(factors)
    scores = allocate((*result.usable.shape, len(rows.labels), len(chosen)))
    # The pairs' columns are drawn too, so that the scores allow for correlated residuals.
    for block, drawn in _draw_factors(result, draws, rows, random_seed):
        scores[block] = matching.arrange(block, drawn, chosen)
    np.copyto(scores, np.nan, where=matching.columns[:, :, None, chosen] < 0)
    return xr.DataArray(
        scores,
        dims=(*SAMPLE_DIMS, rows.dim, result.factor_dim),
        coords={
            **{dim: result.draws[dim].to_numpy() for dim in SAMPLE_DIMS},
            rows.dim: rows.labels.rename(rows.dim),
            result.factor_dim: matching.names[chosen].rename(result.factor_dim),
        },
        name=result.key("scores"),
    )
