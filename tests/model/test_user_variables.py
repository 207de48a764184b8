"""Variables of the user's own, sampled by NUTS beside the factor model."""

import arviz as az
import numpy as np
import pymc as pm
import pytensor
import pytest

import pymc_sbfa as sbfa
from tests.fitting import DATA, TRUTH, draws_of, factor_model, sample

pytestmark = pytest.mark.usefixtures("interpreted")

CXX = pytensor.config.cxx
SLOW = pytest.mark.slow
X = np.random.default_rng(1).normal(size=(len(DATA), 2))
SLOPES = np.linspace(-1.0, 1.0, 16).reshape(2, 8)
INTERCEPTS = np.arange(8.0)


@pytest.fixture(scope="module", params=["FAST_COMPILE", pytest.param("FAST_RUN", marks=SLOW)])
def regression(request):
    data = (DATA + X @ SLOPES + INTERCEPTS).mask(np.eye(*DATA.shape, dtype=bool))
    coords = {"row": data.index, "covariate": ["x1", "x2"], "test": data.columns}
    with pm.Model(coords=coords) as model:
        x = pm.Data("x", X, dims=("row", "covariate"))
        slopes = pm.Normal("B", 0, 2, dims=("covariate", "test"))
        intercepts = pm.Normal("c", 0, 10, dims="test")
        sbfa.FactorModel("fa", data, mu=x @ slopes + intercepts, dims=("row", "test"))
    compiler = CXX if request.param == "FAST_RUN" else ""
    with pytensor.config.change_flags(mode=request.param, cxx=compiler):
        return model, sample(model, 150, sbfa={"sweeps": 2})


def test_regression_and_factors_are_both_recovered(regression):
    _, idata = regression
    for name, truth in (("B", SLOPES), ("c", INTERCEPTS)):
        draws = draws_of(idata, name)
        assert (draws.std(axis=0) < 0.1).all()
        assert (abs(draws.mean(axis=0) - truth) < 4 * draws.std(axis=0)).all()
    # What is reported holds at equal means, and what is stored is in units of the whole variance.
    np.testing.assert_allclose(sbfa.posterior.mean_loadings(idata), TRUTH.loadings, atol=0.15)
    stored = np.median(draws_of(idata, "fa_loadings"), axis=0)[:, :2]
    scale = idata.constant_data["fa_scale"].to_numpy()[:, None]
    np.testing.assert_allclose(scale * stored, TRUTH.loadings, atol=0.15)


def test_scores_are_net_of_the_regression(regression):
    scores = sbfa.factor_scores(regression[1], random_seed=0).mean(["chain", "draw"])
    assert (np.corrcoef(scores.T, TRUTH.factors.T).diagonal(2) > 0.9).all()


def test_new_covariates_give_new_rows(regression):
    model, idata = regression
    new = np.array([[2.0, 0.0], [0.0, -2.0], [0.0, 0.0]])
    with model.copy():
        pm.set_data({"x": new}, coords={"row": ["a", "b", "c"]})
        result = pm.sample_posterior_predictive(
            idata, predictions=True, random_seed=0, progressbar=False
        )
    predicted = draws_of(result, "fa", "predictions").mean(axis=0)
    np.testing.assert_allclose(predicted, new @ SLOPES + INTERCEPTS, atol=0.5)


@pytest.mark.slow
def test_hyperparameters_of_the_user_have_the_posterior_of_our_own():
    def posterior(model, names):
        idata = sample(model, 300, tune=100, sbfa={"sweeps": 2})
        logs = [np.log(idata.posterior[name].to_numpy()) for name in names]
        return np.array([(x.mean(), x.var() / az.ess(x)) for x in logs]).T

    with pm.Model() as theirs:
        sparsity = sbfa.TwoParameterBeta(pm.Gamma("alpha", 2, 1), pm.Gamma("gamma", 2, 4))
        slab = sbfa.GaussianSlab(pm.InverseGamma("kappa", 3, 20))
        sbfa.FactorModel("fa", DATA, sparsity=sparsity, slab=slab)
    ours = factor_model(
        sparsity=sbfa.TwoParameterBeta(pm.Gamma.dist(2, 1), pm.Gamma.dist(2, 4)),
        slab=sbfa.GaussianSlab(pm.InverseGamma.dist(3, 20)),
    )
    mean, variance = posterior(theirs, ["alpha", "gamma", "kappa"])
    our_mean, our_variance = posterior(ours, ["fa_alpha", "fa_gamma", "fa_global_scale"])
    assert (abs(mean - our_mean) < 4 * np.sqrt(variance + our_variance)).all()
