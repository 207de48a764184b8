from io import StringIO

import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr

from pymc_sbfa.data import DataWarning, check_table, read_matrix, read_table
from tests.data.tables import blocks, findings, ratings, rng

pytestmark = pytest.mark.filterwarnings("error")

R = blocks().corr().round(2)
LOWER = np.tri(8, dtype=bool)
BELOW = np.tri(8, k=-1, dtype=bool)
STATISTICS = ratings().agg(["mean", "std"]).round(2)


def with_cell(value, both=False):
    frame = R.copy()
    frame.loc["d", "b"] = value
    frame.loc["b", "d"] = value if both else R.loc["b", "d"]
    return frame


def as_in_a_journal():
    cells = R.map(lambda x: f"{x:.2f}**".replace("0.", ".").replace("-", "−")).where(BELOW, "")
    cells = cells.mask(np.eye(8, dtype=bool), "—")
    return cells.set_axis([str(i) for i in range(1, 9)], axis="columns")


LABELLED = {
    "whole": R,
    "lower": R.where(LOWER),
    "upper": R.where(LOWER.T),
    "zeros above": R.where(LOWER, 0),
    "no diagonal": R.where(BELOW),
    "no empty row or column": R.where(BELOW).iloc[1:, :-1],
    "rows in another order": R.iloc[::-1],
    "triangle in another order": R.where(LOWER).iloc[::-1],
    "names in a column": pd.read_csv(StringIO(R.to_csv())),
    "header only": R.reset_index(drop=True),
    "names only": pd.read_csv(StringIO(R.to_csv(header=False)), header=None),
    "decimal commas": pd.read_csv(StringIO(R.to_csv(sep=";", decimal=",")), sep=";"),
    "journal": as_in_a_journal(),
    "polars": pl.from_pandas(R.reset_index()),
    "xarray": xr.DataArray(R),
}
BARE = {
    "array": R.to_numpy(),
    "single precision": R.to_numpy(dtype="float32"),
    "numpy.triu": np.triu(R),
    "ragged": [list(R.iloc[i, : i + 1]) for i in range(8)],
    "ragged upper": [list(R.iloc[i, i:]) for i in range(8)],
    "ragged without ones": [list(R.iloc[i, :i]) for i in range(1, 8)],
    "ragged with an empty row": [list(R.iloc[i, :i]) for i in range(8)],
}


@pytest.mark.parametrize("form", LABELLED | BARE)
def test_every_form_gives_the_same_matrix(form):
    table = read_matrix((LABELLED | BARE)[form], 400)
    np.testing.assert_allclose(table.values, R, atol=1e-7)
    assert list(table.columns) == (list(R) if form in LABELLED else list(range(8)))
    assert table.n_observations == 400
    check_table(table)


def test_covariances_keep_their_units():
    covariance = (blocks() * np.logspace(-4, 4, 8)).cov()
    for data in covariance, covariance.where(LOWER):
        np.testing.assert_allclose(read_matrix(data, 400).values, covariance)


@pytest.mark.parametrize("index_col", [None, 0])
def test_the_padding_of_a_spreadsheet_is_dropped(index_col):
    text = R.where(BELOW).to_csv(lineterminator=",\n") + 2 * ",,,,,,,,,\n"
    frame = pd.read_csv(StringIO(text), index_col=index_col)
    np.testing.assert_array_equal(read_matrix(frame, 400).values, R)


@pytest.mark.parametrize("data", [pd.concat([R, STATISTICS]), STATISTICS.T.join(R)])
def test_means_and_deviations_beside_it_are_left_out(data):
    with pytest.warns(DataWarning, match="without the statistics 'mean' and 'std'"):
        np.testing.assert_array_equal(read_matrix(data, 400).values, R)


def test_a_small_asymmetry_is_averaged():
    with pytest.warns(DataWarning, match="not symmetric: for variables 'b' and 'd'"):
        values = read_matrix(with_cell(R.b.d + 0.02), 400).values
    assert values[1, 3] == values[3, 1] == pytest.approx(R.b.d + 0.01)


