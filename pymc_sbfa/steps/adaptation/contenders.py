"""States of a chain that tuning sets aside and compares, by the mass of their modes."""

import copy
from typing import NamedTuple

import numpy as np
from scipy.special import betaln

from pymc_sbfa.kernels.sweep import Schedule
from pymc_sbfa.steps.chain import Chain


class Contender(NamedTuple):
    draw: dict[str, np.ndarray]
    latent: dict[str, np.ndarray]


def save(chain: Chain) -> Contender:
    return copy.deepcopy(Contender(chain.draw, chain.progress.latent))


def restore(chain: Chain, contender: Contender) -> None:
    for role, values in contender.draw.items():
        chain.draw[role][...] = values
    chain.progress.latent = copy.deepcopy(contender.latent)


def mean_score(
    chain: Chain, rng: np.random.Generator, schedule: Schedule, checks: int, apart: int
) -> float:
    """Advance the chain, and average its score at so many points, so many sweeps apart."""
    total = 0.0
    for _ in range(checks):
        chain.advance(rng, schedule, apart)
        total += _score(chain)
    return total / checks


def _score(chain: Chain) -> float:
    """Return the log posterior density with the log width of each parameter's peak.

    That is roughly the log mass of the mode, as in Laplace's method.
    """
    draw, r, n_rows = chain.draw, chain.n_factors, chain.working.n_observations
    rows, loadings, sigma2 = chain.working.rows, draw["loadings"][:, :r], draw["sigma2"]
    weighted, squares = loadings / sigma2[:, None], np.vecdot(rows.T, rows.T)
    root = np.linalg.cholesky(np.eye(r) + loadings.T @ weighted)
    explained = (np.linalg.solve(root, (rows @ weighted).T) ** 2).sum()
    # Rescaled to unit variances, since latent data have no set scale.
    log_determinant = np.log(sigma2 / squares).sum() + 2.0 * np.log(root.diagonal()).sum()
    deviance = n_rows * log_determinant + (squares / sigma2).sum() - explained

    free, constants = loadings != 0.0, chain.block.constants
    variances = draw["global_scale"] * draw["column_scale"][:r] * draw["local_scale"][:, :r]
    slab = (np.log1p(n_rows * variances) - 1.0 + loadings * weighted / variances)[free].sum()
    noise = constants["noise_shape"] @ np.log(sigma2) + (constants["noise_scale"] / sigma2).sum()
    sizes = free.sum(axis=0)
    pattern = betaln(sizes + 1, len(sigma2) - sizes + 1).sum()
    return float(pattern - noise - 0.5 * (deviance + slab))
