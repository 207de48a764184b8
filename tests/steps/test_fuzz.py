"""Whatever the shape, units and hyperparameters, draws are finite and keep their structure."""

import numpy as np
import pymc as pm
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pymc_sbfa as sbfa
from tests.fitting import draws_of, factor_model, log_density, sample

pytestmark = [
    pytest.mark.usefixtures("interpreted"),
    pytest.mark.filterwarnings("ignore::pymc_sbfa.DataWarning"),
]


def powers(low, high):
    return st.floats(low, high).map(lambda exponent: 10.0**exponent)


hyperparameters = st.one_of(
    powers(-6, 6),
    st.builds(pm.Gamma.dist, powers(-3, 3), powers(-3, 3)),
    st.builds(pm.InverseGamma.dist, powers(-3, 3), powers(-3, 3)),
    st.builds(sbfa.TripleGamma, powers(-2, 2), powers(-2, 2)),
)
scales = st.none() | hyperparameters
SLABS = {
    "gaussian": st.builds(sbfa.GaussianSlab, hyperparameters),
    "fractional": st.builds(sbfa.FractionalSlab, st.none() | powers(-10, -0.01)),
    "shrinkage": st.builds(sbfa.ShrinkageSlab, scales, scales, scales),
    "presets": st.sampled_from([sbfa.HorseshoeSlab(), sbfa.LassoSlab()]),
}


@st.composite
def models(draw, slabs):
    slab, m = draw(slabs), draw(st.integers(3, 16))
    n_rows = draw(st.integers(m + 1 if isinstance(slab, sbfa.FractionalSlab) else 2, 60))
    k = (m - 1) // 2 - draw(st.integers(0, (m - 3) // 2))
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    r = draw(st.integers(0, 4))
    data = rng.normal(size=(n_rows, r)) @ rng.normal(size=(r, m))
    data += draw(powers(-6, 1)) * rng.standard_t(3, (n_rows, m))
    data *= draw(powers(0, 8)) ** rng.uniform(-1, 1, m)
    data[2:][rng.random((n_rows - 2, m)) < draw(st.sampled_from([0.0, 0.1, 0.6]))] = np.nan
    families = [sbfa.TwoParameterBeta, sbfa.PaisleyCarin][: min(k, 2)]
    sparsity = st.builds(sbfa.OneParameterBeta, hyperparameters) | st.one_of(
        st.builds(family, hyperparameters, hyperparameters) for family in families
    )
    noise = st.one_of(
        st.none(),
        st.builds(sbfa.HeywoodPrior, powers(0.01, 3), powers(-3, 3)),
        st.builds(pm.InverseGamma.dist, powers(-3, 3), powers(-3, 3)),
    )
    options = {"sparsity": draw(sparsity), "noise": draw(noise), "standardize": draw(st.booleans())}
    return data, {"max_factors": k, "slab": slab, **options}


def assert_uglt(indicators, loadings):
    size, pivots = indicators.sum(axis=0), indicators.argmax(axis=0)
    assert len(set(pivots[size > 0])) == (size > 0).sum()
    assert (np.diff(np.minimum(size, 2)) <= 0).all()
    assert (np.diff(pivots[size > 1]) > 0).all()
    np.testing.assert_array_equal(loadings != 0, indicators * (size > 1))
    assert (loadings[pivots, np.arange(len(pivots))][size > 1] > 0).all()


def check_support(problem):
    data, options = problem
    model = factor_model(data, **options)
    idata = sample(model, 10, tune=30, step=sbfa.FactorStep(sweeps=3, model=model))
    for name in idata.posterior.data_vars:
        assert np.isfinite(draws_of(idata, name)).all(), name
    for draw in zip(draws_of(idata, "fa_indicators"), draws_of(idata, "fa_loadings"), strict=True):
        assert_uglt(*draw)
    assert np.isfinite(log_density(model, idata)).all()


@pytest.mark.parametrize("kind", SLABS)
@pytest.mark.parametrize("examples", [6, pytest.param(100, marks=pytest.mark.slow)])
def test_draws_stay_in_the_support(kind, examples):
    seeded = settings(max_examples=examples, derandomize=True, database=None, deadline=None)
    given(models(SLABS[kind]))(seeded(lambda problem: check_support(problem)))()
