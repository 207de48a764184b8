"""Values far outside their column: codes for a missing value, and slips."""

import re
from collections.abc import Hashable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pymc_sbfa.data.lint.ordinary_range import find_limits, is_code
from pymc_sbfa.data.messages import MAX_LISTED, name_labels
from pymc_sbfa.data.read.table import Table

_EVENT = 0.1  # Of the columns.
_CHOSEN = re.compile(r"(0\.0*)?(9\.?9\.?9|888|777|666)")  # As are -999.25 and 0.999.


class Stray(NamedTuple):
    """A value, where it is, and the limits of the rest of its column."""

    column: Hashable
    value: float
    rows: NDArray[np.intp]
    low: float
    high: float
    is_code: bool


def find_strays(table: Table, fitted: NDArray[np.float64] | None = None) -> list[Stray]:
    """Return the values far outside their columns, but for those that have a natural cause."""
    pooled = table
    if fitted is not None:
        values = np.vstack([fitted, table.values])
        pooled = Table(values, pd.RangeIndex(len(values)), table.columns)
    strays = []
    for j, (low, high) in find_limits(pooled).items():
        if table.columns[j] in table.categories:
            continue  # The user gave labels, and not these numbers.
        cells = table.values[:, j]
        for value in np.unique(cells[(cells < low) | (cells > high)]).tolist():
            recurs = (pooled.values[:, j] == value).sum() > 1
            if _is_limit(value, recurs, pooled):
                continue
            rows = np.flatnonzero(cells == value)
            stray = Stray(table.columns[j], value, rows, low, high, recurs or is_code(value))
            strays.append(stray)
    known = [table.columns.get_loc(stray.column) for stray in strays]
    return [
        x
        for x in strays
        if len(x.rows) > 1 or not _is_event(table.values[x.rows[0]], known, pooled)
    ]


def _is_event(row: NDArray[np.float64], stray_columns: list[Any], table: Table) -> bool:
    """Whether many other measurements reach their extremes in this row, as in a crash."""
    is_extreme = ((row == table.statistics.low) | (row == table.statistics.high)) & (row % 1 > 0)
    is_extreme[stray_columns] = False
    by_chance = 2 / len(table.rows)
    return bool(is_extreme.sum() >= max(3, len(row) * max(_EVENT, 5 * by_chance)))


def _is_limit(value: float, recurs: bool, table: Table) -> bool:
    """Whether a value is a floor or ceiling of detection: it recurs, yet nobody would pick it."""
    if value.is_integer() or is_code(value) or _CHOSEN.match(f"{abs(value):.7g}"):
        return False
    return recurs or ((table.statistics.low == value) | (table.statistics.high == value)).sum() > 1


def stray_findings(table: Table, fitted: NDArray[np.float64] | None = None) -> Iterator[str]:
    """Name missing-value codes and slips, judging new rows together with the fitted ones."""
    strays = find_strays(table, fitted)
    codes, slips = [x for x in strays if x.is_code], [x for x in strays if not x.is_code]
    if codes:
        numbers = ", ".join(dict.fromkeys(_spell(code.value) for code in codes))
        where = list(dict.fromkeys(code.column for code in codes))
        yield (
            f"Found what look like codes for a missing value in {name_labels('column', where)}: "
            f"{_describe(codes, table.rows, 2)}. They will be read as numbers. Mark them as "
            f"missing in such columns with column.replace([{numbers}], np.nan), or with na_values= "
            "in read_csv."
        )
    if slips:
        yield (
            f"Found what look like typing errors: {_describe(slips, table.rows, MAX_LISTED)}. One "
            "such value can hide all that a variable shares with the others. Correct it, or mark "
            "it as missing with frame.loc[row, column] = np.nan."
        )


def _describe(findings: list[Stray], labels: pd.Index, limit: int) -> str:
    parts = [
        f"{value:.10g} in {name_labels('row', labels[rows])} of {name_labels('column', [column])}, "
        f"whose other values lie between {low:g} and {high:g}"
        for column, value, rows, low, high, _ in findings[:limit]
    ]
    return "; ".join(parts + [f"and {len(findings) - limit} more"] * (len(findings) > limit))


def _spell(value: float) -> str:
    return f"{value:.15g}"
