"""The function `sample`."""

import multiprocessing
from collections.abc import Sequence
from concurrent.futures import Executor
from numbers import Integral
from typing import Any

import pymc as pm
from pymc.sampling.parallel import _cpu_count
from pymc.stats.convergence import log_warnings
from pymc.step_methods.compound import flatten_steps

from pymc_sbfa.compat import InferenceData, to_inference_data
from pymc_sbfa.distributions.guards import NO_GRADIENT, is_tied, tied_message
from pymc_sbfa.sampling.budget import PYMC_DRAWS, bytes_per_draw, check_memory, fit_budget
from pymc_sbfa.sampling.checks import check_convergence
from pymc_sbfa.sampling.executors import read_executor, sample_on
from pymc_sbfa.sampling.trace import can_be_lean, sample_lean
from pymc_sbfa.steps.discovery import is_ours

_MARK = "_format_version"  # Every factor model has a constant with this ending.


def sample(
    draws: int | None = None,
    *,
    executor: Executor | None = None,
    model: pm.Model | None = None,
    compute_convergence_checks: bool = True,
    **options: Any,
) -> InferenceData:
    """Sample as ``pm.sample`` does, with a convergence check and a trace made for factor models.

    The same arguments and seed give the same draws as ``pm.sample``, unless ``draws`` is left out
    and the data are so wide that fewer are stored.

    Parameters
    ----------
    draws : int, optional
        The number of stored draws of each chain. The default is 1,000 if all chains then take at
        most 1 GB. Otherwise it falls as far as 100, with more sweeps for each draw and fewer
        tuning draws in proportion.
    executor : concurrent.futures.Executor or dask.distributed.Client, optional
        Where to run the chains, one task each. The draws do not depend on it.
    model : pymc.Model, optional
        The model, if the call is outside its ``with`` block.
    compute_convergence_checks : bool
        Whether to log problems of convergence: PyMC's for your own variables, and those that
        `summary` reports for each factor model.
    **options
        Any other argument of ``pm.sample``, such as ``tune``, ``chains`` and ``random_seed``, or
        ``sbfa={...}`` for `FactorStep`.

    Returns
    -------
    InferenceData or DataTree
        What ``pm.sample`` returns.

    Examples
    --------
    >>> with pm.Model():
    ...     sbfa.FactorModel("fa", sbfa.datasets.load_holzinger_swineford())
    ...     idata = sbfa.sample(chains=4, random_seed=1)
    """
    model = pm.modelcontext(model)
    has_factors = any(map(is_ours, model.free_RVs))
    if has_factors:
        _refuse_other_samplers(model, options)
    options = _with_defaults(draws, options) | {"compute_convergence_checks": False}
    if executor is not None:
        executor = read_executor(executor, options)
    if has_factors and options.get("trace") is None:
        sizes = bytes_per_draw(model, options)
        if draws is None:
            options |= fit_budget(sizes, options, alone=all(map(is_ours, model.free_RVs)))
        check_memory(sizes, options, merged=executor is not None)

    if executor is not None:
        result = sample_on(executor, model, **options)
    elif has_factors and can_be_lean(options):
        result = sample_lean(model, **options)
    else:
        result = pm.sample(model=model, **options)

    if compute_convergence_checks and not options.get("quiet"):
        converted = options.get("return_inferencedata", True)
        idata = result if converted else to_inference_data(result, model)
        names = [key.removesuffix(_MARK) for key in model.named_vars if key.endswith(_MARK)]
        log_warnings(check_convergence(idata, model, names))
    return result


def _refuse_other_samplers(model: pm.Model, options: dict[str, Any]) -> None:
    """Give the reason where PyMC would give none, or where no graph and no step can tell."""
    if (sampler := options.get("nuts_sampler")) not in (None, "pymc"):
        raise ValueError(f"nuts_sampler={sampler!r} cannot sample this model. {NO_GRADIENT}")
    given = options.get("step") or []
    for steps in given if isinstance(given, Sequence) else [given]:
        for step in flatten_steps(steps):
            generic = step.vars if type(step).__module__.startswith("pymc.") else []
            if tied := [x.name for x in generic if is_tied(model.values_to_rvs.get(x))]:
                raise ValueError(tied_message(tied[0]))


def _with_defaults(draws: int | None, given: dict[str, Any]) -> dict[str, Any]:
    """Settle the numbers of draws, chains and cores as PyMC would."""
    options = {"draws": draws, **given}
    for key, least in {"draws": 0, "tune": 0, "chains": 1, "cores": 1}.items():
        if (value := options.get(key)) is None:
            options.pop(key, None)
        elif not isinstance(value, Integral) or value < least:
            raise ValueError(f"{key} must be a whole number of at least {least}, not {value!r}.")
    options.setdefault("draws", PYMC_DRAWS)
    options.setdefault("chains", max(2, options.setdefault("cores", min(4, _cpu_count()))))
    if multiprocessing.current_process().daemon:  # A pool's worker, which may start no process.
        options["cores"] = 1
    return options
