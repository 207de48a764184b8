"""The prior of a sparsity pattern (Section 3.1), and the bookkeeping of its pivots."""

import math

from numpy.random import Generator

from pymc_sbfa.kernels.core.random import below, log_gamma_variate
from pymc_sbfa.kernels.core.state import PAISLEY_CARIN, Ints, Pattern, Sparsity
from pymc_sbfa.kernels.runtime.jit import inline, kernel

MIN_CORRELATED_SIZE, MAX_CLUSTER_SIZE = 3, 4
"""The loadings of a correlated factor, and of any other column beside such factors."""


@inline
def n_correlated(pattern: Pattern) -> int:
    return len(pattern.constraints.n_always)


@inline
def is_locked(pattern: Pattern, j: int, i: int) -> bool:
    return j < n_correlated(pattern) and pattern.constraints.locked[j, i] != 0


@inline
def beta_parameters(family: int, alpha: float, gamma: float, k: int) -> tuple[float, float]:
    """Return a and b of the Beta prior on τ in (3.2). The 1PB prior is the 2PB with γ = 1."""
    if family == PAISLEY_CARIN:
        return alpha / k, gamma * (k - 1) / k
    return alpha * gamma / k, gamma


@inline
def column_odds(a: float, b: float, m: int) -> float:
    """Return o, the prior odds that a column is not zero."""
    return a * m / (b + m - 1)


@kernel
def log_cluster_mass(a: float, b: float, free: int, log_none: float) -> float:
    """Return the log chance that a column is small enough for a cluster, given that of size 1."""
    term = total = 1.0
    for n in range(min(free, MAX_CLUSTER_SIZE - 1)):
        term *= (free - n) * (a + n) / ((n + 1) * (b + (free - n - 1)))
        total += term
    return log_none + math.log(total)


@kernel
def tabulate_prior(sparsity: Sparsity, pattern: Pattern) -> None:
    """Refresh all that the pattern derives from α and γ."""
    k, m = pattern.indicators.shape
    a, b = beta_parameters(sparsity.family, pattern.alpha[()], pattern.gamma[()], k)
    if a == pattern.a[()] and b == pattern.b[()]:
        return
    pattern.a[()], pattern.b[()] = a, b
    for n in range(m):
        pattern.log_rising_a[n + 1] = pattern.log_rising_a[n] + math.log(a + n)
        pattern.log_rising_b[n + 1] = pattern.log_rising_b[n] + math.log(b + n)
        pattern.log_rising_sum[n + 1] = pattern.log_rising_sum[n] + math.log(a + b + n)
    for free in range(m if n_correlated(pattern) else 0):
        log_none = pattern.log_rising_b[free] - pattern.log_rising_sum[free]
        pattern.log_mass[m - 1 - free] = log_cluster_mass(a, b, free, log_none)


@kernel
def log_column_weight(pattern: Pattern, j: int, pivot: int, size: int) -> float:
    """Return what a column's log prior has beyond independent indicators given τ.

    That is the limit on its size, and the weight that steers the chain ("Identified draws only").
    """
    if j < n_correlated(pattern):
        return 0.0 if size >= MIN_CORRELATED_SIZE else -math.inf
    if size > MAX_CLUSTER_SIZE and n_correlated(pattern):
        return -math.inf
    return (-pattern.penalty[()] if size == 2 else 0.0) - pattern.log_mass[pivot]


@kernel
def log_column_prior(pattern: Pattern, j: int, pivot: int, size: int) -> float:
    """Return log P(l, d), a column's prior given its pivot as in (3.8), with its weight.

    That of a correlated column, whose τ is uniform, is up to a constant.
    """
    if j < n_correlated(pattern):
        ones = size - pattern.constraints.n_always[j]
        zeros = pattern.constraints.n_inferred[j] - ones
        log_prior = pattern.log_factorial[ones] + pattern.log_factorial[zeros]
    else:
        free = len(pattern.taken) - pivot - 1
        log_prior = pattern.log_rising_a[size - 1] + pattern.log_rising_b[free - size + 1]
        log_prior -= pattern.log_rising_sum[free]
    return log_prior + log_column_weight(pattern, j, pivot, size)


@kernel
def draw_logit_tau(rng: Generator, pattern: Pattern, j: int) -> float:
    """Draw the log odds of a column's slab probability τ from their conditional, as in step H."""
    size = pattern.size[j]
    a, b = pattern.a[()] + size - 1, pattern.b[()] + (len(pattern.taken) - pattern.pivot[j] - size)
    if j < n_correlated(pattern):
        ones = size - pattern.constraints.n_always[j]
        a, b = 1.0 + ones, 1.0 + pattern.constraints.n_inferred[j] - ones
    return log_gamma_variate(rng, a) - log_gamma_variate(rng, b)


@kernel
def list_active(pattern: Pattern, out: Ints) -> int:
    """Write the active columns to ``out``, and return their number r."""
    r = 0
    for j in range(len(pattern.size)):
        if pattern.size[j] > 1:
            out[r] = j
            r += 1
    return r


@kernel
def count_nonzero(pattern: Pattern) -> int:
    """Return the number of active and spurious columns, which are the first."""
    n = 0
    while n < len(pattern.size) and pattern.size[n]:
        n += 1
    return n


@kernel
def shuffle_nonzero(rng: Generator, pattern: Pattern, out: Ints) -> int:
    """Write the non-zero columns to ``out`` in random order, and return their number."""
    n = count_nonzero(pattern)
    for j in range(n):
        place = below(rng, j + 1)
        out[j] = out[place]
        out[place] = j
    return n


@kernel
def next_loading(pattern: Pattern, j: int, i: int) -> int:
    """Return the first row below ``i`` that loads on column ``j``, or m."""
    i += 1
    while i < len(pattern.taken) and not pattern.indicators[j, i]:
        i += 1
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
