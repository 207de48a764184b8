"""The options that `fit` chooses from the data, each with its reason."""

import math
import warnings
from collections.abc import Container, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pytensor.graph import Variable
from scipy.special import chdtri, ndtri

from pymc_sbfa import likelihoods
from pymc_sbfa.data import DataWarning, Table, read_weights, suggest_likelihood, typical_rows
from pymc_sbfa.data.lint import FEW_ROWS
from pymc_sbfa.data.statistics import less_effects, sampled_rows
from pymc_sbfa.likelihoods import GaussianCopula, Likelihood, Normal, StudentT
from pymc_sbfa.likelihoods.base import Observations
from pymc_sbfa.likelihoods.tempering import COLLINEAR_UNIQUENESS, USUAL_RIDGE
from pymc_sbfa.model.inputs import Arguments, Input, is_auto
from pymc_sbfa.model.specification import Specification
from pymc_sbfa.pilot.factors import Pilot
from pymc_sbfa.pilot.misfit import MAX_MISFIT, estimate_misfit
from pymc_sbfa.pilot.roots import Floats, compress, matrix_root
from pymc_sbfa.priors import FractionalSlab, LearnedSlab

MOST_CELLS = 20_000
"""A table that strays from the model counts for no more: 400 rows of 50 variables at ε = 0.05."""
FEW_VARIABLES = 30
CONFIDENCE = 0.99
MIN_INVOLVED = 3
"""Two near copies are a pair, which the model has a place for."""


class Choice(NamedTuple):
    """The value of an argument. One that the user gave has no reason."""

    value: Any
    reason: str = ""
    is_default: bool = False
    """Whether the call may leave it out."""


def choose(given: Input, arguments: Arguments, taken: Container[str]) -> dict[str, Choice]:
    """Choose each option that is not `taken`, so that it goes with those that are."""
    table = given.table
    rows, covariates = typical_rows(table, given.covariates, _copies(table, arguments))
    suited = _suited_likelihood(rows, covariates)
    is_normal = suited.is_default or isinstance(arguments.likelihood, Normal)
    may_take_ridge = "ridge" not in taken and arguments.standardize
    collinear = may_take_ridge and find_collinear(rows, not is_normal, covariates).sum()
    if (collinear or arguments.ridge) and isinstance(suited.value, StudentT):
        # Collinearity was judged on the ranks, which tame each column's own tails too.
        suited = suited._replace(value=GaussianCopula())

    choices, likelihood = {}, arguments.likelihood
    if arguments.correlated is None:
        choices["order"] = Choice("auto", "puts a clean marker of each factor first")
    if "likelihood" not in taken and _allows(arguments, suited.value):
        choices["likelihood"], likelihood = suited, suited.value
    if may_estimate := _allows_estimates(table, arguments, likelihood):
        choices["misfit"] = Choice("auto")
    if collinear and may_estimate:
        reason = (
            f"{collinear} variables are nearly sums of others (R² > {1 - COLLINEAR_UNIQUENESS})"
        )
        choices["ridge"] = Choice(_ridge(len(table.columns)), reason)
    return {key: choice for key, choice in choices.items() if key not in taken}


def least_misfit(table: Table, arguments: Arguments) -> float:
    """Return the least misfit that keeps out minor factors, where the data have any.

    The RMSEA is a mean over all correlations, and so falls as variables are added, while the
    minor factors multiply and split the chains. A given number of correlated ones has no such need.
    """
    if arguments.correlated is not None:
        return 0.0
    return round(min(math.sqrt(len(table.columns) / MOST_CELLS), MAX_MISFIT), 3)


def settled(
    choices: Mapping[str, Choice], specification: Specification, least: float
) -> dict[str, Choice]:
    """Put in the place of ``"auto"`` the number that it came to."""
    numbers = {}
    if "misfit" in choices and is_auto(choices["misfit"].value):
        misfit = specification.prepared.observations.misfit
        extent = "; this keeps out minor factors" if misfit == least else " by this RMSEA"
        reason = f"the data stray from a factor model{extent}"
        numbers["misfit"] = Choice(misfit, reason, is_default=not misfit)
    if (correlated := specification.correlated) and is_auto(choices["correlated"].value):
        other = "" if correlated.runner_up is None else f"; {correlated.runner_up} came close"
        numbers["correlated"] = Choice(
            len(correlated.names), f"counted from the eigenvalues{other}"
        )
    if "slab" not in choices and specification.slab != LearnedSlab():
        numbers["slab"] = Choice(specification.slab, "few rows can afford less for a loading")
    if correlated and "max_factors" not in choices:
        m, q = correlated.constraints.shape
        if specification.layout.n_columns == q < (m - 1) // 2:
            numbers["max_factors"] = Choice(q, "no clusters among so many variables")
    return numbers


