"""Published tables raise no false alarm."""

import pandas as pd
import pytest

from pymc_sbfa.data import advise_likelihood
from tests.data.tables import findings

NEAR_NORMAL = """bfi college dass democracy dirty_dozen ecr holzinger24 hsq ipip50 ipip_disc judges
jury kims mtcars nci60 riasec sd3 spi tissue tourism upps"""
ADVICE = {
    **dict.fromkeys(NEAR_NORMAL.split()),
    **dict.fromkeys(["ability", "cancer", "dospert", "epi", "sai"], "GaussianCopula"),
    **dict.fromkeys(["fred_md", "industries49", "sp500_daily", "stocks_63"], "StudentT"),
}


@pytest.mark.parametrize("name", ADVICE)
def test_a_clean_table(shared_data, name):
    frame = pd.read_csv(shared_data / f"{name}.csv").dropna(how="all")
    frame = frame.set_index("date") if "date" in frame else frame
    assert findings(frame) == []
    advice = findings(frame, advise_likelihood)
    assert [ADVICE[name] in text for text in advice] == ([True] if ADVICE[name] else [])


def test_people_who_truly_lack_a_trait_are_no_filler(shared_data):
    assert findings(pd.read_csv(shared_data / "csws.csv")) == []


def test_the_moods_of_one_person_depend_on_each_other(shared_data):
    (finding,) = findings(pd.read_csv(shared_data / "esm_mood.csv", index_col=0))
    assert "not independent" in finding
