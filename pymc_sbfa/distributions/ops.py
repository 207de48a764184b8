"""Our computations as PyTensor Ops. As graphs they would take many times longer to compile."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph import Apply, Op
from pytensor.tensor import TensorVariable

from pymc_sbfa.distributions.guards import NO_GRADIENT
from pymc_sbfa.internals.hooks import refuse_observing, run_in_numba
from pymc_sbfa.kernels.core.counting import describe_pattern
from pymc_sbfa.kernels.latent.density import low_rank_logp
from pymc_sbfa.kernels.runtime.jit import fingerprint
from pymc_sbfa.likelihoods.base import Observations, is_equal


class DescribePattern(Op):
    """The pivots, r, r_sp and d of a pattern, and whether it passes the counting rule."""

    __props__ = ()
    gufunc_signature = "(m,k),(m)->(k),(),(),(),()"

    def make_node(self, indicators: Any, places: Any) -> Apply:
        indicators = pt.as_tensor(indicators).astype("int8")
        pivots = pt.tensor(dtype="int64", shape=indicators.type.shape[1:])
        counts = [pt.scalar(dtype=dtype) for dtype in ("int64", "int64", "int64", "bool")]
        return Apply(self, [indicators, pt.as_tensor(places)], [pivots, *counts])

    def perform(self, node: Apply, inputs: Sequence, outputs: Sequence) -> None:
        results = describe_pattern(inputs[0].copy(), inputs[1].copy())  # Contiguous and writable.
        for output, result in zip(outputs, results, strict=True):
            output[0] = np.asarray(result)


refuse_observing(
    DescribePattern,
    "A factor model's pivots, n_factors, n_spurious, model_size and identified cannot be fixed "
    "by pm.observe, because they only summarise its indicators. Fix those, or filter the draws.",
)


class LowRankLogp(Op):
    """The log density of each row of residuals under N(0, ββ' + Σ), and its gradient."""

    __props__ = ()
    gufunc_signature = "(t,m),(m,k),(m)->(t),(t,m)"

    def make_node(self, *inputs: Any) -> Apply:
        tensors = [pt.as_tensor(value).astype("float64") for value in inputs]
        logp = pt.tensor(dtype="float64", shape=tensors[0].type.shape[:1])
        return Apply(self, tensors, [logp, tensors[0].type()])

    def perform(self, node: Apply, inputs: Sequence, outputs: Sequence) -> None:
        arrays = (np.require(value, requirements=["C", "W"]) for value in inputs)
        outputs[0][0], outputs[1][0] = low_rank_logp(*arrays)

    def pullback(self, inputs: Sequence, outputs: Sequence, cotangents: Sequence) -> list:
        gradients = [grad_not_implemented(self, i, x, NO_GRADIENT) for i, x in enumerate(inputs)]
        if isinstance(cotangents[1].type, DisconnectedType):
            gradients[0] = cotangents[0][:, None] * outputs[1]
        return gradients

    L_op = pullback  # Its name under PyMC 5.


def _describe(indicators: Any, places: Any) -> tuple:
    pivots, r, n_spurious, size, identified = describe_pattern(indicators.copy(), places.copy())
    return pivots, np.array(r), np.array(n_spurious), np.array(size), np.array(identified)


def _logp(residuals: Any, loadings: Any, sigma2: Any) -> tuple:
    return low_rank_logp(residuals.copy(), loadings.copy(), sigma2.copy())


run_in_numba(DescribePattern, _describe, f"sbfa_{fingerprint(describe_pattern.__module__)}")
run_in_numba(LowRankLogp, _logp, f"sbfa_{fingerprint(low_rank_logp.__module__)}")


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
