import tracemalloc
import warnings
from io import StringIO

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from pymc_sbfa.data import DataWarning, Table, check_table, read_table
from pymc_sbfa.datasets import (
    load_exchange_rates,
    load_holzinger_swineford,
    load_paper_rates,
    simulate,
)

pytestmark = pytest.mark.filterwarnings("error")


def check(data):
    check_table(read_table(data))


def noise(*shape):
    return np.random.default_rng(1).standard_normal(shape)


@pytest.fixture
def frame():
    return pd.DataFrame(noise(40, 5), columns=list("abcde"))


@pytest.mark.parametrize("shape", [(2, 3), (2, 100), (3, 3), (6, 5), (200, 1000), (100_000, 50)])
def test_any_shape_of_clean_data_passes(shape):
    check(noise(*shape))


@pytest.mark.parametrize("shape", [(40, 20), (10, 20)])
@pytest.mark.parametrize("exponent", [8, 140])
def test_units_do_not_matter(shape, exponent):
    check(noise(*shape) * np.logspace(-exponent, exponent, 20))


def test_close_correlation_and_large_offset_pass(frame):
    check(frame.assign(b=frame.a + 0.01 * frame.b, c=frame.c + 1e12))


def test_bundled_and_simulated_data_pass():
    check(load_exchange_rates())
    check(load_holzinger_swineford())
    check(load_paper_rates())
    check(simulate(200, 1000, 8, missing_share=0.1, random_seed=1).data)


def test_wide_data_need_no_square_matrix():
    table = read_table(noise(200, 4000))
    tracemalloc.start()
    check_table(table)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 8 * 4000**2 / 2


@pytest.mark.parametrize(
    ("shape", "message"),
    [
        ((9, 2), "at least 3 variables.*only columns 0 and 1"),
        ((0, 0), "at least 3 variables.*no columns"),
        ((1, 3), "at least 2 rows.*have 1"),
        ((2, 100_001), "limits are 100,000 columns"),
        ((10**8, 11), "1,000,000,000 cells"),
    ],
)
def test_impossible_shapes(shape, message):
    with pytest.raises(ValueError, match=message):
        check_table(Table(np.broadcast_to(0.0, shape), *map(pd.RangeIndex, shape)))


@pytest.mark.parametrize(
    ("column", "content"),
    [
        (np.nan, "no values"),
        ([1] + [np.nan] * 39, "only one value"),
        (0, "a constant value"),
        ([1e8, np.nan] * 20, "a constant value"),
        ([0.3, 0.1 + 0.2] * 20, "a constant value"),
        ([-1e308, 1e308] * 20, r"values beyond 1e\+150"),
        ([0, 1e-200] * 20, "values that all lie within 1e-150"),
    ],
)
def test_columns_without_a_usable_variance(frame, column, content):
    with pytest.raises(ValueError, match=f"{content} in column 'c'"):
        check(frame.assign(c=column))


def test_covariance_matrices_are_refused(frame):
    triangle = frame.corr().where(np.tri(5, dtype=bool))
    for matrix in frame.corr().round(2), (frame * [1e-8, 1, 1, 1, 1e8]).cov(), triangle:
        with pytest.raises(ValueError, match="correlation or covariance matrix"):
            check(matrix)


def test_square_data_with_a_large_diagonal_pass():
    check(np.eye(5) + 0.1 * noise(5, 5))


@pytest.mark.parametrize(("row", "index_col"), [("1,5;2,5;3,5", None), ("1;2;3", 0)])
def test_a_semicolon_file_that_leaves_no_text_is_refused(row, index_col):
    with pytest.raises(ValueError, match="sep=';'"):
        check(pd.read_csv(StringIO(f"a;b;c\n{row}\n{row}\n"), index_col=index_col))


@pytest.mark.parametrize("statistic", ["sum", "mean"])
def test_a_last_row_of_totals(frame, statistic):
    with pytest.warns(DataWarning, match=f"last row '{statistic}' holds the totals"):
        check(pd.concat([frame, frame.agg([statistic]).round(3)]))
    check(frame - frame.mean())


