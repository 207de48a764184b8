"""A ridge adds to the cross products what it takes from the graph's density."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import pymc_sbfa as sbfa
from tests.fitting import factor_model
from tests.likelihoods import tables
from tests.likelihoods.tables import HEAVY, HOLES, MIXED, OMEGA, ROWS, SURVEY

pytestmark = [
    pytest.mark.usefixtures("interpreted"),
    pytest.mark.filterwarnings("ignore::pymc_sbfa.DataWarning"),
]


@pytest.mark.parametrize(
    ("data", "options"),
    [
        (ROWS, {"weights": SURVEY, "misfit": 0.1}),
        (HEAVY[:9], {"likelihood": sbfa.StudentT()}),
        (np.cov(ROWS.T), {"n_observations": 500}),
    ],
)
def test_the_graph_gains_the_trace_of_the_precision(data, options):
    plain, ridged = (factor_model(data, ridge=ridge, **options) for ridge in (0, 0.3))
    term = -plain["fa_effective_rows"].data * 0.3 / 2 * np.trace(np.linalg.inv(OMEGA))
    gain = np.subtract(tables.sampled_logp(ridged), tables.sampled_logp(plain))
    assert_allclose(gain, [term, term / 2])
    assert ridged["fa_ridge"].data == 0.3
    assert "fa_ridge" not in plain.named_vars


@pytest.mark.parametrize("data", [ROWS, HOLES], ids=["exact", "estimated"])
def test_the_cross_products_gain_the_rows_as_sampled(data):
    models = (factor_model(data, misfit=0.1, ridge=ridge) for ridge in (0, 0.3))
    plain, ridged = (tables.chain(model).working for model in models)
    assert (ridged.n_observations, ridged.refresh_cost) == (pytest.approx(60 / 1.6), 0)
    gain = ridged.rows.T @ ridged.rows - plain.rows.T @ plain.rows
    assert_allclose(gain, 0.3 * 60 / 1.6 * np.eye(8), atol=1e-10)


@pytest.mark.parametrize(
    ("data", "likelihood"),
    [(HEAVY, sbfa.StudentT()), (MIXED, sbfa.GaussianCopula())],
    ids=["t", "discrete"],
)
def test_latent_variables_do_not_see_the_noise(data, likelihood):
    """If they did, ν would fall from 5.4 to 1.8, and binary variables would outgrow the ridge."""
    model = factor_model(data, likelihood=likelihood, ridge=0.3)
    chain, pilot = tables.chain(model), model["fa"].owner.op.declared.pilot
    chain.working.refresh(np.random.default_rng(0), chain.draw)
    rows, size = chain.working.rows, chain.working.n_observations
    assert_allclose(rows.T @ rows / size, pilot.rows.T @ pilot.rows + 0.3 * np.eye(8))
    trace = np.trace(np.linalg.solve(OMEGA, rows.T @ rows))
    low, high = tables.sampled_logp(model)
    assert high - low == pytest.approx(-0.5 * (size * 8 * np.log(2.0) - trace / 2.0))


def test_wide_data_are_padded_with_rows_from_the_model():
    model = factor_model(ROWS[:5], ridge=0.3)
    chain, rng, sums = tables.chain(model), np.random.default_rng(0), []
    for _ in range(1000):
        chain.working.refresh(rng, chain.draw)
        sums.append(chain.working.rows.T @ chain.working.rows)
    rows = (ROWS[:5] - model["fa_mu"].data) / model["fa_scale"].data
    padding = np.mean(sums, axis=0) - rows.T @ rows - 5 * 0.3 * np.eye(8)
    assert chain.working.n_observations == len(chain.working.rows) == 8
    assert (abs(padding - 3 * OMEGA) < 4 * np.sqrt(3 * (1 + OMEGA**2) / 1000)).all()


def test_the_observed_rows_are_without_the_noise():
    plain, ridged = factor_model(ROWS), factor_model(ROWS, ridge=0.3)
    noisy = tables.point(ridged, sigma2=tables.SIGMA2 + 0.3)
    assert_allclose(tables.row_logp(ridged, noisy), tables.row_logp(plain, tables.point(plain)))
    assert np.isfinite(tables.row_logp(ridged, tables.point(ridged, sigma2=np.full(8, 0.1)))).all()


def test_the_noise_prior_is_that_of_the_noisy_copy():
    noisy = np.cov(ROWS.T) + 2.0 * np.eye(8) * 60 / 59
    options = {"noise": sbfa.HeywoodPrior(nu=1e-4), "standardize": False, "n_observations": 60}
    models = factor_model(np.cov(ROWS.T), ridge=2.0, **options), factor_model(noisy, **options)
    assert_allclose(*(model["fa_sigma2"].owner.inputs[2].data for model in models), rtol=1e-5)


def test_very_wide_data_are_warned_of_the_cost():
    with pytest.warns(sbfa.DataWarning, match="cost as much as 40 rows"):
        factor_model(np.random.default_rng(0).normal(size=(10, 40)), ridge=0.25)


def test_wide_data_with_latent_variables_are_warned_of_the_bias():
    with pytest.warns(sbfa.DataWarning, match="distorts the tails"):
        factor_model(ROWS[:8], likelihood=sbfa.StudentT(), ridge=0.25)


@pytest.mark.parametrize("ridge", [-0.1, np.nan, np.inf, True, "auto", None])
def test_a_ridge_is_a_variance(ridge):
    with pytest.raises((TypeError, ValueError), match=r"ridge .* such as 0\.25"):
        factor_model(ROWS, ridge=ridge)
