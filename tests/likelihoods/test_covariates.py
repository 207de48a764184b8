"""Densities and refreshes where the factors correlate, and covariates shift the rows."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import pymc_sbfa as sbfa
from pymc_sbfa.likelihoods.products import count_rows
from pymc_sbfa.steps.chain import Chain
from pymc_sbfa.steps.discovery import find_blocks
from tests.fitting import factor_model
from tests.likelihoods.tables import PLAIN

pytestmark = [
    pytest.mark.usefixtures("interpreted"),
    pytest.mark.filterwarnings("ignore::pymc_sbfa.DataWarning"),
]
COPULA = sbfa.GaussianCopula()
TRUTH = {
    "loadings": np.pad(0.6 * np.eye(2).repeat(4, axis=0), [(0, 0), (0, 1)]),
    "sigma2": np.full(8, 0.4),
    "correlation": np.array([[1.0, 0.6], [0.6, 1.0]]),
    "factor_effects": np.array([[0.8, 0.0], [-0.4, 0.7]]),
    "direct_effects": 0.3 * np.eye(8, 2, -2),
    "nu": np.array(4.0),
}
EFFECTS = TRUTH["loadings"][:, :2] @ TRUTH["factor_effects"] + TRUTH["direct_effects"]
OMEGA = TRUTH["loadings"][:, :2] @ TRUTH["correlation"] @ TRUTH["loadings"][:, :2].T
OMEGA += np.diag(TRUTH["sigma2"])


def simulate(n, holes=0.1, nu=None):
    """Return rows, and their standardised covariates: a small group and an age."""
    rng = np.random.default_rng(0)
    x = stats.zscore(np.c_[rng.random(n) < 0.25, rng.normal(size=n)], ddof=1)
    rows = rng.multivariate_normal(np.zeros(8), OMEGA, n)
    if nu:
        rows /= np.sqrt(rng.gamma(nu / 2, 2 / nu, (n, 1)))
    return np.where(rng.random((n, 8)) < holes, np.nan, rows + x @ EFFECTS.T), x


def cut(rows, columns, thresholds):
    rows = rows.copy()
    rows[:, columns] = np.digitize(rows[:, columns], thresholds) + 0.0 * rows[:, columns]
    return rows


class Case:
    """A model with its chain at the truth, and the graph's density of any draw."""

    def __init__(self, rows, x, **options):
        self.model = factor_model(rows, correlated={"f": [0], "g": [4]}, covariates=x, **options)
        (block,) = find_blocks(self.model, None, {})
        self.chain = Chain(block, self.point(TRUTH))
        self.chain.read(self.point(TRUTH))

    def point(self, draw):
        known = {"alpha": 1.0, "gamma": 1.0, "indicators": np.int8(TRUTH["loadings"] != 0)} | draw
        return {value.name: np.asarray(known[value.name[3:]]) for value in self.model.value_vars}

    def logp(self, draws, roles=()):
        terms = [self.model["fa"], *self.model.potentials, *(self.model[f"fa_{x}"] for x in roles)]
        logp = self.model.compile_logp(terms, mode=PLAIN)
        return np.array([logp(self.point(draw)) for draw in draws])


def rescaled(scales):
    return TRUTH | {"loadings": scales[:, None] * TRUTH["loadings"], "sigma2": 0.4 * scales**2}


