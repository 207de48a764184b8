"""What the moves of two factors share ("Rotation" and "Shear").

They take both columns out of the regressions, transform the factors, and put the columns back.
Only the rows that load on either take part, and each keeps at least one of the two loadings, so
that the reverse move sees the same rows. A row's case says in two bits which loadings it has.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from pymc_sbfa.kernels.core.pattern import list_active, log_column_weight, n_correlated, toggle
from pymc_sbfa.kernels.core.random import below, uniform
from pymc_sbfa.kernels.core.regression import Regressions, exclude, include, partial_out, ridge
from pymc_sbfa.kernels.core.slab import Slab, log_bayes_factor
from pymc_sbfa.kernels.core.state import Data, Floats, Ints, Pattern
from pymc_sbfa.kernels.runtime.jit import inline, kernel

FIRST, SECOND, BOTH = 1, 2, 3

Columns = tuple[int, int]
Transform = tuple[float, float, float, float]
"""(a, b, c, d) makes the factors a f_1 + b f_2 and c f_1 + d f_2."""
IDENTITY = (1.0, 0.0, 0.0, 1.0)


class Couple(NamedTuple):
    """Two factors' cross products by variable, net of the variable's other factors."""

    square_1: Floats  # (m,)
    product: Floats
    square_2: Floats
    cross_1: Floats
    cross_2: Floats
    old_cases: Ints  # (m,)
    new_cases: Ints  # (m,)
    rows: Ints  # (m,): those that take part, in order. The arrays above hold nothing for others
    active: Ints  # (k,)
    n_shared: Ints  # (k,): the variables that each column shares with the first


def new_couple(m: int, k: int) -> Couple:
    fields: dict = {name: np.zeros(m) for name in ("square_1", "product", "square_2")}
    fields |= {name: np.zeros(m) for name in ("cross_1", "cross_2")}
    fields |= {name: np.zeros(m, np.int64) for name in ("old_cases", "new_cases", "rows")}
    return Couple(**fields, active=np.zeros(k, np.int64), n_shared=np.zeros(k, np.int64))


@kernel
def draw_columns(rng: Generator, pattern: Pattern, fit: Regressions, couple: Couple) -> Columns:
    """Draw an active column, and a second in proportion to one plus the variables they share."""
    r = list_active(pattern, couple.active)
    first, total = couple.active[below(rng, r)], r - 1
    for j in range(len(couple.n_shared)):
        couple.n_shared[j] = 0
    column = pattern.indicators[first]
    for i in range(len(column)):
        if column[i]:
            total += fit.n_members[i] - 1
            for a in range(fit.n_members[i]):
                couple.n_shared[fit.members[i, a]] += 1
    left, second = uniform(rng) * total, first
    for a in range(r):
        if couple.active[a] != first and left >= 0.0:
            second = couple.active[a]
            left -= 1 + couple.n_shared[second]
    return first, second


@inline
def are_independent(pattern: Pattern, columns: Columns) -> bool:
    """Say whether neither factor is a correlated one. Those move by the oblique shear alone."""
    return min(columns[0], columns[1]) >= n_correlated(pattern)


@kernel
def list_rows(pattern: Pattern, couple: Couple, columns: Columns) -> int:
    """Note the rows that load on either column with their cases, and return their number."""
    first, second, n = pattern.indicators[columns[0]], pattern.indicators[columns[1]], 0
    for i in range(len(first)):
        if first[i] | second[i]:
            couple.old_cases[i] = couple.new_cases[i] = FIRST * first[i] + SECOND * second[i]
            couple.rows[n] = i
            n += 1
    return n


@kernel
def log_pattern_weight(
    pattern: Pattern, fit: Regressions, columns: Columns, rows: Ints, cases: Ints, r: int
) -> float:
    """Return what the evidence omits: the columns' weights, and the chance of drawing the second.

    The rows of the first column must be released.
    """
    size_1 = size_2 = shared = others = 0
    pivot_1 = pivot_2 = 0
    for i in rows:
        pivot_1, pivot_2 = pivot_1 if size_1 else i, pivot_2 if size_2 else i
        size_1 += cases[i] & FIRST
        size_2 += cases[i] >= SECOND
        shared += cases[i] == BOTH
        others += fit.n_members[i] * (cases[i] & FIRST)
    if min(size_1, size_2) < 2:
        return -math.inf
    log_chance = math.log((1 + shared) / (r - 1 + shared + others))
    log_chance += log_column_weight(pattern, columns[0], pivot_1, size_1)
    return log_chance + log_column_weight(pattern, columns[1], pivot_2, size_2)


@kernel
def release(fit: Regressions, couple: Couple, columns: Columns, i: int) -> None:
    """Take both columns out of a regression, and tabulate what is left for them to explain."""
    first, second = columns
    if couple.old_cases[i] & FIRST:
        exclude(fit, first, i)
    if couple.old_cases[i] & SECOND:
        exclude(fit, second, i)
    couple.square_1[i], couple.cross_1[i] = partial_out(fit, first, i)
    couple.square_2[i], couple.cross_2[i] = partial_out(fit, second, i)
    product = fit.gram[first, second]
    for a in range(fit.n_members[i]):
        product -= fit.gain[a] * fit.gram[first, fit.members[i, a]]
    couple.product[i] = product


@kernel
def restore(pattern: Pattern, fit: Regressions, columns: Columns, i: int, case: int) -> None:
    """Put a released row into this case."""
    for bit in range(2):
        j, loads = columns[bit], (case >> bit) & 1
        if loads != pattern.indicators[j, i]:
            toggle(pattern, j, i)
        if loads:
            include(fit, j, i)


@kernel
def log_case_odds(
    data: Data,
    slab: Slab,
    fit: Regressions,
    couple: Couple,
    columns: Columns,
    transform: Transform,
    i: int,
) -> tuple[float, float, float]:
    """Return a released row's log Bayes factors (B.9) for FIRST, SECOND and BOTH against none."""
    a, b, c, d = transform
    s_1, p, s_2 = couple.square_1[i], couple.product[i], couple.square_2[i]
    ridge_2 = ridge(fit.variance[columns[1], i])
    square_1 = max(a * a * s_1 + 2.0 * a * b * p + b * b * s_2, 0.0) + ridge(
        fit.variance[columns[0], i]
    )
    square_2 = max(c * c * s_1 + 2.0 * c * d * p + d * d * s_2, 0.0) + ridge_2
    product = a * c * s_1 + (a * d + b * c) * p + b * d * s_2
    cross_1 = a * couple.cross_1[i] + b * couple.cross_2[i]
    cross_2 = c * couple.cross_1[i] + d * couple.cross_2[i]
    net_square = max(square_2 - product * product / square_1, ridge_2)
    net_cross = cross_2 - product * cross_1 / square_1
    q, residual = fit.n_members[i], fit.residual[i]
    left_1, left_2 = (
        residual - cross_1 * cross_1 / square_1,
        residual - cross_2 * cross_2 / square_2,
    )
    left_both = left_1 - net_cross * net_cross / net_square
    ratio_1, variance_2 = square_1 * fit.variance[columns[0], i], fit.variance[columns[1], i]
    ratio_both = ratio_1 * net_square * variance_2
    return (
        log_bayes_factor(data, slab, i, (q, q + 1), (residual, left_1), ratio_1),
        log_bayes_factor(data, slab, i, (q, q + 1), (residual, left_2), square_2 * variance_2),
        log_bayes_factor(data, slab, i, (q, q + 2), (residual, left_both), ratio_both),
    )


@kernel
def transform_factors(fit: Regressions, columns: Columns, transform: Transform) -> None:
    """Transform the cross products, which after step D are all that is needed of the factors."""
    (a, b, c, d), (first, second), gram = transform, columns, fit.gram
    for matrix in (fit.cross, gram):
        for t in range(matrix.shape[1]):
            x, y = matrix[first, t], matrix[second, t]
            matrix[first, t], matrix[second, t] = a * x + b * y, c * x + d * y
    for t in range(len(gram)):
        x, y = gram[t, first], gram[t, second]
        gram[t, first], gram[t, second] = a * x + b * y, c * x + d * y
