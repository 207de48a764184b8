from io import BytesIO

import numpy as np
import pandas as pd
import polars as pl
import pytest

from pymc_sbfa.data import (
    DataWarning,
    pack_categories,
    read_new_rows,
    read_table,
    unpack_categories,
)
from tests.data.tables import WORDS, as_words, blocks, findings, ratings

pytestmark = pytest.mark.filterwarnings("error")

FRAME = as_words(ratings())
HIGH = FRAME[(ratings() >= 4).all(axis=1)].head(2)


def read_new(new, frame=FRAME):
    table = read_table(frame)
    categories = unpack_categories(pack_categories(table.categories, table.columns), table.columns)
    return read_new_rows(new, table.columns, categories, table.values).values


@pytest.mark.parametrize(
    "new",
    [
        HIGH,
        HIGH.apply(lambda x: x.cat.remove_unused_categories()),
        HIGH.apply(lambda x: x.cat.reorder_categories(WORDS[::-1])),
        HIGH.astype(str),
        HIGH.astype(str).astype("category"),
        HIGH.iloc[:, ::-1].assign(respondent=["r1", "r2"], seen=pd.Timestamp(0)),
        HIGH.astype(str).to_dict("records"),
        pl.DataFrame(HIGH.astype(str).to_dict("list")),
    ],
)
def test_new_rows_are_coded_as_the_fitted_ones(new):
    np.testing.assert_array_equal(read_new(new), ratings().loc[HIGH.index] - 1)


def test_holes_in_new_rows_stay():
    new = HIGH.astype(object).assign(a=None, b=["never", None])
    np.testing.assert_array_equal(read_new(new)[:, :2], [[np.nan, 0], [np.nan, np.nan]])


def test_an_unknown_label_is_refused_unless_its_order_places_it():
    with pytest.raises(ValueError, match="label 'Often' in column 'c'"):
        read_new(HIGH.assign(c="Often"))
    longer = pd.Categorical(["constantly", "never"], [*WORDS, "constantly"], ordered=True)
    with pytest.warns(DataWarning, match="lack the label 'constantly'"):
        assert read_new(HIGH.assign(c=longer))[:, 2].tolist() == [5, 0]


def test_numbers_for_labels_and_labels_for_numbers_are_doubted():
    with pytest.warns(DataWarning, match="read as ranks, with 0 for 'never'"):
        read_new(ratings().head(2) - 1)
    with pytest.warns(DataWarning, match="result holds no labels"):
        read_new(HIGH, ratings())


def test_new_rows_need_every_variable_and_are_judged_beside_the_fitted_ones():
    with pytest.raises(ValueError, match="lacks the variable 'c'"):
        read_new(HIGH.drop(columns="c"))
    with pytest.warns(DataWarning, match="-99 in row 0 of column 'c'"):
        read_new(ratings().head(1).assign(c=-99), ratings())


def test_spare_columns_beside_numbered_ones():
    frame = blocks().set_axis(range(8), axis="columns")
    np.testing.assert_array_equal(read_new(frame.head(2).assign(id="x"), frame), frame.head(2))


@pytest.mark.parametrize(
    "label",
    [
        "Refused",
        "Don’t know",
        "DK/NA",
        "N/A",
        "-9. Missing",
        "Prefer not to say",
        "Not applicable",
        "Does not apply",
        "no_answer",
        "Not sure",
        "Weiß nicht",
    ],
)
def test_labels_for_no_answer(label):
    frame = as_words(ratings(), [*WORDS, label])
    assert findings(frame) == []
    frame.loc[:30, "c"] = label
    (finding,) = findings(frame)
    assert "no answer in column 'c'" in finding
    assert f"remove_categories({[label]})" in finding
    assert findings(frame.assign(c=frame.c.cat.remove_categories([label]))) == []


def test_every_label_for_no_answer_is_named_and_its_rank_is_no_code():
    labels = ["Refused", "Don't know"]
    frame = as_words(ratings().mask(blocks().abs() < 0.1, 7), WORDS + labels)
    (finding,) = findings(frame)
    assert f"remove_categories({labels})" in finding


@pytest.mark.parametrize(
    "words",
    [
        ["1 low", "2", "3", "4", "5 high"],
        ["low", 2, 3, 4, "high"],
        [0, 1, 2, 3, "4 or more"],
        ["no", "rather no", "not sure", "rather yes", "yes"],
        ["not at all", "rather not", "maybe", "rather", "very"],
        ["collapsed", "declined", "stable", "grew", "soared"],
        WORDS[::-1],
    ],
)
def test_proper_scales_pass(words):
    assert findings(as_words(ratings(), words)) == []


def test_scales_in_the_order_of_the_alphabet():
    (finding,) = findings(as_words(ratings(), sorted(WORDS)))
    assert "always < never < often" in finding


@pytest.mark.parametrize("labels", [{0: "none"}, {100: "100 or more"}])
def test_amounts_with_one_labelled_value_in_a_stata_file(labels):
    frame = blocks().assign(c=np.resize([0, 1, 2, 5, 10, 20, 50, 100], 400))
    file = BytesIO()
    frame.to_stata(file, write_index=False, value_labels={"c": labels})
    (finding,) = findings(pd.read_stata(BytesIO(file.getvalue())))
    assert "categories of column 'c'" in finding
    assert "convert_categoricals=False" in finding
    plain = pd.read_stata(BytesIO(file.getvalue()), convert_categoricals=False)
    np.testing.assert_array_equal(read_table(plain).values, frame)
