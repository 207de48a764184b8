"""Small problems and short runs of ``pm.sample``, for the tests that use the package as a user."""

import numpy as np
import pymc as pm
from pytensor.compile import Mode

import pymc_sbfa as sbfa

TRUTH = sbfa.datasets.simulate(300, 8, 2, loading_range=(0.7, 0.9), random_seed=0)
DATA = TRUTH.data
PATTERN = np.pad(TRUTH.loadings.to_numpy() != 0, [(0, 0), (0, 1)]).astype(np.int8)

SLABS = {
    "learned": sbfa.LearnedSlab(),
    "gaussian": sbfa.GaussianSlab(),
    "fractional": sbfa.FractionalSlab(),
    "horseshoe": sbfa.HorseshoeSlab(),
    "lasso": sbfa.LassoSlab(),
}


def factor_model(data=DATA, **options):
    with pm.Model() as model:
        sbfa.FactorModel("fa", data, **options)
    return model


def sample(model, draws=50, **options):
    defaults = {
        "tune": draws,
        "chains": 1,
        "cores": 1,
        "random_seed": 0,
        "progressbar": False,
        "compute_convergence_checks": False,
    }
    return pm.sample(draws, model=model, **defaults | options)


def draws_of(idata, name, group="posterior"):
    """Return the draws of a variable with its chains joined."""
    return np.concatenate(idata[group][name].to_numpy())


def log_density(model, idata):
    """Return the model's log density at each draw."""
    logp = model.compile_logp(mode=Mode("py", optimizer=None))
    draws = {value.name: draws_of(idata, value.name) for value in model.value_vars}
    points = zip(*draws.values(), strict=True)
    return np.array([logp(dict(zip(draws, point, strict=True))) for point in points])
