"""Where earlier answers decide who is asked, the estimates are those of the whole table."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import pymc_sbfa as sbfa
from pymc_sbfa.likelihoods.products import column_moments, count_rows
from tests.fitting import factor_model, sample

pytestmark = [
    pytest.mark.filterwarnings("ignore::pymc_sbfa.DataWarning"),
    pytest.mark.filterwarnings("error::RuntimeWarning"),
]
COPULA = sbfa.GaussianCopula()
KINDS = {
    "normal": (sbfa.Normal(), lambda z, rng: 5.0 + 2.0 * z),
    "t": (sbfa.StudentT(), lambda z, rng: 5.0 + 2.0 * z / np.sqrt(rng.gamma(2, 0.5, (len(z), 1)))),
    "skewed": (COPULA, lambda z, rng: np.exp(z / 2.0)),
    "ordinal": (COPULA, lambda z, rng: np.digitize(z, [-1.0, -0.3, 0.4, 1.2]).astype(float)),
    "binary": (COPULA, lambda z, rng: (z > 0.0).astype(float)),
}


def follow_up(kind, n, m=10):
    """Return a table of one factor, and the same with the lower half asked its first 40% only."""
    rng, first = np.random.default_rng(0), 2 * m // 5
    whole = KINDS[kind][1](0.8 * rng.normal(size=(n, 1)) + 0.6 * rng.normal(size=(n, m)), rng)
    score, asked = whole[:, :first].sum(axis=1), whole.copy()
    asked[score < np.median(score), first:] = np.nan
    return whole, asked


def observations(kind, values, **settings):
    likelihood, counts = KINDS[kind][0], count_rows(values, settings.get("weights"))
    mu, scale = likelihood.locate(values, counts)
    inputs = {"data": values, "mu": mu, "scale": scale, **settings}
    return likelihood.read(
        inputs | (COPULA.describe(values, counts) if likelihood.code == 2 else {})
    )


@pytest.mark.parametrize("kind", KINDS)
def test_estimates_are_those_of_the_whole_table(kind):
    """From the seen cells, the means are off by 0.6 and the correlations by 0.15 or more."""
    weights = np.random.default_rng(1).lognormal(0.0, 0.3, 6000)
    whole, asked = (observations(kind, x, weights=weights) for x in follow_up(kind, 6000))
    if whole.has_latent_scale:
        for i in range(10):
            cuts = asked.margins.levels[i][asked.margins.cumulative[i] < 1.0]
            shares = whole.margins.cumulative[i][whole.margins.levels[i].searchsorted(cuts)]
            assert_allclose(asked.margins.cumulative[i, : len(cuts)], shares, atol=0.04)
    else:
        assert_allclose(asked.inputs["mu"], whole.inputs["mu"], atol=2 * 0.08)
        assert_allclose(asked.inputs["scale"], whole.inputs["scale"], rtol=0.05)
    assert_allclose(*(x.pilot.rows.T @ x.pilot.rows for x in (asked, whole)), atol=0.07)
    priors = (x.noise_prior(sbfa.HeywoodPrior())[1] for x in (asked, whole))
    assert np.mean(np.divide(*priors)[4:]) == pytest.approx(1.0, abs=0.1)


def test_wide_tables_are_completed_too():
    whole, asked = (observations("normal", x) for x in follow_up("normal", 120, 200))
    assert np.mean(asked.inputs["mu"] - whole.inputs["mu"]) == pytest.approx(0.0, abs=2 * 0.04)
    assert np.mean(asked.inputs["scale"] / whole.inputs["scale"]) == pytest.approx(1.0, abs=0.03)
    assert asked.pilot.rows.shape == (120, 200)
    across = (np.mean(x.pilot.rows[:, :80].T @ x.pilot.rows[:, 80:]) for x in (asked, whole))
    assert np.subtract(*across) == pytest.approx(0.0, abs=0.04)


def test_a_covariate_may_decide_who_is_asked():
    rng = np.random.default_rng(0)
    x = stats.zscore(rng.normal(size=(4000, 1)))
    values = 0.7 * rng.normal(size=(4000, 1)) + 0.7 * rng.normal(size=(4000, 6))
    values[:, 5:] += x
    asked = np.where((x < 0) & (np.arange(6) == 5), np.nan, values)
    mean, scale = column_moments(asked, count_rows(asked, None), x)
    assert_allclose([mean, scale], [values.mean(axis=0), values.std(axis=0)], atol=0.08)


def test_items_that_never_met_correlate_through_the_others():
    asked = follow_up("binary", 4000)[0]
    asked[::2, 4:7] = asked[1::2, 7:] = np.nan
    rows = observations("binary", asked).pilot.rows
    assert_allclose(rows[:, 4:7].T @ rows[:, 7:], 0.64, atol=0.07)


def test_one_hole_changes_little():
    whole = follow_up("ordinal", 500)[0]
    asked = np.where(np.eye(500, 10) * (np.arange(10) == 3), np.nan, whole)
    first, second = (observations("ordinal", x) for x in (whole, asked))
    assert_allclose(first.margins.cumulative, second.margins.cumulative, atol=1 / 500)
    assert_allclose(*(x.pilot.rows.T @ x.pilot.rows for x in (first, second)), atol=0.01)


@pytest.mark.parametrize("kind", KINDS)
def test_copies_and_nearly_empty_columns_give_finite_estimates(kind):
    values = follow_up(kind, 80)[1]
    values[:, 1], values[:, 9] = values[:, 0], np.nan
    values[:2, 9] = 0.0, 1.0
    seen = observations(kind, values)
    assert np.isfinite(seen.pilot.rows).all()
    assert (seen.noise_prior(None)[1] > 0.0).all()


@pytest.mark.parametrize(
    ("kind", "misfit"),
    [
        ("normal", 0.0),
        *(pytest.param(kind, 0.0, marks=pytest.mark.slow) for kind in ("t", "binary")),
        *(pytest.param(kind, 0.02, marks=pytest.mark.slow) for kind in KINDS),
    ],
)
def test_a_fit_finds_one_factor_and_imputes_without_bias(kind, misfit):
    whole, asked = follow_up(kind, 2000)
    idata = sample(factor_model(asked, likelihood=KINDS[kind][0], misfit=misfit), 100)
    assert len(sbfa.summary(idata).factor_loadings.columns) == 1
    imputed = float(sbfa.impute(idata, random_seed=0).mean())
    assert imputed == pytest.approx(whole[np.isnan(asked)].mean(), abs=0.1 * whole.std())
