"""Look for a better mode while a slow chain tunes, by basin hopping.

Among dozens of factors, one often stands in for two. A hop removes a factor, lets the chain settle,
and is kept if it ends in a mode of more mass. That is not reversible, so it happens in tuning
alone. Each chain searches by itself, and so R-hat can still tell when they end apart.
"""

import numpy as np

from pymc_sbfa.kernels.sweep import Schedule
from pymc_sbfa.steps.adaptation.race import mean_log_mass, restore, save
from pymc_sbfa.steps.chain import Chain

HOP_SWEEPS = 500
"""Shorter hops mostly end in poorer modes than they left. A fifth go to comparing the two."""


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
