"""The model in plain NumPy, written from its definition and sharing no code with the package."""

import numpy as np

import pymc_sbfa as sbfa
from pymc_sbfa.priors.hyperparameters import Gamma, InverseGamma

NOISE = (3.0, 2.0)


def draw_positive(rng, prior, size):
    if isinstance(prior, Gamma):
        return rng.gamma(prior.shape, 1 / prior.rate, size)
    if isinstance(prior, InverseGamma):
        return prior.scale / rng.gamma(prior.shape, 1, size)
    if isinstance(prior, sbfa.TripleGamma):
        return rng.f(2 * prior.a, 2 * prior.c, size)
    return np.full(size, 1.0 if prior is None else prior)


def draw_prior(rng, n, m, k, slab, sparsity):
    """Return n draws of every parameter, by role."""
    alpha = draw_positive(rng, sparsity.alpha, n)
    gamma = draw_positive(rng, getattr(sparsity, "gamma", 1.0), n)
    if isinstance(sparsity, sbfa.PaisleyCarin):
        a, b = alpha / k, gamma * (k - 1) / k
    else:
        a, b = alpha * gamma / k, gamma
    odds = a * m / (b + m - 1)
    nonzero = rng.random((n, 1, k)) < (odds / (1 + odds))[:, None, None]
    pivots = rng.random((n, m)).argsort(axis=1)[:, None, :k]
    tau = rng.beta(a[:, None, None], b[:, None, None], (n, 1, k))
    rows = np.arange(m)[:, None]
    delta = nonzero & ((rows == pivots) | ((rows > pivots) & (rng.random((n, m, k)) < tau)))
    size = delta.sum(axis=1, keepdims=True)
    order = (pivots + m * (size < 2) + m * (size < 1)).argsort(axis=2)
    delta, pivots, size = (np.take_along_axis(x, order, axis=2) for x in (delta, pivots, size))

    sigma2 = NOISE[1] / rng.gamma(NOISE[0], 1, (n, m))
    kappa = draw_positive(rng, getattr(slab, "variance", getattr(slab, "global_scale", None)), n)
    theta = draw_positive(rng, getattr(slab, "column_scale", None), (n, k))
    omega = draw_positive(rng, getattr(slab, "local_scale", None), (n, m, k))
    variance = kappa[:, None, None] * theta[:, None, :] * omega * sigma2[:, :, None]
    beta = np.sqrt(variance) * rng.normal(size=(n, m, k))
    beta = np.where(delta & (size > 1), np.where(rows == pivots, abs(beta), beta), 0.0)
    return {
        "sigma2": sigma2,
        "alpha": alpha,
        "gamma": gamma,
        "indicators": delta.astype(np.int8),
        "global_scale": kappa,
        "column_scale": theta,
        "local_scale": omega,
        "loadings": beta,
    }


def draw_data(rng, draws, n_rows):
    n, m, k = draws["loadings"].shape
    noise = np.sqrt(draws["sigma2"])[:, None] * rng.normal(size=(n, n_rows, m))
    return rng.normal(size=(n, n_rows, k)) @ draws["loadings"].mT + noise


def covariance(draws):
    beta, sigma2 = draws["loadings"], draws["sigma2"]
    return beta @ beta.mT + sigma2[:, :, None] * np.eye(sigma2.shape[1])


def statistics(draws, data=None):
    """Return functions of the parameters, and of the data too, whose tails are light."""
    delta, beta, sigma2 = draws["indicators"], draws["loadings"], draws["sigma2"]
    size, pivots = delta.sum(axis=1), delta.argmax(axis=1)
    active, free = size > 1, beta != 0
    standardised = beta**2 / sigma2[:, :, None] / draws["global_scale"][:, None, None]
    standardised /= draws["column_scale"][:, None] * draws["local_scale"]
    values = {
        "r": active.sum(axis=1),
        "no factor": ~active.any(axis=1),
        "spurious": (size == 1).sum(axis=1),
        "doublets": (size == 2).sum(axis=1),
        "d": free.sum(axis=(1, 2)),
        "pivots": (pivots * active).sum(axis=1),
        "first row": free[:, 0].sum(axis=1),
        "last row": free[:, -1].sum(axis=1),
        "spurious pivots": (pivots * (size == 1)).sum(axis=1),
        "variances": np.log(sigma2).sum(axis=1),
        "loaded variances": (np.log(sigma2) * free.any(axis=2)).sum(axis=1),
        "spread of variances": (np.log(sigma2) ** 2).sum(axis=1),
        "loadings": np.log1p(beta**2).sum(axis=(1, 2)),
        "standardised loadings": (np.log1p(standardised) - 0.53 * free).sum(axis=(1, 2)),
        "signs": np.sign(beta).sum(axis=(1, 2)),
        "overlap": np.tanh((beta[:, :, 0] * beta[:, :, -1]).sum(axis=1) ** 2),
        "alpha": np.log(draws["alpha"]),
        "gamma": np.log(draws["gamma"]),
        "global scale": np.log(draws["global_scale"]),
        "active column scales": (np.log(draws["column_scale"]) * active).sum(axis=1),
        "idle column scales": (np.log(draws["column_scale"]) * ~active).sum(axis=1),
        "used local scales": (np.log(draws["local_scale"]) * free).sum(axis=(1, 2)),
        "idle local scales": (np.log(draws["local_scale"]) * delta * ~free).sum(axis=(1, 2)),
    }
    if data is not None:
        omega, filled = covariance(draws), np.nan_to_num(data)
        values["log determinant"] = np.linalg.slogdet(omega)[1]
        values["fit"] = np.log((filled.mT * np.linalg.solve(omega, filled.mT)).sum(axis=(1, 2)))
    return {name: value.astype(float) for name, value in values.items()}
