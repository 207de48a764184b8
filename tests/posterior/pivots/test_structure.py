import numpy as np
import pytest

from pymc_sbfa import posterior
from tests.posterior import synthetic as syn


@pytest.fixture
def idata():
    return syn.mixed_result()


def test_identified_share(idata):
    assert posterior.identified_share(idata) == 0.8


def test_number_of_factors_counts_identified_draws_only(idata):
    assert posterior.n_factors_probabilities(idata).to_dict() == {
        0: 0, 1: 1 / 8, 2: 5 / 8, 3: 2 / 8, 4: 0
    }  # fmt: skip


def test_number_of_factors_under_the_prior():
    groups = syn.make_groups([[syn.TWO]])
    with pytest.raises(ValueError, match=r"no prior group.*sample_prior_predictive"):
        posterior.n_factors_probabilities(syn.container(groups), group="prior")
    groups["prior"] = syn.make_groups([[syn.NONE, syn.ONE, syn.UNIDENTIFIED]])["posterior"]
    prior = posterior.n_factors_probabilities(syn.container(groups), group="prior")
    assert prior.tolist() == [0.5, 0.5, 0, 0, 0]


def test_model_size(idata):
    size = posterior.model_size(idata)
    assert size["mean"] == np.mean([6, 7, 9, 6, 9, 7, 3, 6])
    assert (size["min"], size["50%"], size["max"]) == (3, 6.5, 9)


def test_pivot_sequences(idata):
    assert posterior.pivot_sequences(idata).to_numpy().tolist() == [
        [("a", "g"), 2, 5 / 8],
        [("a", "d", "g"), 3, 2 / 8],
        [("a",), 1, 1 / 8],
    ]


def test_pivot_probabilities(idata):
    probabilities = posterior.pivot_probabilities(idata)
    assert probabilities[probabilities > 0].to_dict() == {"a": 1, "d": 2 / 8, "g": 7 / 8}


def test_uncorrelated_probabilities(idata):
    probabilities = posterior.uncorrelated_probabilities(idata)
    assert (8 * probabilities).tolist() == [0, 0, 0, 6, 4, 6, 1, 1, 1]


def test_visited_models(idata):
    assert posterior.visited_models(idata).to_numpy().tolist() == [
        [3 / 8, 2, 6, ("a", "g"), 0, 0],
        [2 / 8, 2, 7, ("a", "g"), 0, 2],
        [2 / 8, 3, 9, ("a", "d", "g"), 0, 3],
        [1 / 8, 1, 3, ("a",), 1, 2],
    ]


def test_highest_probability_model_need_not_have_the_most_visited_pivots():
    other = syn.pattern(syn.FIRST | {5: 0.3}, syn.LAST)
    idata = syn.make_result([[syn.TWO, syn.TWO_CROSSED, other, syn.THREE, syn.THREE]])
    best = posterior.highest_probability_model(idata)
    assert list(best.columns) == ["a", "d", "g"]
    np.testing.assert_array_equal(best, syn.THREE[:, :3] != 0)
    assert posterior.pivot_sequences(idata)["pivots"][0] == ("a", "g")


def test_no_factors():
    idata = syn.make_result([[syn.NONE, syn.NONE]])
    assert posterior.highest_probability_model(idata).shape == (9, 0)
    assert posterior.visited_models(idata)["probability"].tolist() == [1]
    assert (posterior.uncorrelated_probabilities(idata) == 1).all()


def test_no_identified_draw_names_the_remedy():
    with pytest.raises(ValueError, match=r"None of the 1 draws.*Pairs.*align"):
        posterior.pivot_probabilities(syn.make_result([[syn.UNIDENTIFIED]]))
