"""What ``pm.do`` and ``pm.observe`` fix is honoured or refused, and never ignored."""

import arviz as az
import numpy as np
import pymc as pm
import pytest
from pymc.model.transform.optimization import freeze_dims_and_data

import pymc_sbfa as sbfa
from tests.fitting import DATA, PATTERN, TRUTH, draws_of, factor_model, sample

pytestmark = pytest.mark.usefixtures("interpreted")

FIX = pytest.mark.parametrize("fix", [pm.do, pm.observe])
NOISE = sbfa.datasets.simulate(300, 8, 0, random_seed=0).data.to_numpy()


@pytest.mark.parametrize(("fix", "dtype"), [(pm.do, bool), (pm.observe, np.int8)])
def test_fixed_indicators_give_confirmatory_analysis(fix, dtype):
    pattern = PATTERN.copy()
    pattern[6, 0] = 1
    idata = sample(fix(factor_model(), {"fa_indicators": pattern.astype(dtype)}))
    assert ((draws_of(idata, "fa_loadings") != 0) == pattern).all()
    np.testing.assert_allclose(sbfa.summary(idata).loadings, TRUTH.loadings, atol=0.15)
    assert sbfa.factor_scores(idata).shape == (1, 50, 300, 2)


def test_alpha_learns_from_an_observed_pattern_but_not_from_an_imposed_one():
    model = factor_model(sparsity=sbfa.OneParameterBeta(pm.Gamma.dist(2, 0.1)))
    observed, imposed = (
        draws_of(sample(fix(model, {"fa_indicators": PATTERN}), 500), "fa_alpha")
        for fix in (pm.observe, pm.do)
    )
    grid = np.linspace(0.1, 100.0, 500)
    logp = model.compile_logp([model["fa_alpha"], model["fa_indicators"]])
    point = model.initial_point() | {"fa_indicators": PATTERN}
    weights = np.exp([logp(point | {"fa_alpha": alpha}) for alpha in grid])
    for draws, mean in ((observed, np.average(grid, weights=weights)), (imposed, 20.0)):
        assert abs(draws.mean() - mean) < 4 * draws.std() / np.sqrt(az.ess(draws[None]))


@FIX
@pytest.mark.parametrize(
    ("pattern", "message"),
    [
        (PATTERN[:, [1, 0, 2]], r"Pass pattern\[:, \[1, 0, 2\]\]"),
        (PATTERN[:, [0, 0, 2]], "first loading in row 0"),
        (2 * PATTERN, "zeros and ones"),
    ],
)
def test_a_pattern_outside_the_prior_is_refused(fix, pattern, message):
    with pytest.raises(ValueError, match=message):
        sample(fix(factor_model(), {"fa_indicators": pattern}))


@FIX
def test_fixed_hyperparameters_act_as_numbers(fix):
    random = factor_model(slab=sbfa.GaussianSlab(pm.InverseGamma.dist(3, 2)))
    fixed = fix(random, {"fa_alpha": 1.5, "fa_gamma": 0.5, "fa_global_scale": 4.0})
    numbers = factor_model(slab=sbfa.GaussianSlab(4.0), sparsity=sbfa.TwoParameterBeta(1.5, 0.5))
    np.testing.assert_array_equal(
        *(draws_of(sample(model, 5), "fa_loadings") for model in (fixed, numbers))
    )


def test_the_mean_and_scale_can_be_replaced():
    noise = pm.InverseGamma.dist(3, 2)
    replaced = pm.do(factor_model(noise=noise), {"fa_mu": np.zeros(8), "fa_scale": np.ones(8)})
    raw = factor_model(noise=noise, standardize=False)
    ours, expected = sample(replaced, 5), sample(raw, 5)
    np.testing.assert_array_equal(draws_of(ours, "fa_loadings"), draws_of(expected, "fa_loadings"))
    np.testing.assert_array_equal(*(sbfa.posterior.implied_covariance(x) for x in (ours, expected)))


def test_a_scale_of_zero_is_refused():
    with pytest.raises(ValueError, match="fa_scale must be positive"):
        sample(pm.do(factor_model(), {"fa_scale": np.zeros(8)}))


def test_other_data_can_be_observed():
    assert sbfa.summary(sample(pm.observe(factor_model(), {"fa": NOISE}))).n_factors == 0


def test_replaced_data_are_refused():
    with pytest.raises(ValueError, match="nothing to fit"):
        sample(pm.do(factor_model(), {"fa": NOISE}))


@FIX
@pytest.mark.parametrize(
    "role",
    "sigma2 loadings column_scale local_scale pivots n_factors n_spurious model_size "  # noqa: SIM905
    "identified".split(),
)
def test_what_cannot_be_held_fixed_is_refused(fix, role):
    model = factor_model(slab=sbfa.HorseshoeSlab())
    variable = model[f"fa_{role}"]
    value = np.ones(variable.type.shape, variable.dtype)
    with pytest.raises(ValueError, match=f"{role}.* cannot be fixed .* because"):
        sample(fix(model, {variable: value}))


def test_fixed_parameters_simulate_data():
    truth = {"fa_loadings": 0.8 * PATTERN, "fa_sigma2": np.full(8, 0.36)}
    model = pm.do(factor_model(standardize=False), truth)
    rows = pm.draw(model["fa"], 100, random_seed=0).reshape(-1, 8)
    expected = 0.64 * PATTERN @ PATTERN.T + 0.36 * np.eye(8)
    np.testing.assert_allclose(np.cov(rows.T), expected, atol=0.03)


@pytest.mark.parametrize(
    "add",
    [
        lambda model: pm.Potential("extra", -model["fa_n_factors"] * 1.0),
        lambda model: pm.Normal("extra", model["fa_loadings"][0, 0], observed=1.0),
        lambda model: sbfa.FactorModel(
            "b", DATA, sparsity=sbfa.OneParameterBeta(model["fa_alpha"])
        ),
    ],
    ids=["potential", "outcome", "shared"],
)
def test_a_term_that_the_kernels_cannot_see_is_refused(add):
    with factor_model() as model:
        add(model)
    with pytest.raises(ValueError, match=r"depends on 'fa_.* would ignore"):
        sample(model)


def test_a_variable_of_the_user_is_not_ours_by_its_name():
    with factor_model(sparsity=sbfa.OneParameterBeta()) as model:
        pm.Bernoulli("fa_gamma", 0.5)
        pm.Deterministic("fa_local_scale", model["fa_sigma2"] ** 0.5)
    assert set(draws_of(sample(model), "fa_gamma")) == {0, 1}


def test_a_hyperparameter_of_the_user_must_be_positive():
    with pm.Model() as model:
        sbfa.FactorModel("fa", DATA, slab=sbfa.GaussianSlab(pm.Data("width", -1.0)))
    with pytest.raises(ValueError, match="must be positive"):
        sample(model)


@pytest.mark.parametrize("transform", [pm.Model.copy, freeze_dims_and_data])
def test_a_transformed_model_gives_the_same_draws(transform):
    model = factor_model(slab=sbfa.LassoSlab())
    np.testing.assert_array_equal(
        *(draws_of(sample(each, 5), "fa_loadings") for each in (model, transform(model)))
    )
