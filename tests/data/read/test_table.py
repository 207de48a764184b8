from datetime import date
from decimal import Decimal
from io import StringIO

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import scipy.sparse
import xarray as xr
from numpy.testing import assert_array_equal

from pymc_sbfa.data import read_table

FULL = np.array([[1.0, 2, 3], [4, 5, 7]])
HOLED = np.array([[1.0, np.nan, 3], [4, 5, 7]])
COLUMNS = {"a": [1, 4], "b": [None, 5], "c": [3, 7]}
RECORD = [("a", "i4"), ("b", "f4"), ("c", "u1")]


def cases(**named):
    return [pytest.param(value, id=name) for name, value in named.items()]


def assert_reads_as(data, expected):
    values = read_table(data).values
    assert_array_equal(values, expected, strict=True)
    assert values.flags.c_contiguous
    assert values.flags.writeable


@pytest.mark.parametrize("dtype", ["i1", "u8", "f2", "f4", "g", ">f8", ">i2", "O"])
def test_arrays_of_any_real_dtype(dtype):
    assert_reads_as(FULL.astype(dtype), FULL)


@pytest.mark.parametrize(
    "data",
    cases(
        fortran=np.asfortranarray(FULL),
        strided=FULL[::-1].repeat(2, axis=1)[::-1, ::2],
        read_only=np.broadcast_to(FULL, FULL.shape),
        matrix=FULL.view(np.matrix),
        sparse=scipy.sparse.csr_array(FULL),
        records=np.array([(1, 2, 3), (4, 5, 7)], dtype=RECORD),
        list_of_arrays=list(FULL),
        tuples=((1, 2, 3), (4, 5, Decimal(7))),
    ),
)
def test_layouts(data):
    assert_reads_as(data, FULL)


@pytest.mark.parametrize(
    "data",
    cases(
        masked=np.ma.masked_equal(FULL.astype(int), 2),
        masked_infinity=np.ma.masked_invalid(np.where(FULL == 2, np.inf, FULL)),
        masked_rows=list(np.ma.masked_equal(FULL, 2)),
        masked_records=np.ma.array(
            [(1, 2, 3), (4, 5, 7)], dtype=RECORD, mask=[(0, 1, 0), (0, 0, 0)]
        ),
        list_with_none=[[1, None, 3], [4, 5, 7]],
        list_with_na=[[1, pd.NA, 3], [4, 5, 7]],
        labelled_rows=[pd.Series({"a": 1, "b": None, "c": 3}), pd.Series({"c": 7, "a": 4, "b": 5})],
        nullable=pd.DataFrame(COLUMNS, dtype="Int64"),
        arrow=pd.DataFrame(COLUMNS, dtype="int32[pyarrow]"),
        arrow_decimal=pd.DataFrame(COLUMNS, dtype=pd.ArrowDtype(pa.decimal128(5, 2))),
        sparse_columns=pd.DataFrame(HOLED).astype(pd.SparseDtype(float)),
        polars=pl.DataFrame(COLUMNS),
        polars_decimal=pl.DataFrame(COLUMNS).cast(pl.Decimal(5, 2)),
        pyarrow=pa.table(COLUMNS),
        data_array=xr.DataArray(HOLED),
        one_matrix_dataset=xr.Dataset({"y": (("t", "v"), HOLED)}),
        dataset=xr.Dataset(dict(zip("abc", map(xr.DataArray, HOLED.T), strict=True))),
    ),
)
def test_missing_values_become_nan(data):
    assert_reads_as(data, HOLED)


ANSWERS, LEVELS = ["often", None, "never"], ["never", "rarely", "often"]
ORDERED = pd.DataFrame({"a": pd.Categorical(ANSWERS, LEVELS, ordered=True)})


@pytest.mark.parametrize(
    "data",
    cases(
        pandas=ORDERED,
        arrow=pa.table(ORDERED).to_pandas(types_mapper=pd.ArrowDtype),
        pyarrow=pa.table(ORDERED),
        polars=pl.DataFrame({"a": pl.Series(ANSWERS, dtype=pl.Enum(LEVELS))}),
    ),
)
def test_ordered_categories_are_scored_by_rank(data):
    assert_reads_as(data, np.array([[2], [np.nan], [0]]))


def test_ordered_numeric_categories_keep_their_value():
    data = pd.DataFrame({"a": pd.Categorical([10, None, 1], ordered=True)})
    assert_reads_as(data, np.array([[10], [np.nan], [1]]))


@pytest.mark.parametrize("dtype", ["boolean", "bool[pyarrow]", "object", "polars"])
def test_booleans(dtype):
    column = {"a": [True, None, False]}
    data = pl.DataFrame(column) if dtype == "polars" else pd.DataFrame(column, dtype=dtype)
    assert_reads_as(data, np.array([[1], [np.nan], [0]]))


@pytest.mark.parametrize("dtype", ["object", "string", "category", "datetime64[ns]"])
def test_an_empty_column_of_any_dtype_is_missing(dtype):
    assert_reads_as(pd.DataFrame({"a": [None]}, dtype=dtype), np.array([[np.nan]]))


def test_the_callers_data_are_neither_changed_nor_shared():
    array = HOLED.copy()
    frame = pd.DataFrame(array, columns=list("aab"), index=[(1, 2), (3, 4)], copy=False)
    before = frame.copy()
    for data in array, frame:
        read_table(data).values[:] = 0
    pd.testing.assert_frame_equal(frame, before)
    assert_array_equal(array, HOLED)


