import numpy as np
import pytest
from numpy.testing import assert_allclose

import pymc_sbfa as sbfa
from pymc_sbfa.posterior import summary
from tests.posterior import synthetic as syn

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def as_stored(truth, places, rng, n_draws=150):
    """Noisy draws with stray loadings, sorted by pivot and signed as the sampler stores them."""
    draws, order = [], np.argsort(places)
    while len(draws) < 2 * n_draws:
        noise = rng.normal(0, 0.05, truth.shape)
        draw = truth + noise * ((truth != 0) | (rng.random(truth.shape) < 0.1))
        first = (draw[order] != 0).argmax(axis=0)
        if len(set(first)) == len(first):
            draw = draw * np.sign(draw[order[first], range(len(first))])
            draws.append(np.pad(draw[:, first.argsort()], [(0, 0), (0, 2)]))
    return np.reshape(draws, (2, n_draws, len(truth), -1))


@pytest.mark.parametrize("shuffled", [False, True])
def test_the_truth_is_recovered_whatever_the_pivots_and_the_order(shuffled):
    rng = np.random.default_rng(0)
    # A general factor whose congruence with its largest group factor is above 0.7.
    truth = np.zeros((24, 3))
    truth[:, 0], truth[4:18, 1], truth[20:, 2] = 0.6, 0.5, [0.5, -0.5, 0.5, 0.5]
    truth[[0, 9, 22], range(3)] = 0.9
    # The first variable can load on one factor only.
    order = [19, 18, 2, *rng.permutation(np.delete(range(24), [19, 18, 2]))]
    places = np.argsort(order) if shuffled else np.arange(24)
    idata = syn.make_result(as_stored(truth, places, rng), order=places)
    fit = summary(idata)
    assert fit.pivots_probability < 0.7
    assert fit.factors["presence"].to_dict() == {"v0": 1, "v9": 1, "v22": 1}
    assert_allclose(fit.factor_loadings, truth, atol=0.015)
    assert ((fit.factor_inclusion > 0.5) == (truth != 0)).all(axis=None)

    aligned = sbfa.align(idata).posterior["fa_loadings"].to_numpy()
    stored = idata.posterior["fa_loadings"].to_numpy()
    assert_allclose(aligned @ aligned.mT, stored @ stored.mT, atol=1e-12)

    # The pivot view, with the pivots given in any order.
    positions = [int(label[1:]) for label in fit.pivots]
    assert positions == sorted(positions, key=places.__getitem__)
    kept = sbfa.identify(idata, pivots=fit.pivots[::-1]).posterior
    assert (kept["fa_pivots"] == positions).all()
    assert (kept["fa_loadings"].values[..., positions, range(3)] > 0).all()


def test_chains_that_find_only_similar_factors_do_not_count_as_finding_one():
    similar = syn.pattern(syn.FIRST | {4: 0.7}, syn.LAST)
    factors = summary(syn.make_result([[syn.TWO] * 60, [similar] * 60])).factors
    assert factors["presence"].to_dict() == {"a": 1, "g": 1}
    assert factors["every_chain"].to_dict() == {"a": False, "g": True}
    assert factors.loc["a", "congruence"] == pytest.approx(0.85, abs=0.05)


def test_a_factor_of_one_chain_is_listed_but_not_reported():
    fit = summary(syn.make_result([[syn.THREE] * 60] + [[syn.TWO] * 60] * 3))
    assert list(fit.factor_loadings) == ["a", "g"]
    assert fit.factors.loc["d", ["presence", "every_chain"]].tolist() == [0.25, False]
    assert "d (0.25, not in every chain)" in str(fit)


def test_two_chains_in_two_modes_report_only_what_they_share():
    fit = summary(syn.make_result([[syn.TWO] * 60, [syn.pattern(syn.FIRST, syn.MIDDLE)] * 60]))
    assert list(fit.factor_loadings) == ["a"]
    assert "every chain finds (a), and not on d, g" in fit.warnings[0]


def test_two_factors_with_the_same_strongest_variable_have_different_names():
    first, second = {0: 0.4, 1: 0.4, 2: 0.5, 4: 0.9}, {4: -0.8, 5: 0.4, 6: -0.6, 7: 0.4}
    loadings = summary(syn.noisy_result(syn.pattern(first, second))).factor_loadings
    assert sorted(loadings) == ["e", "g"]
    assert loadings.loc["g", "g"] == pytest.approx(0.6, abs=0.01)


def test_the_units_of_a_variable_decide_nothing():
    groups = syn.noisy_groups(syn.TWO, syn.TWO_CROSSED, syn.THREE)
    plain = summary(syn.container(groups))
    units = np.array([1, 1, 1000, 1, 1000, 1, 0.01, 1, 1])
    groups["posterior"]["fa_loadings"].values *= units[:, None]
    groups["posterior"]["fa_sigma2"].values *= units**2
    scaled = summary(syn.container(groups))
    assert scaled.factors.index.equals(plain.factors.index)
    assert_allclose(scaled.factor_loadings, plain.factor_loadings * units[:, None])


def test_a_copula_is_reported_on_the_scale_of_correlations():
    idata = syn.make_result([[syn.TWO, 3 * syn.TWO]], sigma2=[[[0.36], [3.24]]], likelihood=2)
    fit, aligned = summary(idata), sbfa.align(idata).posterior
    assert fit.factor_loadings.loc["a", "a"] == fit.loadings.loc["a", "a"] == pytest.approx(0.8)
    assert_allclose((aligned["fa_loadings"] ** 2).sum("fa_factor") + aligned["fa_sigma2"], 1)
    assert idata.posterior["fa_loadings"][0, 1, 0, 0] == pytest.approx(2.4)


def test_matched_scores_have_the_conditional_distribution_under_a_pair():
    loadings = syn.pattern({0: 0.1, 6: -0.9, 7: 0.4, 8: -0.5, 5: -0.6}, {5: 0.6, 6: 0.6})
    rows = 2 * np.random.default_rng(0).normal(size=(5, 9))
    idata = syn.make_result([[loadings] * 3000 + [syn.NONE, syn.UNUSABLE]], data=rows)
    scores = sbfa.factor_scores(idata, matched=True, random_seed=0)
    assert scores["fa_factor"].values.tolist() == ["g"]
    assert scores.isnull().any(["fa_row", "fa_factor"]).values.tolist() == [[0] * 3000 + [1, 1]]
    weights = np.linalg.solve(loadings @ loadings.T + 0.5 * np.eye(9), -loadings[:, 0])
    assert_allclose(scores.mean(["chain", "draw"])[:, 0], rows @ weights, atol=0.04)
    assert_allclose(scores.var(["chain", "draw"]), 1 + weights @ loadings[:, 0], rtol=0.1)


def test_no_factors():
    idata = syn.noisy_result(syn.NONE)
    assert sbfa.align(idata).posterior["fa_loadings"].shape == (2, 200, 9, 0)
    assert sbfa.factor_scores(idata, matched=True).shape == (2, 200, 20, 0)
    assert list(sbfa.posterior.loadings_table(idata).to_frame()) == ["R2"]
    assert summary(sbfa.posterior.name_factors(idata, [])).factors.empty
