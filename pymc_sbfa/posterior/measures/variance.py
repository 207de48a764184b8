"""Where the variance goes: to each factor, and to what is unique to a variable."""

import numpy as np
import pandas as pd

from pymc_sbfa.compat import InferenceData
from pymc_sbfa.docstrings import shared_parameters
from pymc_sbfa.numerics import PROB
from pymc_sbfa.posterior.draws.intervals import describe
from pymc_sbfa.posterior.draws.result import read_result
from pymc_sbfa.posterior.pivots.selection import Pivots, with_pivots


@shared_parameters
def variance_explained(
    idata: InferenceData, *, name: str | None = None, prob: float = PROB
) -> pd.DataFrame:
    """Return the share of the standardised variables' total variance that each factor explains.

    Returns
    -------
    pandas.DataFrame
        A row for each factor of `Summary.factor_loadings`, from the usable draws that have it:
        ``sum_of_squares`` of its standardised loadings, its ``share``, and the ``cumulative``
        share of the factors up to it. The last two have ``_lower`` and ``_upper`` bounds. What
        correlated factors explain together is divided as in psych, by the diagonal of ΦΛ'Λ.
    """
    result = read_result(idata, name)
    matching = result.matching
    draws, reported, m = result.usable_draws(), matching.reported, len(result.labels)
    parts = [
        matching.of_reported(block, covariance.shares.mean(axis=1))
        for block, covariance in result.covariances(draws)
    ]
    shares = np.concatenate(parts)
    totals = np.where(np.isnan(shares), np.nan, np.nancumsum(shares, axis=1))
    columns = {}
    for key, values in {"share": shares, "cumulative": totals}.items():
        table = describe(values, matching.names[reported], prob)
        columns[key] = table["mean"]
        columns |= {f"{key}_{bound}": table[bound] for bound in ("lower", "upper")}
    return pd.DataFrame({"sum_of_squares": m * columns["share"]} | columns)


@shared_parameters
def structure_matrix(idata: InferenceData, *, name: str | None = None) -> pd.DataFrame:
    """Return the correlation of each variable with each factor.

    It is ΛΦ for the standardised loadings Λ, and so equals them if the factors are independent.

    Returns
    -------
    pandas.DataFrame
        Laid out as `Summary.factor_loadings`: the mean over the usable draws that have the factor.
    """
    result = read_result(idata, name)
    draws, matching = result.usable_draws(), result.matching
    total = sum(
        matching.arrange(block, covariance.standardized().structure).sum(axis=0)
        for block, covariance in result.covariances(draws, matching.mean.size)
    )
    return matching.frame(total / (matching.columns >= 0).sum(axis=(0, 1)))


@shared_parameters
def uniquenesses(
    idata: InferenceData, *, name: str | None = None, prob: float = PROB
) -> pd.DataFrame:
    """Return the share of each variable's variance that the factors leave unexplained.

    What a variable shares within a pair or a cluster counts as unique.

    Returns
    -------
    pandas.DataFrame
        A row for each variable: its ``mean``, ``lower`` and ``upper`` in the usable draws.
    """
    result = read_result(idata, name)
    draws = result.usable_draws()
    return describe(result.residual_variances[draws] / result.variances[draws], result.labels, prob)


@shared_parameters
def variance_decomposition(
    idata: InferenceData, *, name: str | None = None, pivots: Pivots | None = None
) -> pd.DataFrame:
    """Return the paper's table of mean loadings, communalities R_ij² and variances σ_i².

    Returns
    -------
    pandas.DataFrame
        A row for each variable, from the identified draws with these pivots. The columns have two
        levels: ``loading`` and ``communality`` hold a column for each pivot, and ``sigma2`` one.
        Communalities are shares, where the paper prints percentages.
    """
    result = read_result(idata, name)
    selection = with_pivots(result, pivots).warn_if_few()
    parts = {
        "loading": selection.mean(),
        "communality": selection.shares(),
        "sigma2": pd.DataFrame({"": result.sigma2[selection.draws].mean(axis=0)}, result.labels),
    }
    return pd.concat(parts, axis=1, names=[None, "pivot"])
