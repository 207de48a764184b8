"""The one form in which the rest of the package sees data."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pymc_sbfa.data.matrix.printed import (
    USE_N_OBSERVATIONS,
    is_nearly_square,
    resembles_matrix,
    strip_print,
)
from pymc_sbfa.data.read.categories import Categories, text_levels
from pymc_sbfa.data.read.cells import as_floats
from pymc_sbfa.data.read.containers import as_frame, has_index
from pymc_sbfa.data.read.labels import storable_labels, unique_labels


@dataclass(frozen=True, eq=False)
class Table:
    """A labelled matrix of observations by variables.

    Attributes
    ----------
    values : ndarray of shape (T, m)
        C-ordered float64, with NaN for a missing value.
    rows : pandas.Index
        Labels of the T observations.
    columns : pandas.Index
        Labels of the m variables, all different.
    categories : mapping
        For each column of text categories, its labels as text, from rank 0 up.
    n_observations : float or None
        Set by `read_matrix` alone, whose values are covariances and not observations.
    has_index : bool
        Whether the rows came with labels, as a frame's 0, 1, 2, ... are and an array's are not.
    """

    values: NDArray[np.float64]
    rows: pd.Index
    columns: pd.Index
    categories: Categories = field(default_factory=dict)
    n_observations: float | None = None
    has_index: bool = True


def read_table(data: Any) -> Table:
    """Convert data to floats, with labels that can be saved to netCDF.

    Whether a model can be fitted to the result is left to `check_table`.

    Parameters
    ----------
    data : data frame, array, xarray object or list of rows
        Observations in rows and variables in columns. They are copied, and never changed.

    Returns
    -------
    Table

    Raises
    ------
    ValueError
        If the data are not two-dimensional, or a cell is neither a finite real number, nor an
        ordered category, nor missing.
    """
    frame = as_frame(data)
    columns = unique_labels(storable_labels(frame.columns))
    frame = frame.set_axis(columns, axis="columns")
    try:
        values = as_floats(frame)
    except ValueError as error:
        if _is_printed_matrix(frame):
            raise ValueError(
                "The data look like a correlation or covariance matrix, with its labels or marks. "
                f"{USE_N_OBSERVATIONS}\n{error}"
            ) from None
        raise
    categorical = frame.select_dtypes("category").items()
    categories = {name: levels for name, column in categorical if (levels := text_levels(column))}
    rows = storable_labels(frame.index)
    return Table(values, rows, columns, categories, has_index=has_index(data))


def _is_printed_matrix(frame: pd.DataFrame) -> bool:
    n_rows, m = frame.shape
    if not any(is_nearly_square((n_rows, m - labels)) for labels in range(3)):
        return False
    frame = strip_print(frame).select_dtypes("number")
    if any(dtype.kind not in "iuf" for dtype in frame.dtypes):
        return False
    return resembles_matrix(frame.astype(float).to_numpy(), frame.index, frame.columns)
