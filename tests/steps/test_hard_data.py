"""Data that strain the arithmetic, through ``pm.sample``."""

import numpy as np
import pytest
from sklearn.datasets import load_wine

import pymc_sbfa as sbfa
from tests.fitting import DATA, SLABS, draws_of, factor_model, log_density, sample

pytestmark = pytest.mark.usefixtures("interpreted")

FIRST, FIFTH = DATA.iloc[:, 0], DATA.iloc[:, 4]
EVERY_SLAB = pytest.mark.parametrize("slab", SLABS.values(), ids=SLABS)


def fit(model):
    idata = sample(model, 40, step=sbfa.FactorStep(sweeps=3, model=model))
    assert np.isfinite(log_density(model, idata)).all()
    return idata


@pytest.mark.parametrize("slab", ["gaussian", "fractional"])
@pytest.mark.parametrize("extra", [FIRST, FIRST + FIFTH], ids=["copy", "sum"])
def test_a_redundant_column_is_named_and_fitted(extra, slab):
    with pytest.warns(sbfa.DataWarning, match="column 'extra'"):
        model = factor_model(DATA.assign(extra=extra), slab=SLABS[slab])
    assert draws_of(fit(model), "fa_sigma2")[:, -1].mean() < 0.05


@EVERY_SLAB
def test_a_correlation_of_0_999_is_reproduced(slab):
    twin = FIRST + 0.045 * np.random.default_rng(0).normal(size=len(DATA))
    idata = fit(factor_model(DATA.assign(twin=twin), slab=slab))
    loadings, sigma2 = draws_of(idata, "fa_loadings"), draws_of(idata, "fa_sigma2")
    variances = (loadings**2).sum(axis=2) + sigma2
    correlation = np.vecdot(loadings[:, 0], loadings[:, -1]) / np.sqrt(
        variances[:, [0, -1]].prod(1)
    )
    assert correlation.mean() > 0.98


@pytest.mark.parametrize("slab", ["gaussian", "fractional"])
def test_wine_has_no_heywood_case(slab):
    idata = fit(factor_model(load_wine(as_frame=True).data, slab=SLABS[slab]))
    assert draws_of(idata, "fa_sigma2").min() > 0.005
    assert draws_of(idata, "fa_n_factors").min() >= 3


def test_units_do_not_change_the_standardised_result():
    units = np.resize([1e-8, 1e8, 1.0], 8)
    plain, scaled = (sample(factor_model(data), 10) for data in (DATA, DATA * units))
    for name in ("fa_loadings", "fa_sigma2"):
        np.testing.assert_allclose(draws_of(scaled, name), draws_of(plain, name), atol=1e-6)


@pytest.mark.parametrize("unit", [1e-8, 1e8])
def test_unstandardised_data_may_have_any_unit(unit):
    idata = fit(factor_model(DATA * unit, standardize=False))
    assert sbfa.summary(idata).n_factors == 2


def test_more_variables_than_rows():
    truth = sbfa.datasets.simulate(40, 60, 2, loading_range=(0.7, 0.9), random_seed=0)
    assert sbfa.summary(sample(factor_model(truth.data), 100)).n_factors == 2


@EVERY_SLAB
def test_three_variables(slab):
    assert sbfa.summary(fit(factor_model(DATA.iloc[:, :3], slab=slab))).n_factors == 1


@pytest.mark.parametrize("m", [3, 8])
def test_two_rows(m):
    """They leave the prior as it is, which without a price has a factor now and then."""
    idata = fit(factor_model(DATA.iloc[:2, :m], slab=sbfa.LearnedSlab(price=1)))
    assert {0, 1} <= set(draws_of(idata, "fa_n_factors"))
    assert sbfa.summary(idata).n_factors == 0
