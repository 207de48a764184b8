"""The fitted rows or new ones, with their mean, in the order of the fitted variables."""

from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import chdtri

from pymc_sbfa.covariance import LowRank
from pymc_sbfa.data import match_labels, read_new_covariates, read_new_rows, unpack_categories
from pymc_sbfa.data.messages import name_labels, warn
from pymc_sbfa.likelihoods import Likelihood
from pymc_sbfa.likelihoods.base import Covariances, Observations
from pymc_sbfa.posterior.draws.result import SAMPLE_DIMS, Draws, Result

#: By what factor the spread of most columns, or of any one, may differ from the fitted spread.
#: Fitted rows leave less room for a slip than a matrix, and later returns can be far wilder.
_LIMITS_FOR_MATRIX, _LIMITS_FOR_ROWS = (1.5, 3.0), (5.0, 20.0)
_CHANCE = 1e-6  # that normal rows in the right units lie so far out


@dataclass(frozen=True)
class Rows:
    """Data to condition on."""

    dim: Hashable
    labels: pd.Index
    values: np.ndarray
    mean: np.ndarray
    """This is their ``mu``, broadcast without copying to (chain, draw, row, variable)."""
    weights: np.ndarray | None = None
    """New rows have none."""
    covariates: np.ndarray | None = None
    """They are standardised, with axes (row, covariate)."""
    slopes: np.ndarray | None = None
    """Each covariate adds these to the mean, with axes (chain, draw, covariate, variable)."""

    @cached_property
    def missing(self) -> np.ndarray:
        return np.isnan(self.values)

    @property
    def mean_is_fixed(self) -> bool:
        """Whether all draws share one mean."""
        return self.mean.strides[:2] == (0, 0) and self.slopes is None

    def mean_at(self, chain: int, draw: int, positions: np.ndarray | slice) -> np.ndarray:
        """Return the whole mean of some rows in one draw: as one row, if they share it."""
        mean = self.mean[chain, draw]
        mean = mean[positions] if mean.strides[0] else mean[:1]
        if self.covariates is None or self.slopes is None:
            return mean
        return mean + self.covariates[positions] @ self.slopes[chain, draw]


def distinct(mean: np.ndarray) -> np.ndarray:
    """Cut a broadcast array to a length of one along each axis on which it is only repeated."""
    return mean[tuple(slice(None if stride else 1) for stride in mean.strides)]


def observe(result: Result, rows: Rows, positions: np.ndarray | None = None) -> Observations:
    """Return some rows, or all with their weights, as the result's likelihood sees them.

    A draw that is to be applied to them must have their whole mean as its ``mu``.
    """
    if positions is None:
        return observe_rows(result, replace(rows, covariates=None))
    return read_observations(result, {"data": rows.values[positions]})


def observe_rows(result: Result, rows: Rows) -> Observations:
    """Return rows with all that an estimate of their moments needs."""
    mean = np.broadcast_to(distinct(rows.mean).mean(axis=(0, 1)), rows.values.shape)
    inputs = {"data": rows.values, "mu": mean}
    if rows.covariates is not None:
        inputs["covariates"] = rows.covariates
    if rows.weights is not None:
        inputs["weights"] = rows.weights
        if result.key("are_frequencies") in result.constants:
            inputs["are_frequencies"] = result.constant("are_frequencies")
    for role in _likelihood(result).observations.parameters:
        if result.key(role) not in result.draws:
            inputs[role] = result.drawn_or_fixed(role)[0, 0]
    return read_observations(result, inputs)


def observe_fitted(result: Result) -> Observations:
    """Return what was fitted, be it rows or a matrix."""
    if not result.is_matrix:
        return observe_rows(result, read_rows(result, None, None))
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
    arrays = {"loadings": result.sampled_loadings, "sigma2": result.unscaled_sigma2}
    if result.correlation is not None:
        arrays["correlation"] = result.correlation
    arrays |= {role: result.drawn_or_fixed(role) for role in seen.parameters}
    return lambda chain, draw: {role: values[chain, draw] for role, values in arrays.items()}


def row_covariances(
    result: Result, draws: Draws, entries_per_draw: int
) -> Iterator[tuple[Draws, LowRank]]:
    """Yield blocks of a row's covariance on the scale that was sampled, but without any ridge.

    The added variance serves the fit alone: left-out rows are predicted better without it.
    """
    for block, sampled in result.raw.covariances(draws, entries_per_draw):
        yield block, replace(sampled, sigma2=result.unscaled_sigma2[block])


def read_rows(result: Result, data: Any, mu: Any, covariates: Any = None) -> Rows:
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
    kind = {"has_index": has_index, "are_new": data is not None}
    mean = read_mean(result, mu, labels, **kind)
    if data is not None:
        check_units(result, values, None if mu is None else mean[0, 0])
    covariates = read_row_covariates(result, covariates, labels, **kind)
    slopes = None if covariates is None else total_effects(result.raw).mT * result.scale
    return Rows(dim, labels, values, mean, weights, covariates, slopes)


def _likelihood(result: Result) -> type[Likelihood]:
    return Likelihood.from_code(int(result.constant("likelihood", 0)))


def read_observations(result: Result, inputs: dict[str, np.ndarray]) -> Observations:
    kind = _likelihood(result)
    constants = {role: result.constant(role) for role in kind.observations.constants}
    return kind.read(constants | {"scale": result.scale} | inputs)


