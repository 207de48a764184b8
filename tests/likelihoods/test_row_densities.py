"""Each likelihood's density against SciPy, against its draws, and against its working data."""

import itertools

import numpy as np
import pymc as pm
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import pymc_sbfa as sbfa
from pymc_sbfa.likelihoods.products import count_rows
from tests.fitting import factor_model
from tests.likelihoods import tables
from tests.likelihoods.tables import HEAVY, HOLES, LOADINGS, MIXED, OMEGA, ROWS, SIGMA2, SURVEY

pytestmark = [
    pytest.mark.usefixtures("interpreted"),
    pytest.mark.filterwarnings("ignore::pymc_sbfa.DataWarning"),
]
COPULA = sbfa.GaussianCopula()


def copula_of(fitted, rows=None):
    inputs = COPULA.describe(fitted, count_rows(fitted, None))
    return COPULA.read(inputs | {"data": fitted if rows is None else rows})


def draw_at_truth(model, n, **others):
    at = tables.point(model, **others)
    given = [model[name] for name in at]
    draw = pm.compile(
        given, model["fa"], random_seed=0, mode="FAST_COMPILE", on_unused_input="ignore"
    )
    return np.array([draw(*at.values()) for _ in range(n)])


def test_a_t_row_has_the_density_of_its_observed_cells():
    model = factor_model(HEAVY, likelihood=sbfa.StudentT())
    mu, scale = model["fa_mu"].data, model["fa_scale"].data
    scatter = OMEGA * np.outer(scale, scale)
    expected = [
        stats.multivariate_t(mu[seen], scatter[np.ix_(seen, seen)], 3.5).logpdf(row[seen])
        for row, seen in zip(HEAVY, ~np.isnan(HEAVY), strict=True)
    ]
    assert_allclose(tables.row_logp(model, tables.point(model, nu=3.5)), expected)
    inputs = {"data": HEAVY, "mu": mu, "scale": scale, "loadings": LOADINGS, "sigma2": SIGMA2}
    assert_allclose(sbfa.StudentT.read(inputs).row_logp(inputs | {"nu": 3.5}), expected)


@pytest.mark.parametrize("likelihood", [sbfa.StudentT(4), COPULA], ids=repr)
def test_a_random_mean_has_a_gradient(likelihood):
    with pm.Model() as model:
        sbfa.FactorModel("fa", HEAVY, mu=pm.Flat("c"), likelihood=likelihood)
    total, at = model.logp([model["fa"]]), tables.point(model)
    outputs = [total, pm.gradient(total, [model.rvs_to_values[model["c"]]])]
    logp = model.compile_fn(outputs, inputs=model.value_vars, on_unused_input="ignore")
    slope = (logp(at | {"c": 1e-5})[0] - logp(at | {"c": -1e-5})[0]) / 2e-5
    assert_allclose(logp(at)[1], slope, rtol=1e-4)


def test_a_copula_row_has_the_probability_of_its_rectangle():
    model = factor_model(MIXED, likelihood=COPULA)
    cells, expected = copula_of(MIXED).cells, []
    for lower, upper, log_slopes in list(zip(*cells[:2], cells.log_slopes, strict=True))[:6]:
        known, boxed = lower == upper, (lower < upper) & ~(np.isinf(lower) & np.isinf(upper))
        gain = OMEGA[boxed][:, known] @ np.linalg.inv(OMEGA[known][:, known])
        rest = OMEGA[boxed][:, boxed] - gain @ OMEGA[known][:, boxed]
        given = stats.multivariate_normal(gain @ lower[known], rest, seed=0)
        expected.append(
            np.log(given.cdf(upper[boxed], lower_limit=lower[boxed]))
            + stats.multivariate_normal(cov=OMEGA[known][:, known]).logpdf(lower[known])
            + log_slopes.sum()
        )
    assert_allclose(tables.row_logp(model, tables.point(model))[:6], expected, atol=0.02)


