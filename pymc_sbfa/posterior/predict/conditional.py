"""Draws of a row's factors and of its holes, given its cells and a draw of the parameters."""

from collections.abc import Hashable, Iterator
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from pymc_sbfa.compat import InferenceData
from pymc_sbfa.covariance import LowRank, hole_patterns
from pymc_sbfa.docstrings import shared_parameters
from pymc_sbfa.memory import allocate
from pymc_sbfa.posterior.draws.result import SAMPLE_DIMS, Draws, Result, read_result
from pymc_sbfa.posterior.pivots.identification import balance_chains
from pymc_sbfa.posterior.pivots.selection import Pivots, with_factors, with_pivots
from pymc_sbfa.posterior.predict.rows import (
    Rows,
    add_effects,
    observe,
    parameter_reader,
    read_rows,
    row_covariances,
)
from pymc_sbfa.posterior.predict.stacking import stacked_draws

RandomSeed: TypeAlias = int | np.random.Generator | None


class Conditioned(NamedTuple):
    """Some draws, each with one draw of what lies behind the rows."""

    block: Draws
    covariance: LowRank
    factors: np.ndarray
    """(draw, row, factor), without what the covariates add."""
    spreads: np.ndarray
    """(draw, row): what multiplies the standard deviations of a row's factors and noise."""


def condition(
    result: Result, draws: Draws, rows: Rows, positions: np.ndarray, random_seed: RandomSeed
) -> Iterator[Conditioned]:
    """Draw the likelihood's latent variables for the rows at `positions`, then their factors."""
    rng = np.random.default_rng(random_seed)
    seen = observe(result, rows, positions)
    parameters, missing = parameter_reader(result, seen), rows.missing[positions]
    patterns, fixed = hole_patterns(missing), None
    if rows.mean_is_fixed and seen.is_gaussian:
        fixed = seen.centred(rows.mean_at(0, 0, positions))

    entries = (len(positions) + int(missing.sum())) * (int(result.array("n_factors").max()) + 1)
    for block, covariance in row_covariances(result, draws, entries):
        spreads = np.ones((len(block[0]), len(positions)))
        if fixed is not None:
            projected = covariance.project(fixed)
        else:
            projected = np.empty((*spreads.shape, covariance.loadings.shape[-1]))
            for n, (chain, draw) in enumerate(zip(*block, strict=True)):
                given = parameters(chain, draw) | {"mu": rows.mean_at(chain, draw, positions)}
                gaussian, spreads[n] = seen.gaussian_rows(rng, given)
                projected[n] = covariance[n].project(gaussian)
        factors = covariance.factors_given(projected, patterns, rng, spreads)
        yield Conditioned(block, covariance, factors, spreads)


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
