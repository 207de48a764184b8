"""Steps R-S and R-L: split, merge and move spurious columns. The likelihood does not see them."""

import math

from numpy.random import Generator

from pymc_sbfa.kernels.jit import kernel
from pymc_sbfa.kernels.pattern import (
    column_odds,
    current_beta,
    draw_free_row,
    list_columns,
    list_nonzero,
    log_column_prior,
    toggle,
)
from pymc_sbfa.kernels.random import accept, below, record, uniform
from pymc_sbfa.kernels.state import SPLIT_MERGE, Parameters, Pattern, Prior, Work

SPLITS_AND_MERGES = 4
"""Proposals in a sweep. They cost next to nothing."""


@kernel
def _swap_columns(pattern: Pattern, params: Parameters, a: int, b: int) -> None:
    for vector in (pattern.pivot, pattern.size):
        vector[a], vector[b] = vector[b], vector[a]
    theta, delta = params.column_scale, pattern.indicators
    theta[a], theta[b] = theta[b], theta[a]
    for i in range(len(pattern.taken)):
        delta[a, i], delta[b, i] = delta[b, i], delta[a, i]
        for matrix in (params.loadings, params.local_scale):
            matrix[a, i], matrix[b, i] = matrix[b, i], matrix[a, i]


@kernel
def update_spurious(
    rng: Generator, prior: Prior, pattern: Pattern, params: Parameters, work: Work
) -> None:
    k, m = pattern.indicators.shape
    a, b = current_beta(prior, pattern)
    odds, spurious = column_odds(a, b, m), work.columns[0]
    for _ in range(SPLITS_AND_MERGES):
        n = list_nonzero(pattern, spurious)
        n_spurious = list_columns(pattern, 1, 1, spurious)
        if uniform(rng) < 0.5:
            if n < k:
                row = draw_free_row(rng, pattern)
                log_ratio = math.log(odds * (k - n) / (n_spurious + 1))
                log_ratio += log_column_prior(pattern, row, 1)
                if record(work.tally, SPLIT_MERGE, accept(rng, log_ratio)):
                    toggle(pattern, n, row)
        elif n_spurious:
            j = spurious[below(rng, n_spurious)]
            log_ratio = math.log(odds * (k - n + 1) / n_spurious)
            log_ratio += log_column_prior(pattern, pattern.pivot[j], 1)
            if record(work.tally, SPLIT_MERGE, accept(rng, -log_ratio)):
                toggle(pattern, j, pattern.pivot[j])
                _swap_columns(pattern, params, j, n - 1)
    n_spurious = list_columns(pattern, 1, 1, spurious)
    for _ in range(n_spurious):
        j = spurious[below(rng, n_spurious)]
        old, new = pattern.pivot[j], draw_free_row(rng, pattern)
        if accept(rng, log_column_prior(pattern, new, 1) - log_column_prior(pattern, old, 1)):
            toggle(pattern, j, new)
            toggle(pattern, j, old)