def test_a_slightly_indefinite_matrix_is_repaired_by_the_stated_amount():
    matrix = blocks().assign(total=blocks().sum(axis=1)).corr().round(1).to_numpy()
    assert np.linalg.eigvalsh(matrix)[0] < -0.001
    with pytest.warns(DataWarning, match="repaired") as caught:
        values = read_matrix(matrix, 400).values
    assert np.linalg.eigvalsh(values)[0] > 0
    np.testing.assert_array_equal(values.diagonal(), 1)
    assert f"more than {np.abs(values - matrix).max():.2g} " in str(caught[0].message)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (blocks(), "400 rows and 8 columns.*leave out n_observations="),
        (np.abs(blocks(8)), "not symmetric.*leave out n_observations="),
        (with_cell(-R.b.d), "not symmetric: for variables 'b' and 'd'"),
        (with_cell(6.4, both=True), "'b' and 'd' a correlation of 6.4"),
        (with_cell(-0.9, both=True), "lost sign"),
        (with_cell(np.nan, both=True), "no entry for variables 'b' and 'd'"),
        (blocks().assign(c=0).cov(), "positive variances.*'c'"),
        (pd.read_csv(StringIO(R.to_csv(sep=";"))), "sep=';'"),
        (R.iloc[:2, :2], "at least 3 variables"),
        (R.iloc[::-1].rename(index={"c": "C"}), "no row for column 'c'"),
    ],
)
def test_what_is_no_matrix_is_refused(data, message):
    with pytest.raises(ValueError, match=message):
        read_matrix(data, 400)


@pytest.mark.parametrize("size", [True, "400", [400], 1, -5, np.nan, np.inf])
def test_the_number_of_observations_must_be_one(size):
    with pytest.raises((TypeError, ValueError), match="number of rows that the matrix"):
        read_matrix(R, size)


def test_too_few_observations_and_singular_matrices_are_doubted():
    with pytest.warns(DataWarning, match="not of variables"):
        read_matrix(R, 8)
    with pytest.warns(DataWarning, match="singular: one of the variables 'a', 'b' and 'ab'"):
        read_matrix(blocks().assign(ab=blocks().a + blocks().b).corr(), 400)


def test_a_published_matrix(shared_data):
    frame = pd.read_csv(shared_data / "cor_harman74.csv")
    table = read_matrix(frame, 145)
    np.testing.assert_array_equal(table.values, frame.iloc[:, 1:])
    assert table.columns[1] == "Cubes"


NEARLY = {
    "typing error": with_cell(R.b.d + 0.01),
    "lost point": with_cell(64),
    "statistics below": pd.concat([R, STATISTICS]),
    "statistics above": pd.concat([STATISTICS, R]).to_numpy(),
    "statistics beside": STATISTICS.T.join(R),
    "covariances with statistics": pd.concat([ratings().cov().round(2), STATISTICS]),
    "two groups": R.where(LOWER, blocks(50).corr()),
    "reliabilities": R.mask(np.eye(8, dtype=bool), 0.85).where(LOWER),
    "a row lost": R.iloc[:-1],
}


@pytest.mark.parametrize("form", [*LABELLED, *NEARLY, "array", "numpy.triu", "ragged"])
def test_a_matrix_without_its_size_is_pointed_to_n_observations(form):
    try:
        said = findings((LABELLED | NEARLY | BARE)[form])
    except ValueError as error:
        said = [str(error)]
    assert len(said) == 1
    assert "n_observations=" in said[0]


@pytest.mark.parametrize("shape", [(8, 8), (10, 8), (16, 8), (30, 30), (28, 30)])
def test_nearly_square_observations_pass(shape):
    generator = rng()
    for _ in range(10):
        check_table(read_table(generator.normal(size=shape)))
        check_table(read_table(generator.uniform(size=shape).round(2)))
        for values in generator.integers(1, 6, shape), generator.integers(0, 2, shape):
            if np.ptp(values, axis=0).all():
                assert not any("matrix" in finding for finding in findings(values))
