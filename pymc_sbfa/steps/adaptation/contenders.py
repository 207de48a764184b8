"""States of a chain that tuning sets aside and compares, by the mass of their modes."""

import copy
from typing import NamedTuple

import numpy as np
from scipy.special import betaln

from pymc_sbfa.covariance import LowRank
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
    covariance = LowRank.of(draw | {"loadings": loadings})
    # Rescaled to unit variances, since latent data have no set scale.
    log_determinant = covariance.log_determinant - np.log(np.vecdot(rows.T, rows.T)).sum()
    deviance = n_rows * log_determinant + np.vdot(rows.T, covariance.solve(rows.T))

    free, constants = loadings != 0.0, chain.block.constants
    variances = draw["global_scale"] * draw["column_scale"][:r] * draw["local_scale"][:, :r]
    squares = loadings * covariance.weighted / variances
    slab = (np.log1p(n_rows * variances) - 1.0 + squares)[free].sum()
    noise = constants["noise_shape"] @ np.log(sigma2) + (constants["noise_scale"] / sigma2).sum()
    sizes = free.sum(axis=0)
    pattern = betaln(sizes + 1, len(sigma2) - sizes + 1).sum()
    pattern -= chain.block.prior.sparsity.log_price * sizes.sum()
    return float(pattern - noise - 0.5 * (deviance + slab))
