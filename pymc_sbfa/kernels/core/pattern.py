"""The prior of a sparsity pattern (Section 3.1), and the bookkeeping of its pivots."""

import math

from numpy.random import Generator

from pymc_sbfa.kernels.core.linalg import log_add
from pymc_sbfa.kernels.core.random import below, log_gamma_variate
from pymc_sbfa.kernels.core.state import PAISLEY_CARIN, Ints, Pattern, Sparsity
from pymc_sbfa.kernels.runtime.jit import inline, kernel

MIN_CORRELATED_SIZE, MAX_CLUSTER_SIZE = 3, 4
"""The loadings of a correlated factor, and of any other column beside such factors."""
ROUNDING = 1e-14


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


@inline
def is_reweighted(pattern: Pattern) -> bool:
    """Say whether a price, or a limit on its size, changes an independent column's prior."""
    return pattern.log_price != 0.0 or n_correlated(pattern) > 0


@kernel
def log_column_mass(pattern: Pattern, a: float, b: float, free: int) -> float:
    """Return the log of what normalises such a column's prior, over its chance of size 1.

    That is a sum over the number of ones in its ``free`` rows. A price makes the terms fall fast.
    """
    discount, term, total = math.exp(-pattern.log_price), 1.0, 1.0
    for n in range(min(free, MAX_CLUSTER_SIZE - 1) if n_correlated(pattern) else free):
        term *= discount * (free - n) * (a + n) / ((n + 1) * (b + (free - n - 1)))
        total += term
        if term < ROUNDING * total and not n_correlated(pattern):
            break
    return math.log(total)


@kernel
def priced_odds(pattern: Pattern, a: float, b: float) -> float:
    """Return the odds that a column is not zero, less what a price takes from the longest one.

    Normalising alone would hand all of that to the smallest columns, and chance pairs would abound.
    """
    m = len(pattern.taken)
    if pattern.log_price == 0.0 or n_correlated(pattern):
        return column_odds(a, b, m)
    log_none = math.lgamma(b + (m - 1)) - math.lgamma(b)
    log_none -= math.lgamma(a + b + (m - 1)) - math.lgamma(a + b)
    return column_odds(a, b, m) * math.exp(log_none + log_column_mass(pattern, a, b, m - 1))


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
        pattern.log_mass[n] = math.nan if is_reweighted(pattern) else 0.0


@kernel
def _tabulate_mass(pattern: Pattern, free: int) -> None:
    log_none = pattern.log_rising_b[free] - pattern.log_rising_sum[free]
    log_mass = log_column_mass(pattern, pattern.a[()], pattern.b[()], free)
    pattern.log_mass[len(pattern.taken) - free - 1] = log_none + log_mass


@kernel
def log_column_weight(pattern: Pattern, j: int, pivot: int, size: int) -> float:
    """Return what a column's log prior has beyond independent indicators given τ.

    That is the limit on its size, its normalising constant, and the weight that steers the chain
    ("Identified draws only"). The price is not here but in the odds of each indicator.
    """
    if j < n_correlated(pattern):
        return 0.0 if size >= MIN_CORRELATED_SIZE else -math.inf
    if size > MAX_CLUSTER_SIZE and n_correlated(pattern):
        return -math.inf
    if math.isnan(pattern.log_mass[pivot]):
        _tabulate_mass(pattern, len(pattern.taken) - pivot - 1)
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
    return log_prior - pattern.log_price * (size - 1) + log_column_weight(pattern, j, pivot, size)


@kernel
def draw_logit_tau(rng: Generator, pattern: Pattern, j: int) -> float:
    """Draw a column's slab probability τ, as in step H, and return an indicator's log odds.

    They are those of τ, less the price.
    """
    size = pattern.size[j]
    a, b = pattern.a[()] + size - 1, pattern.b[()] + (len(pattern.taken) - pattern.pivot[j] - size)
    if j < n_correlated(pattern):
        ones = size - pattern.constraints.n_always[j]
        a, b = 1.0 + ones, 1.0 + pattern.constraints.n_inferred[j] - ones
    return log_gamma_variate(rng, a) - log_gamma_variate(rng, b) - pattern.log_price


@inline
def log_zero_weight(pattern: Pattern, logit: float) -> float:
    """Return log(1 - τ), the weight of a zero below the pivot. That of a one is ``logit`` more."""
    return -log_add(0.0, logit + pattern.log_price)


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
