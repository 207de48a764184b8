"""A correlation or covariance matrix, in place of the rows behind it."""

from collections.abc import Sized
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pymc_sbfa.data.matrix.printed import (
    is_nearly_square,
    resembles_matrix,
    statistics,
    strip_print,
    without_padding,
)
from pymc_sbfa.data.messages import name_labels, refuse_unsplit_file, warn
from pymc_sbfa.data.read.cells import as_floats
from pymc_sbfa.data.read.containers import as_frame
from pymc_sbfa.data.read.labels import as_text, find_labels, storable_labels, unique_labels
from pymc_sbfa.data.read.table import Table

# These are all on the scale of a correlation.
_EXACT = 1e-6  # Single precision stays within this.
_MAX_ASYMMETRY = 0.05  # Beyond a slip in the last of two decimals, the mean is no good guess.
_MAX_REPAIR = 0.15  # Rounding and pairwise deletion need less, and a wrong sign as a rule more.
LEAST_EIGENVALUE = 0.01  # A repair leaves this. At zero a variable would follow from the others.

_IF_ROWS = "If the data are observations, one per row, leave out n_observations=."


def read_matrix(data: Any, n_observations: float) -> Table:
    """Read a correlation or covariance matrix, and make it whole and positive semi-definite.

    One triangle may be blank, zero or left out, and so may the diagonal of a correlation matrix.
    Labelled rows are matched to the columns. Any change comes with a warning.
    """
    size = read_size(n_observations)
    frame = _as_square(as_frame(from_ragged(data)))
    labels = unique_labels(storable_labels(frame.columns))
    if len(labels) < 3:
        raise ValueError(
            f"A factor model needs at least 3 variables, but the matrix has {len(labels)}."
        )
    values = _fill_blanks(as_floats(frame.set_axis(labels, axis="columns")), labels)
    scale = np.outer(*2 * [np.sqrt(values.diagonal())])
    _check_entries(values / scale, values, labels)
    values = (values + values.T) / 2
    if (repaired := _repair(values / scale, labels, size, _hint(values))) is not None:
        values = np.where(np.eye(len(labels)), values, repaired * scale)
    return Table(np.ascontiguousarray(values), labels, labels, n_observations=size)


def read_size(n_observations: Any) -> float:
    """Return the number of observations, or refuse what cannot be one."""
    meaning = "the number of rows that the matrix was computed from"
    if isinstance(n_observations, bool) or not isinstance(n_observations, Real):
        raise TypeError(f"n_observations must be one number, {meaning}, not {n_observations!r}.")
    if not 2 <= float(n_observations) < np.inf:
        raise ValueError(f"n_observations is {n_observations}, but must be {meaning}: at least 2.")
    return float(n_observations)


def from_ragged(data: Any) -> Any:
    """Return a list of ever longer or shorter rows as a frame, and anything else as it is."""
    if not isinstance(data, list | tuple) or not all(isinstance(row, Sized) for row in data):
        return data
    steps = set(np.diff([len(row) for row in data]).tolist())
    return _from_triangle(data) if steps in ({1}, {-1}) and min(map(len, data)) <= 1 else data


def _from_triangle(rows: Any) -> pd.DataFrame:
    """Pad the rows of a triangle, and decide whether they include the diagonal."""
    is_lower = len(rows[0]) < len(rows[-1])
    blanks = [[np.nan] * (len(rows) - len(row)) for row in rows]
    padded = [[*a, *b] if is_lower else [*b, *a] for a, b in zip(rows, blanks, strict=True)]
    values = as_floats(strip_print(pd.DataFrame(padded)))
    values = values if is_lower else values.T
    edge = values.diagonal()
    if np.isnan(edge).all() or (np.abs(values) >= 1).any():
        return pd.DataFrame(values)
    if (edge > 0).all() and np.linalg.eigvalsh(np.nan_to_num(values))[0] > 0:
        warn(
            "The triangle is read as covariances with their diagonal. If it holds correlations "
            "without their diagonal, add the ones."
        )
        return pd.DataFrame(values)
    return pd.DataFrame(np.pad(values, ((1, 0), (0, 1)), constant_values=np.nan))


