"""Step H: the hyperparameters α and γ of the prior on the pattern."""

import math

from numpy.random import Generator

from pymc_sbfa.kernels.jit import inline, kernel
from pymc_sbfa.kernels.pattern import column_odds, current_beta, tabulate_prior
from pymc_sbfa.kernels.random import accept, normal, record
from pymc_sbfa.kernels.scales import LARGEST, SMALLEST
from pymc_sbfa.kernels.state import (
    ALPHA,
    FIXED,
    GAMMA,
    GAMMA_PARAMETER,
    INVERSE_GAMMA,
    SPARSITY,
    Hyperprior,
    Ints,
    Pattern,
    Prior,
)


@inline
def _log_hyperprior(prior: Hyperprior, x: float) -> float:
    """Return the log density of log x, up to a constant."""
    if prior.family == GAMMA:
        return prior.first * math.log(x) - prior.second * x
    if prior.family == INVERSE_GAMMA:
        return -prior.first * math.log(x) - prior.second / x
    a, c = prior.first, prior.second
    return a * math.log(x) - (a + c) * math.log1p(a * x / c)


@kernel
def _log_pattern_prior(prior: Prior, pattern: Pattern) -> float:
    """Return log p(δ | α, γ), up to a constant."""
    if not prior.pattern_is_random:
        return 0.0
    k, m = pattern.indicators.shape
    a, b = current_beta(prior, pattern)
    odds = column_odds(a, b, m)
    per_column = math.log(odds) + math.lgamma(a + b) - math.lgamma(a) - math.lgamma(b)
    total = -k * math.log1p(odds)
    for j in range(k):
        size, free = pattern.size[j], m - pattern.pivot[j] - 1
        if size:
            total += per_column + math.lgamma(a + (size - 1)) + math.lgamma(b + (free - size + 1))
            total -= math.lgamma(a + b + free)
    return total


@kernel
def update_sparsity(rng: Generator, prior: Prior, pattern: Pattern, tally: Ints) -> None:
    """Take a random-walk step in log α, then one in log γ, with every τ_j integrated out."""
    current = _log_pattern_prior(prior, pattern)
    for index, hyperprior in ((ALPHA, prior.alpha), (GAMMA_PARAMETER, prior.gamma)):
        if hyperprior.family == FIXED:
            continue
        old = pattern.scalars[index]
        # The prior's shape is about the precision of the log; the pattern adds a little.
        new = old * math.exp(2.0 * normal(rng) / math.sqrt(hyperprior.first + 1.0))
        pattern.scalars[index] = new
        proposed = _log_pattern_prior(prior, pattern)
        log_ratio = _log_hyperprior(hyperprior, new) - _log_hyperprior(hyperprior, old)
        accepted = SMALLEST < new < LARGEST and accept(rng, log_ratio + proposed - current)
        if record(tally, SPARSITY, accepted):
            current = proposed
        else:
            pattern.scalars[index] = old
    tabulate_prior(prior, pattern)
