"""Choose a chain's start by a race among dispersed ones, and turn its factors into place.

With many rows, some local modes hold a chain for good, although their mass is negligible. A typical
one has the first variable, which can load on one factor only, on the wrong factor. Each chain runs
its own race, so the chains stay independent and R-hat keeps its meaning.
"""

import numpy as np

from pymc_sbfa.kernels.sweep import Schedule
from pymc_sbfa.steps.adaptation.contenders import mean_score, restore, save
from pymc_sbfa.steps.adaptation.readings import profile
from pymc_sbfa.steps.chain import Chain
from pymc_sbfa.steps.start import start_chain

MAX_STARTS = 16
ROUND = 80
"""The cost of a round of the race, in stored draws."""
CHECKS = 10
"""Points at which a contender is scored in each round."""
TURNING_SWEEPS = 7000
"""If every variable loads on several factors. A wrong rotation can last some hundreds of them."""
TURNING_NANOSECONDS = 2e8
"""Bounds their modelled cost. Where that binds, a chain is slow enough to search by itself."""
TURNING_BLOCK = 50


def first_guess(chain: Chain) -> int:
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
        length, scores = max(ROUND * sweeps // len(field) // (2 * CHECKS), 1), []
        for index, contender in enumerate(field):
            restore(chain, contender)
            chain.advance(rng, schedule, CHECKS * length)
            scores.append(mean_score(chain, rng, schedule, CHECKS, length))
            field[index] = save(chain)
        field = [field[index] for index in np.argsort(scores)[len(field) // 2 :]]
    restore(chain, field[0])


def turn_start(chain: Chain, rng: np.random.Generator, schedule: Schedule) -> None:
    """Sweep the longer the more variables the factors share, as only those admit a wrong rotation.

    A chain mixes as fast within such a mode as in the right one, so tuning would not notice it.
    """
    for made in range(TURNING_BLOCK, TURNING_SWEEPS + 1, TURNING_BLOCK):
        chain.advance(rng, schedule, TURNING_BLOCK)
        now = profile(chain)
        if made >= min(now.overlap**2 * TURNING_SWEEPS, TURNING_NANOSECONDS / now.cost):
            return
