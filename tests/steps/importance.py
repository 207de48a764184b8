"""The posterior of a tiny problem by brute force: prior draws weighted by their likelihood."""

import arviz as az
import numpy as np
import pymc as pm
import xarray as xr

import pymc_sbfa as sbfa
from tests import oracle
from tests.steps.joint import WIDE

N_ROWS, M, K = 12, 5, 2


def make_data():
    rng = np.random.default_rng(0)
    loadings = np.array([[0.0, 0.9, 0.8, 0.0, -0.7]])
    return rng.normal(size=(N_ROWS, 1)) @ loadings + 0.9 * rng.normal(size=(N_ROWS, M))


def brute_force(data, power=1.0, batches=12):
    """Return each statistic's mean and standard error, with the likelihood raised to a power."""
    rng, log_weights, statistics = np.random.default_rng(1), [], []
    for _ in range(batches):
        draws = oracle.draw_prior(rng, 100_000, M, K, WIDE, sbfa.TwoParameterBeta())
        omega = oracle.covariance(draws)
        trace = np.einsum("nij,ij->n", np.linalg.inv(omega), data.T @ data)
        log_weights.append(-0.5 * power * (N_ROWS * np.linalg.slogdet(omega)[1] + trace))
        statistics.append(oracle.statistics(draws))
    weights = np.exp(np.concatenate(log_weights) - np.max(log_weights))
    weights /= weights.sum()
    assert 1 / (weights**2).sum() > 2000, "too few effective draws to trust the standard errors"
    estimates = {}
    for name in statistics[0]:
        values = np.concatenate([batch[name] for batch in statistics])
        mean = weights @ values
        estimates[name] = mean, np.linalg.norm(weights * (values - mean))
    return estimates


def make_model(data, **options):
    with pm.Model() as model:
        noise = pm.InverseGamma.dist(*oracle.NOISE)
        sbfa.FactorModel(
            "fa", data, max_factors=K, slab=WIDE, noise=noise, standardize=False, **options
        )
    return model


def z_scores(data, expected, steps=None, **options):
    """Compare ``pm.sample`` with the brute force; ``steps`` are step classes to compose."""
    with make_model(data, **options):
        posterior = pm.sample(
            5000,
            tune=200,
            chains=2,
            cores=1,
            step=steps and [step() for step in steps],
            random_seed=2,
            quiet=True,
            compute_convergence_checks=False,
        ).posterior
    roles = ("indicators", "loadings", "sigma2", "alpha", "gamma")
    draws = {role: np.concatenate(posterior[f"fa_{role}"].to_numpy()) for role in roles}
    ones = np.ones_like(draws["loadings"])
    draws |= {"global_scale": WIDE.variance * ones[:, 0, 0]}
    draws |= {"column_scale": ones[:, 0], "local_scale": ones}
    scores = {}
    for name, values in oracle.statistics(draws).items():
        if np.ptp(values):
            chains = xr.Dataset({"x": (("chain", "draw"), values.reshape(2, -1))})
            mean, error = expected[name]
            scores[name] = (values.mean() - mean) / np.hypot(error, az.mcse(chains)["x"].item())
    return scores
