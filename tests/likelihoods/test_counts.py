"""Frequencies stand for repeated rows, and a matrix for the rows behind it."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import pymc_sbfa as sbfa
from pymc_sbfa.likelihoods.products import count_rows
from tests.fitting import factor_model
from tests.likelihoods import tables
from tests.likelihoods.tables import FREQUENCIES, HEAVY, HOLES, MIXED, ROWS, SURVEY

pytestmark = [
    pytest.mark.usefixtures("interpreted"),
    pytest.mark.filterwarnings("ignore::pymc_sbfa.DataWarning"),
]


def assert_same_posterior(first, second, refreshed=True):
    """Compare the graphs' densities, the priors that the data scale, and the working data."""
    assert_allclose(tables.sampled_logp(first), tables.sampled_logp(second))
    assert_allclose(first["fa_misplaced"].data, second["fa_misplaced"].data)
    chains = tables.chain(first), tables.chain(second)
    assert_allclose(*(chain.block.constants["noise_scale"] for chain in chains))
    for chain in chains:
        chain.working.refresh(np.random.default_rng(0), chain.draw)
    one, other = (chain.working for chain in chains)
    assert one.n_observations == pytest.approx(other.n_observations)
    if refreshed:
        assert_allclose(one.rows.T @ one.rows, other.rows.T @ other.rows, atol=1e-4)
    assert_allclose(chains[0].draw["sigma2"], chains[1].draw["sigma2"], rtol=1e-5)


@pytest.mark.parametrize(
    ("data", "options"),
    [
        (ROWS, {"slab": sbfa.FractionalSlab()}),
        (HOLES, {}),
        (HOLES, {"misfit": 0.1}),
        (HEAVY, {"likelihood": sbfa.StudentT()}),
        (MIXED, {"likelihood": sbfa.GaussianCopula()}),
        (MIXED, {"likelihood": sbfa.GaussianCopula(), "misfit": 0.1}),
    ],
)
def test_frequencies_give_the_posterior_of_repeated_rows(data, options):
    assert_same_posterior(
        factor_model(data, weights=FREQUENCIES, **options),
        factor_model(data.repeat(FREQUENCIES, axis=0), **options),
        # The copies of a complete t row share one Gamma draw: the sum of their own.
        refreshed=data is not HEAVY,
    )


@pytest.mark.parametrize(
    ("rows", "options"),
    [(ROWS, {}), (ROWS, {"misfit": 0.1}), (ROWS, {"standardize": False}), (ROWS[:6], {})],
)
def test_a_matrix_gives_the_posterior_of_its_rows(rows, options):
    assert_same_posterior(
        factor_model(np.cov(rows.T), n_observations=len(rows), **options),
        factor_model(rows, mu=rows.mean(axis=0), **options),
    )


def test_survey_weights_count_by_their_ratios_and_by_kish():
    model = factor_model(ROWS, weights=SURVEY)
    assert model["fa_n_observations"].data == pytest.approx(SURVEY.sum() ** 2 / (SURVEY**2).sum())
    assert_allclose(model["fa_mu"].data, np.average(ROWS, 0, SURVEY))
    assert_same_posterior(model, factor_model(ROWS, weights=1000 * SURVEY))
    rows = tables.chain(model).working.rows
    covariance = np.cov(ROWS.T, aweights=SURVEY) / np.outer(*2 * [model["fa_scale"].data])
    assert_allclose(rows.T @ rows, (model["fa_n_observations"].data - 1) * covariance)


def test_whole_numbers_may_be_survey_weights():
    model = factor_model(HOLES, weights=FREQUENCIES, weight_type="survey")
    assert model["fa_are_frequencies"].data == 0
    assert_same_posterior(model, factor_model(HOLES, weights=FREQUENCIES / np.pi))


def test_a_row_of_no_weight_is_left_out_with_its_holes():
    weights = np.where(np.isnan(HOLES).any(axis=1), 0.0, SURVEY)
    kept = weights > 0
    assert_same_posterior(
        factor_model(HOLES, weights=weights), factor_model(HOLES[kept], weights=weights[kept])
    )


def test_rows_never_count_as_fewer_than_they_span():
    with pytest.warns(sbfa.DataWarning, match="trim the largest weights"):
        model = factor_model(ROWS[:7], weights=[6.5, 1, 1, 1, 1, 1, 1])
    assert tables.chain(model).working.n_observations == 7


def test_frequencies_too_large_to_repeat_are_estimated():
    with pytest.warns(sbfa.DataWarning, match="too large to repeat"):
        model = factor_model(HOLES, weights=10**6 * FREQUENCIES)
    working = tables.chain(model).working
    assert (working.n_observations, working.refresh_cost) == (10**6 * FREQUENCIES.sum(), 0)


def test_the_noise_prior_takes_the_papers_choice_of_s_o():
    rows, prior = ROWS - ROWS.mean(axis=0), sbfa.HeywoodPrior(2.5, 3.0, variance=1.0)
    precision = (3 + 60 / 2) * np.linalg.inv(3 * np.eye(8) + rows.T @ rows / 2)
    model = factor_model(rows, noise=prior, standardize=False)
    assert_allclose(model["fa_sigma2"].owner.inputs[2].data, 1.5 / precision.diagonal())


@pytest.mark.parametrize(
    "weights", [0.94 ** np.arange(500), 0.96 ** np.arange(500), np.r_[100.0, np.ones(499)]]
)
def test_the_scale_of_t_rows_does_not_close_in_on_the_heaviest(weights):
    rng = np.random.default_rng(0)
    rows = rng.normal(size=(500, 23)) / np.sqrt(rng.chisquare(6, (500, 1)) / 6)
    _, scale = sbfa.StudentT().locate(rows, count_rows(rows, weights))
    assert np.median(scale) == pytest.approx(1.0, abs=0.25)


@pytest.mark.parametrize(("decay", "n", "warns"), [(0.94, 500, 1), (0.99, 500, 0), (1.0, 30, 0)])
def test_t_rows_with_steep_weights_draw_a_warning(decay, n, warns, recwarn):
    rows = np.random.default_rng(0).normal(size=(n, 23))
    sbfa.StudentT().describe(rows, count_rows(rows, decay ** np.arange(n)))
    assert sum("of the weight" in str(warning.message) for warning in recwarn) == warns
