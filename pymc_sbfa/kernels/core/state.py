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
    log_price: float = 0.0  # Each inferred loading lowers the log prior of its column by this.


class Data(NamedTuple):
    """Centred and scaled Gaussian data in n ≤ T rows; the other T - n rows are zero."""

    values: Floats  # Y', (m, n), net of the covariates' direct effects
    squares: Floats  # y_i'y_i, (m,)
    lengths: Ints  # (m,): beyond these the values are zero, as in half of a Cholesky factor
    n_observations: float  # T
    covariates: Floats  # X', (p, n)
    gross: Floats  # Y' as it was given. Without covariates, `values` itself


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
    correlation: Floats  # Φ, (q, q)
    factor_effects: Floats  # A, (q, p)
    direct_effects: Floats  # Δ, (m, p)


class Constraints(NamedTuple):
    """What is given of the q correlated columns' indicators. The paper's model has q = 0."""

    locked: Flags  # (q, m): one where an indicator is not inferred, as at and above the pivot
    n_always: Ints  # (q,): the locked ones
    n_inferred: Ints  # (q,)


class Pattern(NamedTuple):
    """The sparsity pattern by column: correlated ones, other non-zero ones in any order, zeros."""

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
    log_mass: Floats  # (m + 1,): `log_column_mass` by the pivot, or NaN until it is needed
    log_price: float
    penalty: Scalar  # (): minus the log weight of a column with two loadings
    log_factorial: Floats  # (m + 1,)
    constraints: Constraints


class FactorPrior(NamedTuple):
    """The first q factors of a row are N(A x, Φ), and all others standard normal."""

    correlation: Floats  # Φ, (q, q)
    precision: Floats  # Φ⁻¹
    effects: Floats  # A, (q, p)


class Parameters(NamedTuple):
    """The continuous parameters, with the columns in the pattern's order."""

    loadings: Floats  # β, (k, m)
    sigma2: Floats  # σ², (m,)
    global_scale: Scalar  # κ, ()
    column_scale: Floats  # θ, (k,)
    local_scale: Floats  # ω, (k, m)
    factor_prior: FactorPrior


def new_constraints(given: np.ndarray) -> Constraints:
    """Read an (m, q) array of ones, zeros, and -1 for an indicator that is inferred."""
    locked = np.ascontiguousarray(given.T >= 0, np.int8)
    return Constraints(locked, (given > 0).sum(axis=0), (given < 0).sum(axis=0))


def new_pattern(m: int, k: int, constraints: Constraints, log_price: float) -> Pattern:
    return Pattern(
        indicators=np.zeros((k, m), np.int8),
        pivot=np.zeros(k, np.int64),
        size=np.zeros(k, np.int64),
        taken=np.zeros(m, np.int8),
        **{name: np.zeros(()) for name in ("alpha", "gamma", "a", "b", "penalty")},
        **{f"log_rising_{name}": np.zeros(m + 1) for name in ("a", "b", "sum")},
        log_mass=np.zeros(m + 1),
        log_price=log_price,
        log_factorial=np.log(np.arange(m + 1).clip(1)).cumsum(),
        constraints=constraints,
    )


def new_parameters(m: int, k: int, q: int, p: int) -> Parameters:
    scales = np.ones(()), np.ones(k), np.ones((k, m))
    factor_prior = FactorPrior(np.eye(q), np.eye(q), np.zeros((q, p)))
    return Parameters(np.zeros((k, m)), np.ones(m), *scales, factor_prior)


def new_data(values: Floats, n_observations: float, covariates: Floats | None = None) -> Data:
    gross = np.ascontiguousarray(values, np.float64)
    covariates = np.array(gross[:0] if covariates is None else covariates, np.float64, order="C")
    values = gross.copy() if len(covariates) else gross
    n = gross.shape[1]
    zeros = (gross[:, ::-1] != 0.0).argmax(axis=1) * (not len(covariates))
    lengths = np.minimum((n - zeros + 7) // 8 * 8, n)  # Rounded up to whole vector registers.
    return Data(
        values, np.vecdot(values, values), lengths, float(n_observations), covariates, gross
    )
