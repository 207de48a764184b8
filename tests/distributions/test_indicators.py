"""The prior of the pattern is a distribution, and is the one that it draws from."""

from collections import Counter
from itertools import product

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from scipy import stats

import pymc_sbfa as sbfa
from tests import oracle
from tests.fitting import DATA, factor_model

M, K = 5, 2
PRIORS = [
    {"slab": sbfa.LearnedSlab(), "sparsity": sbfa.TwoParameterBeta(2.5, 0.7)},
    {"slab": sbfa.GaussianSlab(), "sparsity": sbfa.OneParameterBeta(1.5)},
    {"slab": sbfa.LearnedSlab(1.5), "sparsity": sbfa.PaisleyCarin(2.0, 3.0)},
]


@pytest.fixture(scope="module", params=PRIORS, ids=lambda prior: type(prior["sparsity"]).__name__)
def prior(request, interpreted):
    """The prior, its variable, and the probability of every matrix of zeros and ones."""
    rv = factor_model(DATA.iloc[:, :M], **request.param)["fa_indicators"]
    value = pt.matrix(dtype="int8", shape=(M, K))
    logp = pm.compile([value], pm.logp(rv, value))
    patterns = np.array(list(product((0, 1), repeat=M * K)), np.int8).reshape(-1, M, K)
    return request.param, rv, {pattern.tobytes(): np.exp(logp(pattern)) for pattern in patterns}


def assert_drawn_from(probabilities, draws):
    counts = Counter(draw.tobytes() for draw in draws)
    observed = np.array([counts[pattern] for pattern in probabilities])
    expected = len(draws) * np.array(list(probabilities.values()))
    assert observed[expected == 0].sum() == 0
    rare = expected < 5
    pooled = ([*cells[~rare], cells[rare].sum() + 1] for cells in (observed, expected))
    assert stats.chisquare(*pooled).pvalue > 1e-3


def test_probabilities_sum_to_one(prior):
    *_, probabilities = prior
    assert sum(probabilities.values()) == pytest.approx(1.0, abs=1e-12)


def test_probabilities_match_own_draws(prior):
    _, rv, probabilities = prior
    assert_drawn_from(probabilities, pm.draw(rv, 8000, random_seed=0))


def test_probabilities_match_the_definition(prior):
    priors, _, probabilities = prior
    draws = oracle.draw_prior(np.random.default_rng(0), 50_000, M, K, **priors)
    assert_drawn_from(probabilities, draws["indicators"])
