"""The factors of a finished fit, as ordinary variables of the user's own PyMC model.

The measurement comes first (Rosseel and Loh 2022; Levy 2023), so that nothing in the second model
can change what the factors mean.
"""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from pymc_sbfa.compat import InferenceData
from pymc_sbfa.data import read_new_rows
from pymc_sbfa.data.lint import FEW_ROWS
from pymc_sbfa.data.messages import name_labels
from pymc_sbfa.data.read.labels import is_reordering
from pymc_sbfa.distributions.evaluation import shape_of
from pymc_sbfa.docstrings import shared_parameters
from pymc_sbfa.model.inputs import check_dim, read_coords
from pymc_sbfa.posterior.draws.result import Result, read_result
from pymc_sbfa.posterior.predict.evidence import factor_positions, read_evidence, scale_errors
from pymc_sbfa.posterior.predict.rows import Rows, read_rows
from pymc_sbfa.posterior.report.advice import convergence_warnings

MAX_SCALE_ERROR = 0.15
"""Beyond this, effects on an outcome are more than about 5% too small."""


@shared_parameters
def Factors(
    name: str,
    idata: InferenceData,
    data: Any = None,
    covariates: Any = None,
    *,
    mu: Any = None,
    fitted: str | None = None,
) -> TensorVariable:
    """Add each row's factors, given its answers, so that an outcome can depend on them.

    They are rows by factors, with the order, names and signs of `summary`. Unlike scores they keep
    their uncertainty, so effects on an outcome do not come out too small.

    Parameters
    ----------
    name : str
        The name of the variable, whose dimensions are ``<name>_row`` and ``<name>_factor``.

    Examples
    --------
    >>> with pm.Model():  # doctest: +SKIP
    ...     f = sbfa.Factors("f", sbfa.fit(items, correlated=2))
    ...     slope = pm.Normal("slope", dims="f_factor")
    ...     pm.Bernoulli("dropout", logit_p=pm.Normal("base") + f @ slope, observed=dropout)
    """
    result, rows, names = _read(idata, fitted, data, mu, covariates)
    evidence, dims = read_evidence(result, rows), _add_dims(name, rows.labels, names)
    mean = pm.Data(f"{name}_mean", evidence.mean, dims=dims[:2])
    root = pm.Data(f"{name}_root", evidence.root, dims=dims)
    unit = pm.Normal(f"{name}_unit", dims=dims[::2])
    return pm.Deterministic(name, mean + (root * unit[:, None]).sum(axis=-1), dims=dims[:2])


@shared_parameters
def Measurement(
    name: str,
    factors: Any,
    idata: InferenceData,
    data: Any = None,
    covariates: Any = None,
    *,
    mu: Any = None,
    fitted: str | None = None,
) -> TensorVariable:
    """Observe factors that follow a model of your own, through each row's answers.

    The observed variable is not the answers, but a summary of them with one number for each factor
    and a noise of one. A row with no answers says nothing, and so stands for a gap or a forecast.

    Parameters
    ----------
    name : str
        The name of the variable, whose dimensions are ``<name>_row`` and ``<name>_factor``.
    factors : PyMC expression
        Rows by factors, with the order and signs of `summary`. A single factor may be a vector.
    """
    result, rows, names = _read(idata, fitted, data, mu, covariates)
    factors = _check_factors(pt.as_tensor(factors), rows.labels, names)
    evidence, dims = read_evidence(result, rows), _add_dims(name, rows.labels, names)
    weights = pm.Data(f"{name}_weights", evidence.weights, dims=dims)
    summary = pm.Data(f"{name}_summary", evidence.summary, dims=dims[:2])
    mean = (weights * factors[:, None]).sum(axis=-1)
    return pm.Normal(name, mean, 1.0, observed=summary, dims=dims[:2])


def _read(
    idata: InferenceData, fitted: str | None, data: Any, mu: Any, covariates: Any
) -> tuple[Result, Rows, pd.Index]:
    try:
        result = read_result(idata, fitted)
    except ValueError as error:
        raise ValueError(str(error).replace("with name=", "with fitted=")) from None
    result.usable_draws()
    if not len(names := result.matching.names[result.matching.reported]):
        raise ValueError(
            f"The fit {result.name!r} has no factor, so its rows measure nothing. Read its "
            "summary, and use the variables themselves in your model."
        )
    if result.is_matrix and data is not None and mu is None:
        data, mu = _around_own_mean(result, data)
    rows = read_rows(result, data, mu, covariates)
    for message in _doubts(result):
        warnings.warn(message, stacklevel=3)
    return result, rows, names


def _around_own_mean(result: Result, data: Any) -> tuple[pd.DataFrame, Any]:
    """A matrix has no means, and a correlation matrix no units. Enough rows bring their own."""
    table = read_new_rows(data, result.labels, {})
    frame = pd.DataFrame(table.values, table.rows, table.columns)
    if (table.statistics.counts < FEW_ROWS).any() or table.statistics.is_constant.any():
        return frame, None
    frame = frame / frame.std() if np.allclose(result.observed.values.diagonal(), 1.0) else frame
    return frame, frame.mean()


def _doubts(result: Result) -> Iterator[str]:
    """Say why the loadings should not be taken as known, if there is a reason."""
    troubles, matching = convergence_warnings(result), result.matching
    if troubles or not result.draws.attrs.get(result.key("converged"), 1):
        yield (
            "The factor model has not converged, so this model rests on loadings that may be "
            f"wrong. {' '.join(troubles) or 'sbfa.summary says what can be relied on.'}"
        )
    errors = scale_errors(result)
    if len(vague := matching.names[matching.reported][errors > MAX_SCALE_ERROR]):
        yield (
            f"The loadings on the {name_labels('factor', vague)} are too uncertain to be taken as "
            f"known: their common size is in doubt by {errors.max():.0%}. Effects may come out too "
            "small, and their intervals too narrow. Fit more rows or items, or fewer factors."
        )


def _check_factors(factors: TensorVariable, rows: pd.Index, names: pd.Index) -> TensorVariable:
    shape, wanted, model = shape_of(factors), (len(rows), len(names)), pm.modelcontext(None)
    if shape != wanted and (*shape, 1) != wanted:
        raise ValueError(
            f"factors has the shape {shape}, but must have {wanted}: a row for each row of the "
            f"data, and a column for each of the {name_labels('factor', names)}. Pass other rows "
            "as data=, with empty ones for gaps and forecasts."
        )
    dims = model.named_vars_to_dims.get(factors.name, ())
    of_rows, of_factors = (read_coords(model, dim) for dim in (*dims, None, None)[:2])
    if of_rows is not None and is_reordering(of_rows, rows):
        raise ValueError("factors has the data's rows in another order. Give both the same order.")
    if of_factors is not None and (np.diff(factor_positions(of_factors, names)) < 0).any():
        raise ValueError(
            f"factors has its columns in the order {of_factors.tolist()}, but the fit has "
            f"{names.tolist()}. Give the coords of {dims[1]!r} in the fit's order."
        )
    return factors if len(shape) == 2 else factors[:, None]


def _add_dims(name: str, rows: pd.Index, factors: pd.Index) -> tuple[str, ...]:
    model = pm.modelcontext(None)
    roles = {"row": rows, "factor": factors, "factor_bis": factors}
    coords = {f"{model.name_for(name)}_{role}": labels for role, labels in roles.items()}
    for dim, labels in coords.items():
        check_dim(model, dim, labels)
    model.add_coords({dim: labels for dim, labels in coords.items() if dim not in model.coords})
    return tuple(coords)
