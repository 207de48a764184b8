import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from pymc_sbfa.datasets import load_exchange_rates
from tests.data.tables import blocks, findings, ratings, rng

WALKS = pd.DataFrame(rng().normal(size=(400, 8))).cumsum()
DAYS = pd.bdate_range("2020-01-01", periods=400)
TIME = np.linspace(-1.7, 1.7, 400)[:, None]
RELIABLE = pd.DataFrame(rng().normal(size=(400, 9)) @ np.vstack([np.eye(8), np.full(8, 4)]))
DIARY = blocks() + 0.8 * rng().normal(size=(20, 8)).repeat(20, axis=0)
DIARY.index = pd.MultiIndex.from_product([range(20), range(20)], names=["person", "day"])
SERIES = lfilter([1], [1, -0.8], blocks(), axis=0)


@pytest.mark.parametrize(
    "frame",
    [
        100 * np.exp(0.01 * WALKS).set_axis(DAYS),
        WALKS.to_numpy()[::-1],
        WALKS.head(40),
        WALKS.mask(rng().random((400, 8)) < 0.2),
        WALKS.iloc[:, :3].join(blocks()),
        rng().poisson(5, (400, 8)).cumsum(axis=0),
        (blocks() + 1.5 * TIME).set_axis(DAYS.strftime("%Y-%m-%d")),
        blocks() + 3 * TIME,
        rng().normal(size=(30_000, 4)).cumsum(axis=0),
        load_exchange_rates(returns=False),
    ],
)
def test_levels_are_pointed_to_their_differences_which_pass(frame):
    (finding,) = findings(frame)
    assert "levels" in finding
    assert "frame.diff()" in finding
    assert findings(pd.DataFrame(frame).diff().dropna(how="all")) == []


@pytest.mark.parametrize(
    "frame",
    [
        RELIABLE.sort_values(0),
        RELIABLE.head(40).sort_values(0),
        RELIABLE.iloc[RELIABLE.sum(axis=1).argsort()],
        blocks() + 4 * (TIME > 0),
        blocks() + rng().normal(size=(5, 8)).repeat(80, axis=0),
        (blocks() > 0).sort_values(list("abcdefgh")),
        blocks().set_axis(DIARY.index),
        blocks().assign(level=WALKS[0]),
    ],
)
def test_sorted_rows_and_a_single_level_pass(frame):
    assert findings(frame) == []


@pytest.mark.parametrize(
    ("frame", "which"),
    [
        (DIARY, "neighbouring rows"),
        (DIARY.to_numpy(), "neighbouring rows"),
        (DIARY.sort_index(level="day"), "rows that share a label"),
        (DIARY.droplevel("day").sample(frac=1, random_state=0), "rows that share a label"),
        (pd.DataFrame(SERIES, DAYS), "neighbouring rows"),
        (np.where(rng().random((400, 8)) < 0.1, np.nan, SERIES > 0), "neighbouring rows"),
    ],
)
def test_diaries_and_stationary_series_are_dependent_but_no_levels(frame, which):
    (finding,) = findings(frame)
    assert f"not independent: {which} correlate" in finding


@pytest.mark.parametrize(
    ("frame", "n_copies"),
    [
        (pd.concat([blocks()] * 2, ignore_index=True), 400),
        (pd.concat([blocks(), blocks().head(40)]), 40),
        (blocks().loc[np.arange(400).repeat(2)], 400),
        (pd.concat([blocks().mask(rng().random((400, 8)) < 0.1)] * 3), 800),
        (pd.concat([blocks(15_000)] * 2), 15_000),
    ],
)
def test_copied_rows_are_counted(frame, n_copies):
    (finding,) = findings(frame)
    assert f"duplicates in {n_copies:,} of {len(frame):,} rows" in finding
    assert findings(frame.drop_duplicates()) == []


@pytest.mark.parametrize("frame", [ratings(), blocks() > 0, ratings(3000)[list("abef")]])
def test_answers_that_are_equal_by_chance_pass_until_they_are_doubled(frame):
    assert findings(frame) == []
    (finding,) = findings(pd.concat([frame, frame]))
    assert "duplicates" in finding