def test_empty_rows_are_kept_and_the_warning_points_at_the_caller(frame):
    frame.iloc[[3, 7]] = np.nan
    table = read_table(frame)
    with pytest.warns(DataWarning, match="no values in rows 3 and 7") as caught:
        check_table(table)
    assert [warning.filename for warning in caught] == [__file__]
    np.testing.assert_array_equal(table.values, frame)


@pytest.mark.parametrize("n_rows", [12, 40])
@pytest.mark.parametrize("slope", [1, -2, 1e-8, 1e100])
def test_duplicates(n_rows, slope):
    data = noise(n_rows, 20)
    data[0, 4] = np.nan
    data[:, 17] = slope * (data[:, 4] + 3)
    with pytest.warns(DataWarning, match=r": column 17 duplicates column 4 up to sign and units\."):
        check(data)


def test_sums_are_found_despite_units_rounding_and_missing_values(frame):
    frame = frame.assign(f=(frame.a + frame.c).round(6), g=1e8 * (frame.b - frame.d + frame.e))
    frame.iloc[0, 0] = np.nan
    message = (
        ": column 'f' is a weighted sum of columns 'a' and 'c'; "
        r"column 'g' is a weighted sum of columns 'b', 'd' and 'e'\."
    )
    with pytest.warns(DataWarning, match=message):
        check(frame)


def test_a_long_list_of_findings_is_cut_short():
    with pytest.warns(DataWarning, match="column 14 duplicates column 4 [a-z ]*; and there are"):
        check(np.tile(noise(40, 10), 2))


def test_a_column_may_be_constant_on_the_complete_rows(frame):
    check(frame.assign(a=frame.a.where(frame.index > 0), b=frame.index == 0))


def test_row_numbers(frame):
    shuffled = pd.read_csv(StringIO(frame.sample(20, random_state=1).to_csv()))
    with pytest.warns(DataWarning, match="row numbers in column 'Unnamed: 0'.*index_col"):
        check(shuffled)
    with pytest.warns(DataWarning, match="row numbers in column 'case'"):
        check(frame.assign(case=range(1, 41)))
    check(frame.assign(id=frame.a**2, count=np.arange(40) ** 2))


def test_a_file_without_a_header(frame):
    with pytest.warns(DataWarning, match="header=None"):
        check(pd.read_csv(StringIO(frame.to_csv(header=False, index=False))))
    check(frame.set_axis(["0.25", "0.5", "1", "2", "3"], axis="columns"))


@pytest.mark.parametrize(
    ("data", "sign"),
    [
        (load_exchange_rates(), "columns are dates"),
        (load_holzinger_swineford().head(50), "rows have names"),
        (noise(300, 9), "over 20 variables"),
        (noise(50, 5) * [1, 1, 10, 100, 1000], "rows differ in scale"),
    ],
)
def test_transposed_tables(data, sign):
    with pytest.warns(DataWarning, match=f"transposed.*{sign}"):
        check(data.T)


@settings(derandomize=True, deadline=None, max_examples=150)
@given(
    arrays(
        float,
        array_shapes(min_dims=2, max_dims=2, min_side=2, max_side=25),
        elements=st.floats(allow_infinity=False) | st.sampled_from([0, 1, np.nan]),
        fill=st.just(0.5),
    ),
    st.sampled_from([0, 1e-140, 1, 1e140]),
)
def test_whatever_passes_can_be_standardised(values, jitter):
    values = values + jitter * noise(*values.shape)
    try:
        with warnings.catch_warnings(action="ignore", category=DataWarning):
            check(values)
    except ValueError as error:
        if not str(error).startswith(("Found", "A factor model", "The data")):
            raise
    else:
        standardised = (values - np.nanmean(values, axis=0)) / np.nanstd(values, axis=0)
        assert np.isfinite(standardised[~np.isnan(values)]).all()
