"""What must hold before a factor model is fitted to a table."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pymc_sbfa.data.lint.layout import ends_in_totals, layout_findings
from pymc_sbfa.data.lint.overlap import overlap_findings
from pymc_sbfa.data.lint.redundancy import ROUNDING, redundancy_findings
from pymc_sbfa.data.lint.strays import stray_findings
from pymc_sbfa.data.matrix.printed import USE_N_OBSERVATIONS, is_exact_matrix, resembles_matrix
from pymc_sbfa.data.messages import name_labels, refuse_unsplit_file, warn
from pymc_sbfa.data.read.categories import no_answer_findings, rank_findings
from pymc_sbfa.data.read.table import Table

MAX_VARIABLES = 100_000
MAX_CELLS = 1_000_000_000
MAX_MAGNITUDE = 1e150  # Its square, and that of its inverse, still fit in a float.
_LIKE_MATRIX = "The data look like a correlation or covariance matrix"


def check_table(table: Table) -> None:
    """Refuse data that cannot be fitted, and warn of data that look like a mistake.

    Parameters
    ----------
    table : Table
        The result of `read_table`. It is not changed.

    Raises
    ------
    ValueError
        If the table is too small or too large, is a covariance matrix, or has a column without
        a usable variance.

    Warns
    -----
    DataWarning
        If the table looks like a matrix, is transposed or has lost its header; a row is empty or
        holds totals; a column numbers the rows or follows from others; a cell looks like a code,
        a slip or a label for no answer; or no row joins two sets of variables.
    """
    if table.n_observations is None:
        _check_shape(table)
        for finding in _findings(table):
            warn(finding, stacklevel=2)


def _findings(table: Table) -> Iterator[str]:
    values, rows, columns = table.values, table.rows, table.columns
    if _check_for_matrix(table):
        yield f"{_LIKE_MATRIX}, but its rows will be fitted as observations. {USE_N_OBSERVATIONS}"
        return
    _check_variances(table)
    if (empty := np.isnan(values).all(axis=1)).any():
        yield (
            f"Found no values in {name_labels('row', rows[empty])}. Empty rows are kept, "
            "but say nothing about the factors. Drop them with frame.dropna(how='all')."
        )
    yield from no_answer_findings(values, columns, table.categories)
    yield from rank_findings(table.categories)
    yield from layout_findings(table)
    body = slice(-1 if ends_in_totals(values) else None)
    yield from stray_findings(values[body], rows[body], columns, table.categories)
    yield from overlap_findings(table)
    yield from redundancy_findings(table)


def _check_for_matrix(table: Table) -> bool:
    """Refuse a matrix, and return whether the table is nearly one."""
    if is_exact_matrix(table.values):
        raise ValueError(
            "The data are square and symmetric, like a correlation or covariance matrix. "
            + USE_N_OBSERVATIONS
        )
    if not resembles_matrix(table.values, table.rows, table.columns):
        return False
    try:
        _check_variances(table)
    except ValueError as error:
        raise ValueError(f"{_LIKE_MATRIX}. {USE_N_OBSERVATIONS}\n{error}") from None
    return True


def _check_shape(table: Table) -> None:
    refuse_unsplit_file(table.rows, table.columns)
    n_rows, n_columns = table.values.shape
    if n_columns < 3:
        found = f"only {name_labels('column', table.columns)}" if n_columns else "no columns"
        raise ValueError(
            f"A factor model needs at least 3 variables, but the data have {found}. "
            "Add variables, or transpose the data if the variables are in the rows."
        )
    if n_rows < 2:
        raise ValueError(
            f"A factor model needs at least 2 rows, one per observation, but the data have "
            f"{n_rows}. Check whether a filter or dropna removed the others."
        )
    if n_columns > MAX_VARIABLES or n_rows * n_columns > MAX_CELLS:
        raise ValueError(
            f"The data have {n_rows:,} rows and {n_columns:,} columns, but the limits are "
            f"{MAX_VARIABLES:,} columns and {MAX_CELLS:,} cells. Fit a subset, or transpose the "
            "data if the variables are in the rows."
        )


def _check_variances(table: Table) -> None:
    values, columns = table.values, table.columns
    counts = (~np.isnan(values)).sum(axis=0)
    _refuse(columns, counts == 0, "no values", "Drop with frame.dropna(axis=1, how='all').")
    _refuse(columns, counts == 1, "only one value", "Drop with frame.dropna(axis=1, thresh=2).")

    low, high = np.nanmin(values, axis=0), np.nanmax(values, axis=0)
    size = np.maximum(-low, high)
    rescale = "Their variance does not fit in a float, so change their units."
    _refuse(columns, size > MAX_MAGNITUDE, f"values beyond {MAX_MAGNITUDE:g}", rescale)
    _refuse(
        columns,
        high - low <= ROUNDING * size,
        "a constant value",
        "A variable that does not vary says nothing about the factors, so drop it.",
    )
    tiny = 1 / MAX_MAGNITUDE
    _refuse(columns, high - low < tiny, f"values that all lie within {tiny:.0e}", rescale)


def _refuse(columns: pd.Index, faulty: NDArray[np.bool_], content: str, remedy: str) -> None:
    if faulty.any():
        raise ValueError(f"Found {content} in {name_labels('column', columns[faulty])}. {remedy}")
