import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import pymc_sbfa as sbfa
from tests.fitting import sample
from tests.posterior.synthetic import container

QUIET = {"cores": 1, "random_seed": 1, "quiet": True}
MARKERS = {"a": "x0", "b": "x4"}
RNG = np.random.default_rng(0)
TRAITS = RNG.multivariate_normal([0, 0], [[1, 0.4], [0.4, 1]], 1000)
ITEMS = 10 + 2 * pd.DataFrame(RNG.normal(0.6 * TRAITS.repeat(4, axis=1), 0.8)).add_prefix("x")
HOLED = ITEMS[:20].mask(RNG.random((20, 8)) < 0.3).reindex(range(21))
pytestmark = [pytest.mark.usefixtures("interpreted"), pytest.mark.filterwarnings("error:The load")]


@pytest.fixture(scope="module")
def measured(interpreted, tmp_path_factory):
    path = tmp_path_factory.mktemp("fit") / "measured.nc"
    sbfa.fit(ITEMS, correlated=MARKERS, **QUIET).to_netcdf(path)
    return az.from_netcdf(path)


def moments(idata, *rows):
    with pm.Model() as model:
        sbfa.Factors("f", idata, *rows)
    mean, root = (model[f"f_{role}"].get_value() for role in ("mean", "root"))
    return mean, root @ root.mT


def test_the_node_is_the_likelihood_of_the_answers_that_were_given(measured):
    with pm.Model() as model:
        node = sbfa.Measurement("items", pm.Flat("f", shape=(21, 2)), measured, HOLED)
    logp, page = model.compile_logp(node, sum=False), sbfa.summary(measured)
    values, z = RNG.normal(size=(2, 21, 2)), (HOLED - ITEMS.mean()) / ITEMS.std()
    ours = [logp({"f": f})[0].sum(axis=1) for f in values]
    exact = [
        -0.5 * ((z - f @ page.factor_loadings.T.values) ** 2 / (1 - page.explained)).sum(axis=1)
        for f in values
    ]
    assert_allclose(ours[0] - ours[1], exact[0] - exact[1], rtol=0.03, atol=0.05)
    assert ours[0][-1] == ours[1][-1]  # A row with no answers says nothing.


@pytest.mark.filterwarnings("ignore:The factor model has not converged")
@pytest.mark.parametrize("kind", ["independent", "binary", "t", "covariates"])
def test_factors_have_the_moments_of_the_scores(kind):
    items, groups = ITEMS[:400], pd.DataFrame({"high": TRAITS[:400, 0] + RNG.normal(size=400)})
    options = {
        "independent": {"correlated": None, "max_factors": 2},
        "binary": {"likelihood": sbfa.GaussianCopula()},
        "t": {"likelihood": sbfa.StudentT(5)},
        "covariates": {"covariates": groups},
    }[kind]
    with pm.Model() as model:
        data = 1.0 * (items > 10) if kind == "binary" else items
        sbfa.FactorModel("fa", data, **{"correlated": MARKERS} | options)
    idata = sample(model, 300, tune=200, chains=1)
    scores = sbfa.factor_scores(idata, random_seed=1).to_numpy()[0]
    mean, covariance = moments(idata)
    assert np.sqrt(((mean - np.nanmean(scores, axis=0)) ** 2).mean()) < 0.08
    assert_allclose(covariance.mean(0).diagonal(), np.nanvar(scores, axis=0).mean(0), rtol=0.1)


@pytest.mark.statistical
def test_an_effect_keeps_its_size_where_sum_scores_shrink_it(measured):
    outcome = TRAITS[:, 0] + np.random.default_rng(1).normal(0, 0.5, len(TRAITS))
    with pm.Model() as model:
        mean = sbfa.Factors("f", measured) @ pm.Normal("slope", dims="f_factor")
        pm.Normal("y", mean, 0.5, observed=outcome)
        idata = sample(model, 60, tune=60, chains=1, nuts_sampler="pymc")
    slope = idata["posterior"]["slope"].mean(["chain", "draw"]).to_series()
    assert_allclose(slope[["a", "b"]], [1, 0], atol=0.1)
    assert np.cov(outcome, sums := ITEMS.iloc[:, :4].sum(axis=1))[0, 1] / sums.std() < 0.87


