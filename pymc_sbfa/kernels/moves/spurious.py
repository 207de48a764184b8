"""Steps R-S and R-L (Algorithm 2): split, merge and move spurious columns.

The likelihood does not see them, so the ratios are the prior's ("Departures from the paper").
"""

import math

from numpy.random import Generator

from pymc_sbfa.kernels.core.pattern import count_nonzero, log_column_prior, priced_odds, toggle
from pymc_sbfa.kernels.core.random import accept, below, uniform
from pymc_sbfa.kernels.core.state import Ints, Parameters, Pattern
from pymc_sbfa.kernels.core.tally import SPLIT_MERGE, record
from pymc_sbfa.kernels.runtime.jit import kernel

SPLITS_AND_MERGES = 4
"""Proposals in a sweep. They cost next to nothing."""


@kernel
def _draw_free_row(rng: Generator, pattern: Pattern) -> int:
    """Draw a row that holds no pivot. More than half of the rows are such."""
    while True:
        i = below(rng, len(pattern.taken))
        if not pattern.taken[i]:
            return i


@kernel
def _draw_spurious_column(rng: Generator, pattern: Pattern, n: int) -> int:
    """Draw among the first n columns, of which at least one is spurious."""
    while True:
        j = below(rng, n)
        if pattern.size[j] == 1:
            return j


@kernel
def _swap_columns(pattern: Pattern, params: Parameters, a: int, b: int) -> None:
    for vector in (pattern.pivot, pattern.size):
        vector[a], vector[b] = vector[b], vector[a]
    theta, delta = params.column_scale, pattern.indicators
    theta[a], theta[b] = theta[b], theta[a]
    for i in range(len(pattern.taken)):
        delta[a, i], delta[b, i] = delta[b, i], delta[a, i]
    for matrix in (params.loadings, params.local_scale):
        for i in range(len(pattern.taken)):
            matrix[a, i], matrix[b, i] = matrix[b, i], matrix[a, i]


@kernel
def update_spurious(rng: Generator, pattern: Pattern, params: Parameters, tally: Ints) -> None:
    """Step R-S, in place of (4.4) and (4.5), and then step R-L."""
    k, odds = len(pattern.size), priced_odds(pattern, pattern.a[()], pattern.b[()])
    n, n_spurious = count_nonzero(pattern), 0
    for j in range(n):
        n_spurious += pattern.size[j] == 1
    for _ in range(SPLITS_AND_MERGES):
        if uniform(rng) < 0.5:
            if n < k:
                row = _draw_free_row(rng, pattern)
                log_ratio = math.log(odds * (k - n) / (n_spurious + 1))
                log_ratio += log_column_prior(pattern, n, row, 1)
                if record(tally[SPLIT_MERGE], accept(rng, log_ratio)):
                    toggle(pattern, n, row)
                    n, n_spurious = n + 1, n_spurious + 1
        elif n_spurious:
            j = _draw_spurious_column(rng, pattern, n)
            log_ratio = math.log(odds * (k - n + 1) / n_spurious)
            log_ratio += log_column_prior(pattern, j, pattern.pivot[j], 1)
            if record(tally[SPLIT_MERGE], accept(rng, -log_ratio)):
                toggle(pattern, j, pattern.pivot[j])
                n, n_spurious = n - 1, n_spurious - 1
                _swap_columns(pattern, params, j, n)
    for _ in range(n_spurious):
        j = _draw_spurious_column(rng, pattern, n)
        old, new = pattern.pivot[j], _draw_free_row(rng, pattern)
        log_ratio = log_column_prior(pattern, j, new, 1) - log_column_prior(pattern, j, old, 1)
        if accept(rng, log_ratio):
            toggle(pattern, j, new)
            toggle(pattern, j, old)
