"""The priors of a model with correlated factors are distributions, and are those drawn from."""

from itertools import product

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from scipy import stats

import pymc_sbfa as sbfa
from tests import oracle
from tests.distributions.test_indicators import assert_drawn_from
from tests.fitting import DATA, factor_model
from tests.steps import joint

pytestmark = [
    pytest.mark.usefixtures("interpreted"),
    pytest.mark.filterwarnings("ignore::pymc_sbfa.DataWarning"),
]
VALUES = DATA.to_numpy()
NOISE = pm.InverseGamma.dist(*oracle.NOISE)


@pytest.mark.parametrize(
    ("correlated", "m", "sparsity"),
    [
        (1, 6, sbfa.TwoParameterBeta(4.0, 0.7)),
        ({"a": [0, 3], "b": [1]}, 5, sbfa.PaisleyCarin(2, 3)),
    ],
)
def test_the_probabilities_of_patterns_sum_to_one_and_match_the_definition(correlated, m, sparsity):
    options = {"correlated": correlated, "order": range(m), "sparsity": sparsity}
    rv = factor_model(VALUES[:, :m], **options)["fa_indicators"]
    value = pt.matrix(dtype="int8", shape=(m, 2))
    logp = pm.compile([value], pm.logp(rv, value))
    patterns = np.array(list(product((0, 1), repeat=2 * m)), np.int8).reshape(-1, m, 2)
    marked = patterns[patterns[:, 0, 0] == 1]
    probabilities = {pattern.tobytes(): np.exp(logp(pattern)) for pattern in marked}
    assert sum(probabilities.values()) == pytest.approx(1.0, abs=1e-12)
    assert logp(patterns[-1] * (np.arange(m) > 0)[:, None].astype(np.int8)) == -np.inf
    rng, given = np.random.default_rng(0), joint.constraints_of(correlated, m)
    draws = oracle.draw_prior(rng, 50_000, m, 2, sbfa.LearnedSlab(), sparsity, given)
    assert_drawn_from(probabilities, draws["indicators"])


@pytest.fixture(scope="module")
def model():
    values = np.random.default_rng(0).normal(size=(12, 13))
    sparsity = sbfa.TwoParameterBeta(pm.Gamma.dist(6, 1.0), pm.Gamma.dist(6, 3.0))
    options = {"order": range(11), "noise": NOISE, "sparsity": sparsity, "standardize": False}
    return factor_model(values[:, :11], correlated=3, covariates=values[:, 11:], **options)


@pytest.fixture(scope="module")
def draws(model):
    rvs = model.basic_RVs
    roles = [rv.name.removeprefix("fa_") for rv in rvs]
    return dict(zip(roles, pm.draw(rvs, 1500, random_seed=0), strict=True))


def standardised(model):
    values = model["fa_covariates"].data
    return (values - values.mean(axis=0)) / values.std(axis=0, ddof=1)


def test_prior_draws_match_the_definition(model, draws):
    rng, covariates = np.random.default_rng(1), standardised(model)
    sparsity = sbfa.TwoParameterBeta(pm.Gamma.dist(6, 1.0), pm.Gamma.dist(6, 3.0))
    given = joint.constraints_of(3, 11)
    truth = oracle.draw_prior(rng, 1500, 11, 5, sbfa.LearnedSlab(2.0), sparsity, given, 2)
    expected = oracle.statistics(truth, oracle.draw_data(rng, truth, 12, covariates), covariates)
    scores = joint.z_scores(expected, oracle.statistics(truth | draws, draws["fa"], covariates))
    assert {"largest clusters", "squared correlations", "direct effects", "fit"} <= set(scores)
    assert not joint.failures(scores)


def test_densities_against_scipy(model, draws):
    draw = {role: values[0] for role, values in draws.items()}
    point = {value.name: draw[value.name.removeprefix("fa_")] for value in model.value_vars}
    names = "fa_correlation", "fa_factor_effects", "fa_direct_effects", "fa"
    logp = model.compile_logp([model[name] for name in names], sum=False)
    correlation, effects, direct, rows = logp(point)

    assert correlation == pytest.approx(-np.log(np.pi**2 / 2))  # The elliptope's volume.
    normal = stats.multivariate_normal(cov=draw["correlation"])
    assert effects == pytest.approx(normal.logpdf(draw["factor_effects"].T).sum())
    present = draw["direct_effects"] != 0
    counts = present.sum(axis=0)
    patterns = stats.betabinom(11, 1, 4).pmf(counts) / stats.binom(11, 0.5).pmf(counts) / 2**11
    slab = stats.norm(scale=np.sqrt(2 / 3)).logpdf(draw["direct_effects"][present])
    assert direct == pytest.approx(np.log(patterns).sum() + slab.sum())
    first = {role: values[:1] for role, values in draws.items()}
    errors = model.rvs_to_values[model["fa"]].data - oracle.mean(first, standardised(model))[0]
    np.testing.assert_allclose(
        rows, stats.multivariate_normal(cov=oracle.covariance(first)[0]).logpdf(errors)
    )

    for wrong in (2 * np.eye(3), np.tri(3) / 2 + np.eye(3) / 2, 1.9 * np.eye(3) - 0.9):
        assert model.compile_logp([model[names[0]]])(point | {names[0]: wrong}) == -np.inf


def test_the_default_point_has_a_density(model):
    assert np.isfinite(model.compile_logp()(model.initial_point()))
