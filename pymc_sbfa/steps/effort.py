"""How the sampler spends its time. All depends on the shape of the data, so seeds reproduce."""

from functools import cache

from pymc_sbfa.kernels.sweep import Schedule

MAX_SWEEPS = 40


@cache
def full_schedule(n_variables: int, boosting: int, count_identified: bool) -> Schedule:
    """Return the mix of all moves.

    The marginal move costs several plain sweeps. It repays that when factors have few variables,
    and so are uncertain; among many variables, moves given the factors do nearly as well.
    """
    return Schedule(
        sparsity=True,
        spurious=True,
        marginal=min(max((30 / n_variables) ** 1.5, 0.1), 1.0),
        indicators=True,
        pivots=0.2,
        rotations=0.2,
        loadings=True,
        scales=True,
        boosting=boosting,
        count_identified=count_identified,
    )


def default_sweeps(n_rows: int, n_variables: int, fractional: bool) -> int:
    """Return more sweeps the more rows there are per variable, as the posterior's modes sharpen.

    Under the fractional slab a lost factor takes hundreds of sweeps to return, so it gets more.
    """
    sweeps = round((11 * n_rows / n_variables**2) ** 2)
    return min(max(sweeps, 2) * (3 if fractional else 1), MAX_SWEEPS)
