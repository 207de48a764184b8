"""What all random variables of a factor model share."""

from collections.abc import Sequence
from typing import Any

import pytensor.tensor as pt
from pymc import SymbolicRandomVariable
from pymc.pytensorf import normalize_rng_param
from pytensor import function
from pytensor.compile import Mode
from pytensor.graph import Apply, Op
from pytensor.tensor import TensorVariable

from pymc_sbfa.compat import draw_with_next_rng
from pymc_sbfa.distributions.guards import NO_MODE, NotInVector, NotOptimised, tied_message
from pymc_sbfa.internals.hooks import register_logp, register_start


class Stream:
    """Threads one symbolic generator through several draws."""

    def __init__(self, rng: Any) -> None:
        self.rng = rng

    def __call__(self, distribution: Any, *parameters: Any, size: Any = None) -> TensorVariable:
        self.rng, draws = draw_with_next_rng(distribution, *parameters, size=size, rng=self.rng)
        return draws


class FactorRV(SymbolicRandomVariable):
    """A random variable that is defined by static methods ``draw``, ``logp`` and ``start``.

    Each takes the parameters last. The steps know our variables by their Op's class, which
    survives when PyMC copies or transforms a model.
    """

    is_tied = False
    """Whether the variable can move only together with another, as β and δ do."""

    @classmethod
    def build(cls, *parameters: Any, shape: Sequence[int | None]) -> TensorVariable:
        """Make an unnamed variable whose static shape is ``shape``."""
        outer = [normalize_rng_param(None), *map(pt.as_tensor, parameters)]
        inputs, outputs = cls._graph(outer, shape)
        return cls(inputs=inputs, outputs=outputs)(*outer)

    @classmethod
    def _graph(cls, outer: Sequence, shape: Sequence[int | None]) -> tuple[list, list]:
        inner = [variable.type() for variable in outer]
        stream = Stream(inner[0])
        draws = pt.specify_shape(cls.draw(stream, shape, *inner[1:]), shape)
        return inner, [stream.rng, draws]

    make_thunk = Op.make_thunk

    def perform(self, node: Apply, inputs: Sequence, outputs: Sequence) -> None:
        """Draw in Python, where PyTensor would spend a minute on compiling C for one call.

        Any compiled graph has our draws inlined. This runs only when PyMC evaluates a variable
        as it stands, as ``pm.model_to_graphviz`` does in order to learn its shape.
        """
        graph = self._graph(node.inputs, node.outputs[1].type.shape)
        draw = function(*graph, mode=Mode("py", optimizer=None), on_unused_input="ignore")
        outputs[0][0], outputs[1][0] = draw(*inputs)


@register_logp(FactorRV)
def _logp(
    op: FactorRV, values: Sequence, rng: Any, *parameters: Any, use_jacobian: bool = True, **_: Any
) -> TensorVariable:
    (value,) = values
    if not use_jacobian:  # The density that optimisers ask for.
        return NotOptimised(NO_MODE)(op.logp(value, *parameters))
    if op.is_tied:
        value = NotInVector(tied_message(value.name))(value)
    return op.logp(value, *parameters)


@register_start(FactorRV)
def _start(op: FactorRV, rv: TensorVariable, rng: Any, *parameters: Any) -> TensorVariable:
    return op.start(rv.type.shape, *parameters)
