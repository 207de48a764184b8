"""Linear algebra on the leading entries of preallocated arrays. It is too small for BLAS."""

import math

from pymc_sbfa.kernels.core.state import Floats, Ints
from pymc_sbfa.kernels.runtime.jit import inline, kernel, reordered, vectorized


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


@reordered
def dots(matrix: Floats, rows: Ints, count: int, y: Floats, n: int, out: Floats) -> None:
    """out[a] = matrix[rows[a]]'y for the first `count` rows. Four share each load of y."""
    last = count - 1
    for a in range(0, count, 4):
        b, c, d = min(a + 1, last), min(a + 2, last), min(a + 3, last)
        x_a, x_b, x_c, x_d = matrix[rows[a]], matrix[rows[b]], matrix[rows[c]], matrix[rows[d]]
        sum_a = sum_b = sum_c = sum_d = 0.0
        for t in range(n):
            sum_a += x_a[t] * y[t]
            sum_b += x_b[t] * y[t]
            sum_c += x_c[t] * y[t]
            sum_d += x_d[t] * y[t]
        out[d], out[c], out[b], out[a] = sum_d, sum_c, sum_b, sum_a


@reordered
def subtract_rows(
    y: Floats, weights: Floats, matrix: Floats, rows: Ints, count: int, n: int
) -> None:
    """y -= Σ weights[a] matrix[rows[a]] over the first `count` rows, of which y is not one."""
    whole = count - count % 4
    for a in range(0, whole, 4):
        x_a, x_b = matrix[rows[a]], matrix[rows[a + 1]]
        x_c, x_d = matrix[rows[a + 2]], matrix[rows[a + 3]]
        w_a, w_b, w_c, w_d = weights[a], weights[a + 1], weights[a + 2], weights[a + 3]
        for t in range(n):
            y[t] -= w_a * x_a[t] + w_b * x_b[t] + w_c * x_c[t] + w_d * x_d[t]
    for a in range(whole, count):
        add_multiple(y, -weights[a], matrix[rows[a]], n)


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
