"""Sampling identified draws only.

The chain of visits to identified states samples the posterior given that the counting rule holds.
Most failures of the rule are columns with two loadings, so a weight below one on each such column
makes visits more frequent, and leaves that posterior as it is. Those columns are also how factors
are born, so the weight is tuned to be no smaller than needed, and then frozen.
"""

import numpy as np

from pymc_sbfa.kernels.core.counting import describe_pattern
from pymc_sbfa.kernels.sweep import Schedule
from pymc_sbfa.steps.chain import Chain

TARGET_SHARE = 0.5
LEARNING_RATE = 0.05
MAX_PENALTY = 20.0


def advance_identified(
    chain: Chain, rng: np.random.Generator, schedule: Schedule, visits: int, tune: bool
) -> None:
    """Advance by so many visits; while tuning, by so many sweeps, and adapt the weight."""
    if tune:
        chain.advance(rng, schedule, visits)
        identified = describe_pattern(chain.draw["indicators"], chain.block.places)[-1]
        penalty = chain.progress.penalty + LEARNING_RATE * (TARGET_SHARE - identified)
        chain.progress.penalty = min(max(penalty, 0.0), MAX_PENALTY)
        return
    chain.advance(rng, schedule._replace(count_identified=True), visits)
