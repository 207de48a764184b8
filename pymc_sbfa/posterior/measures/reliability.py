"""How well sums of the variables, and factor scores, measure the factors."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from pymc_sbfa.compat import InferenceData
from pymc_sbfa.docstrings import shared_parameters
from pymc_sbfa.posterior.draws.intervals import describe
from pymc_sbfa.posterior.draws.result import Draws, read_result
from pymc_sbfa.posterior.matched.matching import Matching, match_factors
from pymc_sbfa.posterior.pivots.selection import Pivots, locate

_SALIENT = 0.2  # the smallest loading that psych's omega prints
# A factor is general if it reaches this share of the variables that have any salient loading.
# Two large groups, or one and its cross-loadings, stay well below it.
_GENERAL_REACH = 0.75


@shared_parameters
def omega(
    idata: InferenceData,
    variables: Pivots | None = None,
    *,
    name: str | None = None,
    prob: float = 0.9,
) -> pd.DataFrame:
    """Return McDonald's ω, the reliability of the sum of some standardised variables.

    ω total is the share of the sum's variance that is due to all the factors, and ω hierarchical
    the share that is due to a general one. Pairs count as correlated errors. Variables that run
    against the others are reversed first, as in psych.

    Parameters
    ----------
    {idata}
    variables : sequence of labels or positions, optional
        The items of a scale; all the variables by default.
    {name}
    {prob}

    Returns
    -------
    pandas.DataFrame
        Rows ``total`` and ``hierarchical``, with their ``mean``, ``lower`` and ``upper``. Without
        a general factor the second is NaN. ``attrs["general"]`` names that factor or is None, and
        ``attrs["reversed"]`` lists the reversed variables.

    Notes
    -----
    A factor is general if it has a loading beyond 0.2 on three quarters of the variables that have
    one on any factor, and on half of those of each other factor. If the whole table has no such
    factor, one that is general to `variables` serves, provided it is the only one.
    """
    result = read_result(idata, name)
    items = list(range(len(result.labels))) if variables is None else locate(result, variables)
    if not items:
        raise ValueError("variables= is empty. List the items of the scale, or leave it out.")
    draws, matching = result.usable_draws(), match_factors(result)
    mean = matching.standardized[:, matching.reported]
    general = _choose_general(mean, items)
    weights = np.zeros(len(result.labels))
    weights[items] = _keys(mean[items])

    total, hierarchical = np.full((2, *result.usable.shape), np.nan)
    for block, loadings in result.blocks(draws):
        scaled = weights / np.sqrt(result.variances[block])
        sums = (scaled[:, None] @ loadings)[:, 0]
        variance = np.vecdot(sums, sums) + np.vecdot(scaled**2, result.sigma2[block])
        common = np.vecdot(sums**2, result.is_factor[block][:, : sums.shape[-1]])
        total[block] = common / variance
        if general is not None:
            hierarchical[block] = _of_factors(matching, block, sums**2)[:, general] / variance

    shares = np.column_stack([total[draws], hierarchical[draws]])
    table = describe(shares, ["total", "hierarchical"], prob).rename_axis("omega")
    table.attrs["general"] = None if general is None else matching.names.tolist()[general]
    table.attrs["reversed"] = result.labels[weights < 0].tolist()
    return table


@shared_parameters
def determinacy(
    idata: InferenceData, *, name: str | None = None, prob: float = 0.9
) -> pd.DataFrame:
    """Return the correlation of each factor with its best linear estimate from a complete row.

    Under a copula it is that of the latent normal variables, and so an upper bound for coarse ones.

    Parameters
    ----------
    {idata}
    {name}
    {prob}

    Returns
    -------
    pandas.DataFrame
        A row for each factor of `Summary.factor_loadings`: its ``mean``, ``lower`` and ``upper``
        in the usable draws that have the factor.
    """
    result = read_result(idata, name)
    draws, matching = result.usable_draws(), match_factors(result)
    parts = []
    for block, loadings in result.blocks(draws):
        precision = (loadings / result.sigma2[block][..., None]).mT @ loadings
        unknown = np.linalg.inv(precision + np.eye(loadings.shape[-1])).diagonal(axis1=1, axis2=2)
        parts.append(np.sqrt(_of_factors(matching, block, np.maximum(1 - unknown, 0))))
    return describe(np.concatenate(parts), matching.names[matching.reported], prob)


def _of_factors(matching: Matching, block: Draws, values: np.ndarray) -> np.ndarray:
    """Turn (draw, column) into (draw, reported factor), with NaN where a draw lacks one."""
    columns = matching.columns[block][:, matching.reported]
    padded = np.pad(values, [(0, 0), (0, 1)], constant_values=np.nan)
    return np.take_along_axis(padded, columns, axis=1)


def _choose_general(loadings: np.ndarray, items: Sequence[int]) -> int | None:
    """Return the strongest general factor of the table, or else the only one of the items."""
    if of_table := _general_factors(loadings):
        return of_table[0]
    # If two factors reach all the items, neither has a claim to what these have in common.
    of_items = _general_factors(loadings[items])
    return of_items[0] if len(of_items) == 1 else None


def _general_factors(loadings: np.ndarray) -> list[int]:
    salient = np.abs(loadings) > _SALIENT
    shared = salient.T.astype(int) @ salient
    sizes = shared.diagonal()
    is_general = (sizes > 0) & (sizes >= _GENERAL_REACH * salient.any(axis=1).sum())
    # One or two cross-loadings make no group.
    is_general &= ((2 * shared >= sizes) | (sizes < 3)).all(axis=1)
    return np.flatnonzero(is_general).tolist()


def _keys(loadings: np.ndarray) -> np.ndarray:
    """Return -1 for the variables on the lesser side of the first principal axis, and else 1."""
    if not loadings.any():
        return np.ones(len(loadings))
    axis = np.linalg.svd(loadings, full_matrices=False).U[:, 0]
    keys = np.where(axis * np.copysign(1, axis.sum()) < 0, -1.0, 1.0)
    # A variable may lie off that axis, so reverse whichever still runs against the sum of the
    # rest. Each reversal raises the variance of the sum, so this ends.
    while True:
        agreement = keys * (loadings @ (keys @ loadings)) - np.vecdot(loadings, loadings)
        if agreement.min() > -(_SALIENT**2):
            return keys
        keys[agreement.argmin()] *= -1
