"""Values far outside their column: codes for a missing value, slips, and other units."""

import re
from collections.abc import Hashable, Iterator
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pymc_sbfa.data.lint.gaps import find_limits, is_code
from pymc_sbfa.data.messages import MAX_NAMED, name_labels
from pymc_sbfa.data.read.table import Table

_CHOSEN = re.compile(r"(0\.0*)?(9\.?9\.?9|888|777|666)")  # As are -999.25 and 0.999.


class Stray(NamedTuple):
    """Far values of one kind, where they are, and the limits of the rest of their column."""

    kind: Literal["code", "slip", "part"]
    values: list[float]
    rows: NDArray[np.intp]
    column: Hashable
    low: float
    high: float


def find_strays(table: Table, fitted: NDArray[np.float64] | None = None) -> list[Stray]:
    """Return the values far outside their columns, but for those that have a natural cause."""
    pooled = table
    if fitted is not None:
        values = np.vstack([fitted, table.values])
        pooled = Table(values, pd.RangeIndex(len(values)), table.columns)
    strays, limits = [], find_limits(pooled)
    for j, (low, high) in limits.items():
        if table.columns[j] in table.categories:
            continue  # The user gave labels, and not these numbers.
        cells = table.values[:, j]
        far = np.unique(cells[(cells < low) | (cells > high)]).tolist()
        others = [value for value in far if not is_code(value)]
        parts = [far] if len(others) > MAX_NAMED else [[value] for value in far]
        for part in parts:
            rows = np.flatnonzero(np.isin(cells, part))
            recurs = (pooled.values[:, j] == part[0]).sum() > 1
            kind: Literal["code", "slip", "part"] = "part" if part[1:] else "slip"
            if kind == "slip" and _is_limit(part[0], recurs, pooled):
                continue
            if kind == "slip" and (recurs or is_code(part[0])):
                kind = "code"
            is_plain = kind == "code" and (recurs or part[0].is_integer())
            if is_plain or not _stand_out(table.values[rows], list(limits), pooled):
                strays.append(Stray(kind, part, rows, table.columns[j], low, high))
    return strays


@np.errstate(all="ignore")
def _stand_out(rows: NDArray[np.float64], stray_columns: list[int], table: Table) -> bool:
    """Tell whether many sound columns set these rows apart too, as with a crash or a group."""
    scores = np.nansum((rows - table.statistics.mean) / table.statistics.std, axis=0)
    n_far = (np.abs(np.delete(scores, stray_columns)) > 3 * np.sqrt(len(rows))).sum()
    return bool(n_far >= max(3, len(scores) / 10))


def _is_limit(value: float, recurs: bool, table: Table) -> bool:
    """Tell whether a value is a limit of detection: it recurs, yet nobody would choose it."""
    if value.is_integer() or is_code(value) or _CHOSEN.match(f"{abs(value):.7g}"):
        return False
    return recurs or ((table.statistics.low == value) | (table.statistics.high == value)).sum() > 1


def stray_findings(table: Table, fitted: NDArray[np.float64] | None = None) -> Iterator[str]:
    """Name codes, slips and far parts, judging new rows together with the fitted ones."""
    strays = find_strays(table, fitted)
    if codes := [stray for stray in strays if stray.kind == "code"]:
        numbers = ", ".join(dict.fromkeys(f"{code.values[0]:.15g}" for code in codes))
        where = list(dict.fromkeys(code.column for code in codes))
        yield (
            f"Found what look like codes for a missing value in {name_labels('column', where)}: "
            f"{_describe(codes, table.rows, 2)}. They will be read as numbers. Mark them as "
            f"missing in such columns with column.replace([{numbers}], np.nan), or with na_values= "
            "in read_csv."
        )
    if slips := [stray for stray in strays if stray.kind == "slip"]:
        yield (
            f"Found what look like typing errors: {_describe(slips, table.rows, MAX_NAMED)}. One "
            "such value can hide all that a variable shares with the others. Correct it, or mark "
            "it as missing with frame.loc[row, column] = np.nan."
        )
    if parts := [stray for stray in strays if stray.kind == "part"]:
        yield (
            f"Found a column that falls in two far parts: {_describe(parts, table.rows, 2)}. They "
            "may be typing errors or in other units, as is a year of birth among ages, and will "
            "outweigh the rest. Convert them, or mark them as missing."
        )


def _describe(strays: list[Stray], labels: pd.Index, limit: int) -> str:
    parts = []
    for _, values, rows, column, low, high in strays[:limit]:
        found = f"{values[0]:g} to {values[-1]:g}" if values[1:] else f"{values[0]:.10g}"
        parts.append(
            f"{found} in {name_labels('row', labels[rows])} of {name_labels('column', [column])}, "
            f"whose other values lie between {low:g} and {high:g}"
        )
    return "; ".join(parts + [f"and {len(strays) - limit} more"] * (len(strays) > limit))
