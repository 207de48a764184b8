"""The descriptions of parameters that many functions share, written once."""

import inspect
import re
from collections.abc import Callable
from typing import Any, TypeVar

Documented = TypeVar("Documented", bound=Callable[..., Any])

PARAMETERS = {
    "idata": "idata : InferenceData or DataTree\n    The result of ``fit`` or of ``pm.sample``.",
    "name": "name : str, optional\n    The factor model, if the result holds several.",
    "fitted": "fitted : str, optional\n    The name of the factor model, if `idata` holds several.",
    "pivots": "pivots : sequence, optional\n    As in ``identify``; the most visited by default.",
    "data": (
        "data : data frame or array, optional\n"
        "    Other rows than the fitted ones, in the same units, with NaN for missing values.\n"
        "    Columns are matched by label if they have labels, and otherwise by position."
    ),
    "covariates": (
        "covariates : data frame, optional\n"
        "    Those of the new rows, if the model has any, in the form that the fitted ones had."
    ),
    "mu": (
        "mu : array, pandas object or xarray.DataArray, optional\n"
        "    The mean of the rows, if the result does not hold it or it differs from row to row.\n"
        "    A DataArray may have the result's chain, draw, row and variable dimensions."
    ),
    "random_seed": (
        "random_seed : int or numpy.random.Generator, optional\n    The source of randomness."
    ),
    "stacking": (
        "stacking : bool\n"
        "    Weight the chains by ``stacking_weights``, for chains that stay in different modes."
    ),
    "without": (
        "without : label, position or sequence of them, optional\n"
        "    The pivots of factors to take out, such as a market factor. Only the draws that have\n"
        "    them are used. Correlated factors may be named, and take along what they share."
    ),
    "prob": "prob : float\n    The probability of the equal-tailed intervals.",
    "matched": (
        "matched : bool, optional\n"
        "    Whether to show the matched factors of ``summary``, from all usable draws, and not\n"
        "    the paper's view. By default, only if some have been named or no draw is identified."
    ),
    "numbers": (
        "numbers : bool, optional\n"
        "    Whether to write each value in its cell. By default, only if the cells have room."
    ),
    "ax": (
        "ax : matplotlib.axes.Axes, optional\n"
        "    Where to draw; a new figure by default. The function returns these axes."
    ),
}


def shared_parameters(function: Documented) -> Documented:
    """Complete a docstring with those parameters of the signature that it does not describe."""
    if not function.__doc__:  # Python's -OO strips them.
        return function
    summary, *sections = re.split(r"\n\n(?=.+\n-+\n)", inspect.cleandoc(function.__doc__))
    heading, names = "Parameters\n----------", inspect.signature(function).parameters
    own = sections.pop(0) if sections and sections[0].startswith(heading) else ""
    entries = PARAMETERS | {x[1]: x[0] for x in re.finditer(r"(?m)^(\w+).* : .*(\n .*)*", own)}
    parameters = "\n".join([heading, *(entries[name] for name in names if name in entries)])
    function.__doc__ = "\n\n".join([summary, parameters, *sections])
    return function
