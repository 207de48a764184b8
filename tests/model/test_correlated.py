"""``correlated=``: what it declares and refuses, and how it goes with the rest."""

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytest

import pymc_sbfa as sbfa
from tests.fitting import draws_of, factor_model, log_density, sample

pytestmark = pytest.mark.usefixtures("interpreted")

TESTS = sbfa.datasets.load_holzinger_swineford()
SCALES = {"visual": [*TESTS][:3], "verbal": [*TESTS][3:6], "speed": [*TESTS][6:]}
RNG = np.random.default_rng(0)
PHI = 0.5
TRAITS = RNG.multivariate_normal([0, 0], [[1, PHI], [PHI, 1]], 600)
ANSWERS = pd.DataFrame(
    0.8 * TRAITS.repeat(4, axis=1) + 0.6 * RNG.normal(size=(600, 8)), columns=[*"abcdefgh"]
)
QUICK = {"sbfa": {"sweeps": 4}}


def correlation_of(idata):
    return draws_of(idata, "fa_correlation")[:, 0, 1].mean()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"correlated": 4}, r"4 factors, but 8 variables can identify at most \(m - 1\) // 2 = 3"),
        ({"correlated": 0}, "at least one"),
        ({"correlated": {}}, "at least one"),
        ({"correlated": "two"}, '"auto"'),
        ({"correlated": {"x": ["a", "z"]}}, "'z', which the data lack"),
        ({"correlated": {"x": ["a", "b"], "y": ["e", "b"]}}, "'b' for both 'x' and 'y'"),
        ({"correlated": {"x": ["a"], "y": []}}, "no marker for 'y'"),
        ({"correlated": {1: "a", "1": "e"}}, "two factors called '1'"),
        ({"correlated": 2, "max_factors": 1}, "counts the 2 correlated factors"),
        ({"correlated": 2, "order": ["a"]}, "a marker of each"),
        ({"correlated": 2, "slab": sbfa.FractionalSlab()}, "no joint density"),
        ({"covariates": TRAITS}, "needs correlated="),
    ],
)
def test_an_error_names_its_cause_and_leaves_the_model_empty(options, message):
    with pm.Model() as model, pytest.raises(ValueError, match=message):
        sbfa.FactorModel("fa", ANSWERS, **options)
    assert not model.named_vars
    assert not model.coords


@pytest.mark.parametrize("correlated", [True, 2.0, ["a", "e"]])
def test_another_type_is_refused(correlated):
    with pytest.raises(TypeError, match="correlated must be"):
        factor_model(ANSWERS, correlated=correlated)


def test_its_names_are_taken_only_if_it_is_used():
    with pm.Model() as model:
        pm.Normal("fa_correlation")
        with pytest.raises(ValueError, match="needs the name 'fa_correlation'"):
            sbfa.FactorModel("fa", ANSWERS, correlated=2)
        sbfa.FactorModel("fa", ANSWERS)
    assert sbfa.summary(sample(model, 20, **QUICK)).factor_loadings.shape == (8, 2)