def _as_square(frame: pd.DataFrame) -> pd.DataFrame:
    """Return the variables alone, with their names on the columns and the rows in their order."""
    refuse_unsplit_file(frame.index, frame.columns)
    frame = without_padding(frame)
    shape = frame.shape
    if shape[0] == shape[1] or is_nearly_square(shape):
        frame = _without_statistics(strip_print(frame))
        frame = frame.set_axis(storable_labels(frame.index), axis="index")
        frame = frame.set_axis(storable_labels(frame.columns), axis="columns")
        frame = _restore_corners(frame)
    if frame.shape[0] != frame.shape[1]:
        raise ValueError(
            "With n_observations=, the data must be a square correlation or covariance matrix, "
            f"but they have {shape[0]} rows and {shape[1]} columns. Drop whatever is not a "
            f"variable. {_IF_ROWS}"
        )
    positions = find_labels(frame.index, frame.columns)
    if (positions >= 0).all():
        return frame.iloc[positions]
    if _are_numbers(frame.columns) and not _are_numbers(frame.index):
        return frame.set_axis(frame.index, axis="columns")
    moved = (positions >= 0) & (positions != np.arange(len(frame)))
    if moved.any() and not _are_numbers(frame.index):
        raise ValueError(
            f"The matrix has its rows in another order than its columns, and no row for "
            f"{name_labels('column', frame.columns[positions < 0])}. Label both alike."
        )
    return frame


def _are_numbers(labels: pd.Index) -> bool:
    """Whether the labels just count, from 0 or 1, as the header of a printed matrix does."""
    text = [as_text(label).strip("(). ") for label in labels]
    return any(text == [str(i + start) for i in range(len(text))] for start in (0, 1))


def _without_statistics(frame: pd.DataFrame) -> pd.DataFrame:
    rows, columns = statistics(frame.index, frame.columns), statistics(frame.columns, frame.index)
    kept = frame.loc[~rows, ~columns]
    # A variable may be called N, and then the rest is not square.
    if kept.shape == frame.shape or (len(set(frame.shape)) == 1 and len(set(kept.shape)) == 2):
        return frame
    spare = [*frame.index[rows], *frame.columns[columns]]
    warn(
        f"The matrix is read without the {name_labels('statistic', spare)} beside it. Drop "
        "whatever is not a variable to silence this."
    )
    return kept


def _restore_corners(frame: pd.DataFrame) -> pd.DataFrame:
    """Put back the empty row or column that a printed triangle leaves out."""
    if frame.shape[0] < 3 or _are_numbers(frame.index) or frame.notna().all(axis=None):
        return frame
    if _are_numbers(frame.columns) and frame.shape[1] == len(frame) - 1:
        frame = frame.set_axis(frame.index[:-1], axis="columns")
    for first, second in (frame.columns, frame.index), (frame.index, frame.columns):
        labels = first.append(second[-1:])
        if labels.is_unique and (second.equals(labels) or second.equals(labels[1:])):
            return frame.reindex(index=labels, columns=labels)
    return frame


def _fill_blanks(values: NDArray[np.float64], labels: pd.Index) -> NDArray[np.float64]:
    """Mirror a triangle, and give a correlation matrix its diagonal."""
    diagonal = values.diagonal().copy()
    np.fill_diagonal(values, 0)
    given = np.nan_to_num(values) != 0
    if not (given & given.T).any():
        values = np.where(given.T, values.T, values)
    values = np.where(np.isnan(values), values.T, values)
    if np.isin(np.nan_to_num(diagonal), (0, 1)).all() and not (np.abs(values) > 1).any():
        # A lone zero among ones is a variable that does not vary.
        diagonal = np.where(np.isnan(diagonal) | (not (diagonal == 1).any()), 1, diagonal)
    if not (diagonal > 0).all():
        raise ValueError(
            "The diagonal of the matrix must hold positive variances, but does not for "
            f"{name_labels('variable', labels[~(diagonal > 0)])}. Correct or drop such a "
            f"variable. {_IF_ROWS}{_hint(values + np.diag(diagonal))}"
        )
    np.fill_diagonal(values, diagonal)
    if np.isnan(values).any():
        raise ValueError(
            f"The matrix has no entry for {_worst(np.isnan(values), labels)[1]}. Fill it in, or "
            "drop one of the two."
        )
    return values


