import numpy as np
import pandas as pd
import pytest

from pymc_sbfa.data import advise_likelihood, check_means, read_data, suggest_likelihood
from tests.data.tables import blocks, findings, ratings, rng


@pytest.mark.parametrize(
    ("data", "likelihood"),
    [
        (blocks() > np.linspace(-1.5, 1.5, 8), "GaussianCopula"),
        (np.exp(blocks()), "GaussianCopula"),
        (rng().poisson(np.exp(blocks())), "GaussianCopula"),
        ((1.5 * blocks()).round().clip(1, 5), "GaussianCopula"),
        (blocks() / np.sqrt(rng().chisquare(3, (400, 1)) / 3), "StudentT"),
        (blocks(2000) / np.sqrt(rng().chisquare(5, (2000, 1)) / 5), "StudentT"),
    ],
)
def test_data_far_from_normal_are_pointed_to_their_likelihood(data, likelihood):
    (finding,) = findings(pd.DataFrame(data).astype(float), advise_likelihood)
    assert f"likelihood=sbfa.{likelihood}()" in finding
    suggestion = suggest_likelihood(read_data(data))
    assert suggestion.name == likelihood
    assert " of 8 columns " in suggestion.reason


@pytest.mark.parametrize(
    "data",
    [
        blocks(),
        blocks(12),
        ratings(),
        (ratings() + 1).clip(1, 5),
        ratings().assign(sex=np.arange(400) % 2, income=np.exp(blocks().a)),
        ratings().mask(rng().random((400, 8)) < 0.1, -99),
    ],
)
def test_the_advice_is_rare(data):
    assert findings(data, advise_likelihood) == []


def test_means_left_in():
    (finding,) = findings(blocks() + [0, 5, 0, 0, 0, -1, 0, 0], check_means)  # noqa: RUF005
    assert "means of columns 'b' and 'f'" in finding
    assert "mu=" in finding


@pytest.mark.parametrize("data", [blocks(5), blocks(20_000) + 0.05, rng().normal(size=(20, 5000))])
def test_means_that_are_small_or_chance_pass(data):
    assert findings(data, check_means) == []
