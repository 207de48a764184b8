import numba
import numpy as np
import pytest

from pymc_sbfa.kernels.core.linalg import all_dots


@numba.njit
def products(left, rows, right, lengths):
    out = np.full((len(left), len(right)), np.nan)
    all_dots(left, rows, right, lengths, out)
    return out


@pytest.mark.parametrize(("n_rows", "m"), [(0, 5), (1, 1), (3, 6), (4, 8), (7, 43)])
def test_blocked_products_are_right_whatever_is_left_over(n_rows, m):
    rng = np.random.default_rng(1)
    left, right = rng.normal(size=(9, m + 2)), np.tril(rng.normal(size=(m, m)))
    rows = rng.permutation(9)[:n_rows]
    expected = np.full((9, m), np.nan)  # The other rows are not touched.
    expected[rows] = left[rows, :m] @ right.T
    np.testing.assert_allclose(products(left, rows, right, np.arange(1, m + 1)), expected)
