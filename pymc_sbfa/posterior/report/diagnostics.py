"""Convergence diagnostics for quantities that keep their meaning as the model changes."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pymc_sbfa.compat import InferenceData
from pymc_sbfa.docstrings import shared_parameters
from pymc_sbfa.posterior.draws.mixing import diagnose
from pymc_sbfa.posterior.draws.result import read_result
from pymc_sbfa.posterior.matched.matching import SUBSTANTIAL, Matching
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

    Parameters
    ----------
    {idata}
    {name}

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
          some chain favours the factor. It is zero in the draws that lack the factor.
    """
    return diagnose_fit(read_result(idata, name).matching, idata).table


@dataclass(frozen=True)
class Diagnosis:
    """The table of `convergence`, and the variable and factor of each row, or else -1."""

    matching: Matching
    table: pd.DataFrame
    variables: np.ndarray
    factors: np.ndarray

    def describe(self, row: int) -> str:
        """Name the quantity of one row in words."""
        if self.variables[row] < 0:
            return _IN_WORDS.get(self.table.index[row], self.table.index[row])
        variable = self.matching.result.labels[self.variables[row]]
        if self.factors[row] < 0:
            return f"the residual variance of {variable}"
        return f"the loading of {variable} on factor {self.matching.names[self.factors[row]]}"

    def r_hat_by_factor(self) -> np.ndarray:
        """Return the largest R-hat among each factor's loadings."""
        worst = self.table["r_hat"].groupby(self.factors).max()
        return worst.reindex(range(len(self.matching.names))).to_numpy()


def diagnose_fit(matching: Matching, idata: InferenceData | None = None) -> Diagnosis:
    """Diagnose r, d, the variances and the loadings; given `idata`, the pivots and Ω as well."""
    result, m = matching.result, len(matching.result.labels)
    roles = ("n_factors", "model_size", "nu")
    series = {role: result.array(role) for role in roles if result.key(role) in result.draws}
    if idata is not None:
        if result.identified.any():
            series["pivots"] = with_pivots(result, None).keep
        for key, values in covariance_functionals(idata, name=result.name).items():
            series[str(key)] = values.to_numpy()

    sizes = np.abs(matching.standardized)
    watched = (sizes > SUBSTANTIAL) | (sizes == sizes.max(axis=0))
    watched &= matching.favoured
    factors, variables = np.nonzero(watched.T)
    draws = np.dstack(list(series.values())), result.residual_variances
    numbers = np.vstack([*map(diagnose, draws), diagnose(matching.traces(variables, factors))])

    loadings = zip(result.labels[variables], matching.names[factors], strict=True)
    index = [
        *series,
        *(f"sigma2[{label}]" for label in result.labels),
        *(f"loading[{label} on {factor}]" for label, factor in loadings),
    ]
    table = pd.DataFrame(numbers, index, ["r_hat", "ess"])
    return Diagnosis(
        matching,
        table.assign(inefficiency=result.identified.size / table["ess"]),
        variables=np.r_[np.full(len(series), -1), np.arange(m), variables],
        factors=np.r_[np.full(len(series) + m, -1), factors],
    )
