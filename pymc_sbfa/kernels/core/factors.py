"""Step F: the auxiliary factors ("A cost that does not grow with T")."""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from pymc_sbfa.kernels.core.factor_prior import prior_precision, prior_pull
from pymc_sbfa.kernels.core.linalg import (
    add_multiple,
    all_dots,
    cholesky,
    clear,
    dot,
    dots,
    multiply,
    subtract_rows,
)
from pymc_sbfa.kernels.core.pattern import list_active
from pymc_sbfa.kernels.core.random import gamma, normal
from pymc_sbfa.kernels.core.regression import Regressions
from pymc_sbfa.kernels.core.slab import Slab, prior_variance
from pymc_sbfa.kernels.core.state import Data, Floats, Ints, Parameters, Pattern, Scalar
from pymc_sbfa.kernels.runtime.jit import kernel


class Factors(NamedTuple):
    """The factors, and the scratch space of their draw."""

    values: Floats  # F', (k, n + k): the data's rows, then rows that stand for the zero ones
    n_rows: Scalar  # (): how many of these are in use
    active: Ints  # (k,): the active columns. The arrays below are in this order
    root: Floats  # (k, k): the Cholesky factor of the factors' precision
    scratch: Floats  # (k,)


def new_factors(m: int, k: int, n: int) -> Factors:
    return Factors(
        values=np.zeros((k, n + k)),
        n_rows=np.zeros((), np.int64),
        active=np.zeros(k, np.int64),
        root=np.zeros((k, k)),
        scratch=np.zeros(k),
    )


@kernel
def information(
    data: Data, params: Parameters, columns: Ints, r: int, precision: Floats, weighted: Floats
) -> None:
    """Compute the precision of the first r of these factors, and that times their means (4.1).

    In the paper's model these are I + β'Σ⁻¹β and, by column, β'Σ⁻¹Y'.
    """
    for a in range(r):
        j = columns[a]
        prior_pull(data, params.factor_prior, j, weighted[j])
        for b in range(a + 1):
            precision[a, b] = prior_precision(params.factor_prior, j, columns[b])
        for i in range(len(data.values)):
            if params.loadings[j, i] != 0.0:
                weight = params.loadings[j, i] / params.sigma2[i]
                add_multiple(weighted[j], weight, data.values[i], data.lengths[i])
                for b in range(a + 1):
                    precision[a, b] += weight * params.loadings[columns[b], i]
        for b in range(a):
            precision[b, a] = precision[a, b]


@kernel
def draw_factors(
    rng: Generator, data: Data, pattern: Pattern, params: Parameters, factors: Factors
) -> None:
    """Step F: draw the active factors from (4.1).

    The factors of the zero rows matter only through their cross products, a Wishart matrix.
    Bartlett's decomposition carries that in at most r rows.
    """
    active, root, values = factors.active, factors.root, factors.values
    r, n = list_active(pattern, active), data.values.shape[1]
    information(data, params, active, r, root, values)
    cholesky(root, r, 1.0)
    n_zero = data.n_observations - n
    n_rows = factors.n_rows[()] = n + int(min(r, n_zero))
    for a in range(r):
        factor = values[active[a]]
        subtract_rows(factor, root[a], values, active, a, n)
        multiply(factor, 1.0 / root[a, a], n)
    for a in range(r - 1, -1, -1):
        factor = values[active[a]]
        for t in range(n + int(min(a, n_zero))):
            factor[t] += normal(rng)
        if a < n_zero:
            factor[n + a] = math.sqrt(2.0 * gamma(rng, 0.5 * (n_zero - a)))
        for b in range(a + 1, r):
            factors.scratch[b - a - 1] = root[b, a]
        subtract_rows(factor, factors.scratch, values, active[a + 1 :], r - a - 1, n_rows)
        multiply(factor, 1.0 / root[a, a], n_rows)


@kernel
def draw_spurious_factor(
    rng: Generator,
    data: Data,
    params: Parameters,
    fit: Regressions,
    factors: Factors,
    j: int,
    i: int,
) -> None:
    """Draw the factor of a spurious column from (4.6), given Ξ, s² and its pivot's residuals."""
    total = params.sigma2[i] + params.loadings[j, i] ** 2
    weight, spread = params.loadings[j, i] / total, math.sqrt(params.sigma2[i] / total)
    factor, n_rows, n = factors.values[j], factors.n_rows[()], data.values.shape[1]
    clear(factor)
    add_multiple(factor, weight, data.values[i], n)
    for a in range(fit.n_members[i]):
        other = fit.members[i, a]
        add_multiple(factor, -weight * params.loadings[other, i], factors.values[other], n_rows)
    for t in range(n_rows):
        factor[t] += spread * normal(rng)
    if n_rows < data.n_observations:
        # Where all else is zero only the new factor's length matters, and one row holds it.
        factor[n_rows] = spread * math.sqrt(2.0 * gamma(rng, 0.5 * (data.n_observations - n_rows)))
        factors.n_rows[()] = n_rows + 1
    for row in range(len(data.values)):
        fit.cross[j, row] = dot(factor, data.values[row], data.lengths[row])


@kernel
def enter_factor(
    slab: Slab, params: Parameters, fit: Regressions, factors: Factors, j: int, others: Ints
) -> None:
    """Enter a factor's prior variances, and its products with some columns, itself among them."""
    products = factors.scratch
    dots(factors.values, others, len(others), factors.values[j], factors.n_rows[()], products)
    for a in range(len(others)):
        fit.gram[j, others[a]] = fit.gram[others[a], j] = products[a]
    for i in range(len(params.sigma2)):
        fit.variance[j, i] = prior_variance(slab, params, j, i)


@kernel
def enter_newborn(
    slab: Slab, pattern: Pattern, params: Parameters, fit: Regressions, factors: Factors, j: int
) -> None:
    """Enter the factor of a spurious column beside the active ones."""
    r = list_active(pattern, factors.active)
    factors.active[r] = j
    enter_factor(slab, params, fit, factors, j, factors.active[: r + 1])


@kernel
def cross_products(
    data: Data, slab: Slab, pattern: Pattern, params: Parameters, fit: Regressions, factors: Factors
) -> None:
    """Give the regressions all that they need of the active factors, as in (A.5)."""
    active = factors.active[: list_active(pattern, factors.active)]
    for a in range(len(active)):
        enter_factor(slab, params, fit, factors, active[a], active[: a + 1])
    all_dots(factors.values, active, data.values, data.lengths, fit.cross)
