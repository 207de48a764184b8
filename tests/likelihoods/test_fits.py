"""Each likelihood from the model to the results, as a user takes it."""

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytest

import pymc_sbfa as sbfa
from benchmarks.likelihoods import KINDS, judge, simulate
from tests.fitting import draws_of, factor_model, sample
from tests.likelihoods.tables import HEAVY, HOLES, MIXED, ROWS, SURVEY

pytestmark = [
    pytest.mark.usefixtures("interpreted"),
    pytest.mark.filterwarnings("ignore::pymc_sbfa.DataWarning"),
]
COPULA, STUDENT = sbfa.GaussianCopula(), sbfa.StudentT()
MATRIX = np.corrcoef(ROWS.T)


@pytest.mark.slow
@pytest.mark.statistical
@pytest.mark.parametrize("kind", KINDS)
def test_the_latent_truth_is_recovered(kind):
    frame, truth = simulate(kind, seed=0)
    model = factor_model(frame, order="auto", likelihood=KINDS[kind])
    n_factors, congruence, errors = judge(sample(model, 100, sbfa={"sweeps": 40}), truth)
    assert n_factors == truth.n_factors
    assert congruence > 0.97
    assert abs(errors).mean() < 0.05


@pytest.mark.parametrize(
    ("data", "options"),
    [
        (HEAVY, {"likelihood": STUDENT}),
        (MIXED, {"likelihood": COPULA}),
        pytest.param(
            MIXED,
            {"likelihood": COPULA, "weights": SURVEY, "order": "auto"},
            marks=pytest.mark.slow,
        ),
    ],
)
def test_a_saved_result_does_everything(data, options, tmp_path):
    model = factor_model(data, **options)
    idata = sample(model, 30, chains=2, sbfa={"sweeps": 2})
    pm.compute_log_likelihood(idata, model=model, progressbar=False)
    idata.to_netcdf(tmp_path / "fit.nc")
    idata = az.from_netcdf(tmp_path / "fit.nc")
    assert np.isfinite(draws_of(idata, "fa", "log_likelihood")).all()
    assert len(sbfa.summary(idata).factors) == 2
    assert sbfa.factor_scores(idata, data[:3] + 0.5).shape[2] == 3
    assert sbfa.impute(idata, stacking=True).shape == (2, 30, np.isnan(data).sum())
    check = sbfa.posterior.correlation_check(idata, n_replicates=30, random_seed=0)
    assert abs(check["observed"] - check["replicated"]).mean() < 0.15


@pytest.mark.parametrize(("data", "likelihood"), [(HOLES, None), (HEAVY, STUDENT), (MIXED, COPULA)])
def test_a_chain_owes_nothing_to_the_one_before(data, likelihood):
    with factor_model(data, likelihood=likelihood) as model:
        step = sbfa.FactorStep(sweeps=2)
    points, start = [], model.initial_point(0)
    for _ in range(2):
        step.set_rng(0)
        points.append(step.step(start)[0])
    np.testing.assert_array_equal(points[0]["fa_sigma2"], points[1]["fa_sigma2"])
    state, expected = step.sampling_state, step.step(points[0])[0]
    step.sampling_state = state
    np.testing.assert_array_equal(step.step(points[0])[0]["fa_sigma2"], expected["fa_sigma2"])


@pytest.mark.parametrize("fix", [pm.do, pm.observe])
def test_nu_can_be_fixed_afterwards(fix):
    model = fix(factor_model(HEAVY, likelihood=STUDENT), {"fa_nu": 1.5})
    with pytest.raises(ValueError, match="With ν at 2 or below"):
        sbfa.posterior.implied_covariance(sample(model, 3, sbfa={"sweeps": 1}))


