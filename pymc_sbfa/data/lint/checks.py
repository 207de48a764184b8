"""The checks that every table passes before a factor model is fitted to it."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pymc_sbfa.data.lint.dependence import dependence_findings
from pymc_sbfa.data.lint.filler import filler_findings
from pymc_sbfa.data.lint.layout import (
    diagonal_findings,
    ends_in_totals,
    layout_findings,
    long_format_findings,
    matrix_findings,
)
from pymc_sbfa.data.lint.overlap import overlap_findings
from pymc_sbfa.data.lint.ranks import no_answer_findings, rank_findings
from pymc_sbfa.data.lint.redundancy import redundancy_findings
from pymc_sbfa.data.lint.strays import stray_findings
from pymc_sbfa.data.matrix.printed import USE_N_OBSERVATIONS, is_exact_matrix, resembles_matrix
from pymc_sbfa.data.messages import name_labels, refuse_unsplit_file, warn
from pymc_sbfa.data.read.containers import check_size
from pymc_sbfa.data.read.table import Table

MAX_MAGNITUDE = 1e150  # Its square, and that of its inverse, still fit in a float.


def check_table(table: Table) -> None:
    """Refuse data that cannot be fitted, and warn of data that look like a mistake."""
    with np.errstate(all="ignore"):  # A statistic of no cells is NaN, which finds nothing.
        findings = list(_findings(table))
    for finding in findings:
        warn(finding, stacklevel=2)


def _findings(table: Table) -> Iterator[str]:
    if table.n_observations is not None:
        yield from diagonal_findings(table)
        return
    refuse_unfit(table)
    if finding := next(matrix_findings(table), None) or next(long_format_findings(table), None):
        yield finding  # Whatever else could be said of a table of another kind would mislead.
        return
    for check in layout_findings, no_answer_findings, rank_findings, overlap_findings:
        yield from check(table)
    body = table.take(slice(-1)) if ends_in_totals(table) else table
    for check in stray_findings, filler_findings, dependence_findings, redundancy_findings:
        yield from check(body)


def refuse_unfit(table: Table) -> None:
    """Refuse rows that are too few or too many, are a matrix, or have a column without variance."""
    _check_shape(table)
    if is_exact_matrix(table.values):
        raise ValueError(
            "The data are square and symmetric, like a correlation or covariance matrix. "
            + USE_N_OBSERVATIONS
        )
    try:
        _check_variances(table)
    except ValueError as error:
        if not resembles_matrix(table.values, table.rows, table.columns):
            raise
        raise ValueError(
            f"The data look like a correlation or covariance matrix. {USE_N_OBSERVATIONS}\n{error}"
        ) from None


def _check_shape(table: Table) -> None:
    refuse_unsplit_file(table.rows, table.columns)
    n_rows, n_columns = table.values.shape
    if n_columns < 3:
        found = f"only {name_labels('column', table.columns)}" if n_columns else "no columns"
        raise ValueError(
            f"A factor model needs at least 3 variables, but the data have {found}. "
            "Add variables, or transpose the data if the variables are in the rows. A table in "
            "long format, with one row for each answer, needs frame.pivot or frame.unstack."
        )
    if n_rows < 2:
        raise ValueError(
            f"A factor model needs at least 2 rows, one per observation, but the data have "
            f"{n_rows}. Check whether a filter or dropna removed the others."
        )
    check_size((n_rows, n_columns), copies=0)


def _check_variances(table: Table) -> None:
    columns, counts = table.columns, table.statistics.counts
    _refuse(columns, counts == 0, "no values", "Drop with frame.dropna(axis=1, how='all').")
    _refuse(columns, counts == 1, "only one value", "Drop with frame.dropna(axis=1, thresh=2).")

    low, high = table.statistics.low, table.statistics.high
    size = np.maximum(-low, high)
    rescale = "Their variance does not fit in a float, so change their units."
    _refuse(columns, size > MAX_MAGNITUDE, f"values beyond {MAX_MAGNITUDE:g}", rescale)
    _refuse(
        columns,
        table.statistics.is_constant,
        "a constant value",
        "A variable that does not vary says nothing about the factors, so drop it.",
    )
    tiny = 1 / MAX_MAGNITUDE
    _refuse(columns, high - low < tiny, f"values that all lie within {tiny:.0e}", rescale)


def _refuse(columns: pd.Index, faulty: NDArray[np.bool_], content: str, remedy: str) -> None:
    if faulty.any():
        raise ValueError(f"Found {content} in {name_labels('column', columns[faulty])}. {remedy}")
