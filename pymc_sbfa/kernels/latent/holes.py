"""Draw the holes of Gaussian rows (docs/sampler.md, "Working data")."""

import math

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from pymc_sbfa.kernels.core.linalg import cholesky, dot, solve_lower, solve_upper
from pymc_sbfa.kernels.core.random import normal
from pymc_sbfa.kernels.core.state import Floats
from pymc_sbfa.kernels.runtime.jit import entry


@entry
def fill_holes(
    rng: Generator, rows: Floats, missing: NDArray[np.bool_], loadings: Floats, sigma2: Floats
) -> None:
    """Draw each row's factors given its observed cells, as in (4.1), and then its holes."""
    m, k = loadings.shape
    r = 0  # The active columns come first.
    for i in range(m):
        for j in range(r, k):
            if loadings[i, j] != 0.0:
                r = j + 1
    weighted, complete = np.zeros((r, m)), np.zeros((r, r))
    root, factors = np.zeros((r, r)), np.zeros(r)
    for a in range(r):
        complete[a, a] = 1.0
        for i in range(m):
            weighted[a, i] = loadings[i, a] / sigma2[i]
            for b in range(a + 1):
                complete[a, b] += weighted[a, i] * loadings[i, b]
    for t in range(len(rows)):
        for a in range(r):
            for b in range(a + 1):
                root[a, b] = complete[a, b]
        for i in range(m):
            if missing[t, i]:
                rows[t, i] = 0.0
                for a in range(r):
                    if weighted[a, i] != 0.0:
                        for b in range(a + 1):
                            root[a, b] -= weighted[a, i] * loadings[i, b]
        for a in range(r):
            factors[a] = dot(weighted[a], rows[t], m)
        cholesky(root, r, 1.0)
        solve_lower(root, factors, r)
        for a in range(r):
            factors[a] += normal(rng)
        solve_upper(root, factors, r)
        for i in range(m):
            if missing[t, i]:
                rows[t, i] = dot(loadings[i], factors, r) + math.sqrt(sigma2[i]) * normal(rng)
