"""Refusals that live in the graph, where they meet every way to fit a model.

A guard is an identity in the log density. It lets the density be evaluated, and objects when a
method that cannot fit a factor model builds its own graph on it.
"""

from collections.abc import Collection, Sequence
from typing import Any

import pymc as pm
from pytensor.graph import Apply, Variable

from pymc_sbfa.internals.hooks import Checkpoint, is_cut_from_vector, refuse_in_jax

ADVICE = (
    "Call pm.sample() without step= and nuts_sampler=, or give PyMC's steps only your own "
    "variables, as in pm.NUTS([...])."
)
NO_GRADIENT = (
    "The variables of a FactorModel cannot be sampled with NUTS or any other gradient method, "
    f"since their number changes from draw to draw. {ADVICE}"
)
NO_MODE = (
    "pm.find_MAP cannot fit a FactorModel: the number of its parameters is unknown, and densities "
    "of different dimensions have no common maximum. Call pm.sample(), and read the most probable "
    "factors from sbfa.summary."
)


def is_tied(rv: Variable | None) -> bool:
    """Say whether a random variable is the loadings or the indicators of a factor model."""
    return rv is not None and getattr(rv.owner.op, "is_tied", False)


def tied_message(name: str | None) -> str:
    return (
        f"PyMC's generic steps and pm.sample_smc cannot sample {name!r}, because the loadings and "
        f"their pattern of zeros must move together. {ADVICE}"
    )


def refuse_split(model: pm.Model, left: Collection[Variable]) -> None:
    """Refuse a call in which another step has the indicators, and the loadings are `left` to ours.

    PyMC's binary steps only evaluate the density, so no guard in the graph meets them.
    """
    names = {variable.name for variable in left}
    tied = list(filter(is_tied, model.free_RVs))
    for rv in tied:
        pattern = rv.owner.inputs[1]
        if rv.name in names and pattern in tied and pattern.name not in names:
            raise ValueError(tied_message(pattern.name))


class NotInVector(Checkpoint):
    """Refuses a value that is cut from one flat vector of parameters.

    PyMC's generic steps, its SMC kernels and its optimisers move such a vector, which they put in
    the place of their variables with ``join_nonshared_inputs``. The other variables become shared
    ones, so a step on the user's own variables passes.
    """

    __props__ = ("message",)

    def __init__(self, message: str) -> None:
        self.message = message

    def make_node(self, value: Variable) -> Apply:
        if is_cut_from_vector(value):
            raise ValueError(self.message)
        return Apply(self, [value], [value.type()])

    def pullback(self, inputs: Sequence, outputs: Sequence, cotangents: Sequence) -> list:
        return list(cotangents)

    L_op = pullback  # Its name under PyMC 5.


class NotOptimised(NotInVector):
    """Refuses a gradient too, with an error that no optimiser takes as a cue to do without."""

    def pullback(self, inputs: Sequence, outputs: Sequence, cotangents: Sequence) -> list:
        raise ValueError(self.message)

    L_op = pullback


def _calls_kernel(op: Any) -> bool:
    """Tell our own Ops from guards and random variables, which consist of PyTensor's."""
    is_own = type(op).__module__.startswith("pymc_sbfa.")
    return is_own and not isinstance(op, NotInVector) and not hasattr(op, "inner_outputs")


refuse_in_jax(
    _calls_kernel,
    "A FactorModel cannot be compiled in JAX mode, because its kernels are written for Numba. "
    'Leave out compile_kwargs= and backend=, or use compile_kwargs={"mode": "NUMBA"}.',
)
