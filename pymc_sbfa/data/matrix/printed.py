"""Correlation and covariance matrices as they are printed, and how to tell one from rows."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pymc_sbfa.data.read.labels import (
    as_text,
    find_labels,
    is_unlabelled,
    storable_labels,
    unique_labels,
)

USE_N_OBSERVATIONS = (
    "Pass it with n_observations=, the number of rows that it was computed from, or pass those "
    "rows."
)

_STATISTIC = re.compile(
    r"m|means?|averages?|s\.? ?d\.?|st(an)?d(ard)?\.? ?(dev\w*\.?)?|stdev|var(iance)?|n|count"
    r"|min|max|median|skew\w*|kurt\w*|(cronbach.?s? )?(alpha|α)|reliability",
    re.IGNORECASE,
)
_BLANK = re.compile(r"[-–—.]*|\(.*\)")  # Brackets on the diagonal hold reliabilities.
_MAX_SPARE = 8  # As many rows as DataFrame.describe adds.
_CORNER = 40  # So many variables are plenty to recognise a matrix by.
_MOST = 0.75  # The share of cells that must fit a pattern, which leaves room for typing errors.


def without_padding(frame: pd.DataFrame) -> pd.DataFrame:
    """Drop the rows and columns without a name or a cell, which spreadsheets leave in a file."""
    unnamed = np.array([as_text(label).startswith("Unnamed: ") for label in frame.columns], bool)
    frame = frame.loc[:, ~(unnamed & frame.isna().all().to_numpy())]
    names_in_cells = frame.shape[1] > 0 and pd.api.types.infer_dtype(frame.iloc[:, 0]) == "string"
    nameless = frame.index.to_flat_index().isna() | (names_in_cells and is_unlabelled(frame.index))
    return frame.loc[~(nameless & frame.isna().all(axis=1).to_numpy())]


def strip_print(frame: pd.DataFrame) -> pd.DataFrame:
    """Move a first column of names to the index, and read cells such as ``-.45**`` as numbers."""
    frame = frame.apply(
        lambda x: x if x.dtype.kind in "biuf" else x.astype(object).map(read_number)
    )
    if frame.shape[1] > 1:
        first = frame.iloc[:, 0]
        repeats_header = first.map(as_text).tolist() == list(map(as_text, frame.columns[1:]))
        if repeats_header or all(isinstance(cell, str) for cell in first):
            frame = frame.iloc[:, 1:].set_axis(pd.Index(first.tolist()), axis="index")
    return frame.rename(index=_trim, columns=_trim).infer_objects()


def _trim(label: object) -> object:
    return label.strip() if isinstance(label, str) else label


def read_number(cell: object) -> object:
    """Read a cell as a journal prints it, and leave any other as it is."""
    if not isinstance(cell, str):
        return cell
    text = cell.strip().rstrip("*†‡ ")
    if _BLANK.fullmatch(text):
        return np.nan
    text = re.sub(r"^(-?0?|1(?=,0+$)),", r"\1.", re.sub("^[−–]", "-", text))
    try:
        return float(text)
    except ValueError:
        return cell


def statistics(labels: pd.Index, others: pd.Index) -> NDArray[np.bool_]:
    """Mark the labels such as ``mean`` and ``SD`` that the other axis does not have."""
    named = [bool(_STATISTIC.fullmatch(as_text(label))) for label in labels]
    return np.array(named, dtype=bool) & ~labels.isin(others)


def is_nearly_square(shape: tuple[int, ...]) -> bool:
    """Whether a matrix could have this shape, with statistics beside it or between its rows."""
    n_rows, m = shape
    return min(shape) >= 3 and (abs(n_rows - m) <= _MAX_SPARE or n_rows in (2 * m, 3 * m))


def is_exact_matrix(values: NDArray[np.float64]) -> bool:
    """Whether the values are a covariance or correlation matrix, or one triangle of it."""
    if values.shape[0] != values.shape[1] or not (values.diagonal() > 0).all():
        return False
    scale = np.sqrt(values.diagonal())
    bound = np.outer(scale, scale)
    full = np.where(np.isnan(values), values.T, values)
    # The slack is for matrices that were rounded for print.
    return bool((np.abs(full) / 1.001 <= bound).all()) and np.allclose(
        full / bound, full.T / bound, atol=1e-3
    )


def resembles_matrix(values: NDArray[np.float64], rows: pd.Index, columns: pd.Index) -> bool:
    """Whether some square of the table is a matrix, but for blanks and a few errors."""
    if not is_nearly_square(values.shape):
        return False
    with np.errstate(all="ignore"):
        squares = _squares(values, storable_labels(rows), storable_labels(columns))
        return any(_is_near_matrix(square[:_CORNER, :_CORNER]) for square in squares)


def is_printed_matrix(frame: pd.DataFrame) -> bool:
    """Whether a frame would resemble a matrix without its names and its stars."""
    n_rows, m = frame.shape
    if not any(is_nearly_square((n_rows, m - labels)) for labels in range(3)):
        return False
    frame = frame.set_axis(unique_labels(storable_labels(frame.columns)), axis="columns")
    frame = strip_print(frame).select_dtypes("number")
    if any(dtype.kind not in "iuf" for dtype in frame.dtypes):
        return False
    return resembles_matrix(frame.astype(float).to_numpy(), frame.index, frame.columns)


def _squares(
    values: NDArray[np.float64], rows: pd.Index, columns: pd.Index
) -> Iterator[NDArray[np.float64]]:
    """Yield the places where a matrix may lie."""
    positions = find_labels(rows, columns)
    shared = np.flatnonzero(positions >= 0)[:_CORNER]
    if len(shared) >= 3 and not is_unlabelled(rows):
        yield values[np.ix_(positions[shared], shared)]
    n_rows, m = values.shape
    if n_rows in (2 * m, 3 * m):
        yield values[:: n_rows // m]  # SPSS prints a p-value and an N below each correlation.
    for spare in range(min(abs(n_rows - m), _MAX_SPARE) + 1):
        yield values[spare : spare + m] if n_rows > m else values[:, spare : spare + n_rows]


def _is_near_matrix(square: NDArray[np.float64]) -> bool:
    diagonal = square.diagonal()
    i, j = np.tril_indices(len(square), -1)
    if (np.nan_to_num(diagonal) == 0).all():
        diagonal = np.ones(len(square))
    if not (diagonal > 0).all():
        return False
    scale = np.sqrt(diagonal)
    lower, upper = np.nan_to_num([square[i, j], square[j, i]]) / (scale[i] * scale[j])
    larger = np.maximum(np.abs(lower), np.abs(upper))
    # Data of zeros and ones have no cell strictly between.
    if (larger < 1).mean() < _MOST or ((larger > 0) & (larger < 1)).mean() < 1 - _MOST:
        return False
    is_triangle = not lower.any() or not upper.any()
    is_mirrored = (np.abs(lower - upper) <= 0.1 * lower.std())[larger > 0].mean() >= _MOST
    # Papers often print one group above the diagonal and another below.
    has_unit_diagonal = (square.diagonal() == 1).mean() >= _MOST
    return bool(is_triangle or is_mirrored or has_unit_diagonal)
