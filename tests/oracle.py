"""The model in plain NumPy, written from its definition and sharing no code with the package."""

import numpy as np
from scipy import stats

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


def draw_columns(rng, pivots, a, b, m, keeps, given=-1):
    """Draw the ones below (n, 1, k) pivots, until each column is kept by a chance of its size."""
    (n, _, k), rows = pivots.shape, np.arange(m)
    pivots, a, b = (np.broadcast_to(x, (n, 1, k)).reshape(-1, 1) for x in (pivots, a, b))
    given = np.broadcast_to(given, (n, m, k)).mT.reshape(-1, m)
    delta, left = np.zeros((n * k, m), bool), np.arange(n * k)
    while len(left):
        loads = rng.random((len(left), m)) < rng.beta(a[left], b[left])
        drawn = (rows == pivots[left]) | ((rows > pivots[left]) & loads)
        delta[left] = np.where(given[left] == -1, drawn, given[left] == 1)
        left = left[rng.random(len(left)) >= keeps(delta[left].sum(axis=1))]
    return delta.reshape(n, k, m).mT


def draw_correlations(rng, n, q):
    """Keep the positive definite ones among uniform symmetric matrices."""
    upper = np.triu(rng.uniform(-1, 1, (8 * n, q, q)), 1)
    matrices = upper + upper.mT + np.eye(q)
    return matrices[np.linalg.eigvalsh(matrices)[:, 0] > 0][:n]


def draw_prior(rng, n, m, k, slab, sparsity, constraints=None, n_covariates=0):
    """Return n draws of every parameter, by role. `constraints` has a column for each trait."""
    q = 0 if constraints is None else constraints.shape[1]
    alpha = draw_positive(rng, sparsity.alpha, n)
    gamma = draw_positive(rng, getattr(sparsity, "gamma", 1.0), n)
    if isinstance(sparsity, sbfa.PaisleyCarin):
        a, b = alpha / k, gamma * (k - 1) / k
    else:
        a, b = alpha * gamma / k, gamma
    odds, price = a * m / (b + m - 1), float(getattr(slab, "price", 1.0))
    if not q and price > 1:
        ones = np.arange(m)[:, None]
        odds = odds * (stats.betabinom.pmf(ones, m - 1, a, b) / price**ones).sum(axis=0)
    nonzero = rng.random((n, 1, k - q)) < (odds / (1 + odds))[:, None, None]
    pivots = q + rng.random((n, m - q)).argsort(axis=1)[:, None, : k - q]
    most, rows = 4 if q else m, np.arange(m)[:, None]
    shapes = a[:, None, None], b[:, None, None]
    delta = nonzero & draw_columns(
        rng, pivots, *shapes, m, lambda d: (d <= most) / price ** (d - 1)
    )
    if q:
        markers = np.tile(np.arange(q), (n, 1, 1))
        traits = draw_columns(
            rng, markers, 1, 1, m, lambda d: (d >= 3) / price ** (d - 3), constraints
        )
        delta, pivots = np.concatenate([traits, delta], -1), np.concatenate([markers, pivots], -1)
    size = delta.sum(axis=1, keepdims=True)
    order = (pivots + m * (size < 2) + m * (size < 1)).argsort(axis=2)
    delta, pivots, size = (np.take_along_axis(x, order, axis=2) for x in (delta, pivots, size))

    sigma2 = NOISE[1] / rng.gamma(NOISE[0], 1, (n, m))
    kappa = draw_positive(rng, getattr(slab, "variance", getattr(slab, "global_scale", None)), n)
    theta = draw_positive(rng, getattr(slab, "column_scale", None), (n, k))
    omega = draw_positive(rng, getattr(slab, "local_scale", None), (n, m, k))
    variance = kappa[:, None, None] * theta[:, None, :] * omega * sigma2[:, :, None]
    if isinstance(slab, sbfa.LearnedSlab):  # Its scales are no part of a draw.
        variance = variance / rng.gamma(1.0, 1.0, (n, 1, k))
    beta = np.sqrt(variance) * rng.normal(size=(n, m, k))
    beta = np.where(delta & (size > 1), np.where(rows == pivots, abs(beta), beta), 0.0)
    draws = {
        "sigma2": sigma2,
        "alpha": alpha,
        "gamma": gamma,
        "indicators": delta.astype(np.int8),
        "global_scale": kappa,
        "column_scale": theta,
        "local_scale": omega,
        "loadings": beta,
    }
    if q:
        draws["correlation"] = draw_correlations(rng, n, q)
    if p := n_covariates:
        root = np.linalg.cholesky(draws["correlation"])
        draws["factor_effects"] = root @ rng.normal(size=(n, q, p))
        present = rng.random((n, m, p)) < rng.beta(1, 4, (n, 1, p))
        draws["direct_effects"] = present * rng.normal(0, np.sqrt(NOISE[1] / NOISE[0]), (n, m, p))
    return draws


