"""The warnings of `summary` on the number of correlated factors."""

from collections.abc import Iterator

import numpy as np
import scipy

from pymc_sbfa.kernels.core.pattern import MAX_CLUSTER_SIZE
from pymc_sbfa.posterior.draws.intervals import thin
from pymc_sbfa.posterior.draws.result import Result
from pymc_sbfa.posterior.matched.matching import PROBABLE, SUBSTANTIAL
from pymc_sbfa.posterior.report.rendering import enumerate_labels

#: Beyond this, two factors are customarily taken to be one.
MAX_CORRELATION = 0.9
_ENOUGH_DRAWS = 200


def check_count(result: Result) -> Iterator[str]:
    """Warn if there are probably too many correlated factors, or else if too few."""
    q, matching = result.n_correlated, result.matching
    if matching.correlation is None:
        return
    if q > 1 and (surplus := _find_twins(result, matching.correlation) or _find_slight(result)):
        yield f"{surplus} There is probably one factor too many, so {ask_for_fewer(result)}"
        return
    can_grow = not result.is_confirmatory and 3 * (q + 1) <= len(result.labels)
    if can_grow and (lack := _find_rivals(result) or _find_left_out(result)):
        call = _call(q + 1)
        if result.given_names:
            call = f"one more list of markers in correlated=, or with {call}"
        yield f"{lack} There is probably one factor too few, so fit again with {call}."


def ask_for_fewer(result: Result) -> str:
    """Return the advice to fit one factor fewer, in the terms in which the user chose them."""
    if result.is_confirmatory:
        return "drop or merge one in the pattern of loadings."
    if result.given_names:
        return f"drop or merge one in correlated=, or fit {_call(result.n_correlated - 1)}."
    return f"fit again with {_call(result.n_correlated - 1)}."


def _call(q: int) -> str:
    return f"FactorModel(..., correlated={q})"


def _find_twins(result: Result, draws: np.ndarray) -> str:
    mean = np.triu(draws[result.usable].mean(axis=0), 1)
    pair = np.unravel_index(np.abs(mean).argmax(), mean.shape)
    if abs(mean[pair]) <= MAX_CORRELATION:
        return ""
    first, second = result.matching.names[list(pair)]
    text = f"The factors {first} and {second} correlate by {mean[pair]:.2f}, and so hardly differ."
    if result.given_names and not result.is_confirmatory:
        one, other = result.labels[result.pivots[0, 0, list(pair)]]
        text += f" If {one} and {other} measure the same trait, they cannot both be markers."
    return text


def _find_slight(result: Result) -> str:
    """Look in each chain on its own, since chains may spend a spare factor in different ways."""
    if result.is_confirmatory:
        return ""
    loads = np.abs(_chain_means(result)) >= SUBSTANTIAL
    sizes, own = loads.sum(axis=1), (loads & (loads.sum(axis=2, keepdims=True) == 1)).sum(axis=1)
    is_slight = (sizes < 3) | (sizes <= MAX_CLUSTER_SIZE) & (own < 2)
    if is_slight.any(axis=1).mean() < PROBABLE:
        return ""
    name = result.matching.names[is_slight.sum(axis=0).argmax()]
    return (
        f"The factor {name} is little more than a cluster: it has fewer than three loadings "
        f"beyond {SUBSTANTIAL}, or only a few on variables that belong to other factors."
    )


def _chain_means(result: Result) -> np.ndarray:
    """Return the correlated factors' standardised loadings, with axes (chain, variable, factor)."""
    matching, q = result.matching, result.n_correlated
    means = np.zeros((len(result.usable), len(result.labels), q))
    draws = thin(result.all_draws(), _ENOUGH_DRAWS * len(means))
    for (chains, _), loadings in matching.blocks(draws):
        np.add.at(means, chains, loadings[..., :q])
    return means / np.bincount(draws[0])[:, None, None] / result.deviations[:, None]


def _find_rivals(result: Result) -> str:
    matching = result.matching
    names = matching.names[matching.reported[~matching.every_chain[matching.reported]]]
    if not len(names):
        return ""
    return (
        "The chains find different traits, each leaving out or merging others: they do not agree "
        f"on {enumerate_labels(names)}."
    )


def _find_left_out(result: Result) -> str:
    if not len(labels := result.labels[left_out_trait(result)]):
        return ""
    return (
        f"The variables {enumerate_labels(labels)} share more with each other, through clusters "
        "and pairs, than with the factors, as those of a trait that is left out would."
    )


def left_out_trait(result: Result) -> np.ndarray:
    """Look for variables that clusters and pairs tie together more than the factors explain."""
    matching, q = result.matching, result.n_correlated
    tied = ((result.residual_variances - result.sigma2) / result.variances).mean(axis=(0, 1))
    is_homeless = (np.abs(matching.standardized[:, :q]) < SUBSTANTIAL).all(axis=1)
    orphans = np.flatnonzero((tied > SUBSTANTIAL**2) & (is_homeless | (tied > result.explained)))
    if len(orphans) < 3:
        return orphans[:0]
    draws, shared = thin(result.usable_draws(), _ENOUGH_DRAWS), np.zeros((len(orphans),) * 2)
    for _, loadings in result.blocks(draws):
        rest = loadings[:, orphans, q:] / result.deviations[orphans, None]
        shared += np.einsum("nik,njk->ij", rest, rest, optimize=True) / len(draws[0])
    _, groups = scipy.sparse.csgraph.connected_components(np.abs(shared) > SUBSTANTIAL**2)
    sizes, homeless = np.bincount(groups), np.bincount(groups, is_homeless[orphans])
    is_trait = (sizes > MAX_CLUSTER_SIZE) | (homeless >= 3)
    return orphans[(groups == (sizes * is_trait).argmax()) & is_trait.any()]
