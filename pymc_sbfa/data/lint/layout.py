"""Signs that a table is something other than observations by variables."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pymc_sbfa.data.lint import FEW_ROWS
from pymc_sbfa.data.matrix.printed import USE_N_OBSERVATIONS
from pymc_sbfa.data.matrix.recognition import resembles_matrix
from pymc_sbfa.data.messages import name_labels
from pymc_sbfa.data.read.table import Table
from pymc_sbfa.data.statistics import SAMPLED_ROWS

_INDEX_NAME = re.compile(r"unnamed: \d+|index|level_\d+|id|.*[_ .]id|rownames|", re.IGNORECASE)
_MAX_ITEMS = 40  # With more rows, a wide table is as likely a study of genes as a questionnaire.


def matrix_findings(table: Table) -> Iterator[str]:
    """Say so if the table is nearly a matrix."""
    if resembles_matrix(table.values, table.rows, table.columns):
        yield (
            "The data look like a correlation or covariance matrix, but its rows will be fitted "
            f"as observations. {USE_N_OBSERVATIONS}"
        )


def layout_findings(table: Table) -> Iterator[str]:
    """Name the rows and columns that are no observations and no variables."""
    if (empty := table.statistics.seen_in_row == 0).any():
        yield (
            f"Found no values in {name_labels('row', table.rows[empty])}. Empty rows are kept, "
            "but say nothing about the factors. Drop them with frame.dropna(how='all')."
        )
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
    if ends_in_totals(table):
        yield (
            f"The last {name_labels('row', table.rows[-1:])} holds the totals or means of the "
            "other rows, and will be fitted as data. Drop it with frame.iloc[:-1]."
        )
    low, high = table.statistics.low, table.statistics.high
    has_room = (low % 1 == 0) & (high - low >= table.statistics.counts.clip(max=SAMPLED_ROWS) - 1)
    if numbering := [j for j in np.flatnonzero(has_room).tolist() if _numbers_the_rows(table, j)]:
        yield (
            "Found what look like row numbers in "
            f"{name_labels('column', table.columns[numbering])}, which will be fitted as data. "
            "Drop such a column, or make it the row labels with set_index or index_col=."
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
    if n_columns > 20 * n_rows and n_rows < _MAX_ITEMS:
        return "over 20 variables for each observation"
    if n_columns >= 20 and _rows_differ_in_scale(table.values):
        return "and the rows differ in scale far more than the columns do"
    return None


def _rows_differ_in_scale(values: NDArray[np.float64]) -> bool:
    """Tell whether the rows span two orders of magnitude, and vary in it more than the columns."""
    digits = np.ma.log10(np.abs(values))  # Masks zeros and NaN.
    by_row, by_column = digits.mean(axis=1), digits.mean(axis=0)
    return bool(by_row.ptp() > 2 and by_row.std() > 2 * by_column.std())


def _header_is_data(table: Table) -> bool:
    """Tell whether the column names are numbers, in no order, of the size of those below them."""
    if table.columns.inferred_type != "string":
        return False
    header = pd.to_numeric(table.columns, errors="coerce")
    if header.hasnans or header.is_monotonic_increasing or header.is_monotonic_decreasing:
        return False  # Ordered numbers are maturities, wavelengths or years.
    low, high = table.statistics.low, table.statistics.high
    return bool((np.abs(header - (low + high) / 2) <= high - low).all())


def ends_in_totals(table: Table) -> bool:
    """Tell whether the last row sums or averages the others, as in a spreadsheet."""
    last, statistics = table.values[-1], table.statistics
    if len(table.rows) <= FEW_ROWS or np.isnan(last).any() or not last.any():
        return False
    total = statistics.mean * statistics.counts - last
    gaps = np.abs(last - [total, total / (statistics.counts - 1)])
    if not (gaps <= 0.005 * (statistics.high - statistics.low)).all(axis=1).any():
        return False  # That spares nearly every table a pass for the standard deviations.
    return bool((gaps <= 0.005 * np.nanstd(table.values[:-1], axis=0)).all(axis=1).any())


def _numbers_the_rows(table: Table, j: int) -> bool:
    """Tell whether a column counts in steps of one, or has an index's name and no number twice."""
    cells = table.values[:SAMPLED_ROWS, j]
    cells = cells[~np.isnan(cells)]
    if _INDEX_NAME.fullmatch(str(table.columns[j])):
        return len(np.unique(cells)) == len(cells) and not (cells % 1).any()
    return len(cells) >= FEW_ROWS and bool((np.diff(cells) == 1).all())
