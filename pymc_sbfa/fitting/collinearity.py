"""Find the variables that are nearly sums of others, for which a ridge is the remedy."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtri, ndtri

from pymc_sbfa.data import Table
from pymc_sbfa.data.lint import FEW_ROWS
from pymc_sbfa.data.statistics import less_effects, sampled_rows
from pymc_sbfa.likelihoods.base import Observations
from pymc_sbfa.likelihoods.ridge import COLLINEAR_UNIQUENESS
from pymc_sbfa.pilot.factors import Pilot
from pymc_sbfa.pilot.misfit import estimate_misfit
from pymc_sbfa.pilot.roots import Floats, compress, matrix_root

CONFIDENCE = 0.99
MIN_INVOLVED = 3
"""Two near copies are a pair, which the model has a place for."""


def find_collinear(table: Table, by_ranks: bool, covariates: Floats | None = None) -> np.ndarray:
    """Mark the variables of which the others leave nearly nothing, unless factors explain that.

    Strong factors leave little too, but their variables fit a factor model, and sums do not.
    `by_ranks` is for data that are not normal, where one extreme row can feign collinearity.
    What the variables share through the covariates does not count.
    """
    m = len(table.columns)
    collinear = np.zeros(m, bool)
    # Unless the rows outnumber the variables by a few, each variable is a sum of the others.
    if (table.n_observations or len(table.rows)) < m + FEW_ROWS:
        return collinear
    pilot, varying = _covariance(table, by_ranks, covariates)
    if (spare := pilot.size - pilot.m) < FEW_ROWS:
        return collinear
    # This is an upper confidence bound, since few rows fit well by chance.
    is_low = pilot.unexplained * (pilot.size - 1) / chdtri(spare, CONFIDENCE) < COLLINEAR_UNIQUENESS
    # Only the major factors count, since further ones can imitate any sum.
    if is_low.sum() >= MIN_INVOLVED and estimate_misfit(pilot, pilot.kaiser_count):
        collinear[varying] = is_low
    return collinear


def _covariance(table: Table, by_ranks: bool, covariates: Floats | None) -> tuple[Pilot, Any]:
    """Return the covariance of the columns that vary in a sample of the rows, and their places."""
    if table.n_observations is not None:
        return Pilot(matrix_root(table.values), table.n_observations), slice(None)
    frame = pd.DataFrame(table.sample.values)
    frame = frame.loc[:, frame.max() > frame.min()]
    if by_ranks:
        frame = ndtri(frame.rank() / (frame.count() + 1))
    if covariates is not None:
        left = less_effects(frame.to_numpy(), covariates[sampled_rows(table.values.shape)])
        frame = pd.DataFrame(left, columns=frame.columns).loc[:, np.nanstd(left, axis=0) > 0]
    inputs = {"data": frame, "mu": frame.mean(), "scale": frame.std()}
    seen = Observations({role: x.to_numpy() for role, x in inputs.items()})
    complete = frame.dropna().to_numpy()
    if len(complete) < seen.m + FEW_ROWS:
        rows = seen.pilot.rows  # The free estimate could be singular whatever the data.
    else:
        # A sum holds in the complete rows too. If they show none, the holes need no estimate.
        rows = compress(complete - complete.mean(axis=0))
        if (Pilot(rows, len(complete)).unexplained < COLLINEAR_UNIQUENESS).any():
            rows = seen.saturated.rows
    return Pilot(rows, float(frame.count().mean())), frame.columns.to_numpy()