def _ridge(m: int) -> float:
    """The more variables, the more corners in which a chain can stick. It is doubled at most."""
    return round(USUAL_RIDGE * min(max(math.sqrt(m / FEW_VARIABLES), 1.0), 2.0), 2)


def _copies(table: Table, arguments: Arguments) -> np.ndarray | None:
    """Return how often each row was observed. Survey weights only say whether it was."""
    if arguments.weights is None:
        return None
    with warnings.catch_warnings(action="ignore", category=DataWarning):  # The model reports them.
        weights = read_weights(arguments.weights, table, arguments.weight_type)
    return weights.values if weights.are_frequencies else weights.values > 0


def _suited_likelihood(table: Table, covariates: np.ndarray | None) -> Choice:
    if (suggestion := suggest_likelihood(table, covariates)) is None:
        return Choice(Normal(), is_default=True)
    return Choice(getattr(likelihoods, suggestion.name)(), suggestion.reason)


def _allows(arguments: Arguments, likelihood: Likelihood) -> bool:
    """Where the user's options rule out the likelihood that suits, `FactorModel` warns of it."""
    if isinstance(arguments.slab, FractionalSlab):
        return isinstance(likelihood, Normal)
    # Under the copula a mean or a variance would no longer be in the data's units.
    has_units = arguments.mu is not None or not arguments.standardize
    return not (has_units and isinstance(likelihood, GaussianCopula))


def _allows_estimates(table: Table, arguments: Arguments, likelihood: Any) -> bool:
    """A misfit or a ridge estimates latent cells once, around a mean that must then be fixed."""
    is_normal = likelihood is None or isinstance(likelihood, Normal)
    return not isinstance(arguments.mu, Variable) or (
        is_normal and not np.isnan(table.values).any()
    )


def find_collinear(table: Table, by_ranks: bool, covariates: Floats | None = None) -> np.ndarray:
    """Mark the variables of which the others leave nearly nothing, unless factors explain that.

    Strong factors leave little too, but their variables fit a factor model, and sums do not.
    `by_ranks` is for data that are not normal, where one extreme row can feign collinearity.
    What the variables share through the covariates does not count.
    """
    m = len(table.columns)
    collinear = np.zeros(m, bool)
    # Unless the rows outnumber the variables by a few, each variable is a sum of the others.
    if (table.n_observations or len(table.rows)) < m + FEW_ROWS:
        return collinear
    pilot, varying = _covariance(table, by_ranks, covariates)
    if (spare := pilot.size - pilot.m) < FEW_ROWS:
        return collinear
    # This is an upper confidence bound, since few rows fit well by chance.
    is_low = pilot.unexplained * (pilot.size - 1) / chdtri(spare, CONFIDENCE) < COLLINEAR_UNIQUENESS
    # Only the major factors count, since further ones can imitate any sum.
    if is_low.sum() >= MIN_INVOLVED and estimate_misfit(pilot, pilot.kaiser_count):
        collinear[varying] = is_low
    return collinear


def _covariance(table: Table, by_ranks: bool, covariates: Floats | None) -> tuple[Pilot, Any]:
    """Return the covariance of the columns that vary in a sample of the rows, and their places."""
    if table.n_observations is not None:
        return Pilot(matrix_root(table.values), table.n_observations), slice(None)
    frame = pd.DataFrame(table.sample.values)
    frame = frame.loc[:, frame.max() > frame.min()]
    if by_ranks:
        frame = ndtri(frame.rank() / (frame.count() + 1))
    if covariates is not None:
        left = less_effects(frame.to_numpy(), covariates[sampled_rows(table.values.shape)])
        frame = pd.DataFrame(left, columns=frame.columns).loc[:, np.nanstd(left, axis=0) > 0]
    inputs = {"data": frame, "mu": frame.mean(), "scale": frame.std()}
    seen = Observations({role: x.to_numpy() for role, x in inputs.items()})
    complete = frame.dropna().to_numpy()
    if len(complete) < seen.m + FEW_ROWS:
        rows = seen.pilot.rows  # The free estimate could be singular whatever the data.
    else:
        # A sum holds in the complete rows too. If they show none, the holes need no estimate.
        rows = compress(complete - complete.mean(axis=0))
        if (Pilot(rows, len(complete)).unexplained < COLLINEAR_UNIQUENESS).any():
            rows = seen.saturated.rows
    return Pilot(rows, float(frame.count().mean())), frame.columns.to_numpy()
