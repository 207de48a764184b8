"""The fitted rows or new ones, with their mean, in the order of the fitted variables."""

from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pymc_sbfa.covariance import LowRank
from pymc_sbfa.data import read_new_rows, unpack_categories
from pymc_sbfa.likelihoods import Likelihood
from pymc_sbfa.likelihoods.base import Observations
from pymc_sbfa.likelihoods.matrix import Covariances
from pymc_sbfa.posterior.draws.result import Draws, Result
from pymc_sbfa.posterior.predict.means import read_mean, read_row_covariates, total_effects
from pymc_sbfa.posterior.predict.units import check_units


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
        Their ``mu``, broadcast without copying to (chain, draw, row, variable).
    weights : numpy.ndarray or None
        Those of the fit. New rows have none.
    covariates : numpy.ndarray or None
        Standardised, with axes (row, covariate).
    slopes : numpy.ndarray or None
        What they add to the mean, with axes (chain, draw, covariate, variable).
    """

    dim: Hashable
    labels: pd.Index
    values: np.ndarray
    mean: np.ndarray
    weights: np.ndarray | None = None
    covariates: np.ndarray | None = None
    slopes: np.ndarray | None = None

    @cached_property
    def missing(self) -> np.ndarray:
        return np.isnan(self.values)

    @property
    def distinct_mean(self) -> np.ndarray:
        """`mean`, cut to a length of one along each axis on which it is only repeated."""
        return self.mean[tuple(slice(None if stride else 1) for stride in self.mean.strides)]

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


def observe(result: Result, rows: Rows, positions: np.ndarray | None = None) -> Observations:
    """Return some rows, or all with their weights, as the result's likelihood sees them.

    A draw that is to be applied to them must have their whole mean as its ``mu``.
    """
    if positions is None:
        return observe_rows(result, replace(rows, covariates=None))
    return _read(result, {"data": rows.values[positions]})


def observe_rows(result: Result, rows: Rows) -> Observations:
    """Return rows with all that an estimate of their moments needs."""
    mean = np.broadcast_to(rows.distinct_mean.mean(axis=(0, 1)), rows.values.shape)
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
    return _read(result, inputs)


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


def _read(result: Result, inputs: dict[str, np.ndarray]) -> Observations:
    kind = _likelihood(result)
    constants = {role: result.constant(role) for role in kind.observations.constants}
    return kind.read(constants | {"scale": result.scale} | inputs)
