"""Step H (Appendix F): the hyperparameters α and γ of the prior on the pattern."""

import math

from numpy.random import Generator

from pymc_sbfa.kernels.core.pattern import (
    beta_parameters,
    is_reweighted,
    log_column_mass,
    n_correlated,
    priced_odds,
)
from pymc_sbfa.kernels.core.random import accept, normal
from pymc_sbfa.kernels.core.scales import LARGEST, SMALLEST, log_hyperprior
from pymc_sbfa.kernels.core.state import FIXED, Ints, Pattern, Sparsity
from pymc_sbfa.kernels.core.tally import SPARSITY, record
from pymc_sbfa.kernels.runtime.jit import kernel

STEP_SIZE = 2.0
"""In standard deviations of the log, near the 2.4 that is best for a normal target."""


@kernel
def _log_pattern_prior(sparsity: Sparsity, pattern: Pattern) -> float:
    """Return log p(δ | α, γ) of docs/model.md, up to a constant."""
    if not sparsity.pattern_is_random:
        return 0.0
    (k, m), q = pattern.indicators.shape, n_correlated(pattern)
    a, b = beta_parameters(sparsity.family, pattern.alpha[()], pattern.gamma[()], k)
    odds = priced_odds(pattern, a, b)
    total, log_gamma_a = (q - k) * math.log1p(odds), math.lgamma(a)
    for j in range(q, k):
        size, free = pattern.size[j], m - pattern.pivot[j] - 1
        if not size:
            continue
        total += math.log(odds) - log_gamma_a
        total += math.lgamma(a + (size - 1)) + math.lgamma(b + (free - size + 1))
        if is_reweighted(pattern):
            total -= math.lgamma(b + free) + log_column_mass(pattern, a, b, free)
        else:
            total -= math.lgamma(a + b + free) - math.lgamma(a + b) + math.lgamma(b)
    return total


@kernel
def update_sparsity(rng: Generator, sparsity: Sparsity, pattern: Pattern, tally: Ints) -> None:
    """Step H: a random-walk step in log α, then one in log γ, with every τ_j integrated out."""
    current = _log_pattern_prior(sparsity, pattern)
    for value, hyperprior in ((pattern.alpha, sparsity.alpha), (pattern.gamma, sparsity.gamma)):
        if hyperprior.family == FIXED:
            continue
        old = value[()]
        # The prior's shape is about the precision of the log; the pattern adds a little.
        new = value[()] = old * math.exp(STEP_SIZE * normal(rng) / math.sqrt(hyperprior.first + 1))
        proposed = _log_pattern_prior(sparsity, pattern)
        log_ratio = log_hyperprior(hyperprior, new) - log_hyperprior(hyperprior, old)
        accepted = SMALLEST < new < LARGEST and accept(rng, log_ratio + proposed - current)
        if record(tally[SPARSITY], accepted):
            current = proposed
        else:
            value[()] = old
