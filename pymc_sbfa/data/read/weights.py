"""Frequency and survey weights, matched to the rows of a table."""

from dataclasses import dataclass
from typing import Any, Literal, get_args

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pymc_sbfa.data.messages import name_labels, warn
from pymc_sbfa.data.read.cells import as_floats
from pymc_sbfa.data.read.containers import as_column, as_frame, has_index, is_frame
from pymc_sbfa.data.read.labels import find_rows
from pymc_sbfa.data.read.table import Table
from pymc_sbfa.numerics import kish_size

WeightType = Literal["frequency", "survey"]

# Real counts have a median this large only if the rows list most of the possible patterns.
_LARGE_COUNT = 20
_PATTERNS_PER_ROW = 10


@dataclass(frozen=True, eq=False)
class Weights:
    """One weight for each row of a table."""

    values: NDArray[np.float64]
    are_frequencies: bool
    """If they are not, only their ratios matter."""
    size: float
    """They amount to so many observations: their sum, or else Kish's (Σw)² / Σw²."""


def read_weights(weights: Any, table: Table, weight_type: WeightType | None = None) -> Weights:
    """Read one weight for each row: by label from a pandas or xarray object, or else by position.

    Without a `weight_type`, whole numbers are frequencies and any others are survey weights.
    """
    check_weight_type(weight_type, weights)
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

    fractions = values != values.round()
    if weight_type == "frequency" and fractions.any():
        raise ValueError(
            "Frequencies must be whole numbers, unlike those of "
            f"{name_labels('row', table.rows[fractions])}, such as {values[fractions][0]}. "
            "Round them, or pass weight_type='survey' if only their ratios matter."
        )
    are_frequencies = weight_type != "survey" and not fractions.any()
    size = float(values.sum()) if are_frequencies else kish_size(values / values.max())
    if size < 2:
        raise ValueError(
            f"The weights amount to {size:.3g} observations, but a factor model needs at least 2. "
            "Look for one weight that dwarfs the others."
        )
    counted = table if values.all() else table.take(np.flatnonzero(values))
    n_rows, varies = len(counted.rows), counted.statistics.high > counted.statistics.low
    if not varies.all():
        raise ValueError(
            f"Where the weights are positive, {name_labels('column', table.columns[~varies])} "
            "cannot vary. Drop such a column, or correct the weights."
        )
    if (
        are_frequencies
        and not weight_type
        and _expand_to_population(values[values > 0], counted.values)
    ):
        warn(
            f"The weights are whole numbers, so they count as frequencies, and {n_rows:,} rows "
            f"become {size:,.0f} observations. If they are survey weights that add up to a "
            "population, that overstates the evidence: pass weight_type='survey'. If they are "
            "counts, pass weight_type='frequency'."
        )
    return Weights(values, are_frequencies, size)


def check_weight_type(weight_type: object, weights: object) -> None:
    """Refuse an unknown type of weights, and a type without weights."""
    if weight_type is None:
        return
    if not isinstance(weight_type, str) or weight_type not in get_args(WeightType):
        raise ValueError(
            "weight_type must be 'frequency', for counts of identical rows, or 'survey', for "
            f"sampling weights of which only the ratios matter, not {weight_type!r:.60}."
        )
    if weights is None:
        raise ValueError(f"weight_type={weight_type!r} needs weights=. Pass both, or neither.")


def _in_row_order(weights: Any, table: Table) -> NDArray[np.float64]:
    rows = table.rows
    if (column := as_column(weights)) is not None:
        frame = as_frame(column.to_frame())
    elif isinstance(weights, list | tuple) or is_frame(weights) or getattr(weights, "ndim", 0) == 2:
        frame = as_frame(weights)
    else:
        frame = pd.DataFrame()
    if frame.shape[1] == 1 and table.has_index and has_index(weights):
        frame = frame.iloc[find_rows(frame.index, rows, "weights")]
    if frame.shape != (len(rows), 1):
        shape = frame.shape if column is None else column.shape
        found = f"have shape {shape}" if frame.shape[1] else f"are {weights!r:.60}"
        raise ValueError(
            f"The weights {found}, but the data have {len(rows)} rows. Give one number for "
            "each row, as in weights=frame['weight'], and leave that column out of the data."
        )
    return as_floats(pd.DataFrame({"weights": frame.iloc[:, 0].to_numpy()}))[:, 0]


def _expand_to_population(counts: NDArray[np.float64], values: NDArray[np.float64]) -> bool:
    """Whether large counts belong to rows that are not a table of distinct answer patterns."""
    if np.median(counts) < _LARGE_COUNT:
        return False
    frame = pd.DataFrame(values)
    log_patterns = np.log(frame.nunique()).sum()
    return bool(log_patterns > np.log(_PATTERNS_PER_ROW * len(frame)) or frame.duplicated().any())
