"""Summaries of the loadings, which are comparable between draws that share their pivots."""

import numpy as np
import pandas as pd
import xarray as xr

from pymc_sbfa.compat import InferenceData, from_groups
from pymc_sbfa.docstrings import shared_parameters
from pymc_sbfa.posterior.draws.result import SAMPLE_DIMS, read_result
from pymc_sbfa.posterior.pivots.identification import balance_chains
from pymc_sbfa.posterior.pivots.selection import Pivots, Selection, with_pivots


@shared_parameters
def mean_loadings(
    idata: InferenceData, *, name: str | None = None, pivots: Pivots | None = None
) -> pd.DataFrame:
    """Average the loadings over the identified draws with the given pivots.

    Returns
    -------
    pandas.DataFrame
        Variables by factors, on the model's (standardised) scale, with each factor named after
        its pivot. A draw in which a loading is zero counts as zero.
    """
    return with_pivots(read_result(idata, name, partial=True), pivots).warn_if_few().mean()


@shared_parameters
def inclusion_probabilities(
    idata: InferenceData, *, name: str | None = None, pivots: Pivots | None = None
) -> pd.DataFrame:
    """Return the probability that each loading is non-zero, given the pivots.

    Returns
    -------
    pandas.DataFrame
        Variables by factors, with each factor named after its pivot.
    """
    return with_pivots(read_result(idata, name, partial=True), pivots).warn_if_few().inclusion()


@shared_parameters
def median_probability_model(
    idata: InferenceData, *, name: str | None = None, pivots: Pivots | None = None
) -> pd.DataFrame:
    """Return the pattern of loadings whose inclusion probability is at least one half.

    Returns
    -------
    pandas.DataFrame
        Booleans, variables by factors. Their sum is the paper's d_M.
    """
    return inclusion_probabilities(idata, name=name, pivots=pivots) >= 0.5


@shared_parameters
def communalities(idata: InferenceData, *, name: str | None = None) -> pd.Series:
    """Return R_i², the share of each variable's variance that the factors explain.

    Returns
    -------
    pandas.Series
        The mean over all identified draws, whatever their pivots. Under ``correlated`` it is
        `Summary.explained`: the share of the correlated factors, without clusters and pairs.
    """
    result = read_result(idata, name)
    if result.n_correlated:
        result.usable_draws()
        return result.by_variable(result.explained, "communality")
    draws = result.identified_draws()
    shares = result.sigma2[draws]
    shares /= result.variances[draws]
    return result.by_variable(1 - shares.mean(axis=0), "communality")


@shared_parameters
def factor_communalities(
    idata: InferenceData, *, name: str | None = None, pivots: Pivots | None = None
) -> pd.DataFrame:
    """Return R_ij², the share of each variable's variance that each factor explains.

    Returns
    -------
    pandas.DataFrame
        Variables by factors: the mean over the identified draws with these pivots. Correlated
        factors split their common part, as β_ij (βΦ)_ij, which may be negative.
    """
    return with_pivots(read_result(idata, name), pivots).warn_if_few().shares()


@shared_parameters
def free_loadings(
    idata: InferenceData,
    *,
    name: str | None = None,
    pivots: Pivots | None = None,
    min_inclusion: float = 0.5,
) -> InferenceData:
    """Return the draws of the non-zero loadings alone, for ArviZ's tables and plots.

    Parameters
    ----------
    min_inclusion : float
        Leave out loadings with a lower inclusion probability. The default keeps the median
        probability model, and 0 keeps every loading that is ever non-zero.

    Returns
    -------
    InferenceData or DataTree
        A posterior with the draws that `identify` keeps and one variable. For a model named
        ``fa`` it is ``fa_loadings``, along the dimension ``fa_loading``, where ``"x5 on x4"``
        labels the loading of ``x5`` on the factor whose pivot is ``x4``.

    Examples
    --------
    >>> az.summary(sbfa.posterior.free_loadings(idata))  # doctest: +SKIP
    """
    if not 0 <= min_inclusion <= 1:
        raise ValueError(f"min_inclusion must be a probability, not {min_inclusion}.")
    result = read_result(idata, name, partial=True)
    selection = with_pivots(result, pivots)
    if not selection.pivots:
        raise ValueError(f"These draws of {result.name!r} have no factors, and so no loadings.")
    chains, draws = balance_chains(selection)
    keep = np.zeros_like(selection.keep)
    keep[chains, draws] = True
    kept = Selection(result, selection.pivots, keep)
    inclusion = kept.inclusion().to_numpy()
    factors, rows = np.nonzero(((inclusion > 0) & (inclusion >= min_inclusion)).T)
    blocks = [block[:, rows, factors] for block in kept.blocks(lambda each: each.loadings)]
    values = np.vstack(blocks).reshape(*draws.shape, len(rows))
    leaders = result.labels_at(np.take(selection.pivots, factors))
    pairs = zip(result.labels_at(rows), leaders, strict=True)
    dim = result.key("loading")
    coords = result.coords((chains, draws)) | {dim: [f"{row} on {pivot}" for row, pivot in pairs]}
    posterior = xr.Dataset({result.key("loadings"): ((*SAMPLE_DIMS, dim), values)}, coords)
    return from_groups({"posterior": posterior}, like=idata)
