"""Labelled means and replacement data are matched by label, or refused."""

import cloudpickle
import numpy as np
import pandas as pd
import polars as pl
import pymc as pm
import pytest
import xarray as xr

import pymc_sbfa as sbfa
from tests.data.tables import blocks

pytestmark = [
    pytest.mark.filterwarnings("error::pymc_sbfa.DataWarning"),
    pytest.mark.usefixtures("interpreted"),
]

FRAME = blocks(40)
NAMED = FRAME.rename(index="r{}".format)
MEAN = NAMED / 10
JUMBLED = list("aebfcgdh")


def stored_mean(frame, mu):
    with pm.Model() as model:
        sbfa.FactorModel("fa", frame, mu=mu)
    return model["fa_mu"].eval()


@pytest.mark.parametrize(
    "mu",
    [
        MEAN.iloc[::-1],
        MEAN.iloc[::-1][JUMBLED].assign(spare=0),
        xr.DataArray(MEAN.iloc[::-1][JUMBLED]),
        pd.concat([MEAN.head(1).rename(index={"r0": "dropped"}), MEAN]),
        pl.from_pandas(MEAN[JUMBLED]),
        MEAN.to_numpy(),
    ],
)
def test_a_mean_for_each_cell(mu):
    np.testing.assert_array_equal(stored_mean(NAMED, mu), MEAN)


def test_numbered_rows_are_labels_too():
    np.testing.assert_array_equal(stored_mean(FRAME, (FRAME / 10).iloc[::-1]), MEAN)


def test_a_mean_for_each_row():
    trend = MEAN[["a"]].iloc[::-1].rename(columns={"a": "trend"})
    np.testing.assert_array_equal(stored_mean(NAMED, trend), MEAN[["a"] * 8])


@pytest.mark.parametrize(
    ("mu", "message"),
    [
        (MEAN.iloc[::-1].rename(index={"r3": "R3"}), "no single entry for row 'r3'"),
        (MEAN.mean()[JUMBLED].rename({"c": "C"}), "no single entry for variable 'c'"),
        (xr.DataArray(MEAN).T, "no single entry for variables 'a'"),
        (MEAN.mean().drop("c"), "no single entry for variable 'c'"),
    ],
)
def test_a_mean_that_cannot_be_matched_is_refused(mu, message):
    with pytest.raises(ValueError, match=message):
        stored_mean(NAMED, mu)


def test_a_mean_with_other_labels_is_doubted():
    with pytest.warns(sbfa.DataWarning, match="in the order in which they come"):
        np.testing.assert_array_equal(stored_mean(NAMED, MEAN.rename(columns=str.upper)), MEAN)


def test_a_variable_of_the_model_is_matched_by_its_coords():
    with pm.Model(coords={"item": JUMBLED}) as model:
        sbfa.FactorModel("fa", FRAME, mu=pm.Data("level", MEAN.mean()[JUMBLED], dims="item"))
    np.testing.assert_array_equal(model["fa_mu"].eval(), MEAN.mean())


@pytest.fixture
def model():
    with pm.Model(coords={"item": FRAME.columns}) as model:
        data = pm.Data("y", FRAME, dims=("person", "item"))
        sbfa.FactorModel("fa", data, mu=pm.Data("level", np.zeros(8), dims="item"))
    return model


@pytest.mark.parametrize(
    "change",
    [
        lambda new: new[JUMBLED],
        lambda new: new[JUMBLED].assign(respondent="r"),
        lambda new: pl.from_pandas(new[JUMBLED]),
        lambda new: xr.DataArray(new[JUMBLED], dims=("person", "item")).T,
        lambda new: new.to_numpy(),
    ],
)
def test_set_data_matches_columns_by_label(model, change):
    new = FRAME.head(5)
    pm.set_data({"y": change(new), "level": new.mean()[JUMBLED]}, model)
    np.testing.assert_array_equal(model["y"].get_value(), new)
    np.testing.assert_array_equal(model["level"].get_value(), new.mean())


def test_set_data_refuses_what_it_cannot_match_and_keeps_the_old_data(model):
    with pytest.raises(ValueError, match="no single entry for variable 'c'"):
        pm.set_data({"y": FRAME[JUMBLED].rename(columns={"c": "C"})}, model)
    with pytest.raises(ValueError, match="coords put 'item' in another order"):
        pm.set_data({"y": FRAME[JUMBLED].to_numpy()}, model, coords={"item": JUMBLED})
    np.testing.assert_array_equal(model["y"].get_value(), FRAME)


def test_set_data_warns_of_codes(model):
    with pytest.warns(sbfa.DataWarning, match="-99 in row 0 of column 'a'"):
        pm.set_data({"y": FRAME.replace(FRAME.a[0], -99)}, model)


def test_set_data_without_coords_is_doubted():
    with pm.Model():
        sbfa.FactorModel("fa", pm.Data("y", FRAME))
        with pytest.warns(sbfa.DataWarning, match="Declare it with dims="):
            pm.set_data({"y": FRAME[JUMBLED]})


def test_set_data_matches_through_a_nested_model_and_after_pickling():
    with pm.Model(coords={"item": FRAME.columns}) as outer, pm.Model("part"):
        sbfa.FactorModel("fa", pm.Data("y", FRAME, dims=("person", "item")))
    for model in cloudpickle.loads(cloudpickle.dumps(outer)), outer:
        pm.set_data({"part::y": 2 * FRAME[JUMBLED]}, model)
        np.testing.assert_array_equal(model["part::y"].get_value(), 2 * FRAME)
