"""Linear algebra on the leading entries of preallocated arrays. It is too small for BLAS."""

import math

from pymc_sbfa.kernels.core.state import Floats, Ints
from pymc_sbfa.kernels.runtime.jit import inline, kernel, reordered, vectorized

Four = tuple[float, float, float, float]
ZEROS = (0.0, 0.0, 0.0, 0.0)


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


@inline
def _next_four(first: int, end: int) -> tuple[int, int, int, int]:
    """Return four indices in a row. The last before ``end`` stands in for any beyond it."""
    return first, min(first + 1, end - 1), min(first + 2, end - 1), min(first + 3, end - 1)


@vectorized
def _add_four(sums: Four, weight: float, x: Four) -> Four:
    a, b, c, d = sums
    return a + weight * x[0], b + weight * x[1], c + weight * x[2], d + weight * x[3]


@reordered
def dots(matrix: Floats, rows: Ints, count: int, y: Floats, n: int, out: Floats) -> None:
    """out[a] = matrix[rows[a]]'y for the first `count` rows. Four share each load of y."""
    for first in range(0, count, 4):
        a, b, c, d = _next_four(first, count)
        x_a, x_b, x_c, x_d = matrix[rows[a]], matrix[rows[b]], matrix[rows[c]], matrix[rows[d]]
        sums = ZEROS
        for t in range(n):
            sums = _add_four(sums, y[t], (x_a[t], x_b[t], x_c[t], x_d[t]))
        out[a], out[b], out[c], out[d] = sums


@reordered
def all_dots(left: Floats, rows: Ints, right: Floats, lengths: Ints, out: Floats) -> None:
    """out[j, i] = left[j]'right[i] for each j in `rows`. Beyond its length, right[i] is zero.

    In blocks of four by four, two products share each load from memory.
    """
    for start in range(0, len(right), 4):
        e, f, g, h = _next_four(start, len(right))
        y_e, y_f, y_g, y_h = right[e], right[f], right[g], right[h]
        n = max(lengths[e], lengths[f], lengths[g], lengths[h])
        for first in range(0, len(rows), 4):
            a, b, c, d = _next_four(first, len(rows))
            x_a, x_b, x_c, x_d = left[rows[a]], left[rows[b]], left[rows[c]], left[rows[d]]
            of_a = of_b = of_c = of_d = ZEROS
            for t in range(n):
                y = y_e[t], y_f[t], y_g[t], y_h[t]
                of_a, of_b = _add_four(of_a, x_a[t], y), _add_four(of_b, x_b[t], y)
                of_c, of_d = _add_four(of_c, x_c[t], y), _add_four(of_d, x_d[t], y)
            for place, sums in ((a, of_a), (b, of_b), (c, of_c), (d, of_d)):
                row = out[rows[place]]
                row[e], row[f], row[g], row[h] = sums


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
