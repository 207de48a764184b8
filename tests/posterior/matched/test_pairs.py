import numpy as np
import pytest

from pymc_sbfa.posterior import summary
from tests.posterior import synthetic as syn

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def test_only_what_is_identified_is_reported_or_diagnosed(small_blocks):
    # Each chain keeps to its own split of a covariance of -0.2 and of variances 0.8 and 0.5.
    rng = np.random.default_rng(0)
    first = np.array([[0.35], [0.75]]) * rng.uniform(0.99, 1.01, (2, 200))
    loadings = np.tile(syn.ONE, (2, 200, 1, 1))
    loadings[..., 3, 1], loadings[..., 5, 1] = first, -0.2 / first
    totals = np.array([0.5, 0.5, 0.5, 0.8, *[0.5] * 5]) * rng.uniform(0.99, 1.01, (2, 200, 9))
    fit = summary(syn.make_result(loadings, sigma2=totals - loadings[..., 1] ** 2))
    assert fit.pairs.index.tolist() == [("d", "f")]
    expected = [1, -0.2 / np.sqrt(0.8 * 0.5), 0.8, 0.5]
    columns = ["presence", "correlation", "first_variance", "second_variance"]
    assert fit.pairs.loc[("d", "f"), columns].tolist() == pytest.approx(expected, abs=0.002)
    assert (fit.usable_share, fit.identified_share, fit.n_factors) == (1, 0, None)
    assert fit.explained["d"] == pytest.approx(0)
    assert fit.warnings == ()


def test_stray_loadings_make_no_factor_of_a_pair(small_blocks):
    strays = [syn.pattern(syn.FIRST, {3: 0.6, 4: 0.5, i: 0.1}) for i in (5, 6, 7, 8)]
    fit = summary(syn.noisy_result(syn.pattern(syn.FIRST, {3: 0.6, 4: 0.5}), *strays))
    assert fit.factors.index.tolist() == ["a"]
    assert fit.pairs["presence"].to_dict() == {("d", "e"): 1}


def test_a_third_variable_that_is_mostly_there_makes_a_factor():
    pair, triple = ({3: 0.6, 4: 0.5} | third for third in ({}, {5: 0.2}))
    fit = summary(syn.make_result([[syn.pattern(pair)] * 3 + [syn.pattern(triple)] * 7]))
    assert fit.factors["presence"].to_dict() == {"d": 0.7}
    assert fit.pairs["presence"].to_dict() == {("d", "e"): 0.3}


def test_a_pair_of_one_chain_and_a_rare_pair():
    rare = syn.pattern(syn.FIRST, {6: 0.5, 7: 0.5})
    fit = summary(syn.make_result([[syn.UNIDENTIFIED] * 20, [syn.ONE] * 19 + [rare]]))
    assert fit.pairs["every_chain"].to_dict() == {("d", "e"): False}