def test_new_people_are_predicted_from_their_own_answers(measured):
    slope = xr.Dataset({"slope": (("chain", "draw", "f_factor"), np.tile([2.0, 0], (1, 500, 1)))})
    with pm.Model():
        new = sbfa.Factors("new", measured, data=HOLED)
        pm.Deterministic("y", new @ pm.Normal("slope", shape=2), dims="new_row")
        drawn = pm.sample_posterior_predictive(
            container({"posterior": slope}), var_names=["y"], predictions=True, random_seed=1
        )
    y, (mean, covariance) = drawn["predictions"]["y"][0], moments(measured, HOLED)
    assert_allclose(y.mean("draw"), 2 * mean[:, 0], atol=0.3)
    assert_allclose(y.std("draw"), 2 * np.sqrt(covariance[:, 0, 0]), rtol=0.15)
    assert covariance[-1, 0, 0] == pytest.approx(1)


def test_two_questionnaires_stand_in_one_model_with_a_graph_and_prior_draws(measured):
    with pm.Model() as model:
        f = sbfa.Factors("f", measured, HOLED)
        sbfa.Measurement("later", pm.Normal("g", f), measured, ITEMS[100:121])
        prior = pm.sample_prior_predictive(5, random_seed=1)
    later = prior["prior_predictive"]["later"]
    assert later.dims[2:] == ("later_row", "later_factor")
    assert later.get_index("later_row")[0] == 100
    pytest.importorskip("graphviz")
    assert "g -> later" in pm.model_to_graphviz(model).source


def test_a_wrong_shape_or_order_is_refused(measured):
    with pm.Model(coords={"person": ITEMS.index, "trait": ["b", "a"]}):
        with pytest.raises(ValueError, match=r"shape \(2, 1000\), but must have \(1000, 2\)"):
            sbfa.Measurement("items", np.zeros((2, 1000)), measured)
        with pytest.raises(ValueError, match=r"but the fit has \['a', 'b'\]"):
            sbfa.Measurement("items", pm.Normal("f", dims=("person", "trait")), measured)


def test_a_matrix_needs_rows_and_noise_has_no_factor(measured):
    matrix = sbfa.fit(ITEMS.corr(), n_observations=1000, correlated=MARKERS, **QUIET)
    with pytest.raises(ValueError, match="pass them as data="):
        moments(matrix)
    assert_allclose(moments(matrix, ITEMS)[0], moments(measured)[0], atol=0.1)
    with pytest.raises(ValueError, match="has no factor"):
        moments(sbfa.fit(np.random.default_rng(2).normal(size=(500, 6)), **QUIET))


def test_a_vague_or_unconverged_fit_draws_a_warning(measured):
    with pytest.warns(UserWarning, match="too uncertain to be taken as known"):
        moments(sbfa.fit(ITEMS[:60], correlated=MARKERS, **QUIET))
    stopped = measured.copy()
    stopped["posterior"].attrs["fa_converged"] = 0
    with pytest.warns(UserWarning, match="has not converged"):
        moments(stopped)


def test_reconstruct_takes_factors_by_name_to_the_datas_units(measured):
    rows = sbfa.posterior.reconstruct(measured, pd.DataFrame({"b": [0, 0], "a": [0, 1]}))
    assert_allclose(rows, [[10] * 8, [11.2] * 4 + [10] * 4], atol=0.2)


def test_paths_are_lavaans(shared_data):
    markers = {"industry": "x1", "early": "y1", "late": "y5"}
    idata = sbfa.fit(pd.read_csv(shared_data / "democracy.csv"), correlated=markers, **QUIET)
    table = sbfa.posterior.paths(idata, {"late": ["early", "industry"]})
    assert_allclose(table.loc["late", "mean"], [0.885, 0.18], atol=0.07)
    with pytest.raises(ValueError, match="No factor is named 'wealth'"):
        sbfa.posterior.paths(idata, {"late": ["wealth"]})
