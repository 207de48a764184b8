"""The effects of covariates on the correlated factors, and on single variables beyond them."""

import warnings
from collections.abc import Iterator

import numpy as np
import pandas as pd

from pymc_sbfa.compat import InferenceData
from pymc_sbfa.data.messages import name_labels
from pymc_sbfa.docstrings import shared_parameters
from pymc_sbfa.numerics import PROB
from pymc_sbfa.posterior.draws.intervals import describe
from pymc_sbfa.posterior.draws.result import Result, read_result
from pymc_sbfa.posterior.matched.matching import PROBABLE


@shared_parameters
def factor_effects(
    idata: InferenceData, *, name: str | None = None, prob: float = PROB
) -> pd.DataFrame:
    """Return how much each factor differs with each covariate, the other covariates being equal.

    Returns
    -------
    pandas.DataFrame
        Indexed by covariate and factor, with the names, order and signs of
        `Summary.factor_loadings`. ``mean``, ``lower`` and ``upper`` are in standard deviations of
        the factor among rows with equal covariates, for one unit of the covariate. For a group,
        that is its difference from the reference group. They are NaN if a group was given none of
        the factor's variables. Under `StudentT` the unit is the factor's scale, which is smaller.

    Warns
    -----
    UserWarning
        If some effects are unknown. Also if most draws do not identify a covariate's effects: only
        those that do are used.

    Examples
    --------
    >>> sbfa.posterior.factor_effects(idata).loc["age"]  # doctest: +SKIP
    """
    return factor_table(_read_with_covariates(idata, name), prob)


@shared_parameters
def direct_effects(
    idata: InferenceData, *, name: str | None = None, prob: float = PROB
) -> pd.DataFrame:
    """Return how much each variable differs with each covariate, at equal levels of the factors.

    For the items of a questionnaire, that is differential item functioning.

    Returns
    -------
    pandas.DataFrame
        Indexed by covariate and variable. ``inclusion`` is the probability that there is such an
        effect. ``mean``, ``lower`` and ``upper`` are on the scale of the loadings, by default the
        variable's standard deviations at equal covariates, for one unit of the covariate. A draw
        without the effect counts as zero. All are NaN if a group was never given the variable.

    Warns
    -----
    UserWarning
        As `factor_effects` does.

    Examples
    --------
    >>> sbfa.posterior.direct_effects(idata).query("inclusion > 0.5")  # doctest: +SKIP
    """
    return direct_table(_read_with_covariates(idata, name), prob)


def matched_effects(result: Result) -> np.ndarray:
    """Return A as matched, with axes (chain, draw, factor, covariate), and NaN where unknown."""
    effects = result.matching.arrange_correlated(result.factor_effects.mT).mT
    return np.where(result.anchors.factors, effects, np.nan)


def known_direct_effects(result: Result) -> np.ndarray:
    """Return Δ, with NaN for a variable that was not observed across a covariate."""
    return np.where(result.anchors.variables, result.direct_effects, np.nan)


def factor_table(result: Result, prob: float = PROB) -> pd.DataFrame:
    names = result.matching.names[result.kinds.correlated]
    return _tabulate(result, matched_effects(result), names, prob).drop(columns="inclusion")


def direct_table(result: Result, prob: float = PROB) -> pd.DataFrame:
    return _tabulate(result, known_direct_effects(result), result.labels.rename("variable"), prob)


def covariate_scales(result: Result) -> np.ndarray:
    return np.atleast_1d(result.constant("covariate_scale"))


def check_effects(result: Result) -> Iterator[str]:
    """Warn of effects that the data do not hold, or that most usable draws do not identify."""
    usable = result.usable.sum()
    for i, label in enumerate(result.covariates):
        variables, factors, draws = (array[..., i] for array in result.anchors)
        if not variables.all():
            unseen = name_labels("variable", result.labels[~variables])
            names = result.matching.names[np.flatnonzero(~factors)]
            also = f", as is its effect on the {name_labels('factor', names)}" if len(names) else ""
            yield (
                f"The data hold no comparison by {label} for the {unseen}, as when a group was "
                f"never given some items. Its direct effect there is unknown{also}. To estimate "
                "that, observe them in every group."
            )
        if (count := draws.sum()) < PROBABLE * usable:
            yield (
                f"The effects of {label} are identified in only {count:,} of {usable:,} usable "
                "draws. In the others, some factor has no variable that is free of a direct "
                "effect, so a difference in that factor cannot be told from one in its variables. "
                f"Add variables that measure it alike whatever {label} is, or take {label} out of "
                "covariates= and adjust for it with mu=."
            )


def _read_with_covariates(idata: InferenceData, name: str | None) -> Result:
    result = read_result(idata, name)
    if not len(result.covariates):
        raise ValueError(
            f"The model {result.name!r} has no covariates, and so no effects. Fit it with "
            "FactorModel(..., correlated=q, covariates=frame)."
        )
    result.usable_draws()
    for message in check_effects(result):
        warnings.warn(message, stacklevel=3)
    return result


def _tabulate(result: Result, draws: np.ndarray, index: pd.Index, prob: float) -> pd.DataFrame:
    tables = []
    for covariate, scale in enumerate(covariate_scales(result)):
        values = draws[..., covariate][result.anchors.draws[..., covariate]] / scale
        table = describe(values, index, prob)
        table.insert(
            0, "inclusion", np.abs(np.sign(values)).mean(axis=0) if len(values) else np.nan
        )
        tables.append(table)
    return pd.concat(tables, keys=result.covariates, names=["covariate", index.name])
