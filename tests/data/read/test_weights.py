import numpy as np
import pandas as pd
import polars as pl
import pytest

from pymc_sbfa.data import DataWarning, read_matrix, read_table, read_weights
from tests.data.tables import blocks, rng

pytestmark = pytest.mark.filterwarnings("error")

FRAME = blocks(40).rename(index="r{}".format)
TABLE = read_table(FRAME)
WEIGHTS = pd.Series(rng().gamma(2, size=40), FRAME.index)


@pytest.mark.parametrize(
    "weights",
    [
        WEIGHTS,
        WEIGHTS[::-1],
        WEIGHTS[::-1].to_frame(),
        WEIGHTS[::-1].to_xarray(),
        WEIGHTS.astype("Float64"),
        pd.concat([pd.Series({"dropped": np.nan}), WEIGHTS]),
        WEIGHTS.to_numpy(),
        WEIGHTS.tolist(),
        pl.Series(WEIGHTS.to_numpy()),
    ],
)
def test_survey_weights_follow_the_rows_and_have_the_size_of_kish(weights):
    read = read_weights(weights, TABLE)
    np.testing.assert_array_equal(read.values, WEIGHTS)
    assert not read.are_frequencies
    assert read.size == pytest.approx(WEIGHTS.sum() ** 2 / (WEIGHTS**2).sum())


def test_whole_numbers_are_frequencies():
    read = read_weights(np.arange(40) % 4, TABLE)
    assert (read.are_frequencies, read.size) == (True, 60)
    with pytest.warns(DataWarning, match="pass weight_type='survey'"):
        read_weights((1000 * WEIGHTS).round(), TABLE)


def test_a_stated_type_stands_and_draws_no_warning():
    people = (1000 * WEIGHTS).round()
    survey, counts = (read_weights(people, TABLE, kind) for kind in ("survey", "frequency"))
    assert (counts.are_frequencies, counts.size) == (True, people.sum())
    assert not survey.are_frequencies
    assert survey.size == pytest.approx(people.sum() ** 2 / (people**2).sum())


@pytest.mark.parametrize(
    ("weights", "kind", "message"),
    [
        (WEIGHTS.round().mask(FRAME.index == "r3", 2.5), "frequency", "row 'r3', such as 2.5"),
        (WEIGHTS, "analytic", "'frequency'.*or 'survey'.*not 'analytic'"),
        (None, "survey", "needs weights="),
    ],
)
def test_a_type_that_does_not_suit_the_weights_is_refused(weights, kind, message):
    with pytest.raises(ValueError, match=message):
        read_weights(weights, TABLE, kind)


def test_large_counts_of_answer_patterns_pass():
    patterns = np.arange(16)[:, None] >> np.arange(4) & 1
    assert read_weights(np.full(16, 100), read_table(patterns)).size == 1600


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        (WEIGHTS.mask(FRAME.index == "r3", -1), "negative in row 'r3'"),
        (WEIGHTS.mask(FRAME.index == "r3"), "missing in row 'r3'"),
        (np.ma.array(WEIGHTS, mask=FRAME.index == "r3"), "missing in row 'r3'"),
        (WEIGHTS.mask(FRAME.index == "r3", np.inf), "infinite"),
        (WEIGHTS.mask(FRAME.index == "r3", 1e9), "dwarfs"),
        (WEIGHTS.drop("r3"), "no single entry for row 'r3'"),
        (WEIGHTS.reset_index(drop=True), "labels of the weights do not match"),
        (WEIGHTS.astype(str), "stored as text"),
        (np.ones(39), r"shape \(39,\), but the data have 40 rows"),
        (np.zeros(40), "all zero"),
        ("weight", r"frame\['weight'\]"),
    ],
)
def test_bad_weights_are_refused(weights, message):
    with pytest.raises(ValueError, match=message):
        read_weights(weights, TABLE)


def test_weights_from_before_the_rows_were_renumbered_are_refused():
    with pytest.raises(ValueError, match="40 entries for 30 rows"):
        read_weights(WEIGHTS.reset_index(drop=True), read_table(blocks(30)))


def test_a_matrix_has_no_weights():
    with pytest.raises(ValueError, match="no rows to weigh"):
        read_weights(np.ones(8), read_matrix(FRAME.corr(), 40))
