"""Draws of the factors, which the model integrates out."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from pymc_sbfa.compat import InferenceData
from pymc_sbfa.docstrings import shared_parameters
from pymc_sbfa.posterior.draws.result import SAMPLE_DIMS, read_result
from pymc_sbfa.posterior.pivots.identification import balance_chains
from pymc_sbfa.posterior.pivots.selection import Pivots, with_factors, with_pivots
from pymc_sbfa.posterior.predict.conditional import RandomSeed, allocate, condition
from pymc_sbfa.posterior.predict.means import add_effects
from pymc_sbfa.posterior.predict.rows import read_rows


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
    ``identify(idata, pivots=...)``. The scores include the effects of any covariates.

    Parameters
    ----------
    factors : label, position or sequence of them, optional
        Score only the matched factors with these names; or, if not `matched`, the factors with
        these pivots, in the draws that `select_factors` keeps.
    matched : bool, optional
        Whether to score the matched factors. By default, only if they are correlated or
        `name_factors` has named some.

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
    dim, coords = result.factor_dim, dict[Hashable, Any]()
    if result.is_named or result.n_correlated if matched is None else matched:
        draws, matching = result.usable_draws(), result.matching
        chosen, is_drawn = matching.locate(factors), result.usable
        columns, signs = matching.columns[draws][:, chosen], matching.signs[draws][:, chosen]
        coords |= result.coords() | {dim: matching.names[chosen].rename(dim)}
    else:
        selection = with_pivots(result, None) if factors is None else with_factors(result, factors)
        kept = balance_chains(selection)
        draws, is_drawn = tuple(map(np.ravel, kept)), np.ones(kept[0].shape, bool)
        columns = selection.columns(draws)
        signs, pivots = np.ones_like(columns), result.labels.to_numpy()[list(selection.pivots)]
        coords |= result.coords(kept) | {dim: np.arange(len(pivots))}
        coords[result.key("pivot")] = dim, pivots

    scores = allocate((*is_drawn.shape, len(rows.labels), columns.shape[1]))
    scores.fill(np.nan)
    places, signs, part = np.argwhere(is_drawn), np.where(columns < 0, np.nan, signs), slice(0)
    # The pairs' columns are drawn too, so that the scores allow for correlated residuals.
    everyone = np.arange(len(rows.labels))
    for block, _, drawn, _ in condition(result, draws, rows, everyone, random_seed):
        part = slice(part.stop, part.stop + len(drawn))
        drawn = add_effects(result, block, rows.covariates, drawn)
        drawn = np.take_along_axis(drawn, columns[part, None], axis=-1)
        scores[*places[part].T] = drawn * signs[part, None]
    coords[rows.dim] = rows.labels.rename(rows.dim)
    return xr.DataArray(scores, coords, (*SAMPLE_DIMS, rows.dim, dim), result.key("scores"))
