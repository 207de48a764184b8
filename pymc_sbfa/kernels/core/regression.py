"""Each variable's regression (A.2) on its factors, with β_i and σ_i² integrated out."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pymc_sbfa.kernels.core.linalg import clear
from pymc_sbfa.kernels.core.pattern import count_nonzero, toggle
from pymc_sbfa.kernels.core.slab import Slab, log_bayes_factor
from pymc_sbfa.kernels.core.state import Data, Floats, Ints, Pattern
from pymc_sbfa.kernels.runtime.jit import inline, kernel

MIN_RIDGE = 1e-12
"""The least prior precision of a loading, which keeps a flat prior's system regular."""


class Regressions(NamedTuple):
    """The posterior moments (A.5) of all regressions, kept up to date by rank one.

    What a pass down a column reads has the variable as its last axis. A variable's own matrix lies
    in one piece.
    """

    gram: Floats  # F'F, (k, k)
    cross: Floats  # F'Y, (k, m)
    variance: Floats  # the diagonal of B_i0, (k, m)
    n_members: Ints  # q_i, (m,)
    # Unsigned, which spares Numba's test for a negative index.
    members: NDArray[np.uint32]  # (m, k): the first q_i entries are the regressors' columns
    inverse: Floats  # B_iT, (m, k, k), in the order of ``members``
    coefficients: Floats  # posterior means by column, (k, m); zero for other columns than members
    residual: Floats  # SSR_i, (m,)
    gain: Floats  # (k,): a factor's coefficients on a row's regressors, left by `partial_out`


def new_regressions(m: int, k: int) -> Regressions:
    return Regressions(
        gram=np.zeros((k, k)),
        cross=np.zeros((k, m)),
        variance=np.ones((k, m)),
        n_members=np.zeros(m, np.int64),
        members=np.zeros((m, k), np.uint32),
        inverse=np.zeros((m, k, k)),
        coefficients=np.zeros((k, m)),
        residual=np.zeros(m),
        gain=np.zeros(k),
    )


@inline
def ridge(variance: float) -> float:
    """Return a loading's prior precision."""
    precision = 1.0 / variance
    return precision if precision > MIN_RIDGE else MIN_RIDGE


@inline
def partial_out(fit: Regressions, j: int, i: int) -> tuple[float, float]:
    """Return f_j'f_j and f_j'y_i net of the row's regressors, of which ``j`` is not one."""
    square, cross, q = fit.gram[j, j], fit.cross[j, i], fit.n_members[i]
    gram, members, inverse = fit.gram[j], fit.members[i], fit.inverse[i]
    for a in range(q):
        gain = 0.0
        for b in range(q):
            gain += inverse[a, b] * gram[members[b]]
        fit.gain[a] = gain
        square -= gram[members[a]] * gain
        cross -= gram[members[a]] * fit.coefficients[members[a], i]
    return max(square, 0.0), cross


@kernel
def position(fit: Regressions, j: int, i: int) -> int:
    """Return where column ``j`` stands among the row's regressors, or -1."""
    for a in range(fit.n_members[i]):
        if fit.members[i, a] == j:
            return a
    return -1


@kernel
def include(fit: Regressions, j: int, i: int) -> None:
    square, cross = partial_out(fit, j, i)
    q, variance = fit.n_members[i], 1.0 / (square + ridge(fit.variance[j, i]))
    gain, inverse = fit.gain, fit.inverse[i]
    for a in range(q):
        weight = gain[a] * variance
        for b in range(q):
            inverse[a, b] += weight * gain[b]
        inverse[a, q] = inverse[q, a] = -weight
        fit.coefficients[fit.members[i, a], i] -= weight * cross
    inverse[q, q] = variance
    fit.coefficients[j, i] = variance * cross
    fit.residual[i] = max(fit.residual[i] - variance * cross * cross, 0.0)
    fit.members[i, q] = j
    fit.n_members[i] = q + 1


@kernel
def exclude(fit: Regressions, j: int, i: int) -> None:
    """Drop a regressor; the last one takes its place."""
    p, last = position(fit, j, i), fit.n_members[i] - 1
    gain, inverse = fit.gain, fit.inverse[i]
    precision, coefficient = 1.0 / inverse[p, p], fit.coefficients[j, i]
    fit.residual[i] += abs(precision) * coefficient * coefficient
    for a in range(last + 1):
        gain[a], inverse[p, a] = inverse[p, a], inverse[last, a]
    for a in range(last):
        inverse[a, p] = inverse[a, last]
    gain[p], fit.members[i, p] = gain[last], fit.members[i, last]
    for a in range(last):
        weight = gain[a] * precision
        fit.coefficients[fit.members[i, a], i] -= weight * coefficient
        for b in range(last):
            inverse[a, b] -= weight * gain[b]
    fit.coefficients[j, i], fit.n_members[i] = 0.0, last


@kernel
def flip(pattern: Pattern, fit: Regressions, j: int, i: int) -> None:
    """Flip an indicator in both the pattern and the regression."""
    toggle(pattern, j, i)
    if pattern.indicators[j, i]:
        include(fit, j, i)
    else:
        exclude(fit, j, i)


@kernel
def clear_all(data: Data, fit: Regressions) -> None:
    """Start every variable again with no regressors."""
    for j in range(len(fit.gram)):
        clear(fit.coefficients[j])
    for i in range(len(fit.residual)):
        fit.n_members[i], fit.residual[i] = 0, data.squares[i]


@kernel
def fit_all(data: Data, pattern: Pattern, fit: Regressions) -> None:
    """Regress every variable on the active factors that it loads on."""
    clear_all(data, fit)
    n = count_nonzero(pattern)
    for i in range(len(pattern.taken)):
        for j in range(n):
            if pattern.indicators[j, i] and pattern.size[j] > 1:
                include(fit, j, i)


@kernel
def log_odds(data: Data, slab: Slab, fit: Regressions, j: int, i: int) -> float:
    """Return O_ij of (B.8), the log likelihood ratio of δ_ij = 1 to δ_ij = 0."""
    p, q, residual = position(fit, j, i), fit.n_members[i], fit.residual[i]
    if p < 0:
        square, cross = partial_out(fit, j, i)
        precision = square + ridge(fit.variance[j, i])
        residuals = (residual, residual - cross * cross / precision)
    else:
        q -= 1
        precision = max(1.0 / fit.inverse[i, p, p], ridge(fit.variance[j, i]))
        residuals = (residual + precision * fit.coefficients[j, i] ** 2, residual)
    precision_ratio = precision * fit.variance[j, i]
    return log_bayes_factor(data, slab, i, (q, q + 1), residuals, precision_ratio)
