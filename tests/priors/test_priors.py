"""Impossible hyperparameters are refused when the prior is made."""

import numpy as np
import pymc as pm
import pytest

import pymc_sbfa as sbfa
from pymc_sbfa.priors.noise import noise_parameters
from tests.fitting import DATA, factor_model

FIELDS = [
    (sbfa.GaussianSlab, "variance"),
    (sbfa.FractionalSlab, "fraction"),
    (sbfa.ShrinkageSlab, "global_scale"),
    (sbfa.HorseshoeSlab, "column_scale"),
    (sbfa.LassoSlab, "local_scale"),
    (sbfa.TwoParameterBeta, "gamma"),
    (sbfa.OneParameterBeta, "alpha"),
    (sbfa.PaisleyCarin, "alpha"),
    (sbfa.HeywoodPrior, "shape"),
    (sbfa.HeywoodPrior, "nu"),
]


@pytest.mark.parametrize(("prior", "field"), FIELDS)
def test_a_hyperparameter_is_one_positive_number(prior, field):
    for value in (0, -1.0, np.nan, np.inf, 1e-300, 1e300):
        with pytest.raises(ValueError, match=field):
            prior(**{field: value})
    for value in ("2", True, [2.0, 3.0], 2j):
        with pytest.raises(TypeError, match=field):
            prior(**{field: value})


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: sbfa.FractionalSlab(1.0), "between 0 and 1"),
        (lambda: sbfa.HeywoodPrior(shape=1.0), "above 1"),
        (lambda: sbfa.TripleGamma(0.5, 0.0), "TripleGamma's c"),
        (lambda: sbfa.GaussianSlab(pm.Gamma.dist(-1, 1)), "prior of variance"),
        (lambda: sbfa.GaussianSlab(pm.Gamma.dist(1, 0)), "prior of variance"),
        (lambda: sbfa.GaussianSlab(pm.Gamma.dist(1, 1, shape=3)), "must be a scalar"),
        (lambda: sbfa.GaussianSlab(pm.HalfNormal.dist()), "make it a variable of your model"),
        (lambda: sbfa.GaussianSlab(pm.Gamma.dist(pm.Exponential.dist(1), 1)), "random parameter"),
        (lambda: factor_model(noise=pm.InverseGamma.dist(3, -1)), "positive and finite"),
        (lambda: factor_model(noise=pm.InverseGamma.dist(3, [1, 2])), "each of the 8 variables"),
    ],
)
def test_impossible_priors_are_refused(make, message):
    with pytest.raises(ValueError, match=message):
        make()


@pytest.mark.parametrize("n_rows", [5, 300])
def test_heywood_prior_follows_its_formula(n_rows):
    rows = DATA.to_numpy()[:n_rows]
    rows = (rows - rows.mean(axis=0)) / rows.std(axis=0, ddof=1)
    precision = (3.0 + n_rows / 2) * np.linalg.inv(3.0 * np.eye(8) + rows.T @ rows / 2)
    shape, scale = noise_parameters(sbfa.HeywoodPrior(2.5, 3.0), rows / n_rows**0.5, n_rows, 1.0)
    np.testing.assert_allclose(scale / (shape - 1), 1 / precision.diagonal())
