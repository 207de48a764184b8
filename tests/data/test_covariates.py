import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from pymc_sbfa.data import (
    DataWarning,
    read_covariates,
    read_matrix,
    read_new_covariates,
    read_table,
    read_weights,
    reference_levels,
)
from tests.data.tables import blocks, rng

pytestmark = pytest.mark.filterwarnings("error")

DATA = blocks(60).rename(index="r{}".format)
TABLE = read_table(DATA)
GIVEN = pd.DataFrame(
    {
        "age": rng().integers(18, 70, 60),
        "school": ["Pasteur", "Pasteur", "Grant-White"] * 20,
        "region": ["west", "east", "west", "north"] * 15,
        "dose": pd.Categorical(["low"] * 20 + ["high"] * 40, ["none", "low", "high"]),
        "treated": np.arange(60) % 5 == 0,
    },
    DATA.index,
)
FITTED = read_covariates(GIVEN, TABLE)


def read_new(given, rows=DATA.index, **options):
    return read_new_covariates(given, rows, FITTED.columns, FITTED.coding, **options).values


def test_groups_become_named_contrasts_on_rows_that_are_matched_by_label():
    expected = {
        "age": GIVEN.age,
        "school: Pasteur": GIVEN.school == "Pasteur",
        "region: east": GIVEN.region == "east",
        "region: north": GIVEN.region == "north",
        "dose: high": GIVEN.dose == "high",
        "treated": GIVEN.treated,
    }
    read = read_covariates(GIVEN.sample(frac=1, random_state=0), TABLE)
    assert list(read.columns) == list(expected)
    np.testing.assert_array_equal(read.values, pd.DataFrame(expected).astype(float))
    assert list(reference_levels(read.coding).values()) == ["Grant-White", "west", "west", "low"]


@pytest.mark.parametrize(
    ("given", "name"),
    [
        (GIVEN.school[::-1], "school"),
        (GIVEN.school[::-1].to_xarray(), "school"),
        (pl.Series("school", GIVEN.school.tolist()), "school"),
        ({"school": GIVEN.school[::-1]}, "school"),
        (GIVEN.school.tolist(), "covariate 0"),
        (GIVEN.school.to_numpy(str), "covariate 0"),
        (GIVEN.school.astype("string").array, "covariate 0"),
        (GIVEN.school.astype("string[pyarrow]").array, "covariate 0"),
        (pd.Index(GIVEN.school.tolist()), "covariate 0"),
        (pa.table(GIVEN)["school"], "covariate 0"),
        ({"school": pa.array(GIVEN.school)}, "school"),
        (pd.Categorical(GIVEN.school), "covariate 0"),
    ],
)
def test_one_covariate_in_any_container(given, name):
    read = read_covariates(given, TABLE)
    assert list(read.columns) == [f"{name}: Pasteur"]
    np.testing.assert_array_equal(read.values[:, 0], GIVEN.school == "Pasteur")


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (GIVEN.assign(wave=3), "constant value in the covariate 'wave'.*drop it"),
        (GIVEN.assign(site="Bern"), "constant value in the covariate 'site'"),
        (GIVEN.assign(born=2020 - GIVEN.age), "'born' duplicates the covariate 'age'"),
        (GIVEN[["age", "school", "age"]], "name 'age' is duplicated"),
        (pd.get_dummies(GIVEN.region), "'west' is collinear with the covariates 'east' and"),
        (GIVEN.assign(age=GIVEN.age.drop("r3")), "missing values in the covariate 'age', in row"),
        (GIVEN.assign(person=GIVEN.index), "'person' has 60 levels in 60 rows.*set_index"),
        (GIVEN.assign(age=GIVEN.age.astype(str)), "numbers stored as text in column 'age'"),
        (GIVEN.assign(score=3 - 2 * DATA.c), "'score' is also a variable.*column 'c'"),
        (GIVEN.rename(columns={"age": "c"}), "'c' is also a variable"),
        (GIVEN.drop("r3"), "no single entry for row 'r3'"),
        (np.arange(59), "have 59 rows, but the data have 60"),
    ],
)
def test_bad_covariates_are_refused(given, message):
    with pytest.raises(ValueError, match=message):
        read_covariates(given, TABLE)


