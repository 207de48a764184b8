"""Read where a chain stands, and bring it into a good mode by a race, rotations and a search.

With many rows, some local modes hold a chain for good, although their mass is negligible. A typical
one has the first variable, which can load on one factor only, on the wrong factor. Each chain runs
its own race, so the chains stay independent and R-hat keeps its meaning.

Among dozens of factors, one often stands in for two. A hop removes a factor, lets the chain settle,
and is kept if it ends in a mode of more mass. That is not reversible, so it happens in tuning
alone. Each chain searches by itself, and so R-hat can still tell when they end apart.
"""

import copy
import math

import numpy as np
from scipy.special import betaln

from pymc_sbfa.covariance import LowRank
from pymc_sbfa.kernels.sweep import Schedule
from pymc_sbfa.model.scope import EFFECTS
from pymc_sbfa.steps.chain import Chain
from pymc_sbfa.steps.start import start_chain
from pymc_sbfa.steps.tuning import Profile

MAX_STARTS = 16
ROUND = 80
"""The cost of a round of the race, in stored draws."""
CHECKS = 10
"""A mode's mass is averaged over so many states."""
ROTATING_SWEEPS = 14_000
"""If every variable loads on several factors. A wrong rotation can last a thousand of them."""
ROTATING_NANOSECONDS = 2e8
"""Bounds their modelled cost."""
ROTATING_BLOCK = 50
HOP_SWEEPS = 500
"""Shorter hops mostly end in poorer modes than they left. A fifth go to comparing the two."""
MAX_WATCHED = 100
"""Variables that are watched, spread evenly over all."""
ROLES = ("correlation", *EFFECTS)
"""Of a model with correlated factors, whose columns keep their places."""


def race_effort(chain: Chain) -> int:
    """Return more sweeps the more rows there are per variable, as the posterior's modes sharpen."""
    sweeps = round((11 * chain.data.n_observations / chain.block.shape[0] ** 2) ** 2)
    return min(max(sweeps, 2), 40)


def race_starts(chain: Chain, rng: np.random.Generator, schedule: Schedule, sweeps: int) -> None:
    """Halve the field until one is left, at the cost of up to 320 draws of so many sweeps."""
    unstarted, field = save(chain), []
    for _ in range(min(max(sweeps // 2, min(sweeps, 2)), MAX_STARTS)):
        restore(chain, unstarted)
        start_chain(chain, rng)
        field.append(save(chain))
    while len(field) > 1:
        half, scores = max(ROUND * sweeps // len(field) // 2, CHECKS), []
        for index, draw in enumerate(field):
            restore(chain, draw)
            chain.advance(rng, schedule, half)
            scores.append(mean_log_mass(chain, rng, schedule, half))
            field[index] = save(chain)
        field = [field[index] for index in np.argsort(scores)[len(field) // 2 :]]
    restore(chain, field[0])


def save(chain: Chain) -> dict[str, np.ndarray]:
    return copy.deepcopy(chain.draw)


def restore(chain: Chain, draw: dict[str, np.ndarray]) -> None:
    for role, values in draw.items():
        chain.draw[role][...] = values


def mean_log_mass(chain: Chain, rng: np.random.Generator, schedule: Schedule, sweeps: int) -> float:
    """Advance the chain by about so many sweeps, and average the log mass of its mode."""
    total = 0.0
    for _ in range(CHECKS):
        chain.advance(rng, schedule, sweeps // CHECKS)
        total += _log_mass(chain)
    return total / CHECKS


def _log_mass(chain: Chain) -> float:
    """Return roughly the log mass of the mode that a chain is in, by Laplace's method."""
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


def rotate_start(chain: Chain, rng: np.random.Generator, schedule: Schedule) -> None:
    """Sweep the longer the more variables the factors share, as only those admit a wrong rotation.

    A chain mixes as fast within such a mode as in the right one, so tuning would not notice it.
    """
    for made in range(ROTATING_BLOCK, ROTATING_SWEEPS + 1, ROTATING_BLOCK):
        chain.advance(rng, schedule, ROTATING_BLOCK)
        now = profile(chain)
        if made >= min(now.overlap**2 * ROTATING_SWEEPS, ROTATING_NANOSECONDS / now.cost):
            return


def search_modes(chain: Chain, rng: np.random.Generator, schedule: Schedule, most: float) -> int:
    """Hop for at most so many sweeps, and return their number."""
    hops, tenth = int(most / HOP_SWEEPS), HOP_SWEEPS // 10
    for _ in range(hops):
        # Measured anew each time, or one lucky value would stand for good.
        mass, best = mean_log_mass(chain, rng, schedule, tenth), save(chain)
        _remove_factor(chain.draw, rng)
        chain.advance(rng, schedule, 8 * tenth)
        if mean_log_mass(chain, rng, schedule, tenth) < mass:
            restore(chain, best)
    chain.advance(rng, schedule, 1)
    return hops * HOP_SWEEPS


def _remove_factor(draw: dict[str, np.ndarray], rng: np.random.Generator) -> None:
    """Leave a factor's variables to new births. A large one most often stands in for several."""
    weights = np.count_nonzero(draw["loadings"], axis=0) ** 2
    if not weights.any():
        return
    j = rng.choice(len(weights), p=weights / weights.sum())
    draw["sigma2"] += draw["loadings"][:, j] ** 2
    for matrix in (draw["indicators"], draw["loadings"]):
        matrix[:, j:] = np.pad(matrix[:, j + 1 :], [(0, 0), (0, 1)])


def profile(chain: Chain) -> Profile:
    overlap = float(np.mean(np.count_nonzero(chain.draw["loadings"], axis=1) > 1))
    sizes = chain.block.shape[0], chain.data.n_observations, chain.n_factors, chain.model_size
    return Profile(
        *sizes,
        overlap,
        chain.cost(),
        bool(chain.block.kinds.n_correlated),
        chain.working.refresh_cost,
    )


def watched(chain: Chain) -> np.ndarray:
    """Return r, d, the variances, each variable's largest loading, and any of `ROLES`."""
    draw, rows = chain.draw, slice(None, None, math.ceil(chain.block.shape[0] / MAX_WATCHED))
    largest = abs(draw["loadings"][rows, : chain.n_factors]).max(axis=1, initial=0.0)
    parts = [np.array([chain.n_factors, chain.model_size]), draw["sigma2"][rows], largest]
    return np.concatenate(parts + [draw[role].ravel() for role in ROLES if role in draw])
