"""Posterior means for new rows, free of the noise of random draws.

Each row's answer depends on that row alone, as a transformer in a pipeline requires.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from pymc_sbfa.compat import InferenceData
from pymc_sbfa.covariance import LowRank, hole_patterns
from pymc_sbfa.likelihoods.copula import DiscreteCells
from pymc_sbfa.pilot.completion import BoundedRows, infer_factors
from pymc_sbfa.posterior.draws.intervals import ENOUGH_DRAWS, thin
from pymc_sbfa.posterior.draws.result import Draws, Result, read_result
from pymc_sbfa.posterior.predict.rows import (
    Rows,
    add_effects,
    observe,
    parameter_reader,
    read_rows,
    row_covariances,
)

MAX_DRAWS_FOR_INTERVALS = 40
"""With discrete cells a draw costs some thirty times as much."""


def mean_scores(
    idata: InferenceData,
    data: Any = None,
    *,
    name: str | None = None,
    mu: Any = None,
    covariates: Any = None,
) -> pd.DataFrame:
    """Return the mean of ``factor_scores(matched=True)``, rows by reported factors."""
    result = read_result(idata, name)
    rows, matching = read_rows(result, data, mu, covariates), result.matching
    total, visits = np.zeros((len(rows.labels), len(matching.reported))), 0
    for block, means in _factor_means(result, rows):
        means = add_effects(result, block, rows.covariates, means)
        total += matching.arrange(block, means, matching.reported).sum(axis=0)
        visits += (matching.columns[block][:, matching.reported] >= 0).sum(axis=0)
    return pd.DataFrame(total / visits, rows.labels, matching.names[matching.reported])


def log_predictive_density(
    idata: InferenceData,
    data: Any = None,
    *,
    name: str | None = None,
    mu: Any = None,
    covariates: Any = None,
) -> pd.Series:
    """Return the log of each row's mean density over the draws, in the data's units."""
    result = read_result(idata, name)
    rows = read_rows(result, data, mu, covariates)
    everyone = np.arange(len(rows.labels))
    seen = observe(result, rows, everyone)
    # The log of a mean is too low where few draws carry it, as they do among many variables.
    draws = thin(result.all_draws(), max(ENOUGH_DRAWS, 4 * seen.m))
    parameters, total = parameter_reader(result, seen), np.full(len(everyone), -np.inf)
    for chain, draw in zip(*draws, strict=True):
        given = parameters(chain, draw) | {"mu": rows.mean_at(chain, draw, everyone)}
        total = np.logaddexp(total, seen.row_logp(given))
    return pd.Series(total - np.log(len(draws[0])), rows.labels, name="log_density")


def _factor_means(result: Result, rows: Rows) -> Iterator[tuple[Draws, np.ndarray]]:
    """Yield blocks of (draw, row, factor). A t row's weight changes the spread, not the mean."""
    everyone, patterns = np.arange(len(rows.labels)), hole_patterns(rows.missing)
    seen = observe(result, rows, everyone)
    most = MAX_DRAWS_FOR_INTERVALS if isinstance(seen, DiscreteCells) else ENOUGH_DRAWS
    draws = thin(result.usable_draws(), most)
    for block, covariance in row_covariances(result, draws, rows.values.size):
        means = (rows.mean_at(chain, draw, everyone) for chain, draw in zip(*block, strict=True))
        if isinstance(seen, DiscreteCells):
            bounds = ((seen.cells.lower - mean, seen.cells.upper - mean) for mean in means)
            yield block, np.array([_within(covariance[n], *each) for n, each in enumerate(bounds)])
        else:
            projected = covariance.project(np.array([seen.centred(mean) for mean in means]))
            yield block, covariance.factors_given(projected, patterns)


def _within(covariance: LowRank, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """Return the mean factors of rows whose cells lie within bounds."""
    bounded = BoundedRows(lower, upper, lower[:, :0], np.ones(len(lower)))
    return infer_factors(covariance, bounded).scores @ covariance.structure
