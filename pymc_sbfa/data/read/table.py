"""The one form in which the rest of the package sees data."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pymc_sbfa.data.read.cells import Categories, as_floats, text_levels
from pymc_sbfa.data.read.containers import as_frame, has_index
from pymc_sbfa.data.read.labels import relabel, storable_labels, unique_labels
from pymc_sbfa.data.statistics import Statistics, sampled_rows


@dataclass(frozen=True, eq=False)
class Table:
    """A labelled matrix of observations by variables."""

    values: NDArray[np.float64]
    """They are C-ordered, with NaN in the holes. Never change them: statistics are kept."""
    rows: pd.Index
    columns: pd.Index
    """These labels are all different."""
    categories: Categories = field(default_factory=dict)
    n_observations: float | None = None
    """It is set by `read_matrix` alone, whose values are covariances and not observations."""
    has_index: bool = True
    """This says whether the rows came with labels, as a frame's 0, 1, 2, ... are."""

    @cached_property
    def statistics(self) -> Statistics:
        return Statistics(self.values)

    @cached_property
    def sample(self) -> "Table":
        """The rows that a check of shape reads: all of them, unless the table is tall."""
        return self.take(sampled_rows(self.values.shape))

    def take(self, rows: slice | NDArray[np.intp]) -> "Table":
        return replace(self, values=self.values[rows], rows=self.rows[rows])


def read_table(data: Any) -> Table:
    """Convert observations in any container to floats, with labels that netCDF can store."""
    return read_frame(as_frame(data), has_index(data))


def read_frame(frame: pd.DataFrame, has_index: bool) -> Table:
    """Do what `read_table` does, for the result of `as_frame`."""
    columns = unique_labels(storable_labels(frame.columns))
    frame = relabel(frame, columns)
    values = as_floats(frame)
    categorical = frame.select_dtypes("category").items()
    categories = {name: levels for name, column in categorical if (levels := text_levels(column))}
    return Table(values, storable_labels(frame.index), columns, categories, has_index=has_index)
