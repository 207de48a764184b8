"""The function `fit`."""

import inspect
import warnings
from dataclasses import replace
from difflib import get_close_matches
from typing import Any

import pymc as pm

from pymc_sbfa.compat import InferenceData
from pymc_sbfa.data import DataWarning
from pymc_sbfa.fitting.choices import Choice, choose, least_misfit, settled
from pymc_sbfa.fitting.listing import write_call
from pymc_sbfa.model import FactorModel
from pymc_sbfa.model.declaration import declare
from pymc_sbfa.model.inputs import Arguments, Input, read_input
from pymc_sbfa.model.specification import settle
from pymc_sbfa.sampling import sample
from pymc_sbfa.sampling.budget import with_defaults
from pymc_sbfa.sampling.checks import log_convergence
from pymc_sbfa.sampling.rounds import sample_until_converged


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

    Sampling ends when R-hat is at most 1.01 with 400 effective draws, or when a budget of sweeps is
    spent, which is then reported. Ctrl-C returns the draws so far. The result is like that of
    ``pm.sample``. Its posterior's attributes ``fa_call`` and ``fa_converged`` hold the printed
    model, and whether it converged.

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
    call = write_call(name, choices, has_others)
    if not quiet:
        print(call, flush=True)
    idata = sample_until_converged(
        model,
        chains=chains,
        cores=cores,
        random_seed=random_seed,
        progressbar=progressbar and not quiet,
    )
    idata["posterior"].attrs[f"{given.name}_call"] = call
    log_convergence(idata, model)
    return idata


def fit_briefly(data: Any, options: dict[str, Any], effort: float, **run: Any) -> InferenceData:
    """Do as `fit` does with a share of its budget, and in silence, as one of many fits."""
    name = run.pop("name", "fa")
    with pm.Model(model=None) as model, warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)
        _, choices = declare_chosen(name, data, options)
    idata = sample_until_converged(model, progressbar=False, effort=effort, **run)
    idata["posterior"].attrs[f"{name}_call"] = write_call(name, choices, False)
    return idata


def declare_chosen(
    name: str, data: Any, options: dict[str, Any]
) -> tuple[Input, dict[str, Choice]]:
    """Do as `FactorModel` does, and choose between its steps."""
    model, arguments = pm.modelcontext(None), read_arguments(name, data, options)
    given = read_input(model, arguments)
    choices = {key: Choice(value) for key, value in options.items()}
    choices |= choose(given, arguments, taken=options)
    values = {key: choice.value for key, choice in choices.items()}
    least = 0.0 if "misfit" in options else least_misfit(given.table, arguments)
    specification = settle(replace(arguments, **values), given, least)
    declare(model, specification)
    return given, choices | settled(choices, specification, least)


def read_arguments(name: str, data: Any, options: dict[str, Any]) -> Arguments:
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