def read_mean(
    result: Result, mu: Any, labels: pd.Index, *, has_index: bool, are_new: bool
) -> np.ndarray:
    """Return `mu`, or else the fitted mean, broadcast to (chain, draw, row, variable)."""
    dim = result.observed.dims[0]
    if mu is None:
        mu = _fitted_mean(result, dim, are_new)
    elif isinstance(mu, pd.Series | pd.DataFrame | xr.DataArray):
        mu = _in_row_order(result, mu, dim, labels if has_index else None)
    mean = _as_array(result, mu, dim)
    shape = (*result.identified.shape, len(labels), len(result.labels))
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
    return broadcast


def read_row_covariates(
    result: Result, covariates: Any, labels: pd.Index, *, has_index: bool, are_new: bool
) -> np.ndarray | None:
    """Return the covariates of the rows, standardised as the fitted ones, if the model has any."""
    if not len(names := result.covariates):
        if covariates is not None:
            raise ValueError(f"{result.name!r} was fitted without covariates. Leave them out.")
        return None
    if are_new and covariates is None:
        raise ValueError(
            f"{result.name!r} was fitted with covariates ({', '.join(map(str, names))}), so new "
            "rows need theirs. Pass them as covariates=, in the form that the fitted ones had."
        )
    if covariates is None:
        return result.standardized_covariates()
    if not are_new:
        raise ValueError(
            "covariates= describes new rows, and the fitted ones have theirs in the result. Pass "
            "the rows as data= too, or leave it out."
        )
    coding = result.constant("covariate_coding")
    new = read_new_covariates(covariates, labels, names, coding, has_index)
    return result.standardized_covariates(new.values)


def total_effects(result: Result) -> np.ndarray:
    """Return ΛA + Δ, with axes (chain, draw, variable, covariate)."""
    total = result.direct_effects.copy()
    for block, loadings in result.blocks(result.all_draws()):
        total[block] += loadings[..., result.kinds.correlated] @ result.factor_effects[block]
    return total


def add_effects(
    result: Result, block: Draws, covariates: np.ndarray | None, factors: np.ndarray
) -> np.ndarray:
    """Add Ax, in place, to factors with axes (draw, row, factor), and return them."""
    if covariates is not None:
        factors[..., result.kinds.correlated] += covariates @ result.factor_effects[block].mT
    return factors


def _in_row_order(result: Result, mu: Any, dim: Hashable, labels: pd.Index | None) -> xr.DataArray:
    """Match a labelled mean to the rows, if they have labels."""
    if not isinstance(mu, xr.DataArray):
        mu = xr.DataArray(mu, dims=(dim, result.variable_dim)[-mu.ndim :])
    if labels is None or dim not in mu.indexes:
        return mu
    return mu.isel({dim: match_labels(mu.indexes[dim], labels, "mu", "row")})


def _fitted_mean(result: Result, row_dim: Hashable, are_new: bool) -> xr.DataArray:
    key = result.key("mu")
    group = result.draws if key in result.draws else result.constants
    if key not in group:
        raise ValueError(
            f"The result does not hold the mean {key}. Pass it as mu=, or list it in var_names= "
            "when you sample."
        )
    if are_new and row_dim in group[key].dims:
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


def check_units(result: Result, values: np.ndarray, mean: np.ndarray | None) -> None:
    """Warn if rows lie far wider or narrower around their mean than the fitted data did."""
    fitted, seen = result.observed.to_numpy(), ~np.isnan(values)
    if not seen.any():
        return
    if result.is_matrix:
        spread, (most, any_one) = np.sqrt(fitted.diagonal()), _LIMITS_FOR_MATRIX
    elif mean is None or result.likelihood == "copula":
        mean, spread = np.nanmean(fitted, axis=0), np.nanstd(fitted, axis=0)
        most, any_one = _LIMITS_FOR_ROWS
    else:  # The fitted spread includes that of the fitted mean, and says little of these rows.
        return

    kept = seen.any(axis=0) & (spread > 0)
    n, gaps = seen.sum(axis=0)[kept], np.abs(values - mean)[:, kept] / spread[kept]
    ratios = np.sqrt(np.nanmean(gaps**2, axis=0))
    # A few outlying rows must not pass for other units. Half of normal gaps exceed 0.67.
    widths = np.minimum(ratios, np.nanmedian(gaps, axis=0) / 0.67)
    is_wide = widths**2 * n > chdtri(n, _CHANCE)
    is_narrow = n >= 20  # A few rows may be made up, as a profile near the mean is.
    off = is_wide & (widths > most) | is_narrow & (ratios < 1 / most)
    if 2 * off.sum() <= len(off):
        # One column alone may be narrow because the rows were chosen by it.
        off = is_wide & (widths > any_one)
    if not off.any():
        return
    remedy = "Pass them in the units of the fitted rows, neither standardised nor rescaled."
    if result.is_matrix:
        remedy = "Pass them in the units of the fitted covariances, with their means as mu=."
        if np.allclose(spread, 1.0):
            remedy = (
                "The fit was to correlations, so standardise the rows, as in "
                "(rows - rows.mean()) / rows.std(), and pass mu=0."
            )
    warn(
        f"In {name_labels('column', result.labels[kept][off])}, the new rows lie "
        f"{np.median(ratios[off]):.3g} times as far from the mean as the fitted data do, so they "
        f"seem to be in other units, and what is computed from them will be wrong. {remedy}"
    )