@pytest.mark.parametrize(
    ("data", "rows", "columns"),
    [
        (FULL, [0, 1], [0, 1, 2]),
        (pl.DataFrame(COLUMNS), [0, 1], list("abc")),
        (xr.DataArray(FULL, coords={"t": [7, 9], "v": list("xyz")}), [7, 9], list("xyz")),
        (xr.Dataset({"x": ("t", [1, 2])}, {"t": [7, 9], "name": ("t", ["p", "q"])}), [7, 9], ["x"]),
    ],
)
def test_labels_come_from_the_container(data, rows, columns):
    table = read_table(data)
    assert (list(table.rows), list(table.columns)) == (rows, columns)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (np.ones(3), r"two dimensions.*\(3,\)"),
        (pd.Series([1, 2, 3]), r"iloc\[\[i\]\]"),
        (xr.DataArray(np.ones((2, 3, 4))), r"two dimensions.*\(2, 3, 4\)"),
        (xr.Dataset({"a": ("t", [1]), "b": ("s", [1])}), "variable 'b'"),
        ([[1, 2, 3], [4, 5]], "Row 1 has length 2, but row 0 has length 3"),
        ([[1, "x"], [2, "y"]], "text in column 1, such as 'x'"),
        ([[1, [2]], [3, [4]]], r"not numbers in column 1, such as \[2\]"),
        ("rates.csv", "not a str.*read_csv"),
        (pl.LazyFrame(COLUMNS), "collect"),
        (FULL + 1j, "complex numbers in columns 0, 1 and 2"),
        (np.full((2, 9), np.inf), "infinite values in columns 0, 1, 2, 3, 4 and 4 more"),
        (pd.DataFrame({"a": [1], "b": [-np.inf]}), "infinite values in column 'b'.*replace"),
        (pd.DataFrame({"a": ["1.5", "2"]}), "stored as text in column 'a'.*to_numeric"),
        (pd.DataFrame({"a": pd.Categorical([1, 2])}), "unordered categories in column 'a'"),
        (pd.DataFrame({"t": pd.to_datetime(["2020"])}), "times in column 't'.*set_index"),
        (pd.DataFrame({"t": pd.to_timedelta(["1h"])}), "times in column 't'"),
        (np.array([[1]], dtype="m8[s]"), "times in column 0"),
        ([[np.timedelta64(1, "ns"), 2]], "times in column 0"),
        (pl.DataFrame({"t": [date(2020, 1, 1)]}), "times in column 't'"),
        (pl.DataFrame({"a": pl.Series(["x"], dtype=pl.Categorical)}), "text in column 'a'"),
    ],
)
def test_refusals_name_the_cause(data, message):
    with pytest.raises(ValueError, match=message):
        read_table(data)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("date,a\n2020-01-31,1\n", "column 'date', such as '2020-01-31'.*index_col"),
        ('a,b\n"1,5",2\n3,4\n', "commas in column 'a', such as '1,5'.*decimal=','"),
        ("a,b\n1,2\n3,?\n", r"among the numbers in column 'b', such as '\?'.*na_values"),
        ("a;b;c\n1.5;2;3\n", "single column, named 'a;b;c'.*sep=';'"),
        ("a\tb\tc\n1\t2\t3\n", r"sep='\\t'"),
        ('name,a\nAda,"1,5"\n', "text in column 'name'.*\n.*commas in column 'a'"),
    ],
)
def test_what_read_csv_leaves_behind(text, message):
    with pytest.raises(ValueError, match=message):
        read_table(pd.read_csv(StringIO(text)))


STORED = pd.DataFrame(FULL, index=[7, 3], columns=list("abc"))


@pytest.mark.parametrize(
    "data",
    cases(
        table=pa.table(STORED),
        named_index=pa.table(STORED.rename_axis("person")),
        batch=pa.RecordBatch.from_pandas(STORED),
        batches=pa.table(STORED).to_batches(max_chunksize=1),
        without_metadata=pa.table(STORED).replace_schema_metadata(),
        polars=pl.from_arrow(pa.table(STORED)),
        pandas=pa.table(STORED).to_pandas(ignore_metadata=True),
    ),
)
def test_the_index_that_arrow_keeps_for_pandas_labels_the_rows(data):
    table = read_table(data)
    assert (list(table.rows), list(table.columns), table.has_index) == ([7, 3], list("abc"), True)
    assert table.rows.dtype == "int64"
    assert_array_equal(table.values, FULL)


def test_arrow_without_its_index_has_none():
    table = read_table(pa.table(STORED).select(["c", "a"]))
    assert (list(table.rows), list(table.columns), table.has_index) == ([0, 1], ["c", "a"], False)
    with pytest.raises(ValueError, match="read_all"):
        read_table(pa.table(STORED).to_reader())


@pytest.mark.parametrize("container", [pa.table, pa.record_batch, pl.DataFrame])
def test_integers_that_no_float_holds_exactly(container):
    data = container({"a": [2**60 + 1, None], "b": [-(2**55) - 1, 1]})
    assert_reads_as(data, np.array([[2.0**60, -(2.0**55)], [np.nan, 1]]))
