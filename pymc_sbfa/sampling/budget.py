"""How many draws and chains to run, and how much memory their trace takes."""

import logging
import math
import multiprocessing
import os
import warnings
from collections.abc import Mapping
from numbers import Integral
from typing import Any

import numpy as np
import pymc as pm

from pymc_sbfa.distributions.evaluation import shape_of
from pymc_sbfa.memory import available_memory
from pymc_sbfa.posterior.pivots.selection import MIN_DRAWS
from pymc_sbfa.sampling.trace import can_be_lean, stored_variables
from pymc_sbfa.steps.base import read_count

PYMC_DRAWS = PYMC_TUNE = 1000

# Bytes for the stored draws of all chains. With the libraries and the working arrays of `summary`,
# a fit then stays within 3 GB, which a laptop can spare.
BUDGET = 10**9


_log = logging.getLogger("pymc.sbfa")


def with_defaults(draws: int | None, given: Mapping[str, Any]) -> dict[str, Any]:
    """Settle the numbers of draws, chains and cores as PyMC would."""
    options = {"draws": draws, **given}
    for key, least in {"draws": 0, "tune": 0, "chains": 1, "cores": 1}.items():
        if (value := options.get(key)) is None:
            options.pop(key, None)
        elif not isinstance(value, Integral) or value < least:
            raise ValueError(f"{key} must be a whole number of at least {least}, not {value!r}.")
    options.setdefault("draws", PYMC_DRAWS)
    options.setdefault("cores", min(4, (os.cpu_count() or 1) // 2 or 1))
    options.setdefault("chains", max(2, options["cores"]))
    if multiprocessing.current_process().daemon:  # A pool's worker, which may start no process.
        options["cores"] = 1
    return options


def bytes_per_draw(model: pm.Model, options: Mapping[str, Any]) -> dict[str, int]:
    """Return the size of each stored variable in one draw of one chain."""
    stored = stored_variables(model, options.get("var_names"))
    return {x.name: math.prod(shape_of(x)) * np.dtype(x.dtype).itemsize for x in stored}


def fit_budget(sizes: Mapping[str, int], options: Mapping[str, Any], alone: bool) -> dict[str, Any]:
    """Return the options that store fewer draws, if PyMC's number would exceed the budget.

    Unless our step is `alone`, the tuning draws stay: other steps adapt once for each draw.
    """
    size = sum(sizes.values()) * options["chains"]
    thinning = min(math.ceil(size * PYMC_DRAWS / BUDGET), PYMC_DRAWS // MIN_DRAWS)
    if thinning <= 1:
        return {}
    changes: dict[str, Any] = {"draws": PYMC_DRAWS // thinning}
    step_options, effort = options.get("sbfa") or {}, ""
    if options.get("step") is None and step_options.get("sweeps") is None:
        asked = read_count("thinning", step_options.get("thinning", 1))
        changes["sbfa"] = {**step_options, "thinning": asked * thinning}
        effort = f", with {thinning} times the sweeps each"
        if alone and options.get("tune") is None:
            changes["tune"] = PYMC_TUNE // thinning
    if not options.get("quiet"):
        _log.info(
            f"{PYMC_DRAWS:,} draws a chain would take {size * PYMC_DRAWS / 1e9:.2g} GB. Storing "
            f"{changes['draws']} ({size * changes['draws'] / 1e9:.2g} GB){effort}. "
            "Pass draws= for another number."
        )
    return changes


def check_memory(sizes: Mapping[str, int], options: Mapping[str, Any], merged: bool) -> None:
    """Warn if the trace will not fit. It is `merged` if the chains arrive as separate results."""
    draws, tune = options["draws"], options.get("tune", PYMC_TUNE)
    if can_be_lean(options):
        held = 2 * draws if merged else draws
    else:  # PyMC holds the tuning draws to the end, and then copies what it returns.
        held = 2 * draws + tune * (1 if options.get("discard_tuned_samples", True) else 2)
    needed = sum(sizes.values()) * options["chains"] * held
    if needed > (available := available_memory()):
        warnings.warn(
            f"The trace will need about {needed / 1e9:.3g} GB, most of it for "
            f"{max(sizes, key=sizes.__getitem__)}, but only {available / 1e9:.3g} GB of memory "
            "are available. Store fewer draws, with more sweeps each (thinning=), run "
            "fewer chains, lower max_factors, leave variables out with var_names=, or keep the "
            "trace on disk with trace=.",
            stacklevel=3,
        )