def factor_covariance(draws):
    n, _, k = draws["loadings"].shape
    whole, phi = np.tile(np.eye(k), (n, 1, 1)), draws.get("correlation", np.ones((n, 0, 0)))
    whole[:, : phi.shape[1], : phi.shape[1]] = phi
    return whole


def mean(draws, covariates):
    if covariates is None:
        return 0.0
    effects = draws["factor_effects"]
    total = draws["loadings"][:, :, : effects.shape[1]] @ effects + draws["direct_effects"]
    return covariates @ total.mT


def draw_data(rng, draws, n_rows, covariates=None):
    n, m, k = draws["loadings"].shape
    noise = np.sqrt(draws["sigma2"])[:, None] * rng.normal(size=(n, n_rows, m))
    factors = rng.normal(size=(n, n_rows, k)) @ np.linalg.cholesky(factor_covariance(draws)).mT
    return mean(draws, covariates) + factors @ draws["loadings"].mT + noise


def covariance(draws):
    beta, sigma2 = draws["loadings"], draws["sigma2"]
    return beta @ factor_covariance(draws) @ beta.mT + sigma2[:, :, None] * np.eye(sigma2.shape[1])


def statistics(draws, data=None, covariates=None):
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
        "column lengths": np.log(standardised.sum(axis=1) + ~active).sum(axis=1),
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
    if "correlation" in draws:
        phi = draws["correlation"]
        q = phi.shape[1]
        values |= {
            "trait loadings": free[:, :, :q].sum(axis=(1, 2)),
            "smallest traits": (size[:, :q] == 3).sum(axis=1),
            "largest clusters": (size[:, q:] == 4).sum(axis=1),
            "cluster pivots": (pivots * active)[:, q:].sum(axis=1),
            "correlations": phi.sum(axis=(1, 2)),
            "squared correlations": (phi**2).sum(axis=(1, 2)),
            "determinant of correlations": np.log(np.linalg.det(phi)),
            "correlated overlap": np.tanh((beta.mT @ beta)[:, :q, :q] * phi).sum(axis=(1, 2)),
        }
    if "factor_effects" in draws:
        effects, direct = draws["factor_effects"], draws["direct_effects"]
        values |= {
            "factor effects": effects.sum(axis=(1, 2)),
            "squared factor effects": (effects**2).sum(axis=(1, 2)),
            "whitened factor effects": (effects * np.linalg.solve(phi, effects)).sum(axis=(1, 2)),
            "direct effects": (direct != 0).sum(axis=(1, 2)),
            "squared direct effects": (direct**2).sum(axis=(1, 2)),
            "both effects": np.tanh(beta[:, :, :q] @ effects * direct).sum(axis=(1, 2)),
        }
    if data is not None:
        omega, filled = covariance(draws), np.nan_to_num(data - mean(draws, covariates))
        values["log determinant"] = np.linalg.slogdet(omega)[1]
        values["fit"] = np.log((filled.mT * np.linalg.solve(omega, filled.mT)).sum(axis=(1, 2)))
    return {name: value.astype(float) for name, value in values.items()}
