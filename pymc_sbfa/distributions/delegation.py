"""An Op that asks a likelihood's `Observations`, where a density has no graph of its own."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import grad_not_implemented
from pytensor.graph import Apply, Op
from pytensor.tensor import TensorVariable

from pymc_sbfa.distributions.guards import NO_GRADIENT
from pymc_sbfa.internals.hooks import run_in_numba
from pymc_sbfa.likelihoods.base import Observations, is_equal


class Ask(Op):
    """Call ``kind(fixed).method(fixed | drawn)``, where the last two are the inputs by role."""

    __props__ = ("kind", "method", "ndim", "fixed", "drawn")

    def __init__(
        self, kind: type[Observations], method: str, ndim: int, fixed: tuple, drawn: tuple
    ) -> None:
        self.kind, self.method, self.ndim, self.fixed, self.drawn = kind, method, ndim, fixed, drawn
        self._last: Observations | None = None  # It keeps what it has estimated from the data.

    def __str__(self) -> str:
        return f"{self.kind.__name__}.{self.method}"

    def make_node(self, *inputs: Any) -> Apply:
        output = pt.tensor(dtype="float64", shape=(None,) * self.ndim)
        return Apply(self, list(map(pt.as_tensor, inputs)), [output])

    def perform(self, node: Apply, inputs: Sequence, outputs: Sequence) -> None:
        values, last = dict(zip(self.fixed + self.drawn, inputs, strict=True)), self._last
        if last is None or not all(is_equal(values[x], last.inputs[x]) for x in self.fixed):
            last = self._last = self.kind({role: np.array(values[role]) for role in self.fixed})
        outputs[0][0] = np.array(getattr(last, self.method)(values), float, order="C")

    def pullback(self, inputs: Sequence, outputs: Sequence, cotangents: Sequence) -> list:
        return [grad_not_implemented(self, i, x, NO_GRADIENT) for i, x in enumerate(inputs)]

    L_op = pullback  # Its name under PyMC 5.


def ask(
    kind: type[Observations], method: str, ndim: int, fixed: Mapping, drawn: Mapping
) -> TensorVariable:
    op = Ask(kind, method, ndim, tuple(fixed), tuple(drawn))
    return op(*fixed.values(), *drawn.values())


run_in_numba(Ask)