def test_named_factors_keep_their_markers():
    idata = sample(factor_model(TESTS, correlated=SCALES), 100, **QUICK)
    assert list(idata.posterior["fa_correlated"].values) == list(SCALES)
    loads = draws_of(idata, "fa_loadings")[:, :, :3] != 0
    assert loads[:, np.arange(9), np.arange(9) // 3].all()
    assert (loads[:, ::3] == np.eye(3)).all()
    assert loads[:, 8, 0].mean() > 0.9  # The well-known cross-loading of the last test.


def test_the_confirmatory_model_agrees_with_lavaan():
    pattern = np.eye(3, 4, dtype=np.int8).repeat(3, axis=0)
    model = pm.do(factor_model(TESTS, correlated=3), {"fa_indicators": pattern})
    idata = sample(model, 500, **QUICK)
    assert ((draws_of(idata, "fa_loadings") != 0) == pattern).all()
    correlations = draws_of(idata, "fa_correlation").mean(axis=0)[np.triu_indices(3, 1)]
    np.testing.assert_allclose(correlations, [0.459, 0.471, 0.283], atol=0.07)


def test_what_cannot_be_fixed_is_refused():
    model = factor_model(ANSWERS, correlated=2)
    with pytest.raises(ValueError, match="fa_correlation cannot be fixed"):
        sample(pm.do(model, {"fa_correlation": np.eye(2)}), 1)
    with pytest.raises(ValueError, match="first 2 columns of fa_indicators are the correlated"):
        sample(pm.do(model, {"fa_indicators": np.ones((8, 3), np.int8) * np.int8([1, 0, 0])}), 1)
    with pytest.raises(ValueError, match="positive definite"):
        sample(model, 1, initvals={"fa_correlation": np.full((2, 2), 1.0)})


@pytest.mark.parametrize(
    ("data", "options"),
    [
        (ANSWERS, {"correlated": "auto", "misfit": "auto"}),
        (ANSWERS, {"misfit": 0.05, "weights": RNG.uniform(0.5, 1.5, 600)}),
        (ANSWERS, {"likelihood": sbfa.StudentT()}),
        pytest.param(ANSWERS, {"slab": sbfa.HorseshoeSlab()}, marks=pytest.mark.slow),
        (ANSWERS.mask(RNG.random(ANSWERS.shape) < 0.1), {"standardize": False}),
        (ANSWERS.round().clip(-1, 1), {"likelihood": sbfa.GaussianCopula()}),
        (ANSWERS.corr(), {"n_observations": 600}),
    ],
    ids=["auto", "weights", "student", "horseshoe", "holes", "ordinal", "matrix"],
)
def test_the_correlation_is_found_under_each_option(data, options):
    model = factor_model(data, **{"correlated": 2} | options)
    idata = sample(model, 60, **QUICK)
    # Spearman's estimate: the correlations across the scales over those within them.
    r = (data if "n_observations" in options else data.corr()).to_numpy()
    within = (r[:4, :4].sum() - 4) * (r[4:, 4:].sum() - 4) / 144
    assert correlation_of(idata) == pytest.approx(r[:4, 4:].mean() / np.sqrt(within), abs=0.04)
    assert np.isfinite(log_density(model, idata.isel(draw=[0, -1]))).all()


def test_an_automatic_misfit_is_stored():
    assert factor_model(ANSWERS, correlated=2, misfit="auto")["fa_misfit"].data == 0.0
    assert 0.05 < factor_model(ANSWERS, correlated=1, misfit="auto")["fa_misfit"].data <= 0.08


def test_a_random_mean_is_sampled_beside_it():
    with pm.Model() as model:
        sbfa.FactorModel("fa", ANSWERS + 3.0, correlated=2, mu=pm.Normal("level", 3, 1))
        idata = sample(model, 100, step=pm.Metropolis([model["level"]], scaling=0.05), **QUICK)
    assert draws_of(idata, "level").mean() == pytest.approx(3 + ANSWERS.mean().mean(), abs=0.05)
    assert correlation_of(idata) == pytest.approx(PHI, abs=0.08)


def test_predictions_loo_and_new_data():
    with pm.Model(coords={"item": ANSWERS.columns}) as model:
        data = pm.Data("answers", ANSWERS, dims=("person", "item"))
        sbfa.FactorModel("fa", data, correlated={"x": "a", "y": "e"})
        idata = pm.compute_log_likelihood(sample(model, 60, chains=2, **QUICK), progressbar=False)
        predicted = pm.sample_posterior_predictive(idata, var_names=["fa"], progressbar=False)
        pm.set_data({"answers": ANSWERS[:400] * np.repeat([1, -1], 4)})
        assert correlation_of(sample(model, 60, **QUICK)) == pytest.approx(-PHI, abs=0.1)
    rows = draws_of(predicted, "fa", "posterior_predictive").reshape(-1, 8)
    np.testing.assert_allclose(np.corrcoef(rows.T), ANSWERS.corr(), atol=0.07)
    assert az.loo(idata, pointwise=True).pareto_k.size == 600


def test_composed_steps_move_the_correlations():
    with factor_model(ANSWERS, correlated=2) as model:
        steps = [sbfa.IndicatorStep(), sbfa.CorrelationStep(), sbfa.LoadingStep()]
    draws = draws_of(sample(model, 200, step=steps), "fa_correlation")[:, 0, 1]
    assert draws.mean() == pytest.approx(PHI, abs=0.08)
    assert draws.std() == pytest.approx(0.037, rel=0.3)
