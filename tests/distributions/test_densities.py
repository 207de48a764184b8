"""Each variable's log density against SciPy, and against its own draws."""

import numpy as np
import pymc as pm
import pytest
from scipy import stats

import pymc_sbfa as sbfa
from tests import oracle
from tests.fitting import DATA, PATTERN, factor_model

pytestmark = pytest.mark.usefixtures("interpreted")

SLAB = sbfa.ShrinkageSlab(
    pm.InverseGamma.dist(4.0, 5.0), pm.Exponential.dist(2.0), sbfa.TripleGamma(0.7, 1.5)
)
SPARSITY = sbfa.TwoParameterBeta(pm.Gamma.dist(8.0, 2.0), pm.Gamma.dist(mu=2.0, sigma=1.0))
SCIPY = {
    "fa_sigma2": stats.invgamma(3.0, scale=2.0),
    "fa_alpha": stats.gamma(8.0, scale=0.5),
    "fa_gamma": stats.gamma(4.0, scale=0.5),
    "fa_global_scale": stats.invgamma(4.0, scale=5.0),
    "fa_column_scale": stats.expon(scale=0.5),
    "fa_local_scale": stats.f(1.4, 3.0),
}
VALUES = DATA.to_numpy()[:12] * np.arange(1, 9) + 5.0


def build(data=VALUES, **options):
    noise = pm.InverseGamma.dist(*oracle.NOISE)
    return factor_model(data, **{"slab": SLAB, "sparsity": SPARSITY, "noise": noise} | options)


def logp(model, name, point):
    point = {value.name: point[value.name] for value in model.value_vars}
    return model.compile_logp([model[name]], sum=False)(point)[0]


@pytest.fixture(scope="module")
def model():
    return build()


@pytest.fixture(scope="module")
def draws(model):
    rvs = model.basic_RVs
    return dict(zip([rv.name for rv in rvs], pm.draw(rvs, 1500, random_seed=0), strict=True))


@pytest.fixture
def point(draws):
    """A draw with two active columns and a spurious one."""
    indicators = PATTERN.copy()
    indicators[2, 2] = 1
    loadings = PATTERN * np.linspace(1.0, -0.5, 8)[:, None]
    point = {name: values[0] for name, values in draws.items()}
    return point | {"fa_indicators": indicators, "fa_loadings": loadings}


def slab_spread(draws):
    scales = draws["fa_global_scale"][..., None, None] * draws["fa_column_scale"][..., None, :]
    return np.sqrt(scales * draws["fa_local_scale"] * draws["fa_sigma2"][..., None])


@pytest.mark.parametrize("name", SCIPY)
def test_positive_variables(name, model, draws, point):
    np.testing.assert_allclose(logp(model, name, point), SCIPY[name].logpdf(point[name]))
    assert (logp(model, name, point | {name: -point[name]}) == -np.inf).all()
    assert stats.kstest(draws[name].ravel(), SCIPY[name].cdf).pvalue > 1e-3


def test_the_default_slab_makes_each_column_multivariate_t(point):
    columns = (point["fa_loadings"] / np.sqrt(point["fa_sigma2"])[:, None]).T[:2]
    expected = sum(
        stats.multivariate_t(shape=np.eye(free.sum()), df=2).logpdf(column[free])
        + np.log(2)
        - 0.5 * np.log(point["fa_sigma2"][free]).sum()
        for column, free in zip(columns, PATTERN.T[:2] == 1, strict=True)
    )
    assert logp(build(slab=None), "fa_loadings", point) == pytest.approx(expected)


def test_loadings_are_normal_and_folded_at_the_pivots(model, point):
    density = stats.norm.logpdf(point["fa_loadings"], scale=slab_spread(point))
    expected = density[PATTERN == 1].sum() + 2 * np.log(2)
    assert logp(model, "fa_loadings", point) == pytest.approx(expected)


def test_fractional_loadings_are_flat(point):
    model = build(slab=sbfa.FractionalSlab(0.01))
    expected = 0.5 * np.log(0.01 * len(VALUES) / (2 * np.pi * point["fa_sigma2"])).sum()
    assert logp(model, "fa_loadings", point) == pytest.approx(expected + 2 * np.log(2))


@pytest.mark.parametrize("entry", [(0, 0), (0, 1), (2, 2)], ids=["pivot", "zero", "spurious"])
def test_loadings_outside_the_convention_have_no_density(entry, model, point):
    point["fa_loadings"][entry] = -0.3
    assert logp(model, "fa_loadings", point) == -np.inf


def test_draws_keep_the_order_and_sign_of_the_density(model, draws):
    density = model.compile_logp()
    for i in range(200):
        assert np.isfinite(density({v.name: draws[v.name][i] for v in model.value_vars}))


def test_drawn_loadings_are_normal(draws):
    standardised = (draws["fa_loadings"] / slab_spread(draws))[draws["fa_loadings"] != 0]
    assert stats.kstest(abs(standardised), stats.halfnorm.cdf).pvalue > 1e-3


def test_drawn_rows_are_normal_in_the_units_of_the_data(draws):
    root = np.linalg.cholesky(
        oracle.covariance({role: draws[f"fa_{role}"] for role in ("loadings", "sigma2")})
    )
    rows = (draws["fa"] - VALUES.mean(axis=0)) / VALUES.std(axis=0, ddof=1)
    assert stats.kstest(np.linalg.solve(root, rows.mT).ravel(), stats.norm.cdf).pvalue > 1e-3


@pytest.mark.parametrize("standardize", [True, False])
@pytest.mark.parametrize("missing", [0.0, 0.25])
def test_observed_density_is_that_of_the_observed_entries(standardize, missing, point):
    data = np.where(np.random.default_rng(0).random(VALUES.shape) < missing, np.nan, VALUES)
    model = build(data, standardize=standardize)
    mean = data.mean(axis=0) if standardize else np.zeros(8)
    scale = data.std(axis=0, ddof=1) if standardize else np.ones(8)
    if missing and standardize:  # They are then estimated, which has tests of its own.
        mean, scale = model["fa_mu"].data, model["fa_scale"].data
    loadings = point["fa_loadings"]
    omega = np.outer(scale, scale) * (loadings @ loadings.T + np.diag(point["fa_sigma2"]))
    expected = [
        stats.multivariate_normal.logpdf(row[seen], mean[seen], omega[np.ix_(seen, seen)])
        for row, seen in zip(data, ~np.isnan(data), strict=True)
    ]
    np.testing.assert_allclose(logp(model, "fa", point), expected)


def test_gradient_in_the_mean_matches_finite_differences(point):
    data = np.where(np.eye(*VALUES.shape), np.nan, VALUES)
    with pm.Model() as model:
        sbfa.FactorModel("fa", data, mu=pm.Flat("c", shape=8))
    point = {value.name: point.get(value.name, np.full(8, 4.0)) for value in model.value_vars}
    density = model.compile_logp()
    differences = [
        density(point | {"c": point["c"] + step}) - density(point | {"c": point["c"] - step})
        for step in 1e-4 * np.eye(8)
    ]
    gradient = model.compile_dlogp([model["c"]])(point)
    np.testing.assert_allclose(gradient, np.array(differences) / 2e-4, rtol=1e-6)