def test_only_a_group_too_large_for_chance_is_taken_for_a_binary_variable():
    def read(size):
        group = pd.Series(np.arange(60) < size, DATA.index, name="group")
        return read_covariates(group, read_table(DATA.assign(a=group.astype(float))))

    with pytest.warns(DataWarning, match="Fewer than 5 rows"):
        assert read(2).values.shape == (60, 1)
    with pytest.raises(ValueError, match="'group' is also a variable of the data, as column 'a'"):
        read(20)


def test_covariates_need_rows_that_count():
    with pytest.raises(ValueError, match="A matrix has no rows"):
        read_covariates(GIVEN, read_matrix(DATA.corr(), 60))
    with pytest.raises(ValueError, match="constant value in the covariate 'treated'"):
        read_covariates(GIVEN, TABLE, weights=GIVEN.treated.to_numpy(float))


def test_codes_and_tiny_groups_are_warned_of():
    with pytest.warns(DataWarning, match="covariates: found .* missing value in column 'age'"):
        read_covariates(GIVEN.age.mask(GIVEN.treated, -99), TABLE)
    with pytest.warns(DataWarning, match="group 'region: south'.*Merge"):
        read_covariates(GIVEN.region.mask(GIVEN.index == "r3", "south"), TABLE)


def test_new_rows_are_coded_as_the_fitted_ones():
    given = GIVEN.iloc[::-1, ::-1].astype({"dose": str}).assign(spare=np.nan)
    np.testing.assert_array_equal(read_new(given, DATA.index[[7]]), FITTED.values[[7]])
    np.testing.assert_array_equal(read_new(GIVEN.to_numpy()), FITTED.values)
    np.testing.assert_array_equal(read_new(given, has_index=False), FITTED.values[::-1])
    with pytest.raises(ValueError, match="level 'south', but was fitted with the levels 'west'"):
        read_new(GIVEN.assign(region="south"))
    with pytest.raises(ValueError, match="lack the covariate 'age'"):
        read_new(GIVEN.drop(columns="age"))


@pytest.mark.parametrize(
    "given", [GIVEN.iloc[7].to_dict(), GIVEN.iloc[7], GIVEN.iloc[7].tolist(), GIVEN.to_numpy()[7]]
)
def test_one_new_row_takes_plain_values(given):
    np.testing.assert_array_equal(read_new(given, pd.Index(["new"])), FITTED.values[[7]])


def test_a_plain_value_holds_for_every_new_row():
    given = dict(GIVEN) | {"age": 40}
    np.testing.assert_array_equal(read_new(given), read_new(GIVEN.assign(age=40)))
    one = read_covariates(GIVEN.school, TABLE)
    read = read_new_covariates("Pasteur", DATA.index, one.columns, one.coding)
    np.testing.assert_array_equal(read.values, np.ones((60, 1)))


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"age": GIVEN.age, "x": [1, 2]}, "60 for 'age', 2 for 'x'"),
        ({"age": np.ones((60, 2))}, "'age' is neither a column nor a plain value"),
        (pa.array([None, *GIVEN.age[1:]]), "missing values in the covariate"),
        (GIVEN.age.astype("Int64").shift().array, "missing values in the covariate"),
        (iter(GIVEN.age), "The covariates cannot be read"),
    ],
)
def test_a_container_that_cannot_be_read_is_refused_with_its_cause(given, message):
    with pytest.raises(ValueError, match=message):
        read_covariates(given, TABLE)


AGES = GIVEN.age.astype("Int64").array


@pytest.mark.parametrize(
    "given",
    [
        AGES,
        pa.array(AGES),
        pa.table({"x": AGES})["x"],
        pa.table({"x": AGES}),
        pl.Series(list(AGES)),
    ],
)
def test_numbers_in_any_column_are_a_covariate_or_weights(given):
    np.testing.assert_array_equal(read_covariates(given, TABLE).values[:, 0], GIVEN.age)
    np.testing.assert_array_equal(read_weights(given, TABLE, "survey").values, GIVEN.age)
