"""A draw's deterministics, with no graph compiled if all of them summarise a pattern."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pymc as pm

from pymc_sbfa.distributions.evaluation import Evaluator
from pymc_sbfa.kernels.core.counting import describe_pattern
from pymc_sbfa.model.scope import DERIVED
from pymc_sbfa.steps.discovery import is_ours


def trace_options(model: pm.Model) -> dict[str, Any]:
    """Return ``vars`` and ``fn`` for a trace of all variables, or nothing if PyMC must compile."""
    free = [rv.name for rv in model.free_RVs]
    if not all(map(is_ours, model.free_RVs)):
        return {}
    names = [key.removesuffix("_indicators") for key in free if key.endswith("_indicators")]
    derived = [f"{name}_{role}" for name in names for role in DERIVED]
    if derived != [variable.name for variable in model.deterministics]:
        return {}
    patterns = [
        (free.index(f"{name}_indicators"), Evaluator(model, model[f"{name}_order"], {})({}))
        for name in names
    ]
    return {"vars": model.unobserved_RVs, "fn": _with_summaries(patterns)}


def _with_summaries(patterns: list[tuple[int, np.ndarray]]) -> Callable[..., list[np.ndarray]]:
    patterns = [(position, np.array(places, np.int64)) for position, places in patterns]

    def values(*point: np.ndarray) -> list[np.ndarray]:
        outputs = list(point)
        for position, places in patterns:
            outputs += map(np.asarray, describe_pattern(point[position], places))
        return outputs

    return values
