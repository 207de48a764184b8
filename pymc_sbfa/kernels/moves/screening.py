"""A cheap bound on the chance of each flip in a column ("Screening the flips").

Most flips are hopeless. A bound that needs only arithmetic, and not the row's own matrix, can be
computed for all variables at once, and spares them the exact odds. It changes no outcome.
"""

from typing import NamedTuple

import numpy as np

from pymc_sbfa.kernels.core.linalg import dot, invert, set_multiple, subtract_rows
from pymc_sbfa.kernels.core.pattern import list_active
from pymc_sbfa.kernels.core.regression import Regressions, ridge
from pymc_sbfa.kernels.core.slab import Slab, noise_posterior, squared_penalty
from pymc_sbfa.kernels.core.state import Data, Floats, Ints, Pattern, Scalar
from pymc_sbfa.kernels.runtime.jit import inline, kernel

MIN_UNEXPLAINED = 1e-6
"""Factors more collinear than this share are not screened, since rounding could spoil a bound."""


class Screen(NamedTuple):
    columns: Ints  # (k,): those in ``inverse``
    inverse: Floats  # (k, k): of their F'F
    overlap: Floats  # (k,): a new factor's products with them
    n_columns: Scalar  # ()
    net_cross: Floats  # (m,): f_j'y_i net of the row's regressors
    bound: Floats  # (m,): the result. NaN bounds nothing


def new_screen(m: int, k: int) -> Screen:
    columns, count = np.zeros(k, np.int64), np.zeros((), np.int64)
    return Screen(columns, np.zeros((k, k)), np.zeros(k), count, np.zeros(m), np.zeros(m))


@kernel
def prepare_screen(pattern: Pattern, fit: Regressions, screen: Screen) -> None:
    """Invert F'F. Call this again after a birth or a death."""
    r = screen.n_columns[()] = list_active(pattern, screen.columns)
    for a in range(r):
        for b in range(r):
            screen.inverse[a, b] = fit.gram[screen.columns[a], screen.columns[b]]
    invert(screen.inverse, r)


@kernel
def _unexplained(fit: Regressions, screen: Screen, j: int) -> float:
    """Return f_j'f_j net of all other active factors. Net of a row's few, it is no smaller."""
    r, square, own = screen.n_columns[()], fit.gram[j, j], -1
    for a in range(r):
        other = screen.columns[a]
        if not 0.0 < screen.inverse[a, a] * fit.gram[other, other] < 1.0 / MIN_UNEXPLAINED:
            return 0.0
        screen.overlap[a] = fit.gram[j, other]
        if other == j:
            own = a
    if own >= 0:
        return 1.0 / screen.inverse[own, own]
    for a in range(r):
        square -= screen.overlap[a] * dot(screen.inverse[a], screen.overlap, r)
    return square if square > MIN_UNEXPLAINED * fit.gram[j, j] else 0.0


@inline
def _exp_floor(z: float) -> float:
    """Return (1 + z / 32)^32, or zero: never more than exp(z)."""
    x = 1.0 + z / 32.0
    x = x * x if x > 0.0 else 0.0
    x *= x
    x *= x
    x *= x
    return x * x


@kernel
def bound_flips(
    data: Data, slab: Slab, pattern: Pattern, fit: Regressions, screen: Screen, j: int, odds: float
) -> None:
    """Bound the squared acceptance ratio of each flip in a column, given a one's prior odds."""
    m, least, most = len(screen.bound), _unexplained(fit, screen, j), fit.gram[j, j]
    set_multiple(screen.net_cross, 1.0, fit.cross[j], m)
    r = screen.n_columns[()]
    for a in range(r):
        screen.overlap[a] = fit.gram[j, screen.columns[a]]
    subtract_rows(screen.net_cross, screen.overlap, fit.coefficients, screen.columns, r, m)
    column, coefficients, variances = pattern.indicators[j], fit.coefficients[j], fit.variance[j]
    n_members = fit.n_members  # Read in a branch of the loop, a field would keep it scalar.
    for i in range(m):  # Straight code, which LLVM runs on several variables at a time.
        loads, residual = column[i] != 0, fit.residual[i]
        coefficient, cross, prior = coefficients[i], screen.net_cross[i], ridge(variances[i])
        # A member's net cross product is that of its prior's pull, so it is masked.
        lost = coefficient * coefficient * (least + prior)
        flipped = residual + lost - cross * cross / (least + prior) * (1.0 - loads)
        shape, old = noise_posterior(data, slab, i, True, residual)
        _, new = noise_posterior(data, slab, i, True, flipped if flipped > 0.0 else 0.0)
        precision_ratio = ((most if loads else least) + prior) * variances[i]
        penalty = squared_penalty(slab, precision_ratio, n_members[i] == loads)
        # The gain in fit is (old / new)^shape, and log x ≤ x - 1.
        loss = _exp_floor(2.0 * shape * (1.0 - old / new))
        above, below = (penalty, odds * odds) if loads else (odds * odds, penalty)
        screen.bound[i] = above / (below * loss)
