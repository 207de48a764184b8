"""Signs that a table is something other than observations by variables."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pymc_sbfa.data.messages import name_labels
from pymc_sbfa.data.read.table import Table

_INDEX_NAME = re.compile(r"unnamed: \d+|index|level_\d+|id|.*[_ .]id|rownames|", re.IGNORECASE)
_MIN_RUN = 10  # Fewer numbers than this may fall into a pattern by chance.
_FEW_ROWS = 40  # With more, a wide table is as likely a study of genes as a questionnaire.


def layout_findings(table: Table) -> Iterator[str]:
    """Describe a transposed table, a header made of data, a row of totals, and row numbers."""
    if sign := _sign_of_transposition(table):
        yield (
            f"The data look transposed: they have {len(table.rows)} rows and {len(table.columns)} "
            f"columns, {sign}. Observations belong in the rows; if they are not, pass data.T."
        )
    if _header_is_data(table):
        yield (
            f"The names of {name_labels('column', table.columns)} look like a row of data. "
            "If the file has no header, read it with header=None."
        )
    if ends_in_totals(table.values):
        yield (
            f"The last {name_labels('row', table.rows[-1:])} holds the totals or means of the "
            "other rows, and will be fitted as data. Drop it with frame.iloc[:-1]."
        )
    numbering = [
        label
        for label, column in zip(table.columns, table.values.T, strict=True)
        if _numbers_the_rows(str(label), column[~np.isnan(column)])
    ]
    if numbering:
        yield (
            f"Found what look like row numbers in {name_labels('column', numbering)}, which will "
            "be fitted as data. Drop such a column, or make it the row labels with set_index or "
            "index_col=."
        )


def _sign_of_transposition(table: Table) -> str | None:
    """Say why a wide table seems to have its variables in the rows, if it does."""
    n_rows, n_columns = table.values.shape
    if n_columns <= n_rows or n_rows < 3:
        return None
    kinds = table.rows.inferred_type, table.columns.inferred_type
    if kinds[1] == "datetime64" != kinds[0]:
        return "and the columns are dates"
    if kinds == ("string", "integer"):
        return "and the rows have names while the columns have numbers"
    if n_columns > 20 * n_rows and n_rows < _FEW_ROWS:
        return "over 20 variables for each observation"
    if n_columns >= 20 and _rows_differ_in_scale(table.values):
        return "and the rows differ in scale far more than the columns do"
    return None


def _rows_differ_in_scale(values: NDArray[np.float64]) -> bool:
    """Whether the rows span two orders of magnitude, and vary in it more than the columns."""
    digits = np.ma.log10(np.abs(values))  # Masks zeros and NaN.
    by_row, by_column = digits.mean(axis=1), digits.mean(axis=0)
    return bool(by_row.ptp() > 2 and by_row.std() > 2 * by_column.std())


def _header_is_data(table: Table) -> bool:
    """Whether the column names are numbers, in no order, of the size of those below them."""
    if table.columns.inferred_type != "string":
        return False
    header = pd.to_numeric(table.columns, errors="coerce")
    if header.hasnans or header.is_monotonic_increasing or header.is_monotonic_decreasing:
        return False  # Ordered numbers are maturities, wavelengths or years.
    low, high = np.nanmin(table.values, axis=0), np.nanmax(table.values, axis=0)
    return bool((np.abs(header - (low + high) / 2) <= high - low).all())


def ends_in_totals(values: NDArray[np.float64]) -> bool:
    """Whether the last row sums or averages the others in every column, as in a spreadsheet."""
    body, last = values[:-1], values[-1]
    if len(body) < _MIN_RUN:
        return False
    slack = 0.005 * np.nanstd(body, axis=0)
    return any((np.abs(last - f(body, axis=0)) <= slack).all() for f in (np.nansum, np.nanmean))


def _numbers_the_rows(name: str, values: NDArray[np.float64]) -> bool:
    """Whether a column counts in steps of one, or has distinct integers and an index's name."""
    if (values != values.round()).any():
        return False
    if _INDEX_NAME.fullmatch(name):
        return len(np.unique(values)) == len(values)
    return len(values) >= _MIN_RUN and bool((np.diff(values) == 1).all())
