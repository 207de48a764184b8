"""One step class for each move, to compose in ``pm.sample(step=[...])``.

Each leaves the posterior invariant. Those that work given the factors draw the factors first,
and the loadings and variances afterwards.
"""

from typing import Any

from pymc_sbfa.kernels.sweep import Schedule
from pymc_sbfa.steps.base import KernelStep, read_boosting, read_pivot_moves


class IndicatorStep(KernelStep):
    """Step D: flip the indicators below the pivots. The number of factors stays as it is."""

    name = "sbfa_indicator"
    _schedule = Schedule(indicators=True, loadings=True)


class PivotStep(KernelStep):
    """Step L: shift, switch, add and delete pivots, and draw one column's pivot by Gibbs.

    Parameters
    ----------
    vars, pivot_moves
        As in :class:`FactorStep`.
    """

    name = "sbfa_pivot"
    _moves = ("pivot",)

    def __init__(
        self,
        vars: Any = None,
        *,
        pivot_moves: tuple[float, float, float] = (1 / 3, 1 / 3, 1 / 2),
        **kwargs: Any,
    ) -> None:
        self._schedule = Schedule(pivots=1.0, loadings=True, **read_pivot_moves(pivot_moves))
        super().__init__(vars, **kwargs)


class SpuriousColumnStep(KernelStep):
    """Step R, the reversible jump: split and merge spurious columns, and turn them into factors.

    Births and deaths happen by flipping indicators, so this step includes a pass of D.
    """

    name = "sbfa_spurious"
    _schedule = Schedule(spurious=True, indicators=True, loadings=True)
    _moves = ("split_merge", "birth", "death")


class RotationStep(KernelStep):
    """Rotate pairs of factors by an informed angle, and redraw the patterns of their columns.

    It also shears them: it adds a little of one factor to the other.
    """

    name = "sbfa_rotation"
    _schedule = Schedule(rotations=1.0, shears=1.0, loadings=True)
    _moves = ("rotation", "shear")


class CorrelationStep(KernelStep):
    """Update Φ, the correlations of the ``correlated`` factors.

    It redraws each row given the factors, and shears one factor along another, which moves their
    correlation together with the cross-loadings.
    """

    name = "sbfa_correlation"
    _schedule = Schedule(oblique_shears=1.0, correlations=True, loadings=True)
    _moves = ("correlation", "shear")


class MarginalStep(KernelStep):
    """Update each variable's indicators, loadings and variance with the factors integrated out.

    It can turn a spurious column into a factor and back, but makes no spurious columns itself.
    """

    name = "sbfa_marginal"
    _schedule = Schedule(marginal=1.0)
    _moves = ("marginal",)


class SparsityStep(KernelStep):
    """Step H: update α and γ by a random walk on their logs."""

    name = "sbfa_sparsity"
    _schedule = Schedule(sparsity=True)
    _moves = ("sparsity",)


class LoadingStep(KernelStep):
    """Steps F, A, P and S: the factors, boosting, the loadings and variances, the slab's scales.

    It draws the effects of any covariates too.

    Parameters
    ----------
    vars, boosting, working_prior
        As in :class:`FactorStep`.
    """

    name = "sbfa_loading"

    def __init__(
        self,
        vars: Any = None,
        *,
        boosting: str | None = "asis",
        working_prior: tuple[float, float] = (1.5, 1.5),
        **kwargs: Any,
    ) -> None:
        self._schedule = Schedule(
            loadings=True, effects=True, scales=True, **read_boosting(boosting, working_prior)
        )
        super().__init__(vars, **kwargs)
