"""The one form in which the rest of the package sees data."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pymc_sbfa.data.cells import as_floats
from pymc_sbfa.data.containers import as_frame
from pymc_sbfa.data.labels import storable_labels, unique_labels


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
    """

    values: NDArray[np.float64]
    rows: pd.Index
    columns: pd.Index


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
    values = as_floats(frame.set_axis(columns, axis="columns"))
    return Table(values, storable_labels(frame.index), columns)
