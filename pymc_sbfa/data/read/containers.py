"""Every supported container as a pandas frame, with its cells left as they are."""

import re
import sys
from collections.abc import Mapping, Sequence, Sized
from typing import Any

import narwhals as nw
import numpy as np
import pandas as pd
import scipy
import xarray as xr
from pandas.api.extensions import ExtensionArray

from pymc_sbfa.data.messages import name_labels
from pymc_sbfa.data.read.labels import find_labels
from pymc_sbfa.memory import available_memory

# What Parquet and Feather files call the index of the pandas frame that they were written from.
_STORED_INDEX = re.compile(r"__index_level_\d+__|__null_dask_index__")
MAX_VARIABLES = 100_000
MAX_CELLS = 1_000_000_000


def as_frame(data: Any) -> pd.DataFrame:
    """Return the data as a frame, which may share their memory."""
    if isinstance(data, pd.DataFrame):
        return _with_stored_index(_without_arrow(data))
    if isinstance(data, xr.Dataset):
        return _from_dataset(data)
    if isinstance(data, xr.DataArray):
        _require_two_dimensions(data.shape)
        rows, columns = map(data.get_index, data.dims)
        return pd.DataFrame(data.to_numpy(), index=rows, columns=columns, copy=False)
    if is_anndata(data):
        return from_anndata(data)
    if scipy.sparse.issparse(data):
        _require_two_dimensions(data.shape)
        check_size(data.shape, copies=2)
        return pd.DataFrame(data.toarray(), copy=False)
    if (arrow := _as_arrow(data)) is not None:
        return as_frame(arrow.to_pandas(split_blocks=True))
    if isinstance(data, list | tuple):
        return _from_rows(data)

    frame = nw.from_native(data, pass_through=True)
    if isinstance(frame, nw.LazyFrame):
        raise ValueError("The data are a lazy frame. Compute it first, as with data.collect().")
    if isinstance(frame, nw.DataFrame):
        series = {column.name: _from_narwhals(column) for column in frame.iter_columns()}
        return _with_stored_index(pd.DataFrame(series, copy=False))
    return _from_array(data)


def as_column(values: Any) -> pd.Series | None:
    """Return a container with one dimension as a Series, and None for any other."""
    if isinstance(values, pd.Series):
        return values
    if isinstance(values, xr.DataArray) and values.ndim == 1:
        return values.to_series()
    if (pa := sys.modules.get("pyarrow")) and isinstance(values, pa.Array | pa.ChunkedArray):
        return values.to_pandas().rename(None)
    if isinstance(other := nw.from_native(values, pass_through=True, series_only=True), nw.Series):
        return _from_narwhals(other).rename(other.name or None)
    if isinstance(values, Sequence) and not isinstance(values, str | bytes):
        return pd.Series(list(values)) if all(map(pd.api.types.is_scalar, values)) else None
    if isinstance(values, pd.Index | ExtensionArray):
        return None if isinstance(values, pd.MultiIndex) else pd.Series(values)
    if hasattr(values, "__array__") and getattr(values, "ndim", None) == 1:
        array = np.asanyarray(values)
        return None if array.dtype.names else _from_array(array[:, None])[0].rename(None)
    return None


def is_frame(data: Any) -> bool:
    """Whether the container names its columns, as a data frame or an AnnData does."""
    return hasattr(data, "columns") or is_anndata(data)


def has_index(data: Any) -> bool:
    """Whether the container labels its rows, if only by 0, 1, 2, ..."""
    if isinstance(data, xr.DataArray):
        return bool(data.dims) and data.dims[0] in data.indexes
    if isinstance(data, xr.Dataset):
        return any(map(has_index, data.data_vars.values()))
    if isinstance(data, Mapping):
        return any(map(has_index, data.values()))
    if isinstance(data, pd.DataFrame | pd.Series) or is_anndata(data):
        return True
    if (arrow := _as_arrow(data)) is not None:
        stored = (arrow.schema.pandas_metadata or {}).get("index_columns", ())
        return any(name in stored or _is_stored_index(name) for name in arrow.column_names)
    return any(map(_is_stored_index, getattr(data, "columns", ())))


def _as_arrow(data: Any) -> Any:
    """Return a table, a record batch or a list of batches as one of the first two, or else None."""
    if (pa := sys.modules.get("pyarrow")) is None:
        return None
    if isinstance(data, pa.RecordBatchReader):
        raise ValueError(
            "The data are a stream of record batches, which can be read only once. Pass "
            "reader.read_all()."
        )
    if isinstance(data, list | tuple) and data and isinstance(data[0], pa.RecordBatch):
        return pa.Table.from_batches(data)
    return data if isinstance(data, pa.Table | pa.RecordBatch) else None


def _is_stored_index(label: object) -> bool:
    return isinstance(label, str) and bool(_STORED_INDEX.fullmatch(label))


def _with_stored_index(frame: pd.DataFrame) -> pd.DataFrame:
    if stored := list(filter(_is_stored_index, frame.columns)):
        return frame.set_index(stored).rename_axis(index=[None] * len(stored))
    return frame


def _without_arrow(frame: pd.DataFrame) -> pd.DataFrame:
    """Give Arrow columns their NumPy or categorical dtype."""
    frame = frame.copy(deep=False)
    for position, dtype in enumerate(frame.dtypes):
        if isinstance(dtype, pd.ArrowDtype):
            column = frame.iloc[:, position].array.__arrow_array__().to_pandas()
            frame.isetitem(position, column.array)
    return frame


