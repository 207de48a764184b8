"""Signs that a table is something other than observations by variables, or than a matrix."""

import re
from collections.abc import Iterator
from itertools import combinations

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pymc_sbfa.data.lint import FALSE_ALARMS, FEW_ROWS, RARE
from pymc_sbfa.data.matrix.printed import USE_N_OBSERVATIONS, resembles_matrix
from pymc_sbfa.data.messages import name_labels
from pymc_sbfa.data.read.table import Table
from pymc_sbfa.data.statistics import SAMPLED_ROWS, sampled_rows

_INDEX_NAME = re.compile(r"unnamed: \d+|index|level_\d+|id|.*[_ .]id|rownames|", re.IGNORECASE)
_MAX_COLUMNS = 10  # The keys, the value, and some facts about the person or the item.
_LEAST_RELIABILITY = 0.5  # For the median. The variances of binary items and of returns are less.
_NO_CORRELATION, _SOME_CORRELATION = 0.15, 0.3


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
    if n_columns > 20 * n_rows and n_rows < 40:  # More rows may be a study of genes.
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


def long_format_findings(table: Table) -> Iterator[str]:
    """Name the columns of numbers that say whose answer to which item a row holds."""
    if len(table.columns) <= _MAX_COLUMNS:
        frame = pd.DataFrame(table.values, columns=table.columns, copy=False)
        if finding := describe_long_format(frame):
            yield finding


def describe_long_format(frame: pd.DataFrame) -> str | None:
    """Say how to pivot a frame if two or three of its columns identify the rows, and only jointly.

    Its cells may be of any kind, and a named index counts as a column.
    """
    if not 1 <= frame.shape[1] <= _MAX_COLUMNS or not frame.columns.is_unique:
        return None
    # So many rows find two answers of one person among 100 million.
    frame = frame.iloc[sampled_rows(frame.shape, 50_000)]
    levels = [name for name in frame.index.names if name is not None and name not in frame.columns]
    is_indexed = bool(levels) and frame.shape[1] < 3 and frame.columns.nlevels == 1
    frame = frame.reset_index(levels) if is_indexed else frame
    codes = {name: key for name, column in frame.items() if (key := _as_key(column)) is not None}
    for names in (*combinations(codes, 2), *combinations(codes, 3)):
        if not _identify_rows([codes[name] for name in names]):
            continue
        # Items are more often named than numbered, and fewer than the persons.
        *index, item = sorted(names, key=lambda x: (_is_text(frame[x]), _rank(codes[x])))
        others = [name for name in frame.select_dtypes(["number", "bool"]) if name not in names]
        values = [name for name in others if not _follows_a_key(name, names, codes)]
        if not values:
            continue
        return (
            f"The data look like a table in long format: {name_labels('column', [*index, item])} "
            "together identify the rows. A factor model needs a row for each observation and a "
            f"column for each variable, so reshape it with frame{'.reset_index()' * is_indexed}"
            f".pivot(index={index if index[1:] else index[0]!r}, columns={item!r}, "
            f"values={values[0]!r})."
        ) + (len(values) >= 3) * (
            " If the other columns are the variables, as in a panel, use "
            f"frame.set_index({[*index, item]})."
        )
    return None


def _is_text(column: pd.Series) -> bool:
    return column.dtype.kind == "O"


def _rank(key: NDArray[np.intp]) -> float:
    """Sort the keys by how likely they are to be the item. One of two levels is an occasion."""
    return -np.inf if key.max() < 2 else -float(key.max())


def _as_key(column: pd.Series) -> NDArray[np.intp] | None:
    """Number the levels of a complete column of names, dates or whole numbers."""
    if column.hasnans or (column.dtype.kind == "f" and (column != column.round()).any()):
        return None
    codes = pd.factorize(column.astype(str) if column.dtype == object else column)[0]
    return codes if codes.any() else None


def _equal_pairs(*keys: NDArray[np.intp]) -> float:
    """Count the pairs of rows that agree in all of these keys."""
    joint = np.ravel_multi_index(keys, [key.max() + 1 for key in keys])
    counts = np.unique(joint, return_counts=True)[1]
    return float(counts @ (counts - 1) / 2)


def _identify_rows(keys: list[NDArray[np.intp]]) -> bool:
    """Tell whether rows all but never agree in every key, though by chance many would."""
    if max(key.max() for key in keys) + 1 < FEW_ROWS:
        return False  # The keys of a table of answer patterns have so few levels.
    pairs = len(keys[0]) * (len(keys[0]) - 1) / 2
    expected = pairs * np.prod([_equal_pairs(key) / pairs for key in keys])
    return bool(np.exp(-expected) < FALSE_ALARMS / 10 and _equal_pairs(*keys) <= RARE * expected)


def _follows_a_key(name: object, keys: tuple, codes: dict) -> bool:
    """Tell whether a column is a fact about the person or the item, such as an age."""
    return name in codes and any(
        _equal_pairs(codes[key], codes[name]) == _equal_pairs(codes[key]) for key in keys
    )


def diagonal_findings(table: Table) -> Iterator[str]:
    """Describe reliabilities or standard deviations where a matrix should have ones."""
    diagonal = table.values.diagonal()
    others = np.abs(table.values - np.diag(diagonal))
    # Papers print three decimals at most, and computed variances have more.
    if others.max() >= 1 or not np.allclose(diagonal, diagonal.round(3), 1e-7, 0):
        return
    as_covariances = others / np.sqrt(np.outer(diagonal, diagonal))
    is_below_one = diagonal.max() <= 1 and diagonal.min() < 0.98  # Scores have (N - 1) / N.
    if is_below_one and np.median(diagonal) >= _LEAST_RELIABILITY:
        content, effect = "reliabilities (such as Cronbach's alpha)", "large"
    elif as_covariances.max() < _NO_CORRELATION and others.max() > _SOME_CORRELATION:
        content, effect = "standard deviations", "small"
    else:
        return
    yield (
        f"The matrix looks like correlations with {content} on its diagonal, which runs from "
        f"{diagonal.min():g} to {diagonal.max():g}. They will be read as variances, so every "
        f"correlation and loading will come out too {effect}. Put ones there, with "
        "matrix.mask(np.eye(len(matrix), dtype=bool), 1). If it holds covariances, all is well."
    )