def _hint(values: NDArray[np.float64]) -> str:
    """Name one more cause of a fault, if the matrix may be correlations without their ones."""
    diagonal = values.diagonal()
    if (np.abs(values) > 1).any() or not ((diagonal > 0) & (diagonal < 1 - _EXACT)).any():
        return ""
    return " If these are correlations with reliabilities on the diagonal, put ones there."


def _worst(sizes: NDArray[Any], labels: pd.Index) -> tuple[tuple[int, int], str]:
    """Return the cell with the largest size, and the names of its two variables."""
    i, j = divmod(int(sizes.argmax()), len(labels))
    return (i, j), name_labels("variable", labels[sorted((i, j))])


def _check_entries(
    correlation: NDArray[np.float64], values: NDArray[np.float64], labels: pd.Index
) -> None:
    asymmetry = np.abs(correlation - correlation.T)
    cell, pair = _worst(asymmetry, labels)
    found = (
        f"The matrix is not symmetric: for {pair} it has {values[cell]:g} and {values.T[cell]:g}"
    )
    if asymmetry[cell] > _MAX_ASYMMETRY + _EXACT:
        is_matrix = resembles_matrix(values, labels, labels)
        remedy = "Correct that, or blank the triangle that is not meant." if is_matrix else _IF_ROWS
        raise ValueError(f"{found}. {remedy}")
    largest, names = _worst(np.abs(correlation), labels)
    if abs(correlation[largest]) > 1.01:  # Rounded covariances may pass 1 a little.
        raise ValueError(
            f"The matrix gives {names} a correlation of {correlation[largest]:.3g}. Correct that "
            f"entry, or their variances on the diagonal.{_hint(values)}"
        )
    if asymmetry[cell] > _EXACT:
        warn(f"{found}, the largest difference. The mean of the two triangles is fitted.")


def _repair(
    correlation: NDArray[np.float64], labels: pd.Index, size: float, hint: str
) -> NDArray[np.float64] | None:
    """Raise the eigenvalues of an indefinite matrix, and return None for any other."""
    m = len(labels)
    eigenvalues, vectors = np.linalg.eigh(correlation)
    least = eigenvalues[0]
    if least >= -_EXACT:
        if size <= m and least > LEAST_EIGENVALUE:
            warn(
                f"n_observations is {size:g}, but it takes more than {m} rows to give a matrix of "
                "full rank. Pass the number of observations, not of variables."
            )
        elif size > m and least < _EXACT:
            involved = labels[np.abs(vectors[:, 0]) > 0.1 * np.abs(vectors[:, 0]).max()]
            warn(
                f"The matrix is singular: one of the {name_labels('variable', involved)} follows "
                "from the others. Drop it, or it will add a spurious factor."
            )
        return None

    root = vectors * np.sqrt(np.maximum(eigenvalues, LEAST_EIGENVALUE))
    root /= np.linalg.norm(root, axis=1, keepdims=True)
    repaired = root @ root.T
    change = np.abs(repaired - correlation)
    cell, pair = _worst(change, labels)
    found = f"The matrix is not positive definite: its least eigenvalue is {least:.2g}"
    if change[cell] > _MAX_REPAIR:
        raise ValueError(
            f"{found}, and a repair would change the correlation of {pair} by {change[cell]:.2f}. "
            f"Look for a typing error or a lost sign, or pass the observations.{hint}"
        )
    warn(
        f"{found}. It was repaired, which changed no correlation by more than {change[cell]:.2g} "
        f"(that of {pair}). Rounding and pairwise deletion cause this; so do typing errors.{hint}"
    )
    return (repaired + repaired.T) / 2
