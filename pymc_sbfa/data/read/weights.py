"""Frequency and survey weights, matched to the rows of a table."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from pymc_sbfa.data.messages import name_labels, warn
from pymc_sbfa.data.read.cells import as_floats
from pymc_sbfa.data.read.labels import find_labels, is_unlabelled, same_labels
from pymc_sbfa.data.read.table import Table

# Real counts have a median this large only if the rows list most of the possible patterns.
_LARGE_COUNT = 20
_PATTERNS_PER_ROW = 10


@dataclass(frozen=True, eq=False)
class Weights:
    """One weight for each row of a table.

    Attributes
    ----------
    values : ndarray of shape (T,)
        As given, in the order of the rows. Some may be zero.
    are_frequencies : bool
        Whether all are whole numbers, and so count how often each row was observed.
    size : float
        The number of observations that they amount to: the sum of frequencies, or else Kish's
        (Σw)² / Σw².
    """

    values: NDArray[np.float64]
    are_frequencies: bool
    size: float


def read_weights(weights: Any, table: Table) -> Weights:
    """Read one weight for each row: by label from a pandas or xarray object, or else by position.

    Raises
    ------
    ValueError
        If a weight is negative or missing, the weights do not match the rows, or the rows with
        weight are too few to fit.

    Warns
    -----
    DataWarning
        If whole numbers look like the people that each row stands for, and not like counts.
    """
    if table.n_observations is not None:
        raise ValueError(
            "A matrix has no rows to weigh. Pass weights= with the observations, or "
            "n_observations= with a matrix that was computed with the weights."
        )
    values = _in_row_order(weights, table)
    for faulty, kind in (np.isnan(values), "missing"), (values < 0, "negative"):
        if faulty.any():
            raise ValueError(
                f"The weights are {kind} in {name_labels('row', table.rows[faulty])}. Give every "
                "row a positive weight, or zero to leave it out."
            )
    if not values.any():
        raise ValueError("The weights are all zero. Give the rows to be fitted a positive weight.")

    are_frequencies = bool((values == values.round()).all())
    relative = values / values.max()
    size = float(values.sum() if are_frequencies else relative.sum() ** 2 / (relative**2).sum())
    if size < 2:
        raise ValueError(
            f"The weights amount to {size:.3g} observations, but a factor model needs at least 2. "
            "Look for one weight that dwarfs the others."
        )
    counted = table.values[values > 0]
    varies = np.fmax.reduce(counted) > np.fmin.reduce(counted)
    if not varies.all():
        raise ValueError(
            f"Where the weights are positive, {name_labels('column', table.columns[~varies])} "
            "cannot vary. Drop such a column, or correct the weights."
        )
    if are_frequencies and _expand_to_population(values[values > 0], counted):
        warn(
            f"The weights are whole numbers, so they count as frequencies, and {len(counted):,} "
            f"rows become {size:,.0f} observations. If they are survey weights that add up to a "
            "population, that overstates the evidence: pass weights / weights.mean()."
        )
    return Weights(values, are_frequencies, size)


def _in_row_order(weights: Any, table: Table) -> NDArray[np.float64]:
    rows = table.rows
    if isinstance(weights, xr.DataArray) and weights.ndim == 1 and weights.indexes:
        weights = weights.to_series()
    if isinstance(weights, pd.DataFrame) and weights.shape[1] == 1:
        weights = weights.iloc[:, 0]
    if isinstance(weights, pd.Series) and table.has_index:
        column = weights.iloc[_find_rows(weights.index, rows)]
    else:
        array = np.asanyarray(weights, dtype=object if isinstance(weights, pd.Series) else None)
        if array.shape not in ((len(rows),), (len(rows), 1)):
            found = f"have shape {array.shape}" if array.ndim else f"are {weights!r:.60}"
            raise ValueError(
                f"The weights {found}, but the data have {len(rows)} rows. Give one number for "
                "each row, as in weights=frame['weight'], and leave that column out of the data."
            )
        column = pd.Series(array.ravel())
    return as_floats(column.to_frame("weights"))[:, 0]


def _find_rows(given: pd.Index, rows: pd.Index) -> NDArray[np.intp]:
    if same_labels(given, rows):
        return np.arange(len(rows))
    positions = find_labels(given, rows)
    # Rows numbered 0, 1, 2, ... may have been renumbered since some were dropped.
    if (positions >= 0).all() and (len(given) == len(rows) or not is_unlabelled(rows)):
        return positions
    lacking = rows[positions < 0]
    found = (
        f"there is no single weight for {name_labels('row', lacking)}"
        if len(lacking)
        else f"there are {len(given)} weights for {len(rows)} rows"
    )
    raise ValueError(
        f"The labels of the weights do not match the data's: {found}. Give both the same index, "
        "or pass weights.to_numpy() if they are in the same order."
    )


def _expand_to_population(counts: NDArray[np.float64], values: NDArray[np.float64]) -> bool:
    """Whether large counts belong to rows that are not a table of distinct answer patterns."""
    if np.median(counts) < _LARGE_COUNT:
        return False
    frame = pd.DataFrame(values)
    log_patterns = np.log(frame.nunique()).sum()
    return bool(log_patterns > np.log(_PATTERNS_PER_ROW * len(frame)) or frame.duplicated().any())