def _from_dataset(data: xr.Dataset) -> pd.DataFrame:
    """Read a single matrix, or else one column from each variable."""
    variables = list(data.data_vars.values())
    if len(variables) == 1 and variables[0].ndim == 2:
        return as_frame(variables[0])
    if not variables:
        return pd.DataFrame()
    dim = variables[0].dims[:1]
    if misfits := [array.name for array in variables if array.ndim != 1 or array.dims != dim]:
        raise ValueError(
            "The variables of a Dataset must all lie along one and the same dimension, unlike "
            f"{name_labels('variable', misfits)}. Select those that do, or pass a 2-D DataArray."
        )
    return data.to_dataframe()[list(data.data_vars)]


def _from_narwhals(column: nw.Series[Any]) -> pd.Series:
    """Convert a column in ways that let polars do without pyarrow."""
    if _is_stored_index(column.name):
        return pd.Series(column.to_list())
    if column.dtype.is_numeric() or column.dtype == nw.Boolean:
        return pd.Series(column.cast(nw.Float64).to_numpy(), copy=False)
    if isinstance(column.dtype, nw.Enum):
        return pd.Series(pd.Categorical(column.to_list(), column.dtype.categories, ordered=True))
    if nw.is_ordered_categorical(column):
        return column.to_arrow().to_pandas()
    return pd.Series(column.to_list(), dtype=object)


def _from_array(data: Any) -> pd.DataFrame:
    array = np.asanyarray(data)
    if array.ndim == 0:
        raise ValueError(
            "The data must be a data frame, an array or a list of rows, not a "
            f"{type(data).__name__}. Build one with pd.DataFrame, or read a file with pd.read_csv."
        )
    if array.dtype.names is None:
        _require_two_dimensions(array.shape)
    if not array.dtype.isnative:
        array = array.astype(array.dtype.newbyteorder("="))
    if array.dtype.names and np.ma.isMaskedArray(array):
        return pd.DataFrame({name: pd.Series(array[name]) for name in array.dtype.names})
    return pd.DataFrame(array, copy=False)


def _from_rows(rows: Sequence[Any]) -> pd.DataFrame:
    if all(isinstance(row, pd.Series | dict) for row in rows):
        return pd.DataFrame(rows)  # Matched by label, not by position.
    lengths = [len(row) if isinstance(row, Sized) else 1 for row in rows]
    for position, length in enumerate(lengths):
        if length != lengths[0]:
            raise ValueError(
                f"Row {position} has length {length}, but row 0 has length {lengths[0]}. "
                "Give every row one value per variable, with NaN for a missing one. If this is a "
                "triangle of a correlation matrix, pass n_observations=."
            )
    # As objects, or one piece of text would turn every number into text.
    return _from_array(np.ma.array(rows, dtype=object))


def _require_two_dimensions(shape: tuple[int, ...]) -> None:
    if len(shape) != 2:
        raise ValueError(
            f"The data must have two dimensions, observations by variables, but have shape {shape}."
            " Reshape them; for a single observation, use frame.iloc[[i]] or array[[i]]."
        )


def is_anndata(data: Any) -> bool:
    # Its class is asked, since a view or a file would load X to show that it has one.
    return all(hasattr(type(data), name) for name in ("X", "obs_names", "var_names"))


def from_anndata(data: Any, wanted: pd.Index | None = None) -> pd.DataFrame:
    """Return X as a dense frame: only the `wanted` variables, if it has them all."""
    rows, columns, kept = pd.Index(data.obs_names), pd.Index(data.var_names), None
    if wanted is not None and ((found := find_labels(columns, wanted)) >= 0).all():
        kept = np.unique(found)  # A file is read in its own order.
        columns = columns[kept]
    check_size((len(rows), len(columns)), copies=2)
    if (matrix := data.X) is None:
        raise ValueError(
            "The AnnData has no X. To fit one of its layers, pass adata.to_df(layer=...)."
        )
    if hasattr(matrix, "to_memory"):  # Sparse, and in a file.
        matrix = matrix.to_memory()
    if kept is not None:
        matrix = matrix[:, kept]
    if hasattr(matrix, "compute"):  # Lazy.
        matrix = matrix.compute()
    values = matrix.toarray() if scipy.sparse.issparse(matrix) else np.asarray(matrix)
    return pd.DataFrame(values, index=rows, columns=columns, copy=False)


def check_size(shape: tuple[int, ...], copies: int) -> None:
    """Refuse a table beyond the limits, or one of which so many dense copies find no room."""
    n_rows, m = map(int, shape)
    cells, needed = n_rows * m, 8 * n_rows * m * copies
    if m > MAX_VARIABLES or cells > MAX_CELLS:
        reason = f"the limits are {MAX_VARIABLES:,} columns and {MAX_CELLS:,} cells"
    # Few cells are not worth asking the system about.
    elif cells > 1_000_000 and needed > (free := available_memory()):
        reason = f"reading them takes {needed / 1e9:,.2f} GB, and {free / 1e9:,.2f} GB are free"
    else:
        return
    raise ValueError(
        f"The data have {n_rows:,} rows and {m:,} columns, which is too large: as a dense table "
        f"they need {8 * cells / 1e9:,.2f} GB of memory, but {reason}. Fit a subset, such as "
        "adata[:, adata.var['highly_variable']] of an AnnData, or transpose the data if the "
        "variables are in the rows."
    )
