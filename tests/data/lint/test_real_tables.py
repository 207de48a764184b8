"""Published tables raise no false alarm."""

import pandas as pd
import pytest

from pymc_sbfa.data import advise_likelihood
from tests.data.tables import findings

NEAR_NORMAL = "bfi college democracy holzinger24 judges jury mtcars nci60 spi tissue tourism"
ADVICE = {
    **dict.fromkeys(NEAR_NORMAL.split()),
    **dict.fromkeys(["ability", "cancer", "epi", "sai"], "GaussianCopula"),
    **dict.fromkeys(["sp500_daily", "stocks_63"], "StudentT"),
}


@pytest.mark.parametrize("name", ADVICE)
def test_a_clean_table(shared_data, name):
    frame = pd.read_csv(shared_data / f"{name}.csv").dropna(how="all")
    assert findings(frame) == []
    advice = findings(frame, advise_likelihood)
    assert [ADVICE[name] in text for text in advice] == ([True] if ADVICE[name] else [])
