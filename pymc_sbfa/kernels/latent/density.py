"""The log density of N(0, ββ' + Σ) by the Woodbury identity, with missing entries left out."""

import math

import numpy as np

from pymc_sbfa.kernels.core.linalg import add_multiple, cholesky, dot, solve_lower, solve_upper
from pymc_sbfa.kernels.core.state import Floats
from pymc_sbfa.kernels.runtime.jit import entry, kernel


@kernel
def _factorise(weighted: Floats, columns: Floats, sigma2: Floats, y: Floats, root: Floats) -> float:
    """Factorise I + β'Σ⁻¹β over the entries that ``y`` has, and return log det(2π(ββ' + Σ))."""
    r, log_determinant = len(root), 0.0
    root[:] = 0.0
    for i in range(len(y)):
        if not math.isnan(y[i]):
            log_determinant += math.log(2.0 * math.pi * sigma2[i])
            for a in range(r):
                if weighted[a, i] != 0.0:
                    for b in range(a + 1):
                        root[a, b] += weighted[a, i] * columns[b, i]
    for a in range(r):
        root[a, a] += 1.0
    cholesky(root, r, 1.0)
    for a in range(r):
        log_determinant += 2.0 * math.log(root[a, a])
    return log_determinant


@entry
def low_rank_logp(residuals: Floats, loadings: Floats, sigma2: Floats) -> tuple[Floats, Floats]:
    """Return each row's log density and its gradient. NaN marks a missing entry."""
    n_rows, m = residuals.shape
    if len(loadings) != m or len(sigma2) != m:
        raise ValueError("The data must have one column for each variable of the factor model.")
    columns, weighted = np.zeros((loadings.shape[1], m)), np.zeros((loadings.shape[1], m))
    r = 0
    for j in range(len(columns)):
        used = False
        for i in range(m):
            columns[r, i], weighted[r, i] = loadings[i, j], loadings[i, j] / sigma2[i]
            used |= loadings[i, j] != 0.0
        r += used
    logp, gradient = np.zeros(n_rows), np.zeros((n_rows, m))
    roots, factors, error = np.zeros((2, r, r)), np.zeros(r), np.zeros(m)
    complete_log_determinant = _factorise(weighted, columns, sigma2, error, roots[0])
    for t in range(n_rows):
        y, root, total, complete = residuals[t], roots[0], complete_log_determinant, True
        for i in range(m):
            error[i] = 0.0 if math.isnan(y[i]) else y[i]
            complete &= not math.isnan(y[i])
        if not complete:
            root = roots[1]
            total = _factorise(weighted, columns, sigma2, y, root)
        for a in range(r):
            factors[a] = dot(weighted[a], error, m)
        solve_lower(root, factors, r)
        solve_upper(root, factors, r)
        # As a sum of squares, the quadratic form cannot cancel when a variance is tiny.
        for a in range(r):
            add_multiple(error, -factors[a], columns[a], m)
            total += factors[a] ** 2
        for i in range(m):
            if not math.isnan(y[i]):
                gradient[t, i] = -error[i] / sigma2[i]
                total -= gradient[t, i] * error[i]
        logp[t] = -0.5 * total
    return logp, gradient
