"""Convergence diagnostics for quantities that keep their meaning as the model changes."""

from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from pymc_sbfa.compat import InferenceData
from pymc_sbfa.docstrings import shared_parameters
from pymc_sbfa.posterior.draws.mixing import diagnose
from pymc_sbfa.posterior.draws.result import Result, read_result
from pymc_sbfa.posterior.matched.effects import matched_effects
from pymc_sbfa.posterior.matched.matching import PROBABLE, SUBSTANTIAL
from pymc_sbfa.posterior.measures.implied import covariance_functionals
from pymc_sbfa.posterior.pivots.selection import with_pivots

_IN_WORDS = {
    "n_factors": "the number of factors",
    "model_size": "the number of loadings",
    "nu": "the degrees of freedom",
    "pivots": "the pivots",
    "trace": "the total variance",
    "log_determinant": "the determinant of the covariance matrix",
    "precision_sum": "the sum of the precision matrix",
}


@shared_parameters
def convergence(idata: InferenceData, *, name: str | None = None) -> pd.DataFrame:
    """Diagnose the chains, using all their draws.

    Returns
    -------
    pandas.DataFrame
        Columns ``r_hat``, ``ess`` (the effective sample size of the mean) and ``inefficiency``
        (draws per effective draw). They are NaN for a quantity that never changes and for chains
        of fewer than four draws, and R-hat is NaN for a single chain. The rows are:

        - ``n_factors``, ``model_size``, ``nu`` if it is sampled, ``pivots`` (whether a draw is
          identified and has the most visited pivots) and those of `covariance_functionals`;
        - ``sigma2[x]`` for every variable x, with what its pairs add;
        - ``loading[x on f]`` for every matched loading beyond 0.3, and each factor's strongest, if
          some chain favours the factor. It is zero in the draws that lack the factor;
        - ``correlation[f with g]`` for correlated factors, whose clusters count in ``sigma2[x]``;
        - ``effect[c on f]`` for every covariate c, and ``direct_effect[c on x]`` where some chain
          favours one.
    """
    return diagnose_fit(read_result(idata, name)).table


def worst_mixing(idata: InferenceData, name: str | None = None) -> tuple[float, float]:
    """Return the largest R-hat and the smallest effective size in `convergence`, or else NaN."""
    table = convergence(idata, name=name)
    return float(table["r_hat"].max()), float(table["ess"].min())


class Quantity(NamedTuple):
    """A row of `convergence`: its label, its name in words, and the factor of a loading."""

    label: str
    words: str
    factor: int = -1


@dataclass(frozen=True)
class Diagnosis:
    """The table of `convergence`, and what each of its rows is."""

    result: Result
    table: pd.DataFrame
    quantities: list[Quantity]

    def r_hat_by_factor(self) -> np.ndarray:
        """Return the largest R-hat among each factor's loadings."""
        factors = np.array([quantity.factor for quantity in self.quantities])
        worst = self.table["r_hat"].groupby(factors).max()
        return worst.reindex(range(len(self.result.matching.names))).to_numpy()


#: Some quantities, and their draws with axes (chain, draw, quantity).
Monitored: TypeAlias = tuple[list[Quantity], np.ndarray]


def diagnose_fit(result: Result, brief: bool = False) -> Diagnosis:
    """Diagnose every quantity, or if `brief` all but the pivots and the functions of Ω."""
    monitored = [_scalars(result, brief), _variances(result), _loadings(result)]
    if result.matching.correlation is not None:
        monitored.append(_correlations(result.matching.correlation, result.matching.names))
        if len(result.covariates):
            monitored += _effects(result)
    quantities = [quantity for some, _ in monitored for quantity in some]
    numbers = np.vstack([diagnose(draws) for _, draws in monitored])
    table = pd.DataFrame(numbers, [quantity.label for quantity in quantities], ["r_hat", "ess"])
    table["inefficiency"] = result.usable.size / table["ess"]
    return Diagnosis(result, table, quantities)


def _scalars(result: Result, brief: bool) -> Monitored:
    roles, words = ("n_factors", "model_size", "nu"), _IN_WORDS
    series = {role: result.array(role) for role in roles if result.key(role) in result.draws}
    if result.n_correlated:
        words = words | {"n_factors": "the number of clusters and pairs"}
    elif not brief and result.identified.any():
        series["pivots"] = with_pivots(result, None).keep
    if not brief:
        series |= {str(key): x.to_numpy() for key, x in covariance_functionals(result).items()}
    return [Quantity(key, words[key]) for key in series], np.dstack(list(series.values()))


def _variances(result: Result) -> Monitored:
    quantities = [Quantity(f"sigma2[{x}]", f"the residual variance of {x}") for x in result.labels]
    return quantities, result.residual_variances


def _loadings(result: Result) -> Monitored:
    matching = result.matching
    sizes = np.abs(matching.standardized)
    monitored = ((sizes > SUBSTANTIAL) | (sizes == sizes.max(axis=0))) & matching.favoured
    factors, variables = np.nonzero(monitored.T[result.kinds.factors])
    quantities = [
        Quantity(f"loading[{x} on {f}]", f"the loading of {x} on factor {f}", int(factor))
        for x, f, factor in zip(
            result.labels[variables], matching.names[factors], factors, strict=True
        )
    ]
    return quantities, matching.traces(variables, factors)


def _correlations(draws: np.ndarray, names: pd.Index) -> Monitored:
    first, second = np.triu_indices(draws.shape[-1], 1)
    quantities = [
        Quantity(f"correlation[{f} with {g}]", f"the correlation of factors {f} and {g}")
        for f, g in zip(names[first], names[second], strict=True)
    ]
    return quantities, draws[..., first, second]


def _effects(result: Result) -> list[Monitored]:
    factors, causes = np.nonzero(result.anchors.factors)
    on_factors = [
        Quantity(f"effect[{c} on {f}]", f"the effect of {c} on factor {f}")
        for f, c in zip(result.matching.names[factors], result.covariates[causes], strict=True)
    ]
    is_favoured = ((result.direct_effects != 0).mean(axis=1) > PROBABLE).any(axis=0)
    variables, covariates = np.nonzero(is_favoured & result.anchors.variables)
    direct = [
        Quantity(f"direct_effect[{c} on {x}]", f"the direct effect of {c} on {x}")
        for x, c in zip(result.labels[variables], result.covariates[covariates], strict=True)
    ]
    return [
        (on_factors, matched_effects(result)[..., factors, causes]),
        (direct, result.direct_effects[..., variables, covariates]),
    ]
