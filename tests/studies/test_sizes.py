"""Loadings must have the right size, which no measure of their pattern can see."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest

import pymc_sbfa as sbfa
from benchmarks.sizes import judge
from tests.fitting import draws_of, factor_model, sample

pytestmark = [
    pytest.mark.usefixtures("interpreted"),
    pytest.mark.filterwarnings("ignore::pymc_sbfa.DataWarning"),
]
WIDE = 100, 240


def simulate(shape, **options):
    awkward = {"shuffle": True, "cross_loading_share": 0.1, "cross_loadings_anywhere": True}
    options = {"loading_range": (0.5, 0.7), "random_seed": 0, **awkward, **options}
    return sbfa.datasets.simulate(*shape, 3, **options)


def fit(data, **options):
    model = factor_model(data, **{"order": "auto"} | options)
    return model, sample(model, 150, sbfa={"sweeps": 2})


def size_warnings(idata):
    return [text for text in sbfa.summary(idata).warnings if "implies variances" in text]


@pytest.mark.parametrize("correlated", [None, 3])
def test_sizes_and_coverage_among_more_variables_than_rows(correlated):
    truth = simulate(WIDE, correlation=0.3 if correlated else 0.0)
    model, idata = fit(truth.data, correlated=correlated)
    marks = judge(idata, truth)
    assert marks["variance"] == pytest.approx(1.0, abs=0.05)
    assert abs(marks["explained"]) < 0.03
    assert 0.8 < marks["coverage"] < 0.97  # Of one table, whose loadings err together.
    assert marks["false"] < 0.05
    assert not size_warnings(idata)
    assert sbfa.factor_scores(idata, random_seed=0).std() == pytest.approx(1.0, abs=0.06)

    some = idata.isel(draw=slice(None, None, 5))
    rows = pm.sample_posterior_predictive(some, model, random_seed=0, progressbar=False)
    variances = draws_of(rows, "fa", "posterior_predictive").var(axis=(0, 1))
    assert (variances / truth.data.var()).mean() == pytest.approx(1.0, abs=0.05)


@pytest.mark.parametrize(
    ("shape", "simulation", "model"),
    [
        ((2000, 90), {}, {"misfit": 0.08}),
        ((120, 90), {}, {"ridge": 0.25, "correlated": 3}),
        ((100, 150), {}, {"likelihood": sbfa.StudentT()}),
        ((100, 150), {"levels": 5}, {"likelihood": sbfa.GaussianCopula(), "correlated": 3}),
        ((100, 150), {"factor_effects": [0.5, 0.0, -0.5]}, {"correlated": 3}),
    ],
    ids=["misfit", "ridge", "t", "copula", "covariates"],
)
def test_the_explained_share_is_right_under_every_option(shape, simulation, model):
    truth = simulate(shape, **simulation)
    _, idata = fit(truth.data, covariates=truth.covariates, **model)
    factors = truth.factors.to_numpy()
    if truth.covariates is not None:
        design = np.c_[np.ones(len(factors)), pd.get_dummies(truth.covariates, dtype=float)]
        factors = factors - design @ np.linalg.lstsq(design, factors)[0]
    common = (factors @ truth.loadings.to_numpy().T).var(axis=0)
    true = (common / (common + truth.sigma2)).mean()
    assert sbfa.summary(idata).explained.mean() == pytest.approx(true, abs=0.03)
    assert not size_warnings(idata)


@pytest.mark.parametrize("likelihood", [sbfa.Normal(), sbfa.StudentT(), sbfa.GaussianCopula()])
def test_a_named_slab_is_honoured_and_the_summary_tells_of_its_sizes(likelihood):
    data = simulate((60, 120)).data
    _, idata = fit(data, slab=sbfa.GaussianSlab(), likelihood=likelihood, correlated=3)
    (warning,) = size_warnings(idata)
    assert "too large" in warning
    assert "without slab=" in warning


def test_the_summary_tells_of_variances_that_are_too_small():
    _, idata = fit(simulate((300, 12)).data, noise=pm.InverseGamma.dist(3000, 300))
    (warning,) = size_warnings(idata)
    assert "too small" in warning


def test_a_misfit_leaves_the_loadings_of_a_real_scale_in_place(shared_data):
    items = pd.read_csv(shared_data / "height.csv").dropna()
    options = {"correlated": 1, "max_factors": 1, "likelihood": sbfa.Normal()}
    exact, tempered = (
        sbfa.summary(fit(items, misfit=misfit, **options)[1]).factor_loadings
        for misfit in (0.0, 0.08)
    )
    np.testing.assert_allclose(tempered, exact, atol=0.03)


@pytest.mark.parametrize(("options", "k"), [({}, 3), ({"max_factors": 6}, 6)])
def test_among_hundreds_of_variables_clusters_must_be_asked_for(options, k):
    model = factor_model(simulate(WIDE).data, correlated=3, **options)
    assert model["fa_loadings"].type.shape == (WIDE[1], k)
