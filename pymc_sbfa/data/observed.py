"""Whatever a model is given to observe, as a table of rows or as a matrix."""

from typing import Any

from pymc_sbfa.data.lint.layout import describe_long_format
from pymc_sbfa.data.matrix.printed import USE_N_OBSERVATIONS, is_printed_matrix
from pymc_sbfa.data.matrix.reading import from_ragged, read_matrix
from pymc_sbfa.data.matrix.typed_rows import find_typed_rows
from pymc_sbfa.data.read.containers import as_frame, has_index
from pymc_sbfa.data.read.table import Table, read_frame


def read_data(data: Any, n_observations: float | None = None) -> Table:
    """Read rows, or a matrix if `n_observations` is given or a file of SPSS or SAS states it.

    The data are copied. Whether a model can be fitted to them is left to `check_table`.
    """
    frame = as_frame(data if n_observations is None else from_ragged(data))
    if typed := find_typed_rows(frame):
        return read_matrix(typed.matrix, typed.size(n_observations))
    try:
        if n_observations is None:
            return read_frame(frame, has_index(data))
        return read_matrix(frame, n_observations)
    except ValueError as error:
        if n_observations is None and is_printed_matrix(frame):
            cause: str | None = (
                "The data look like a correlation or covariance matrix, with its labels or marks. "
                + USE_N_OBSERVATIONS
            )
        elif not (cause := describe_long_format(frame)):
            raise
        raise ValueError(f"{cause}\n{error}") from None
