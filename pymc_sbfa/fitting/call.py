"""The function `fit`."""

import inspect
import logging
import warnings
from dataclasses import replace
from difflib import get_close_matches
from typing import Any

import pymc as pm

from pymc_sbfa.compat import InferenceData, from_groups, get_groups
from pymc_sbfa.data import DataWarning
from pymc_sbfa.fitting.choices import Choice, choose, coarser, least_misfit, settled
from pymc_sbfa.fitting.listing import Caller, write_call
from pymc_sbfa.model import FactorModel
from pymc_sbfa.model.arguments import Arguments
from pymc_sbfa.model.declaration import declare
from pymc_sbfa.model.inputs import Input, read_input
from pymc_sbfa.model.specification import settle
from pymc_sbfa.sampling import sample
from pymc_sbfa.sampling.budget import with_defaults
from pymc_sbfa.sampling.checks import log_convergence, log_divergences
from pymc_sbfa.sampling.rounds import MAX_R_HAT, MIN_ESS, HopelessError, sample_until_converged

_log = logging.getLogger("pymc.sbfa")


def fit(
    data: Any,
    *,
    name: str = "fa",
    chains: int = 4,
    cores: int | None = None,
    random_seed: Any = None,
    progressbar: bool = True,
    quiet: bool = False,
    **options: Any,
) -> InferenceData:
    """Choose a factor model for the data, print it, and sample until it has converged.

    It chooses ``order``, ``misfit``, ``ridge`` and ``likelihood``, but never ``correlated``, which
    is a question about the subject. Inside a ``with pm.Model()`` block it adds to that model.

    Sampling ends when R-hat is at most 1.01 with 400 effective draws, or when a budget of sweeps
    is spent, which is then reported. Ctrl-C returns the draws so far. If the chains stay far apart
    under a misfit that it chose, it prints a model with a larger one, and starts again.

    Parameters
    ----------
    data : data frame, array or AnnData
        Observations in rows and variables in columns, or a matrix with ``n_observations=``.
    name : str
        The name of the factor model, and the prefix of its variables.
    chains : int
        The number of chains.
    cores : int, optional
        How many chains run at once. The draws do not depend on it.
    random_seed : int or numpy.random.Generator, optional
        The same seed gives the same result.
    progressbar : bool
        Whether to show the progress.
    quiet : bool
        Show neither the model nor the progress. Problems are still reported.
    **options
        Any argument of `FactorModel`, such as ``correlated="auto"``. What is given here stands.

    Returns
    -------
    InferenceData or DataTree
        What ``pm.sample`` returns. The posterior's attributes ``fa_call`` and ``fa_converged``
        hold the printed model, and whether it converged.

    Examples
    --------
    >>> idata = sbfa.fit(sbfa.datasets.load_holzinger_swineford(), correlated=3, random_seed=1)
    >>> print(sbfa.summary(idata))
    """
    with_defaults(None, {"chains": chains, "cores": cores})  # Refused before the model changes.
    outer = pm.Model.get_context(error_if_none=False)
    model = pm.Model() if outer is None else outer
    has_others = bool(model.named_vars)
    with model:
        given, choices = declare_chosen(name, data, options)
    caller = Caller(inspect.currentframe().f_back)  # type: ignore[union-attr]

    def announce(chosen: dict[str, Choice]) -> str:
        call = write_call(name, data, chosen, caller, has_others)
        if not quiet:
            print(call, flush=True)
        return call

    run: dict[str, Any] = {"chains": chains, "cores": cores, "random_seed": random_seed}
    run["progressbar"] = progressbar and not quiet
    # A model of the user's cannot be declared again.
    fallback = coarser(choices) if outer is None and "misfit" not in options else None
    try:
        call = announce(choices)
        idata = sample_until_converged(model, **run, is_trial=fallback is not None)
    except HopelessError as trial:
        assert fallback is not None
        model, call = _declare_again(name, data, given, fallback), announce(fallback)
        idata = sample_until_converged(model, **run, share=trial.left)
    groups = get_groups(idata)
    posterior = groups["posterior"].assign_attrs({f"{given.name}_call": call})
    idata = from_groups(groups | {"posterior": posterior}, idata)
    if not posterior.attrs[f"{given.name}_converged"]:
        _report_shortfall(bool(posterior.attrs.get("interrupted")))
        log_convergence(idata, model)
    else:
        log_divergences(idata)
    return idata


def declare_chosen(
    name: str, data: Any, options: dict[str, Any]
) -> tuple[Input, dict[str, Choice]]:
    """Do as `FactorModel` does, and choose between its steps."""
    model, arguments = pm.modelcontext(None), _read_arguments(name, data, options)
    given = read_input(model, arguments)
    choices = {key: Choice(value) for key, value in options.items()}
    choices |= choose(given, arguments, taken=options)
    values = {key: choice.value for key, choice in choices.items()}
    least = 0.0 if "misfit" in options else least_misfit(given.table, arguments)
    specification = settle(replace(arguments, **values), given, least)
    declare(model, specification)
    return given, choices | settled(choices, specification, least)


def _declare_again(name: str, data: Any, given: Input, choices: dict[str, Choice]) -> pm.Model:
    values = {key: choice.value for key, choice in choices.items()}
    with pm.Model() as model, warnings.catch_warnings(action="ignore", category=DataWarning):
        declare(model, settle(_read_arguments(name, data, values), given))
    return model


def _read_arguments(name: str, data: Any, options: dict[str, Any]) -> Arguments:
    defaults = FactorModel.__kwdefaults__ or {}
    for key in options.keys() - defaults:
        if any(key in inspect.signature(x).parameters for x in (sample, pm.sample)):
            raise TypeError(
                f"fit takes no {key}=, since it decides how to sample. Declare the model that fit "
                f"prints, and pass {key}= to sbfa.sample."
            )
        known = [*defaults, *(fit.__kwdefaults__ or ())]
        close = "".join(f" Did you mean {x}=?" for x in get_close_matches(key, known, 1))
        raise TypeError(f"Neither fit nor FactorModel has an argument {key}=.{close}")
    return Arguments(name, data, **defaults | options)


def _report_shortfall(is_interrupted: bool) -> None:
    cause = "Sampling was interrupted" if is_interrupted else "The budget of sweeps was spent"
    _log.warning(
        f"{cause} before the chains had converged (R-hat of at most {MAX_R_HAT}, and {MIN_ESS} "
        "effective draws). sbfa.summary says what can be relied on. For a longer run, declare the "
        "printed model and call sbfa.sample(thinning=3)."
    )