def test_a_matrix_has_no_rows_but_scores_new_ones():
    idata = sample(factor_model(MATRIX, n_observations=60), 30, sbfa={"sweeps": 2})
    for function in (sbfa.factor_scores, sbfa.impute, sbfa.posterior.stacking_weights):
        with pytest.raises(ValueError, match="fitted to a matrix"):
            function(idata)
    rows = (ROWS - ROWS.mean(axis=0)) / ROWS.std(axis=0)
    scores = sbfa.factor_scores(idata, rows, mu=0).mean(["chain", "draw"])
    np.testing.assert_allclose(scores.std("fa_row"), 0.9, atol=0.2)
    check = sbfa.posterior.correlation_check(idata, random_seed=0)
    np.testing.assert_allclose(check["observed"], MATRIX[np.triu_indices(8, 1)])
    assert abs(check["observed"] - check["replicated"]).mean() < 0.15


def test_new_answers_are_coded_as_the_fitted_ones():
    scale = pd.CategoricalDtype(["never", "rarely", "often", "always"], ordered=True)
    codes = pd.DataFrame(((ROWS - 5.0) / np.arange(1, 9) + 1.5).round().clip(0, 3).astype(int))
    frame = codes.apply(lambda column: pd.Categorical.from_codes(column, dtype=scale))
    idata = sample(factor_model(frame, likelihood=COPULA), 10, sbfa={"sweeps": 2})
    scores = (sbfa.factor_scores(idata, x[:2], random_seed=0) for x in (frame.astype(str), codes))
    np.testing.assert_array_equal(*scores)


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (MATRIX, {"n_observations": 60, "likelihood": COPULA}, "needs the rows themselves"),
        (MATRIX, {"n_observations": 60, "mu": 1.0}, "has no mean"),
        (HEAVY, {"likelihood": STUDENT, "slab": sbfa.FractionalSlab()}, "Use a proper slab"),
        (MIXED, {"likelihood": COPULA, "slab": sbfa.FractionalSlab()}, "Use a proper slab"),
        (MIXED, {"likelihood": COPULA, "mu": 0.1}, "with discrete columns"),
        (ROWS, {"likelihood": COPULA, "mu": 5.0}, "in the data's units"),
        (HOLES[:8], {"weights": SURVEY[:8]}, "too few rows"),
    ],
)
def test_what_cannot_be_right_is_refused(data, options, message):
    with pm.Model() as model, pytest.raises(ValueError, match=message):
        sbfa.FactorModel("fa", data, **options)
    assert not model.named_vars


@pytest.mark.parametrize(
    ("data", "options"), [(MIXED, {"likelihood": COPULA}), (HOLES, {"weights": SURVEY})]
)
def test_a_random_mean_is_refused_where_the_step_holds_what_it_needs(data, options):
    with pm.Model(), pytest.raises(ValueError, match="mu="):
        sbfa.FactorModel("fa", data, mu=pm.Normal("c"), **options)


def test_new_data_must_suit_the_tempering():
    for options, new, message in (
        ({"misfit": 0.1}, HOLES, "built on complete rows"),
        ({"weights": SURVEY}, ROWS[:30], "60 weights for 30 rows"),
    ):
        with pm.Model():
            sbfa.FactorModel("fa", pm.Data("y", ROWS), **options)
            pm.set_data({"y": new})
            with pytest.raises(ValueError, match=message):
                sbfa.FactorStep()


def test_only_discrete_columns_get_the_latent_noise_prior():
    scale = factor_model(MIXED, likelihood=COPULA)["fa_sigma2"].owner.inputs[2].data
    assert (scale == 0.9).tolist() == [True] * 6 + [False] * 2


def test_a_likelihood_is_checked():
    with pytest.raises(TypeError, match="with the parentheses"):
        factor_model(likelihood=sbfa.StudentT)
    with pytest.raises(ValueError, match="nu must be"):
        sbfa.StudentT(0)
    with pytest.raises(TypeError, match="nu must be"):
        sbfa.StudentT(pm.InverseGamma.dist(2, 2))
