"""Find the variables that are nearly sums of others, for which a ridge is the remedy."""

import numpy as np
import pandas as pd
from scipy.special import chdtri, ndtri

from pymc_sbfa.data import Table
from pymc_sbfa.data.statistics import less_effects, sampled_rows
from pymc_sbfa.likelihoods.base import Observations, Sketch
from pymc_sbfa.likelihoods.ridge import COLLINEAR_UNIQUENESS
from pymc_sbfa.likelihoods.working import Floats, matrix_root
from pymc_sbfa.priors.pilot import spectrum, standardise
from pymc_sbfa.priors.traits import estimate_misfit
from pymc_sbfa.priors.traits.count import count_above, kaiser_references

CONFIDENCE = 0.99
MIN_INVOLVED = 3
"""Two near copies are a pair, which the model has a place for."""
MIN_SPARE_ROWS = 10
"""Beyond the number of variables. With none, every variable is a sum of the others."""


def find_collinear(table: Table, by_ranks: bool, covariates: Floats | None = None) -> np.ndarray:
    """Mark the variables of which the others leave nearly nothing, unless factors explain that.

    Strong factors leave little too, but their variables fit a factor model, and sums do not.
    `by_ranks` is for data that are not normal, where one extreme row can feign collinearity.
    What the variables share through the covariates does not count.
    """
    m = len(table.columns)
    collinear = np.zeros(m, bool)
    if (table.n_observations or len(table.rows)) < m + MIN_SPARE_ROWS:
        return collinear
    (rows, size), varying = _sketch(table, by_ranks, covariates)
    if (spare := size - len(varying)) < MIN_SPARE_ROWS:
        return collinear
    # An upper confidence bound, since few rows fit well by chance.
    is_low = _unexplained(rows) * (size - 1) / chdtri(spare, CONFIDENCE) < COLLINEAR_UNIQUENESS
    if is_low.sum() >= MIN_INVOLVED and not _fits_its_factors(rows, size):
        collinear[varying] = is_low
    return collinear


def _fits_its_factors(rows: Floats, size: float) -> bool:
    """Only the major factors count, since further ones can imitate any sum."""
    values = spectrum(standardise(rows))
    return not estimate_misfit(rows, size, count_above(values, kaiser_references(values, size)))


def _sketch(table: Table, by_ranks: bool, covariates: Floats | None) -> tuple[Sketch, np.ndarray]:
    """Return the covariance of the columns that vary in a sample of the rows, and their places."""
    if table.n_observations is not None:
        return Sketch(matrix_root(table.values), table.n_observations), np.arange(
            len(table.columns)
        )
    frame = pd.DataFrame(table.sample.values)
    frame = frame.loc[:, frame.max() > frame.min()]
    if by_ranks:
        frame = ndtri(frame.rank() / (frame.count() + 1))
    if covariates is not None:
        left = less_effects(frame.to_numpy(), covariates[sampled_rows(table.values.shape)])
        frame = pd.DataFrame(left, columns=frame.columns).loc[:, np.nanstd(left, axis=0) > 0]
    inputs = {"data": frame, "mu": frame.mean(), "scale": frame.std()}
    seen = Observations({role: x.to_numpy() for role, x in inputs.items()})
    # With few complete rows, the free estimate can be singular whatever the data.
    is_bounded = len(frame.dropna()) >= frame.shape[1] + MIN_SPARE_ROWS
    sketch = seen.saturated if is_bounded else seen.sketch
    return Sketch(sketch.rows, float(frame.count().mean())), frame.columns.to_numpy()


def _unexplained(rows: Floats) -> Floats:
    """Return 1 - R² of each variable on all others. The correlations may be singular."""
    rows = standardise(rows)
    values, vectors = np.linalg.eigh(rows.T @ rows)
    return 1.0 / (vectors**2 / np.maximum(values, 1e-12)).sum(axis=1)