@pytest.mark.parametrize("loadings", [LOADINGS, 0 * LOADINGS, 3 * LOADINGS])
def test_the_probabilities_of_all_answer_patterns_sum_to_one(loadings):
    fitted = (5.0 + np.arange(8) < ROWS).astype(float)
    patterns = np.array(list(itertools.product([0.0, 1.0], repeat=8)))
    logp = copula_of(fitted, patterns).row_logp({"loadings": loadings, "sigma2": SIGMA2})
    assert np.exp(logp).sum() == pytest.approx(1.0, abs=0.02)


def test_a_long_row_does_not_underflow():
    fitted = (np.random.default_rng(0).random((50, 3000)) < 0.5).astype(float)
    draw = {"loadings": np.full((3000, 1), 1e-6), "sigma2": np.ones(3000)}
    expected = stats.bernoulli(fitted.mean(axis=0)).logpmf(fitted[:2]).sum(axis=1)
    assert_allclose(copula_of(fitted, fitted[:2]).row_logp(draw), expected, atol=0.05)


def test_the_density_of_continuous_columns_is_in_the_datas_units():
    """The latent rows are normal here, so the normal's density is the true one."""
    latent = np.random.default_rng(0).multivariate_normal(np.zeros(8), OMEGA, 2000)
    draw = {"mu": 0.0, "loadings": LOADINGS, "sigma2": SIGMA2}
    true = stats.multivariate_normal(cov=OMEGA).logpdf(latent) - latent.sum(axis=1)
    assert copula_of(np.exp(latent)).row_logp(draw).mean() == pytest.approx(true.mean(), abs=0.15)


@pytest.mark.parametrize(
    ("data", "options"),
    [
        (ROWS, {"weights": SURVEY}),
        (ROWS, {"weights": tables.FREQUENCIES, "misfit": 0.1}),
        (HOLES, {"weights": SURVEY}),
        (np.cov(ROWS.T), {"n_observations": 500, "misfit": 0.05}),
        (HEAVY, {"likelihood": sbfa.StudentT(), "misfit": 0.1}),
        (HEAVY, {"likelihood": sbfa.StudentT(3), "weights": SURVEY}),
        (MIXED, {"likelihood": COPULA, "misfit": 0.1}),
        (ROWS, {"likelihood": COPULA, "misfit": 0.1}),
    ],
)
def test_the_graph_has_the_density_of_fixed_working_data(data, options):
    model = factor_model(data, **options)
    working = tables.chain(model).working
    trace = np.trace(np.linalg.solve(OMEGA, working.rows.T @ working.rows))
    expected = -0.5 * (working.n_observations * 8 * np.log(2.0) + trace / 2.0 - trace)
    low, high = tables.sampled_logp(model)
    assert high - low == pytest.approx(expected)
    assert working.n_observations == pytest.approx(model["fa_effective_rows"].data)


@pytest.mark.statistical
@pytest.mark.parametrize("holes", [False, True], ids=["exact", "estimated"])
def test_the_step_samples_the_graphs_tempered_t_density(holes):
    """Alone, a refresh moves ν and the size of Ω, whose density a grid can hold."""
    data = HEAVY if holes else HEAVY[~np.isnan(HEAVY).any(axis=1)]
    nu = pm.Gamma.dist(6.0, 1.5)
    model = factor_model(
        data, likelihood=sbfa.StudentT(nu), misfit=0.1, weights=SURVEY[: len(data)]
    )
    chain, rng, draws = tables.chain(model), np.random.default_rng(0), []
    for _ in range(3000):
        chain.working.refresh(rng, chain.draw)
        draws.append(np.log([chain.draw["nu"], chain.draw["sigma2"][0] / SIGMA2[0]]))

    sizes = [0.0] if holes else np.linspace(-1.0, 1.0, 21)
    grid = np.array(list(itertools.product(np.linspace(-0.5, 3.0, 15), sizes)))
    terms = [model[f"fa{role}"] for role in ("", "_tempering", "_nu", "_sigma2", "_loadings")]
    logp = model.compile_logp(terms, mode=tables.PLAIN)
    # The Jacobian of log ν and log c, on which each variance and each loading depends.
    density = grid @ [1.0, 8 + np.count_nonzero(LOADINGS) / 2]
    density += [logp(tables.point(model, size, nu=nu)) for nu, size in np.exp(grid)]
    weights = np.exp(density - density.max())
    mean = np.average(grid, 0, weights)
    spread = np.sqrt(np.average((grid - mean) ** 2, 0, weights))
    assert (abs(np.mean(draws, axis=0) - mean) <= 4.0 * spread / np.sqrt(1000)).all()
    assert_allclose(np.std(draws, axis=0), spread, rtol=4.0 / np.sqrt(2000))


