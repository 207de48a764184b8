"""Where we hook into PyMC and PyTensor, for want of a public way."""

import warnings
from collections.abc import Callable
from functools import wraps
from typing import Any

import pymc as pm
from pymc.distributions.distribution import _support_point
from pymc.logprob.abstract import MeasurableOp, _logprob
from pymc.logprob.rewriting import measurable_ir_rewrites_db
from pymc.logprob.utils import get_related_valued_nodes
from pytensor.compile import optdb
from pytensor.compile.ops import TypeCastingOp
from pytensor.graph import Apply, FunctionGraph, Op, Variable, ancestors, node_rewriter
from pytensor.graph.rewriting.basic import GraphRewriter

register_logp, register_start = _logprob.register, _support_point.register


class Checkpoint(TypeCastingOp):
    """An identity in every backend. No rewrite drops it, and it sees each new input."""

    _output_type_depends_on_input_value = True  # So that a replacement calls `make_node`.
    make_thunk = Op.make_thunk  # Not worth compiling C for.


def is_cut_from_vector(value: Variable) -> bool:
    """Say whether ``join_nonshared_inputs`` has made a value a part of one flat vector."""
    return any(source.name == "joined_inputs" for source in ancestors([value]))


def wrap_set_data(model: pm.Model, wrap: Callable[[Callable], Callable]) -> None:
    """Stand between ``pm.set_data`` and one model. The class ``pm.Model`` is left alone."""
    model.set_data = wrap(model.set_data)


def after_conversion(finish: Callable[[Any], Any]) -> None:
    """Pass what ``pm.to_inference_data`` returns, and so the result of ``pm.sample``, to `finish`.

    Neither a model nor a step is ever shown that result.
    """
    convert = pm.to_inference_data
    pm.to_inference_data = wraps(convert)(lambda *args, **kwargs: finish(convert(*args, **kwargs)))


def refuse_observing(kind: type[Op], message: str) -> None:
    """Say why ``pm.observe`` cannot fix the outputs of an Op, where PyMC would find no density."""
    observed = type(f"Observed{kind.__name__}", (MeasurableOp, kind), {})

    @node_rewriter([kind])
    def mark(fgraph: FunctionGraph, node: Apply) -> list | None:
        if isinstance(node.op, MeasurableOp) or not get_related_valued_nodes(fgraph, node):
            return None
        return observed()(*node.inputs)

    @register_logp(observed)
    def refuse(*_: Any, **__: Any) -> None:
        raise ValueError(message)

    measurable_ir_rewrites_db.register(f"sbfa_observed_{kind.__name__}", mark, "basic")


def refuse_in_jax(is_refused: Callable[[Op], bool], message: str) -> None:
    """Say why some Ops cannot be compiled for JAX. PyTensor's own dispatch would import JAX."""

    class Refusal(GraphRewriter):
        def add_requirements(self, fgraph: FunctionGraph) -> None:
            if any(is_refused(getattr(x.op, "core_op", x.op)) for x in fgraph.apply_nodes):
                raise ValueError(message)

        def apply(self, fgraph: FunctionGraph) -> None:
            pass

    optdb.register("sbfa_refuse_jax", Refusal(), "jax", position=0)


def run_in_numba(kind: type[Op], function: Callable | None = None, key: str | None = None) -> None:
    """Give PyTensor's Numba backend a function for an Op, to be cached under `key`.

    Without one it calls the Op's ``perform``, and does not warn that this is slow.
    """
    try:
        from pytensor.link.numba.dispatch import basic
    except (ImportError, AttributeError):  # This backend too rests on Numba's private names.
        return

    @basic.register_funcify_and_cache_key(kind)
    def translate(op: Op, node: Apply, **_: Any) -> tuple[Callable, str | None]:
        if function is not None:
            return basic.numba_njit(function), key
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Numba will use object mode")
            return basic.generate_fallback_impl(op, node), None
