"""How well sums of the variables, and factor scores, measure the factors."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pymc_sbfa.compat import InferenceData
from pymc_sbfa.covariance import LowRank
from pymc_sbfa.docstrings import shared_parameters
from pymc_sbfa.numerics import MAX_ITERATIONS, PROB, ROUNDING
from pymc_sbfa.posterior.draws.intervals import describe
from pymc_sbfa.posterior.draws.result import Result, read_result
from pymc_sbfa.posterior.matched.matching import Matching
from pymc_sbfa.posterior.pivots.selection import Pivots, locate

_SALIENT = 0.2  # the smallest loading that psych's omega prints
# A factor is general if it reaches this share of the variables that have any salient loading.
# Two large groups, or one and its cross-loadings, stay well below it.
_GENERAL_REACH = 0.75


class General(NamedTuple):
    loadings: np.ndarray | None
    """The reported factors load so on the general one, with axes (usable draw, factor)."""
    attrs: dict[str, Any]


@shared_parameters
def omega(
    idata: InferenceData,
    variables: Pivots | None = None,
    *,
    name: str | None = None,
    by_factor: bool = False,
    prob: float = PROB,
) -> pd.DataFrame:
    """Return McDonald's ω, the reliability of the sum of some standardised variables.

    ω total is the share of the sum's variance that is due to all the factors, and ω hierarchical
    the share that is due to a general one. Pairs and clusters count as correlated errors, unless
    they are what the variables have in common, as in a scale of two items. Variables that run
    against the others are reversed first, as in psych.

    Parameters
    ----------
    variables : sequence of labels or positions, optional
        The items of a scale; all the variables by default.
    by_factor : bool
        Give ω total for each factor's scale instead: the variables that `summary` lists under it.

    Returns
    -------
    pandas.DataFrame
        Rows ``total`` and ``hierarchical``, with their ``mean``, ``lower`` and ``upper``. Without
        a general factor the second is NaN, and ``attrs["note"]`` says why. ``attrs["general"]``
        names that factor or is None, and ``attrs["reversed"]`` lists the reversed variables.
        With `by_factor` there is a row for each factor, and ``attrs["variables"]`` has the scales.

    Notes
    -----
    An independent factor is general if it has a loading beyond 0.2 on three quarters of the
    variables that have one on any factor, and on half of those of each other factor. If the whole
    table has no such factor, one that is general to `variables` serves, if it is the only one.

    Correlated factors have a second-order factor for their general one (Schmid and Leiman 1957),
    fitted to each draw of their correlations by least squares. Unless it loads beyond 0.2 on three
    of them, that is not identified, and their first principal component gives its direction.
    """
    result = read_result(idata, name)
    if by_factor:
        if variables is not None:
            raise ValueError("by_factor=True chooses each scale's variables. Leave out variables=.")
        return _omega_by_factor(result, prob)
    items = list(range(len(result.labels))) if variables is None else locate(result, variables)
    if not items:
        raise ValueError("variables= is empty. List the items of the scale, or leave it out.")
    general = _find_general(result, items)
    total, hierarchical, keys = _split_sum(result, items, general)
    shares = np.column_stack([total, hierarchical])
    table = describe(shares, ["total", "hierarchical"], prob).rename_axis("omega")
    table.attrs = general.attrs | {"reversed": result.labels[keys < 0].tolist()}
    return table


@shared_parameters
def general_factor(
    idata: InferenceData, *, name: str | None = None, by_factor: bool = False, prob: float = PROB
) -> pd.DataFrame:
    """Say how much of a questionnaire is one general factor, and how much each scale adds.

    The general factor is that of `omega`. The row ``ecv`` is its share of all the factors'
    variance, and ``omega_hierarchical`` its share of the total score's. Each has a ``mean``, a
    ``lower`` and an ``upper``. If anything had to be assumed, ``attrs["note"]`` says so.

    Parameters
    ----------
    by_factor : bool
        Give a row for each factor's scale instead: the share of its score's variance that is
        reliable and not general, which is known as ω hierarchical subscale.
    """
    result = read_result(idata, name)
    items = list(range(len(result.labels)))
    general = _find_general(result, items)
    if by_factor:
        table = _omega_by_factor(result, prob, general)
    else:
        draws = [_common_share(result, general), _split_sum(result, items, general)[1]]
        table = describe(np.column_stack(draws), ["ecv", "omega_hierarchical"], prob)
    table.attrs |= general.attrs
    return table


@shared_parameters
def determinacy(
    idata: InferenceData, *, name: str | None = None, prob: float = PROB
) -> pd.DataFrame:
    """Return the correlation of each factor with its best linear estimate from a complete row.

    Under a copula it is that of the latent normal variables, and so an upper bound for coarse ones.
    With covariates it is the correlation among rows that have the same ones. Each factor of the
    summary has a ``mean``, a ``lower`` and an ``upper``.
    """
    result = read_result(idata, name)
    draws, matching = result.usable_draws(), result.matching
    parts = []
    for block, covariance in result.covariances(draws):
        unknown = np.linalg.inv(covariance.factor_precision).diagonal(axis1=1, axis2=2)
        parts.append(matching.of_reported(block, np.sqrt(np.maximum(1 - unknown, 0))))
    return describe(np.concatenate(parts), matching.names[matching.reported], prob)


def _omega_by_factor(result: Result, prob: float, without: General | None = None) -> pd.DataFrame:
    n_draws, matching = len(result.usable_draws()[0]), result.matching
    names = matching.names[matching.reported]
    scales = [np.flatnonzero(matching.main_factor == j).tolist() for j in range(len(names))]
    shares, keys = np.full((n_draws, len(names)), np.nan), np.zeros(len(result.labels))
    for j, items in enumerate(scales):
        if items:
            total, hierarchical, own = _split_sum(result, items, without or General(None, {}))
            shares[:, j], keys = total - hierarchical if without else total, keys + own
    table = describe(shares, names, prob)
    table.attrs["variables"] = {
        name: result.labels[items].tolist() for name, items in zip(names, scales, strict=True)
    }
    table.attrs["reversed"] = result.labels[keys < 0].tolist()
    return table


def _common_share(result: Result, general: General) -> np.ndarray:
    """Return the general factor's share of the reported factors' variance, in the usable draws."""
    matching, draws = result.matching, result.usable_draws()
    if general.loadings is None:
        return np.full(len(draws[0]), np.nan)
    grams = []
    for block, loadings in matching.blocks(draws):
        own = loadings[..., matching.reported]
        grams.append(own.mT @ (own / result.variances[block][..., None]))
    gram, loadings = np.concatenate(grams), general.loadings
    phi = np.eye(gram.shape[1]) if matching.correlation is None else matching.correlation[draws]
    share = np.einsum("ni,nij,nj->n", loadings, gram, loadings) / (gram * phi).sum(axis=(1, 2))
    return np.asarray(share.clip(max=1.0))


def _split_sum(result: Result, items: list[int], general: General) -> tuple[np.ndarray, ...]:
    """Return a sum's ω total and ω hierarchical in the usable draws, and each variable's sign."""
    draws, matching = result.usable_draws(), result.matching
    mean = matching.standardized[items][:, matching.reported]
    has_factor = bool((np.abs(mean) > _SALIENT).any())
    if matching.correlation is not None:
        mean = mean @ np.linalg.cholesky(matching.mean_correlation)
    is_true, shared = result.is_factor.copy(), []
    for block, loadings in result.blocks(draws):
        own = loadings[:, items] / result.deviations[items, None]
        counted = _common_residuals(own * ~is_true[block][:, None, : own.shape[-1]], has_factor)
        is_true[..., : own.shape[-1]][block] |= counted
        shared.append(own.mT[counted].T / np.sqrt(len(draws[0])))
    keys = np.zeros(len(result.labels))
    keys[items] = _keys(np.column_stack([mean, *shared]))

    totals, correlations = [], []
    for block, covariance in result.covariances(draws):
        scaled = keys / np.sqrt(covariance.diagonal)[:, None]
        noise = np.vecdot(scaled**2, covariance.sigma2[:, None])
        # The sum is one more variable of the same factors.
        score = LowRank(scaled @ covariance.loadings, noise, covariance.correlation).standardized()
        totals.append(score.only(is_true[block][:, : score.loadings.shape[-1]]).common[:, 0])
        signs = matching.signs[block][:, matching.reported]
        correlations.append(signs * matching.of_reported(block, score.structure[:, 0]))
    total, pattern = np.concatenate(totals), np.concatenate(correlations)
    if general.loadings is None:
        return total, np.full_like(total, np.nan), keys
    if matching.correlation is not None:
        pattern = np.linalg.solve(matching.correlation[draws], pattern[..., None])[..., 0]
    return total, np.minimum(np.vecdot(np.nan_to_num(pattern), general.loadings) ** 2, total), keys


def _common_residuals(loadings: np.ndarray, has_factor: bool) -> np.ndarray:
    """Mark the pairs and clusters, given as (draw, item, column), that a scale measures.

    One that reaches every item is the scale's own factor. Items that have no factor may also be
    held together by several.
    """
    links = (loadings != 0) & (np.count_nonzero(loadings, axis=1, keepdims=True) > 1)
    if has_factor:
        return np.asarray(links.all(axis=1))
    return links.any(axis=1) & links.any(axis=2).all(axis=1, keepdims=True)


def _find_general(result: Result, items: Sequence[int]) -> General:
    """Return the general factor of some variables, as `omega` describes it."""
    matching, draws = result.matching, result.usable_draws()
    if result.n_correlated < 2:
        if (j := _choose_general(matching, items)) is None:
            note = "No one factor is general to these variables."
            return General(None, {"general": None, "note": note})
        own = np.tile(matching.reported == j, (len(draws[0]), 1))
        return General(1.0 * own, {"general": matching.names.tolist()[j]})
    phi, mean = np.asarray(matching.correlation)[draws], matching.mean_correlation
    typical = _fit_one_factor(mean, np.linalg.eigh(mean).eigenvectors[:, -1].copy())
    attrs = {"general": "second-order"}
    if len(mean) > 2 and (np.abs(typical) > _SALIENT).sum() > 2:
        return General(_fit_one_factor(phi, np.tile(typical, (len(phi), 1))), attrs)
    values, axes = np.linalg.eigh(phi)
    shared = 1.0 - (axes[..., -1] ** 4).sum(axis=1, keepdims=True)
    squares = (values[:, -1:] - 1.0) / shared.clip(ROUNDING)
    attrs["note"] = (
        "With two factors, it is assumed that they load equally on the general one."
        if len(mean) == 2
        else "Too few factors correlate to fix a general one. It follows their first component."
    )
    return General(axes[..., -1] * np.sqrt(squares.clip(0)), attrs)


def _fit_one_factor(correlation: np.ndarray, loadings: np.ndarray) -> np.ndarray:
    """Minimise the squared residuals off the diagonal, a loading at a time and within ±1."""
    for _ in range(MAX_ITERATIONS):
        for j in range(loadings.shape[-1]):
            loadings[..., j] = 0.0
            squares = np.maximum(np.vecdot(loadings, loadings), np.finfo(float).tiny)
            loadings[..., j] = (np.vecdot(correlation[..., j], loadings) / squares).clip(-1, 1)
    return loadings


def _choose_general(matching: Matching, items: Sequence[int]) -> int | None:
    """Return the strongest general factor of the table, or else the only one of the items."""
    if matching.result.n_correlated == 1:
        return 0
    loadings = matching.standardized[:, matching.reported]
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
