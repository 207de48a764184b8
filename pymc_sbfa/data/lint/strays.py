"""Values far outside their column: codes for a missing value, and slips."""

from collections.abc import Container, Hashable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pymc_sbfa.data.lint.ordinary_range import find_limits, is_code
from pymc_sbfa.data.messages import MAX_LISTED, name_labels


class _Stray(NamedTuple):
    """A value, where it is, and the limits of the rest of its column."""

    column: Hashable
    value: float
    rows: pd.Index
    low: float
    high: float


def stray_findings(
    values: NDArray[np.float64],
    rows: pd.Index,
    columns: pd.Index,
    ranked: Container[Hashable] = (),
    fitted: NDArray[np.float64] | None = None,
) -> Iterator[str]:
    """Name missing-value codes and slips, judging new rows together with the fitted ones.

    The columns in `ranked` are passed over, since the user gave labels and not these numbers.
    """
    pooled = values if fitted is None else np.vstack([fitted, values])
    codes: list[_Stray] = []
    slips: list[_Stray] = []
    for j, (low, high) in find_limits(pooled).items():
        if columns[j] in ranked:
            continue
        cells = values[:, j]
        outside = (cells < low) | (cells > high)
        for value in np.unique(cells[outside]):
            is_meant = (pooled[:, j] == value).sum() > 1 or is_code(value)
            stray = _Stray(columns[j], value, rows[cells == value], low, high)
            (codes if is_meant else slips).append(stray)
    if codes:
        numbers = ", ".join(dict.fromkeys(_spell(code.value) for code in codes))
        where = list(dict.fromkeys(code.column for code in codes))
        yield (
            f"Found what look like codes for a missing value in {name_labels('column', where)}: "
            f"{_describe(codes, 2)}. They will be read as numbers. Mark them as missing in such "
            f"columns with column.replace([{numbers}], np.nan), or with na_values= in read_csv."
        )
    if slips:
        yield (
            f"Found what look like typing errors: {_describe(slips, MAX_LISTED)}. One such value "
            "can hide all that a variable shares with the others. Correct it, or mark it as "
            "missing with frame.loc[row, column] = np.nan."
        )


def _describe(findings: list[_Stray], limit: int) -> str:
    parts = [
        f"{value:.10g} in {name_labels('row', rows)} of {name_labels('column', [column])}, "
        f"whose other values lie between {low:g} and {high:g}"
        for column, value, rows, low, high in findings[:limit]
    ]
    return "; ".join(parts + [f"and {len(findings) - limit} more"] * (len(findings) > limit))


def _spell(value: float) -> str:
    return f"{value:.15g}"
