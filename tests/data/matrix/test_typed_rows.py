from io import StringIO

import numpy as np
import pandas as pd
import polars as pl
import pytest

from pymc_sbfa.data import DataWarning, read_data
from tests.data.tables import blocks

pytestmark = pytest.mark.filterwarnings("error")

ROWS = 100 + 15 * blocks()
R = ROWS.corr().round(3)


def matrix_file(matrix=R, kind="CORR", headers=("ROWTYPE_", "VARNAME_")):
    frame = pd.concat([ROWS.agg(["mean", "std", "count"]), matrix], ignore_index=True)
    frame.insert(0, headers[0], ["MEAN", "STDDEV", "N"] + [kind] * 8)
    frame.insert(1, headers[1], [""] * 3 + list(matrix.index))
    return frame


def printed_table():
    parts = {"Pearson Correlation": R.map("{:.3f}**".format), "Sig. (2-tailed)": 0 * R}
    frame = (
        pd.concat(parts | {"N": 0 * R + 400}).swaplevel().sort_index(level=0, sort_remaining=False)
    )
    return frame.reset_index().assign(level_0=lambda x: x.level_0.mask(x.level_0.duplicated()))


SPSS = matrix_file()
FORMS = {
    "spss": SPSS,
    "sas": matrix_file(headers=("_TYPE_", "_NAME_")),
    "from csv": pd.read_csv(StringIO(SPSS.to_csv(index=False))),
    "padded": SPSS.assign(ROWTYPE_=SPSS.ROWTYPE_.str.ljust(8), VARNAME_=SPSS.VARNAME_.str.upper()),
    "lower case": SPSS.rename(columns=str.lower),
    "indexed": SPSS.set_index(["ROWTYPE_", "VARNAME_"]),
    "triangle": matrix_file(R.where(np.tri(8, dtype=bool))),
    "rows in another order": matrix_file(R.iloc[::-1]),
    "no names": SPSS.drop(columns="VARNAME_"),
    "one group of a split file": SPSS.assign(group=1)[["group", *SPSS]],
    "polars": pl.from_pandas(SPSS),
    "printed": printed_table(),
}


@pytest.mark.parametrize("form", FORMS)
def test_the_matrix_and_its_size_are_read(form):
    for given in None, 400:
        table = read_data(FORMS[form], given)
        assert (list(table.columns), table.n_observations) == (list(R), 400)
        np.testing.assert_allclose(table.values, R)


def test_covariances_and_dropped_variables():
    table = read_data(matrix_file(ROWS.cov(), "COV").drop(columns="c"))
    np.testing.assert_allclose(table.values, ROWS.drop(columns="c").cov())


def test_a_doubt_about_the_size_is_warned_of():
    with pytest.warns(DataWarning, match="N = 400, but n_observations=40 is used"):
        assert read_data(SPSS, 40).n_observations == 40
    pairwise = SPSS.copy()
    pairwise.loc[2, "c"] = 380
    with pytest.warns(DataWarning, match="N from 380 to 400.*the least"):
        assert read_data(pairwise).n_observations == 380
    assert read_data(pairwise, 390).n_observations == 390


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        (SPSS.drop(index=2), "no row of type N. Pass it with n_observations="),
        (pd.concat([SPSS.assign(group=1), SPSS.assign(group=2)]), "several matrices"),
        (SPSS.replace({"c": "c."}), "no column for row 'c.', and no row for column 'c'"),
        (matrix_file(kind="PROX"), "fewer than 3 rows of type CORR or COV.*'PROX'"),
    ],
)
def test_what_is_ambiguous_is_refused(frame, message):
    with pytest.raises(ValueError, match=message):
        read_data(frame)
