"""Tables with more rows than a check of shape reads."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest

from pymc_sbfa.data import check_table, read_data, suggest_likelihood
from pymc_sbfa.data.statistics import sampled_rows
from tests.data.tables import blocks, findings, ratings, rng

N = 50_001
TALL = blocks(N)
UNSAMPLED = np.setdiff1d(np.arange(N), sampled_rows(TALL.shape))


def test_the_statistics_are_those_of_pandas():
    frame = (TALL + 1e6).mask((rng().random(TALL.shape) < 0.1) & (TALL.index < 9000)[:, None])
    statistics = read_data(frame).statistics
    ours = [statistics.counts, statistics.low, statistics.high, statistics.mean, statistics.std]
    np.testing.assert_allclose(ours, frame.agg(["count", "min", "max", "mean", "std"]), rtol=1e-9)
    np.testing.assert_array_equal(statistics.seen_in_row, frame.count(axis=1))
    assert not statistics.is_complete


@pytest.mark.parametrize(
    ("frame", "value"),
    [(TALL, -99), (TALL, 31.4), (ratings(N), 9), (ratings(N), 44), (np.exp(TALL / 2), -20.5)],
)
def test_one_bad_cell_is_found_outside_the_sample(frame, value):
    frame, row = frame.copy(), UNSAMPLED[-1]
    frame.loc[row, "c"] = value
    (finding,) = findings(frame)
    assert f"{value} in row {row} of column 'c'" in finding


def test_an_infinite_cell_is_found_in_the_last_block():
    with pytest.raises(ValueError, match="infinite values in column 'c'"):
        read_data(TALL.assign(c=TALL.c.mask(TALL.index == N - 1, np.inf)))


def test_a_sum_is_found_though_few_rows_are_complete():
    frame = TALL.assign(total=TALL.a + TALL.e).mask(rng().random((N, 9)) < 0.55).dropna(how="all")
    (finding,) = findings(frame)
    assert "'total' is a weighted sum of columns 'a' and 'e'" in finding


def test_rare_events_that_the_sample_misses_and_heavy_tails_pass():
    frame = TALL.assign(rare=TALL.index.isin(UNSAMPLED[:20]))
    assert findings(frame) == []
    assert suggest_likelihood(read_data(frame)) is None
    assert findings(TALL / np.sqrt(rng().chisquare(5, (N, 1)) / 5)) == []


@pytest.mark.parametrize("container", [np.asarray, pd.DataFrame])
def test_reading_and_checking_take_one_copy(container):
    data = container(rng().standard_normal((300_000, 12)))
    tracemalloc.start()
    table = read_data(data)
    check_table(table)
    suggest_likelihood(table)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 1.5 * table.values.nbytes
