"""What the moves share: the data, the state and the pattern's prior. Each move owns its scratch."""

from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Flags = NDArray[np.int8]
Scalar: TypeAlias = Any
"""An array with no axes, read and written as ``x[()]``: a number that a tuple lets change."""

# Families of a positive hyperparameter.
FIXED, GAMMA, INVERSE_GAMMA, TRIPLE_GAMMA = range(4)
# Families of the Beta prior on a column's slab probability τ.
TWO_PARAMETER, PAISLEY_CARIN = range(2)


class Hyperprior(NamedTuple):
    """Gamma(shape, rate), InverseGamma(shape, scale) or F(2 first, 2 second).

    A value that the kernels do not update is FIXED, and lives in the state.
    """

    family: int = FIXED
    first: float = 0.0
    second: float = 0.0


class Sparsity(NamedTuple):
    """The prior of the pattern (Section 3.1)."""

    family: int
    alpha: Hyperprior
    gamma: Hyperprior
    pattern_is_random: bool  # False after an intervention, when δ says nothing of α and γ


class Data(NamedTuple):
    """Centred and scaled Gaussian data in n ≤ T rows; the other T - n rows are zero."""

    values: Floats  # Y', (m, n)
    squares: Floats  # y_i'y_i, (m,)
    n_observations: float  # T


class Point(NamedTuple):
    """A draw as PyMC stores it: active columns in pivot order, spurious ones, zero ones."""

    indicators: Flags  # δ, (m, k)
    loadings: Floats  # β, (m, k)
    sigma2: Floats  # σ², (m,)
    column_scale: Floats  # θ, (k,)
    local_scale: Floats  # ω, (m, k)
    alpha: Scalar  # α, ()
    gamma: Scalar  # γ, ()
    global_scale: Scalar  # κ, ()


class Pattern(NamedTuple):
    """The sparsity pattern, column by column. Non-zero columns come first, in any order."""

    indicators: Flags  # δ, (k, m)
    pivot: Ints  # l_j, (k,); m for a zero column
    size: Ints  # d_j, (k,): 0 for a zero column, 1 for a spurious one
    taken: Flags  # (m,): how many pivots the row holds
    alpha: Scalar  # α, ()
    gamma: Scalar  # γ, ()
    # Derived from α and γ by `tabulate_prior`:
    a: Scalar  # (): with b, the Beta prior of τ
    b: Scalar  # ()
    log_rising_a: Floats  # (m + 1,): the log of a (a + 1) ... (a + n - 1), by n
    log_rising_b: Floats
    log_rising_sum: Floats  # of a + b
    penalty: Scalar  # (): minus the log weight of a column with two loadings


class Parameters(NamedTuple):
    """The continuous parameters, with the columns in the pattern's order."""

    loadings: Floats  # β, (k, m)
    sigma2: Floats  # σ², (m,)
    global_scale: Scalar  # κ, ()
    column_scale: Floats  # θ, (k,)
    local_scale: Floats  # ω, (k, m)


def new_pattern(m: int, k: int) -> Pattern:
    return Pattern(
        indicators=np.zeros((k, m), np.int8),
        pivot=np.zeros(k, np.int64),
        size=np.zeros(k, np.int64),
        taken=np.zeros(m, np.int8),
        **{name: np.zeros(()) for name in ("alpha", "gamma", "a", "b", "penalty")},
        **{f"log_rising_{name}": np.zeros(m + 1) for name in ("a", "b", "sum")},
    )


def new_parameters(m: int, k: int) -> Parameters:
    return Parameters(np.zeros((k, m)), np.ones(m), np.ones(()), np.ones(k), np.ones((k, m)))


def new_data(values: Floats, n_observations: float) -> Data:
    values = np.ascontiguousarray(values, np.float64)
    return Data(values, np.vecdot(values, values), float(n_observations))