def test_a_weighted_t_row_counts_with_its_power():
    """Given the rest, the expected cross products are those of the weighted EM step."""
    data = HEAVY[~np.isnan(HEAVY).any(axis=1)]
    weights = SURVEY[: len(data)]
    model = factor_model(data, likelihood=sbfa.StudentT(3), weights=weights)
    chain, rng = tables.chain(model), np.random.default_rng(0)
    rows = (data - model["fa_mu"].data) / model["fa_scale"].data
    squares, ratios = np.vecdot(rows, np.linalg.solve(OMEGA, rows.T).T), []
    powers = weights * weights.sum() / (weights**2).sum()
    for _ in range(1000):
        chain.working.refresh(rng, chain.draw)
        precisions = 11.0 / (3.0 + squares * SIGMA2[0] / chain.draw["sigma2"][0])
        ratios.append((chain.working.rows**2).sum(axis=0) / (powers * precisions @ rows**2))
    assert_allclose(np.mean(ratios, axis=0), 1.0, atol=4 * np.std(ratios) / np.sqrt(1000))


def test_t_draws_have_f_distributed_distances():
    model = factor_model(HEAVY, likelihood=sbfa.StudentT())
    rows = (draw_at_truth(model, 30, nu=3.0) - model["fa_mu"].data) / model["fa_scale"].data
    squares = np.vecdot(rows @ np.linalg.inv(OMEGA), rows).ravel()
    assert stats.kstest(squares / 8, stats.f(8, 3).cdf).pvalue > 1e-3


def test_copula_draws_have_the_datas_values_at_their_rates():
    model = factor_model(MIXED, likelihood=COPULA)
    draws = draw_at_truth(model, 100).reshape(-1, 8)
    for drawn, fitted, shares in zip(draws.T, MIXED.T, model["fa_cumulative"].data, strict=True):
        levels = np.unique(fitted[~np.isnan(fitted)])
        rates = np.diff(shares[: len(levels)], prepend=0.0)
        found = (drawn[:, None] == levels).sum(axis=0)
        assert found.sum() == len(drawn)
        assert stats.chisquare(found, rates * len(drawn)).pvalue > 1e-4
    rank_correlation = 6 / np.pi * np.arcsin(OMEGA[6, 7] / 2)
    assert stats.spearmanr(draws[:, 6:]).statistic == pytest.approx(rank_correlation, abs=0.04)


@pytest.mark.parametrize("size", [5, 40])
def test_a_drawn_matrix_is_a_sample_covariance(size):
    scale = np.arange(1.0, 9.0)
    model = factor_model(OMEGA * np.outer(scale, scale), n_observations=size)
    draws = draw_at_truth(model, 600) / np.outer(scale, scale)
    spread = np.sqrt((1 + OMEGA**2) / (size - 1))
    assert (abs(draws.mean(axis=0) - OMEGA) < 4 * spread / np.sqrt(600)).all()
    assert (draws.std(axis=0) / spread).mean() == pytest.approx(1.0, abs=0.05)
    assert np.linalg.matrix_rank(draws[0]) == min(size - 1, 8)
