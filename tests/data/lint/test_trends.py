import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from pymc_sbfa.datasets import load_exchange_rates
from tests.data.tables import blocks, findings, rng

WALKS = pd.DataFrame(rng().normal(size=(400, 8))).cumsum()
DAYS = pd.bdate_range("2020-01-01", periods=400)
TIME = np.linspace(-1.7, 1.7, 400)[:, None]
RELIABLE = pd.DataFrame(rng().normal(size=(400, 9)) @ np.vstack([np.eye(8), np.full(8, 4)]))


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
        pd.DataFrame(lfilter([1], [1, -0.8], blocks(), axis=0), DAYS),
        RELIABLE.sort_values(0),
        RELIABLE.head(40).sort_values(0),
        RELIABLE.iloc[RELIABLE.sum(axis=1).argsort()],
        blocks() + 4 * (TIME > 0),
        blocks().assign(level=WALKS[0]),
    ],
)
def test_stationary_series_and_sorted_rows_pass(frame):
    assert findings(frame) == []
