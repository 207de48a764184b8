"""Linear algebra on the leading entries of preallocated arrays. Most is too small for BLAS."""

import math

import numpy as np

from pymc_sbfa.kernels.core.state import Floats
from pymc_sbfa.kernels.runtime.jit import entry, inline, kernel, vectorized


@vectorized
def dot(x: Floats, y: Floats, n: int) -> float:
    total = 0.0
    for t in range(n):
        total += x[t] * y[t]
    return total


@vectorized
def add_multiple(y: Floats, weight: float, x: Floats, n: int) -> None:
    """y += weight * x."""
    for t in range(n):
        y[t] += weight * x[t]


@vectorized
def multiply(y: Floats, weight: float, n: int) -> None:
    """y *= weight."""
    for t in range(n):
        y[t] *= weight


@inline
def clear(y: Floats) -> None:
    """y = 0. This compiles much faster than a slice."""
    for t in range(len(y)):
        y[t] = 0.0


@vectorized
def set_multiple(y: Floats, weight: float, x: Floats, n: int) -> None:
    """y = weight * x."""
    for t in range(n):
        y[t] = weight * x[t]


@entry  # Numba's np.dot needs its runtime.
def row_products(x: Floats, y: Floats, out: Floats) -> None:
    """out = x y', by BLAS."""
    np.dot(x, y.T, out)


@kernel
def cholesky(matrix: Floats, n: int, floor: float) -> None:
    """Factorise the lower triangle in place, given that no squared pivot is under ``floor``."""
    for a in range(n):
        for b in range(a + 1):
            value = matrix[a, b]
            for c in range(b):
                value -= matrix[a, c] * matrix[b, c]
            if b == a:
                matrix[a, a] = math.sqrt(max(value, floor))
            else:
                matrix[a, b] = value / matrix[b, b] if matrix[b, b] > 0.0 else 0.0


@kernel
def invert(matrix: Floats, n: int) -> None:
    """Invert a positive definite matrix in place, by Gauss-Jordan elimination."""
    for a in range(n):
        inverse, matrix[a, a] = 1.0 / matrix[a, a], 1.0
        for b in range(n):
            matrix[a, b] *= inverse
        for b in range(n):
            if b != a:
                weight, matrix[b, a] = matrix[b, a], 0.0
                add_multiple(matrix[b], -weight, matrix[a], n)


@inline
def solve_lower(root: Floats, x: Floats, n: int) -> None:
    """x = inverse(root) x."""
    for a in range(n):
        for b in range(a):
            x[a] -= root[a, b] * x[b]
        x[a] /= root[a, a]


@inline
def solve_upper(root: Floats, x: Floats, n: int) -> None:
    """x = inverse(root') x."""
    for a in range(n - 1, -1, -1):
        for b in range(a + 1, n):
            x[a] -= root[b, a] * x[b]
        x[a] /= root[a, a]


@inline
def log_add(x: float, y: float) -> float:
    """log(exp(x) + exp(y)); either or both may be minus infinity."""
    high, low = max(x, y), min(x, y)
    return high + math.log(1.0 + math.exp(low - high)) if low - high > -40.0 else high
