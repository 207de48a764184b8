"""Checks on the call of ``pm.sample`` that is under way.

PyMC tells a step neither how many draws it will store nor which other samplers were asked for, so
these checks read the call's arguments from the stack. They only ever produce a message.
"""

import inspect
import math
import warnings
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import psutil
import pymc as pm
from pymc.distributions.distribution import _support_point
from pymc.step_methods.compound import flatten_steps

from pymc_sbfa.distributions.base import FactorRV
from pymc_sbfa.distributions.evaluation import shape_of
from pymc_sbfa.distributions.indicators import IndicatorsRV
from pymc_sbfa.distributions.loadings import LoadingsRV
from pymc_sbfa.distributions.ops import ADVICE, NO_GRADIENT
from pymc_sbfa.distributions.positive import NoiseRV


def _arguments() -> dict[str, Any]:
    frame = inspect.currentframe()
    while frame:
        # By name, since pm.sample itself may have been wrapped or replaced.
        function = frame.f_globals.get("__name__"), frame.f_code.co_name
        if function == ("pymc.sampling.mcmc", "sample"):
            return dict(frame.f_locals)
        frame = frame.f_back
    return {}


@_support_point.register(NoiseRV)
def _start_and_check(op: NoiseRV, *inputs: Any) -> Any:
    """Check ``step=`` when PyMC asks for a start, as it then calls no other code of ours."""
    call = _arguments()
    if call.get("step") is not None:
        given = call.get("provided_steps", [])
        _refuse_generic_steps(call["model"], [s for step in given for s in flatten_steps(step)])
        check_memory(call["model"])
    return _support_point.dispatch(FactorRV)(op, *inputs)


def _refuse_generic_steps(model: pm.Model, steps: list) -> None:
    """Refuse PyMC's steps where they would reject every proposal, and so report their start."""
    for step in steps:
        for rv in map(model.values_to_rvs.get, step.vars):
            tied = isinstance(rv.owner.op, IndicatorsRV | LoadingsRV)
            if tied and type(step).__module__.startswith("pymc."):
                raise ValueError(
                    f"{type(step).__name__} cannot sample {rv.name!r}, because the loadings and "
                    f"their pattern of zeros must move together. {ADVICE}"
                )


def refuse_external_sampler() -> None:
    """Say what to do, where PyMC would only say that the model is not differentiable."""
    if (sampler := _arguments().get("nuts_sampler")) not in (None, "pymc"):
        raise ValueError(f"nuts_sampler={sampler!r} cannot sample this model. {NO_GRADIENT}")


def check_memory(model: pm.Model) -> None:
    """Warn if the trace will not fit in memory."""
    call = _arguments()
    if not call or call.get("trace") is not None:
        return
    names = call.get("var_names")
    stored = [v for v in model.unobserved_RVs if names is None or v.name in names]
    sizes = {v.name: math.prod(shape_of(v)) * np.dtype(v.dtype).itemsize for v in stored}
    tune = 1000 if call.get("tune") is None else call["tune"]
    # PyMC holds the tuning draws to the end, and then copies the others.
    needed = sum(sizes.values()) * (call.get("chains") or 2) * (tune + 2 * call["draws"])
    if needed > (available := _available_memory()):
        warnings.warn(
            f"The trace will need about {needed / 1e9:.3g} GB, most of it for "
            f"{max(sizes, key=sizes.__getitem__)}, but only {available / 1e9:.3g} GB of memory "
            'are available. Store fewer draws, with more sweeps each (sbfa={"sweeps": n}), run '
            "fewer chains, lower max_factors, or leave variables out with var_names=.",
            stacklevel=2,
        )


def _available_memory() -> float:
    """Return the free memory, within the limits set on this process and its container."""
    available, process = float(psutil.virtual_memory().available), psutil.Process()
    usage = process.memory_info()
    if hasattr(process, "rlimit"):
        for resource, used in ((psutil.RLIMIT_AS, usage.vms), (psutil.RLIMIT_DATA, usage.data)):
            limit, _ = process.rlimit(resource)
            if limit != psutil.RLIM_INFINITY:
                available = min(available, limit - used)
    for path in ("memory.max", "memory/memory.limit_in_bytes"):
        with suppress(OSError, ValueError):  # No container, or no limit.
            available = min(available, int(Path("/sys/fs/cgroup", path).read_text()) - usage.rss)
    return available
