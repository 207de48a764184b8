import numpy as np
import pandas as pd
import pytest

from pymc_sbfa.data import read_covariates
from tests.data.tables import blocks, findings, rng

AGE = rng().integers(18, 70, 400)
STUDENTS = (18 + rng().exponential(5, 400)).round()


def said(column):
    return findings(blocks(), lambda table: read_covariates(pd.DataFrame({"x": column}), table))


@pytest.mark.parametrize("age", [AGE, STUDENTS])
@pytest.mark.parametrize("every", [3, 20, 200])
def test_years_of_birth_among_ages(age, every):
    (finding,) = said(np.where(np.arange(400) % every, age, 2020 - age))
    assert finding.startswith("In the covariates")
    assert "of column 'x', whose other values lie between 18 and" in finding


@pytest.mark.parametrize(
    ("column", "group"),
    [
        (["B"] * 2 + ["A"] * 398, "B"),
        (["A"] * 2 + ["B"] * 398, "A"),
        (pd.Categorical(["diverse"] + ["female", "male"] * 199 + ["male"]), "diverse"),
        ([True] * 2 + [False] * 398, "True"),
        ([False] * 4 + [True] * 396, "False"),
        ([1] * 3 + [2] * 397, "1"),
    ],
)
def test_a_tiny_group_is_named_on_either_side(column, group):
    (finding,) = said(column)
    assert f"Fewer than 5 rows belong to the group 'x: {group}'" in finding


@pytest.mark.parametrize(
    "column",
    [
        AGE,
        STUDENTS,
        np.where(np.arange(400) % 2, 18 + AGE % 8, 60 + AGE % 20),
        rng().lognormal(10, 1, 400).round(),
        np.resize([0, 1, 2, 5, 10, 20, 50], 400),
        pd.Categorical(["a"] * 5 + ["b"] * 395, ["unused", "a", "b"]),
    ],
)
def test_ordinary_covariates_pass(column):
    assert said(column) == []
