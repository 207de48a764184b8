"""The function `sample`."""

from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Executor
from typing import Any

import pymc as pm
from pymc.step_methods.compound import flatten_steps

from pymc_sbfa.compat import InferenceData, to_inference_data
from pymc_sbfa.distributions.guards import NO_GRADIENT, is_tied, tied_message
from pymc_sbfa.sampling.budget import bytes_per_draw, check_memory, fit_budget, with_defaults
from pymc_sbfa.sampling.checks import log_convergence
from pymc_sbfa.sampling.executors import read_executor, sample_on
from pymc_sbfa.sampling.trace import can_be_lean, for_arviz, sample_lean
from pymc_sbfa.steps import FactorStep
from pymc_sbfa.steps.discovery import is_ours


def sample(
    draws: int | None = None,
    *,
    sweeps: int | None = None,
    thinning: int = 1,
    identified_only: bool = False,
    boosting: str | None = "asis",
    working_prior: tuple[float, float] = (1.5, 1.5),
    pivot_moves: tuple[float, float, float] = (1 / 3, 1 / 3, 1 / 2),
    start: tuple[int, int] | None = None,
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
    sweeps : int, optional
        Sweeps for each draw. By default each chain chooses them while it tunes.
    thinning : int
        Multiplies the sweeps that a chain chooses.
    identified_only : bool
        Sample the posterior given that the counting rule holds.
    boosting, working_prior, pivot_moves, start
        The paper's settings of the sampler, as in `FactorStep`.
    executor : concurrent.futures.Executor or dask.distributed.Client, optional
        Where to run the chains, one task each. The draws do not depend on it.
    model : pymc.Model, optional
        The model, if the call is outside its ``with`` block.
    compute_convergence_checks : bool
        Whether to log problems of convergence: PyMC's for your own variables, and those that
        `summary` reports for each factor model.
    **options
        Any other argument of ``pm.sample``, such as ``tune``, ``chains`` and ``random_seed``. Its
        spelling of the step's options, ``sbfa={"sweeps": 4}``, works here too.

    Examples
    --------
    >>> with pm.Model():
    ...     sbfa.FactorModel("fa", sbfa.datasets.load_holzinger_swineford())
    ...     idata = sbfa.sample(chains=4, random_seed=1)
    """
    model = pm.modelcontext(model)
    has_factors = any(map(is_ours, model.free_RVs))
    options = _with_step_options(
        options,
        sweeps=sweeps,
        thinning=thinning,
        identified_only=identified_only,
        boosting=boosting,
        working_prior=working_prior,
        pivot_moves=pivot_moves,
        start=start,
    )
    if has_factors:
        _refuse_other_samplers(model, options)
    options = with_defaults(draws, options) | {"compute_convergence_checks": False}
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

    converted = options.get("return_inferencedata", True)
    if compute_convergence_checks and not options.get("quiet"):
        idata = result if converted else to_inference_data(result, model)
        log_convergence(idata, model)
    return for_arviz(result) if converted else result  # A ZarrTrace converts itself.


def _with_step_options(options: dict[str, Any], **named: Any) -> dict[str, Any]:
    """Put the options that are not at their defaults where PyMC hands them to our step."""
    start = named["start"]
    if any(isinstance(x, Mapping) for x in (start if isinstance(start, list | tuple) else [start])):
        options = {"initvals": named.pop("start")} | options  # Its old name, in PyMC 5.
    defaults = sample.__kwdefaults__ or {}
    given = {key: x for key, x in named.items() if repr(x) != repr(defaults[key])}
    if not given:
        return options
    packed = options.get("sbfa") or {}
    if twice := [key for key in given if key in packed]:
        raise ValueError(f"{twice[0]} is given both by name and in sbfa=. Leave out one.")
    if any(isinstance(step, FactorStep) for step in _given_steps(options)):
        raise ValueError(
            f"{next(iter(given))}= cannot reach the step given in step=. Pass it to FactorStep."
        )
    return options | {"sbfa": {**packed, **given}}


def _given_steps(options: Mapping[str, Any]) -> Iterator[Any]:
    given = options.get("step") or []
    for steps in given if isinstance(given, Sequence) else [given]:
        yield from flatten_steps(steps)


def _refuse_other_samplers(model: pm.Model, options: dict[str, Any]) -> None:
    """Give the reason where PyMC would give none, or where no graph and no step can tell."""
    if (sampler := options.get("nuts_sampler")) not in (None, "pymc"):
        raise ValueError(f"nuts_sampler={sampler!r} cannot sample this model. {NO_GRADIENT}")
    for step in _given_steps(options):
        generic = step.vars if type(step).__module__.startswith("pymc.") else []
        if tied := [x.name for x in generic if is_tied(model.values_to_rvs.get(x))]:
            raise ValueError(tied_message(tied[0]))
