"""How a sweep spends its time. Nothing depends on the clock, so seeds reproduce."""

from pymc_sbfa.kernels.sweep import Schedule

_CORE = Schedule(
    sparsity=True,
    spurious=True,
    indicators=True,
    pivots=0.2,
    oblique_shears=1.0,
    correlations=True,
    loadings=True,
    effects=True,
    scales=True,
)


def opening_schedule(n_variables: int) -> Schedule:
    """Return the mix with which a chain begins, and which it keeps if its sweeps are given."""
    marginal = min(max((30 / n_variables) ** 1.5, 0.1), 1.0)
    return _CORE._replace(marginal=marginal, rotations=0.2, shears=0.1)


def rotating_schedule(n_variables: int) -> Schedule:
    """Return the mix that frees a start from a wrong rotation at the least cost."""
    opening = opening_schedule(n_variables)
    return opening._replace(marginal=min(opening.marginal, 0.3), rotations=1.0)


def full_schedule(n_variables: int, density: float = 1.0) -> Schedule:
    """Return the mix for a chain that has found itself slow.

    The marginal move costs two plain sweeps, and is what makes weak factors come and go. Among
    hundreds of variables, moves given the factors do nearly as well. A rotation costs in
    proportion to `density`, the share of the variables that load on a factor. The rotations and
    shears together cost about one plain sweep.
    """
    marginal = min(max((60 / n_variables) ** 1.5, 0.1), 1.0)
    rotations = min(max(0.06 / density, 0.2), 1.5)
    shears = 0.4 if n_variables <= 1000 else 0.05  # So many variables leave a shear little room.
    return _CORE._replace(marginal=marginal, rotations=rotations, shears=shears)


def lean_schedule(n_variables: int, overlap: float) -> Schedule:
    """Return the mix for a chain that has found its draws nearly independent.

    What is slowest there is a chance pair, which lives until a marginal move ends it. Rotations
    pay only as far as the factors `overlap`.
    """
    marginal = min(max((25 / n_variables) ** 1.5, min(100 / n_variables, 0.2)), 1.0)
    return _CORE._replace(marginal=marginal, rotations=max(overlap**2, 0.04), shears=0.1)


def sweep_cost(m: int, n: int, r: int, d: int) -> float:
    """Return roughly the nanoseconds of a sweep with m variables, n rows, r factors, d loadings.

    The constants were set against timed sweeps of 20 to 300 variables. Dense wide ones cost more.
    """
    plain = m * (r + 2) * (90.0 + 0.15 * n + 3.0 * (d / m) ** 2)
    return 5e3 + plain * (1.0 + 2.0 * full_schedule(m).marginal)
