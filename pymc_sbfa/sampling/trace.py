"""A trace that holds each stored draw once, and no tuning draw.

PyMC's own trace holds the tuning draws to the end, and is then copied into the result, which takes
three times the result's memory. Ours writes all chains into the arrays that the result will have.
PyMC labels placeholders of the same shapes, which take no memory, and the two are then exchanged.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pymc as pm
from pymc.backends import NDArray
from pytensor.graph import Variable

from pymc_sbfa.compat import InferenceData, from_groups, get_groups
from pymc_sbfa.distributions.evaluation import Evaluator
from pymc_sbfa.internals.hooks import after_conversion
from pymc_sbfa.kernels.core.counting import describe_pattern
from pymc_sbfa.model.scope import DERIVED
from pymc_sbfa.posterior.draws.storage import flags_as_coords, model_names
from pymc_sbfa.steps.discovery import is_ours

_NO_BYTES = np.dtype([])


class LeanTrace(NDArray):
    """PyMC makes a shallow copy for each chain, so all write to the same `kept` and `lengths`."""

    def __init__(self, chains: int = 1, **options: Any) -> None:
        super().__init__(**{"var_shapes": {}, "var_dtypes": {}} | options)
        self.kept: dict[str, np.ndarray] = {}
        self.lengths = [0] * chains

    def record(self, point: Mapping, sampler_stats: Sequence = (), *, in_warmup: bool) -> None:
        if not in_warmup:
            values, position = self.fn(*point.values()), self.lengths[self.chain]
            if position == 0:
                self._allocate(dict(zip(self.varnames, values, strict=True)))
            for array, value in zip(self.kept.values(), values, strict=True):
                array[self.chain, position] = value
            self.lengths[self.chain] += 1
        for series, stats in zip(self._stats, sampler_stats, strict=True):
            for key, value in stats.items():
                series[key][self.draw_idx] = value
        self.draw_idx += 1

    def _allocate(self, draw: Mapping[str, np.ndarray]) -> None:
        self.samples = {key: np.empty((self.draws, *x.shape), _NO_BYTES) for key, x in draw.items()}
        if not self.kept:
            size = len(self.lengths), self.draws - self.draw_idx
            self.kept |= {key: np.empty((*size, *x.shape), x.dtype) for key, x in draw.items()}

    def fill(self, idata: InferenceData) -> InferenceData:
        """Put the draws in the place of the placeholders."""
        groups = get_groups(idata)
        posterior = groups["posterior"]
        # After an interruption PyMC keeps the longest chains, and cuts them to one length.
        n_draws = posterior.sizes["draw"]
        complete = np.array(self.lengths) >= n_draws
        kept = slice(None) if complete.all() else complete, slice(n_draws)
        filled = posterior.copy(data={key: self.kept[str(key)][kept] for key in posterior})
        return for_arviz(from_groups(groups | {"posterior": filled}, idata))


def for_arviz(idata: InferenceData) -> InferenceData:
    """Apply `flags_as_coords` to a posterior of factor models, and leave any other result alone."""
    groups = get_groups(idata)
    names = model_names(groups.get("constant_data", ()))
    drawn = groups.keys() & {"posterior", "warmup_posterior"}
    if not (names and drawn):
        return idata
    return from_groups(groups | {key: flags_as_coords(groups[key], names) for key in drawn}, idata)


after_conversion(for_arviz)


def stored_variables(model: pm.Model, var_names: Sequence[str] | None) -> list[Variable]:
    """Return the random variables and deterministics that a trace will hold."""
    if var_names is None:
        return model.unobserved_RVs
    stored = [variable for variable in model.unobserved_RVs if variable.name in var_names]
    if unknown := sorted(set(var_names) - {variable.name for variable in stored}):
        raise ValueError(
            f"var_names lists {unknown}, but the model's unobserved variables are "
            f"{[variable.name for variable in model.unobserved_RVs]}."
        )
    return stored


def traced(model: pm.Model, var_names: Sequence[str] | None) -> dict[str, Any]:
    """Return the options of a trace that is handed to PyMC, which then ignores ``var_names``."""
    if var_names is None:
        return {"model": model}
    return {"model": model, "vars": model.replace_rvs_by_values(stored_variables(model, var_names))}


def can_be_lean(options: Mapping[str, Any]) -> bool:
    """Say whether nothing reads the trace before ``pm.sample`` returns, and tuning is dropped."""
    conversion = options.get("idata_kwargs") or {}
    return (
        options.get("trace") is None
        and options.get("callback") is None
        and options.get("return_inferencedata", True)
        and options.get("discard_tuned_samples", True)
        and not any(conversion.get(key) for key in ("log_likelihood", "log_prior"))
    )


def sample_lean(
    model: pm.Model, kind: type[LeanTrace] = LeanTrace, **options: Any
) -> InferenceData:
    """Call ``pm.sample`` with a `LeanTrace`."""
    names = options.pop("var_names", None)
    shortcut = trace_options(model) if names is None else {}
    trace = kind(options["chains"], **traced(model, names), **shortcut)
    return trace.fill(pm.sample(model=model, **options | {"trace": trace}))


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