@pytest.mark.parametrize("likelihood", [sbfa.StudentT(), COPULA], ids=repr)
def test_a_row_has_the_density_of_its_residuals(likelihood):
    rows, x = simulate(40)
    rows = cut(rows, [0, 5], [0.3]) if likelihood is COPULA else rows
    case = Case(rows, x, likelihood=likelihood)
    seen, mu = case.model["fa"].owner.op.declared, case.model["fa_mu"].data
    logp = seen.row_logp(TRUTH | {"mu": mu})
    assert logp.sum() == pytest.approx(case.logp([TRUTH])[0])
    for t in np.flatnonzero(~np.isnan(rows).any(axis=1))[:3]:
        mean, scale = EFFECTS @ x[t], seen.inputs["scale"]
        if likelihood is COPULA:
            known = seen.cells.lower[t] == seen.cells.upper[t]
            low, high = seen.cells.lower[t] - mean, seen.cells.upper[t] - mean
            gain = OMEGA[~known][:, known] @ np.linalg.inv(OMEGA[known][:, known])
            rest = OMEGA[~known][:, ~known] - gain @ OMEGA[known][:, ~known]
            given = stats.multivariate_normal(gain @ low[known], rest, seed=0)
            expected = np.log(given.cdf(high[~known], lower_limit=low[~known]))
            expected += stats.multivariate_normal(cov=OMEGA[known][:, known]).logpdf(low[known])
            assert logp[t] == pytest.approx(expected + seen.log_jacobian()[t], abs=0.02)
        else:
            row = stats.multivariate_t(mu + scale * mean, OMEGA * np.outer(scale, scale), 4.0)
            assert logp[t] == pytest.approx(row.logpdf(rows[t]))


@pytest.mark.parametrize(
    ("holes", "likelihood"),
    [
        (0.1, COPULA),
        *(
            pytest.param(*case, marks=pytest.mark.slow)
            for case in [(0.0, None), (0.1, None), (0.1, sbfa.StudentT(4))]
        ),
    ],
)
def test_the_graph_has_the_density_of_fixed_working_data(holes, likelihood):
    rows, x = simulate(60, holes)
    rows = cut(rows, [0, 5], [0.3]) if likelihood is COPULA else rows
    case = Case(rows, x, likelihood=likelihood, misfit=0.1, ridge=0.2)
    working = case.chain.working
    none = TRUTH | {role: 0.0 * TRUTH[role] for role in ("factor_effects", "direct_effects")}
    residuals = working.rows - working.covariates @ EFFECTS.T
    gain = np.linalg.solve(OMEGA, working.rows.T @ working.rows - residuals.T @ residuals)
    assert np.subtract(*case.logp([TRUTH, none])) == pytest.approx(np.trace(gain) / 2)
    assert working.joint.shape == (10, 10)


@pytest.mark.statistical
@pytest.mark.parametrize("kind", ["t", "binary"])
@pytest.mark.parametrize(("n", "ridge"), [(11, 0.5), pytest.param(30, 0.0, marks=pytest.mark.slow)])
def test_a_rescaling_samples_the_graphs_density(kind, n, ridge):
    """Alone, a refresh moves one scale, whose density a grid can hold.

    That is the size of Ω for t rows, and the scale of a binary variable without a direct effect.
    """
    rows, x = simulate(n, nu=4 if kind == "t" else None)
    if kind == "t":
        case, moved = Case(rows, x, likelihood=sbfa.StudentT(4), ridge=ridge), np.ones(8)
    else:
        case, moved = (
            Case(cut(rows, [1, 2], [0.8]), x, likelihood=COPULA, ridge=ridge),
            np.eye(8)[1],
        )
    chain, rng, draws = case.chain, np.random.default_rng(0), []
    for _ in range(4000):
        chain.working.refresh(rng, chain.draw)
        draws.append(np.log(chain.draw["sigma2"][1] / 0.4) / 2)
    for role, expected in rescaled(np.exp(draws[-1] * moved)).items():
        assert_allclose(chain.draw.get(role, expected), expected)

    grid = np.linspace(-1.0, 2.5, 50)
    density = case.logp([rescaled(np.exp(c * moved)) for c in grid], ["sigma2", "loadings"])
    density += 3 * moved.sum() * grid  # The Jacobian: a variance and a loading for each variable.
    weights = np.exp(density - density.max())
    mean = np.average(grid, weights=weights)
    spread = np.sqrt(np.average((grid - mean) ** 2, weights=weights))
    assert np.mean(draws) == pytest.approx(mean, abs=4 * spread / np.sqrt(1000))
    assert np.std(draws) == pytest.approx(spread, rel=4 / np.sqrt(2000))


