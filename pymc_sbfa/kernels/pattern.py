"""The prior of a sparsity pattern, and the bookkeeping of its pivots."""

import math

from numpy.random import Generator

from pymc_sbfa.kernels.jit import inline, kernel
from pymc_sbfa.kernels.random import below, log_gamma_variate
from pymc_sbfa.kernels.state import (
    ALPHA,
    GAMMA_PARAMETER,
    PAISLEY_CARIN,
    PENALTY,
    Ints,
    Pattern,
    Prior,
)


@inline
def beta_parameters(sparsity: int, alpha: float, gamma: float, k: int) -> tuple[float, float]:
    """Return a and b of the Beta prior on τ. The 1PB prior is the 2PB prior with γ = 1."""
    if sparsity == PAISLEY_CARIN:
        return alpha / k, gamma * (k - 1) / k
    return alpha * gamma / k, gamma


@inline
def current_beta(prior: Prior, pattern: Pattern) -> tuple[float, float]:
    alpha, gamma = pattern.scalars[ALPHA], pattern.scalars[GAMMA_PARAMETER]
    return beta_parameters(prior.sparsity, alpha, gamma, len(pattern.size))


@inline
def column_odds(a: float, b: float, m: int) -> float:
    """Return o, the prior odds that a column is not zero."""
    return a * m / (b + m - 1)


@kernel
def tabulate_prior(prior: Prior, pattern: Pattern) -> None:
    """Refresh the table behind `log_column_prior` after α or γ has changed."""
    a, b = current_beta(prior, pattern)
    table = pattern.log_rising
    for row, start in enumerate((a, b, a + b)):
        for n in range(len(pattern.taken)):
            table[row, n + 1] = table[row, n] + math.log(start + n)


@inline
def log_size_weight(pattern: Pattern, size: int) -> float:
    """Return the log weight that steers the chain towards identified patterns."""
    return -pattern.scalars[PENALTY] if size == 2 else 0.0


@inline
def log_column_prior(pattern: Pattern, pivot: int, size: int) -> float:
    """Return log P(l, d), a column's prior given its pivot, with its weight."""
    table, free = pattern.log_rising, len(pattern.taken) - pivot - 1
    log_prior = table[0, size - 1] + table[1, free - size + 1] - table[2, free]
    return log_prior + log_size_weight(pattern, size)


@kernel
def draw_logit_tau(rng: Generator, prior: Prior, pattern: Pattern, j: int) -> float:
    """Draw the log odds of a column's slab probability τ from their conditional."""
    a, b = current_beta(prior, pattern)
    size = pattern.size[j]
    zeros = len(pattern.taken) - pattern.pivot[j] - size
    return log_gamma_variate(rng, a + size - 1) - log_gamma_variate(rng, b + zeros)


@kernel
def list_columns(pattern: Pattern, min_size: int, max_size: int, out: Ints) -> int:
    """Write the columns whose size is in the closed range to ``out``, and count them."""
    n = 0
    for j in range(len(pattern.size)):
        if min_size <= pattern.size[j] <= max_size:
            out[n] = j
            n += 1
    return n


@inline
def list_active(pattern: Pattern, out: Ints) -> int:
    return list_columns(pattern, 2, len(pattern.taken), out)


@inline
def list_nonzero(pattern: Pattern, out: Ints) -> int:
    return list_columns(pattern, 1, len(pattern.taken), out)


@inline
def next_loading(pattern: Pattern, j: int, i: int) -> int:
    """Return the first row below ``i`` that loads on column ``j``, or m."""
    i += 1
    while i < len(pattern.taken) and not pattern.indicators[j, i]:
        i += 1
    return i


@kernel
def draw_free_row(rng: Generator, pattern: Pattern) -> int:
    """Draw a row that holds no pivot. More than half of the rows are such."""
    while True:
        i = below(rng, len(pattern.taken))
        if not pattern.taken[i]:
            return i


@kernel
def toggle(pattern: Pattern, j: int, i: int) -> None:
    """Flip an indicator, and move the column's pivot if that calls for it.

    ``taken`` counts pivots, so a move may pass through patterns that break the UGLT structure.
    """
    if pattern.size[j]:
        pattern.taken[pattern.pivot[j]] -= 1
    pattern.indicators[j, i] ^= 1
    if pattern.indicators[j, i]:
        pattern.pivot[j] = min(i, pattern.pivot[j])
        pattern.size[j] += 1
    else:
        if i == pattern.pivot[j]:
            pattern.pivot[j] = next_loading(pattern, j, i)
        pattern.size[j] -= 1
    if pattern.size[j]:
        pattern.taken[pattern.pivot[j]] += 1
