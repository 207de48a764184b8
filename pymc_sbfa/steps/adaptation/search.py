"""Look for a better mode while a slow chain tunes, by basin hopping.

A hop shakes the chain, lets it settle, and is kept if it ends in a mode of more mass. That is not
reversible, so it happens in tuning alone. Each chain searches by itself, and so R-hat can still
tell when they end apart.
"""

import math

import numpy as np

from pymc_sbfa.kernels.sweep import Schedule
from pymc_sbfa.steps.adaptation.contenders import mean_score, restore, save
from pymc_sbfa.steps.chain import Chain
from pymc_sbfa.steps.start import start_chain, unstarted_pattern

STAGES, STAGE_SWEEPS = 8, 50
"""A hop settles in so many stages. Shorter hops mostly end in poorer modes than they left."""
CHECKS, APART = 25, 2
HOP_SWEEPS = STAGES * STAGE_SWEEPS + 2 * CHECKS * APART
HOTTEST, MILDEST = 0.2, 0.5
"""The powers of the likelihood between which a hop begins. Milder ones leave no mode."""
FRESH_SHARE = 0.2
"""Of the hops, that begin from a new start, since some modes outlast any heat."""
PATIENCE = 40
"""Hops in a row without a clear gain, after which the search ends."""


def search_modes(chain: Chain, rng: np.random.Generator, schedule: Schedule, most: float) -> float:
    """Hop for at most so many sweeps. Return their number, or infinity if more would be in vain."""
    idle, hops = 0, int(most / HOP_SWEEPS)
    for _ in range(hops):
        # Scored anew each time, or one lucky score would stand for good.
        score, best = mean_score(chain, rng, schedule, CHECKS, APART), save(chain)
        _hop(chain, rng, schedule)
        gain = mean_score(chain, rng, schedule, CHECKS, APART) - score
        if gain < 0.0:
            restore(chain, best)
        # A score varies by about the root of the number of parameters.
        noise = math.sqrt(chain.model_size + chain.block.shape[0])
        idle = 0 if gain > 0.5 * noise else idle + 1
        if idle == PATIENCE:
            break
    chain.advance(rng, schedule, 1)
    return math.inf if idle == PATIENCE else hops * HOP_SWEEPS


def _hop(chain: Chain, rng: np.random.Generator, schedule: Schedule) -> None:
    """Flatten the likelihood and sharpen it again or, with too few rows for that, kill a factor."""
    least = chain.least_power()
    if rng.random() < FRESH_SHARE or not chain.n_factors:
        chain.draw["indicators"][:] = unstarted_pattern(chain.block)
        chain.draw["loadings"][:], chain.draw["sigma2"][:] = 0.0, 1.0
        start_chain(chain, rng)
    elif least > MILDEST:
        _kill_factor(chain.draw, rng)
    first = 1.0 if least > MILDEST else rng.uniform(max(HOTTEST, least), MILDEST)
    for power in np.geomspace(first, 1.0, STAGES):
        with chain.heated(power):
            chain.sweep(rng, schedule, STAGE_SWEEPS)


def _kill_factor(draw: dict[str, np.ndarray], rng: np.random.Generator) -> None:
    """Leave a factor's variables to new births. A large one most often stands in for several."""
    weights = np.count_nonzero(draw["loadings"], axis=0) ** 2
    j = rng.choice(len(weights), p=weights / weights.sum())
    draw["sigma2"] += draw["loadings"][:, j] ** 2
    for matrix in (draw["indicators"], draw["loadings"]):
        matrix[:, j:] = np.pad(matrix[:, j + 1 :], [(0, 0), (0, 1)])