@pytest.mark.statistical
@pytest.mark.parametrize("kind", ["holes", "t", "cells"])
def test_refreshed_rows_are_normal_around_the_covariates_effects(kind):
    """The rows are so many that the size of Ω hardly moves. The thresholds are the true ones."""
    n = 20_000
    rows, x = simulate(n, holes=0.3, nu=4 if kind == "t" else None)
    inputs = {"mu": np.zeros(8), "scale": np.ones(8), "covariates": x, "max_factors": 3, "nu": 4.0}
    inputs |= {"noise_shape": np.full(8, 2.5), "noise_scale": np.ones(8), "data": rows}
    likelihood = {"holes": sbfa.Normal(), "t": sbfa.StudentT(4), "cells": COPULA}[kind]
    if kind == "cells":
        inputs["data"] = cut(rows, range(8), [-0.5, 0.6])
        inputs |= {"levels": np.tile(np.arange(3.0), (8, 1)), "discrete": np.ones(8, np.int8)}
        inputs["cumulative"] = np.tile(stats.norm.cdf([-0.5, 0.6, np.inf]), (8, 1))
        inputs["resolution"] = np.full(8, 1 / n)
    seen, rng = likelihood.read(inputs), np.random.default_rng(1)
    working, draw = seen.working_data(), {role: value.copy() for role, value in TRUTH.items()}
    working.refresh(rng, draw)
    residuals = working.rows - working.covariates @ EFFECTS.T
    error = 4 * np.sqrt(2 / n)
    assert_allclose(residuals.T @ residuals / n, OMEGA, atol=error)
    assert_allclose(residuals.T @ working.covariates / n, 0.0, atol=error)

    scored, spreads = seen.gaussian_rows(rng, TRUTH | {"mu": np.zeros(8)})
    scored = scored / spreads[:, None]
    assert_allclose(np.nanmean(scored**2, axis=0), OMEGA.diagonal(), atol=error)
    assert_allclose(np.nanmean(scored * x[:, :1], axis=0), 0.0, atol=error)


@pytest.mark.parametrize("kind", ["holes", "t", "binary"])
def test_the_estimated_products_hold_the_effects_and_what_is_left(kind):
    rows, x = simulate(4000, nu=4 if kind == "t" else None)
    likelihood = {"holes": sbfa.Normal(), "t": sbfa.StudentT(4), "binary": COPULA}[kind]
    rows = cut(rows, range(6), [0.6]) if kind == "binary" else rows
    inputs = {"data": rows, "mu": np.zeros(8), "scale": np.ones(8), "covariates": x}
    seen = likelihood.read(inputs | likelihood.describe(rows, count_rows(rows, None), x))
    left = seen.pilot.rows.T @ seen.pilot.rows
    scale = np.sqrt(0.76 / left.diagonal())
    slopes = np.linalg.lstsq(seen.products.rows[:, 8:], seen.products.rows[:, :8])[0]
    assert_allclose(left * np.outer(scale, scale), OMEGA, atol=0.08)
    assert_allclose(slopes * scale, EFFECTS.T, atol=0.08)


@pytest.mark.parametrize(
    ("shift", "is_binary", "warns"), [(1.0, False, False), (5.0, False, True), (3.0, True, False)]
)
def test_the_copula_says_when_it_would_shrink_an_effect(shift, is_binary, warns, recwarn):
    rng = np.random.default_rng(0)
    group = 1.0 * (rng.random((400, 1)) < 0.3)
    rows = rng.multivariate_normal(np.zeros(8), OMEGA, 400) + shift * group
    rows = cut(rows, range(8), [shift / 2]) if is_binary else rows
    COPULA.describe(rows, count_rows(rows, None), stats.zscore(group))
    assert ["come out too small" in str(x.message) for x in recwarn] == [True] * warns
