"""Recognise the same factor from draw to draw, whatever its column, sign and pivot."""

from collections.abc import Hashable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from pymc_sbfa.pilot.order import SAME_FACTOR
from pymc_sbfa.posterior.draws.arrays import Draws
from pymc_sbfa.posterior.draws.columns import Columns
from pymc_sbfa.posterior.matched.congruence import (
    assign,
    correlated_signs,
    directions,
    find_references,
    unit,
)

#: A factor, a pair or a loading is reported if it is more likely present than not.
PROBABLE = 0.5
#: What is in less of the draws is rare. A rare factor or pair is listed only if a chain favours it.
RARE = 0.1
#: The customary size from which a standardised loading is interpreted.
SUBSTANTIAL = 0.3


@dataclass(frozen=True)
class Matching:
    """The factors that recur in the draws: the probable ones first, by variance explained.

    Correlated factors come before all others, which are then the clusters.
    """

    result: Columns
    found: np.ndarray
    """This column holds each factor, or -1, with axes (chain, draw, factor). Unlike `columns` it
    covers what is not identified, so that traces have no gaps."""
    signs: np.ndarray
    """That column is multiplied by 1 or -1, or by 0 if there is none."""
    names: pd.Index
    """A factor has the user's name for it, or else the label of its strongest variable."""
    mean: np.ndarray
    """This and the next two are averaged over the usable draws that have the factor."""
    inclusion: np.ndarray
    variance_share: np.ndarray
    chain_means: np.ndarray
    """These are the standardised loadings of all draws, with axes (chain, variable, factor)."""

    @cached_property
    def resolved(self) -> np.ndarray:
        """Like `found`, with -1 too where a usable draw does not identify the factor."""
        return _resolved(self.result.unresolved, self.found)

    @cached_property
    def columns(self) -> np.ndarray:
        """Like `resolved`, with -1 throughout the draws that are unusable."""
        return np.where(self.result.usable[..., None], self.resolved, -1)

    @cached_property
    def presence(self) -> np.ndarray:
        """The share of the usable draws that have each factor."""
        return (self.columns >= 0).sum(axis=(0, 1)) / max(self.result.usable.sum(), 1)

    @cached_property
    def reported(self) -> np.ndarray:
        """The positions of the factors that are probably present.

        A tie does not count, or two chains in two modes would have the factors of both.
        Clusters are not among them.
        """
        return np.flatnonzero(self.presence[self.result.kinds.factors] > PROBABLE)

    @cached_property
    def usable_share(self) -> float:
        """The share of draws that are usable and do not lose a factor, averaged over `reported`."""
        lost = (self.found != self.resolved)[..., self.reported]
        return float(self.result.usable.mean() - (lost.mean() if lost.size else 0))

    @cached_property
    def correlation(self) -> np.ndarray | None:
        """Φ in the matched order and signs, with axes (chain, draw, q, q), if the model has it."""
        if self.result.correlation is None or not len(self.names):
            return None
        return self.arrange_correlated(self.arrange_correlated(self.result.correlation).mT)

    @cached_property
    def mean_correlation(self) -> np.ndarray:
        """The mean of `correlation` over the usable draws. It is empty for independent factors."""
        draws = self.correlation
        return np.zeros((0, 0)) if draws is None else draws[self.result.usable].mean(axis=0)

    def arrange_correlated(self, values: np.ndarray) -> np.ndarray:
        """Permute and flip the last axis of an array with axes (chain, draw, any, q)."""
        chosen = np.s_[..., None, self.result.kinds.correlated]
        columns, signs = self.found[chosen], self.signs[chosen]
        return np.take_along_axis(values, columns, axis=-1) * signs + 0.0

    @cached_property
    def congruence(self) -> np.ndarray:
        """The least congruence of two chains' mean loadings, which is 0 if one lacks the factor."""
        means = unit(self.chain_means)
        return np.einsum("aij,bij->abj", means, means).min(axis=(0, 1)).clip(0, 1)

    @cached_property
    def every_chain(self) -> np.ndarray:
        """Whether every chain finds each factor, and with the same loadings."""
        return in_every_chain(self.by_chain) & (self.congruence >= SAME_FACTOR)

    @cached_property
    def by_chain(self) -> np.ndarray:
        """The share of each chain's draws that have each factor."""
        return (self.found >= 0).mean(axis=1)

    @cached_property
    def favoured(self) -> np.ndarray:
        """Whether each factor is probable overall, or at least in some chain."""
        return (self.presence > PROBABLE) | (self.by_chain > PROBABLE).any(axis=0)

    @cached_property
    def standardized(self) -> np.ndarray:
        """`mean`, in standard deviations of the variables, as thresholds on loadings need it."""
        return self.mean / self.result.deviations[:, None]

    def blocks(self, draws: Draws | None = None) -> Iterator[tuple[Draws, np.ndarray]]:
        """Like `Result.blocks`, with matched loadings, and by default over the usable draws."""
        draws = np.nonzero(self.result.usable) if draws is None else draws
        for block, loadings in self.result.blocks(draws, self.mean.size):
            yield block, self.arrange(block, loadings)

    def arrange(
        self, block: Draws, values: np.ndarray, factors: np.ndarray | slice = slice(None)
    ) -> np.ndarray:
        """Permute and flip the last axis of loadings or scores, with zeros for absent factors."""
        return _arrange(values, self.resolved[block][:, factors], self.signs[block][:, factors])

    def of_reported(self, block: Draws, values: np.ndarray) -> np.ndarray:
        """Reorder (draw, column) into (draw, reported factor), with NaN where one is absent."""
        columns = self.columns[block][:, self.reported]
        return np.where(columns >= 0, np.take_along_axis(values, columns, axis=-1), np.nan)

    def traces(self, variables: np.ndarray, factors: np.ndarray) -> np.ndarray:
        """Return the draws of some matched loadings, with axes (chain, draw, loading)."""
        values = np.empty((*self.found.shape[:2], len(variables)))
        for block, loadings in self.result.blocks(self.result.all_draws(), len(variables)):
            columns, signs = self.found[block][:, factors], self.signs[block][:, factors]
            values[block] = signs * loadings[np.arange(len(loadings))[:, None], variables, columns]
        return values

    @cached_property
    def probable_sizes(self) -> np.ndarray:
        """The sizes of the standardised loadings, with 0 for those that are probably zero."""
        return np.abs(self.standardized) * (self.inclusion >= PROBABLE)

    @cached_property
    def main_factor(self) -> np.ndarray:
        """The reported factor under which each variable is listed, or -1 if it loads on none.

        That is its strongest, except that a general factor yields to a substantial loading on
        another. It would otherwise claim every variable, and hide the groups.
        """
        sizes = self.probable_sizes[:, self.reported]
        if not sizes.size:
            return np.full(len(sizes), -1)
        general = (sizes >= SUBSTANTIAL).mean(axis=0) > 0.5
        claims = sizes + ((sizes >= SUBSTANTIAL) & ~general)
        return np.where(sizes.any(axis=1), claims.argmax(axis=1), -1)

    def grouping(self) -> np.ndarray:
        """Return the variables' positions, factor by factor and with the strongest first."""
        sizes = np.zeros(len(self.main_factor))
        listed = np.flatnonzero(self.main_factor >= 0)
        sizes[listed] = np.abs(self.standardized[listed, self.main_factor[listed]])
        return np.lexsort((-sizes, self.main_factor, self.main_factor < 0))

    def locate(self, factors: Hashable | Iterable[Hashable] | None) -> np.ndarray:
        """Turn the name of a factor, or several, into positions. None stands for `reported`."""
        if factors is None:
            return self.reported
        wanted = list(factors) if pd.api.types.is_list_like(factors) else [factors]  # type: ignore[arg-type]
        positions = self.names.get_indexer(pd.Index(wanted, dtype=object, tupleize_cols=False))
        if (positions < 0).any():
            known = ", ".join(map(str, self.names)) or "none"
            raise ValueError(
                f"No factor is named '{wanted[positions.argmin()]}'. The factors are: {known}."
            )
        return positions

    def frame(self, values: np.ndarray) -> pd.DataFrame:
        """Label a (variable, factor) array, and keep the reported factors."""
        return pd.DataFrame(values, self.result.labels, self.names).iloc[:, self.reported]


def match_factors(result: Columns) -> Matching:
    """Assign the columns of every draw to common factors. Without usable draws there are none."""
    kinds, references, m = result.kinds, find_references(result), len(result.labels)
    n = kinds.n_correlated + len(references)
    found = np.full((*result.usable.shape, n), -1, np.intp)
    signs = np.zeros(found.shape, np.int8)
    found[..., kinds.correlated] = np.arange(kinds.n_correlated)
    signs[..., kinds.correlated] = correlated_signs(result)
    total, included = np.zeros((2, m, n))
    chain_totals, (explained, visits) = np.zeros((len(found), m, n)), np.zeros((2, n))
    for block, covariance in result.covariances(result.all_draws(), m * n):
        each = directions(result, block, covariance.loadings) if len(references) else ()
        for chain, draw, (columns, values) in zip(*block, each, strict=False):
            winners, factors, flips = assign(values @ references.T)
            found[chain, draw, kinds.independent][factors] = columns[winners]
            signs[chain, draw, kinds.independent][factors] = flips
        matched = _arrange(covariance.loadings, found[block], signs[block])
        for chain in np.unique(block[0]):
            chain_totals[chain] += matched[block[0] == chain].sum(axis=0)
        counted = _resolved(result.unresolved[block], found[block]) >= 0
        counted &= result.usable[block][:, None]
        matched *= counted[:, None]
        visits += counted.sum(axis=0)
        total += matched.sum(axis=0)
        included += (matched != 0).sum(axis=0)
        structure = matched
        if kinds.n_correlated:
            structure = _arrange(covariance.structure, found[block], signs[block])
        explained += np.einsum("nij,nij,ni->j", matched, structure, 1 / result.variances[block])

    presence = visits / max(result.usable.sum(), 1)
    share = explained / np.maximum(visits, 1) / m
    order = np.lexsort((-share, presence <= PROBABLE, ~kinds.is_correlated(np.arange(n))))
    if kinds.names or result.is_confirmatory:  # The user has chosen their order.
        order[kinds.correlated] = range(kinds.n_correlated)
    listed = is_listed(presence, (found >= 0).mean(axis=1))
    # Each factor takes its name from a different variable.
    order = order[listed[order]][:m]

    mean = total[:, order] / visits[order]
    first = kinds.is_correlated(order) if kinds.n_correlated else presence[order] > PROBABLE
    names, flips = name_columns(result, mean / result.deviations[:, None], first, given=True)
    return Matching(
        result,
        found=found[..., order],
        signs=signs[..., order] * flips,
        names=names.rename("factor"),
        mean=mean * flips + 0.0,
        inclusion=included[:, order] / visits[order],
        variance_share=share[order],
        chain_means=chain_totals[..., order] * flips / result.deviations[:, None] / found.shape[1],
    )


def is_listed(presence: np.ndarray, by_chain: np.ndarray) -> np.ndarray:
    """Tell which factors or pairs are worth a row, given their presence overall and by chain."""
    return (presence >= RARE) | ((presence > 0) & (by_chain >= PROBABLE).any(axis=0))


def in_every_chain(by_chain: np.ndarray) -> np.ndarray:
    """Tell which factors or pairs each chain visits at least half as often as the average one."""
    return by_chain.min(axis=0) >= by_chain.mean(axis=0) / 2


def _resolved(unresolved: np.ndarray, found: np.ndarray) -> np.ndarray:
    return np.where(np.take_along_axis(unresolved, found, axis=-1), -1, found)


def _arrange(values: np.ndarray, columns: np.ndarray, signs: np.ndarray) -> np.ndarray:
    if not values.shape[-1]:
        return np.zeros((*values.shape[:-1], columns.shape[-1]))
    arranged = values.mT[np.arange(len(values))[:, None], columns]
    arranged *= (signs * (columns >= 0))[..., None]
    arranged += 0.0  # Turns -0.0 into 0.0.
    return arranged.mT


def name_columns(
    result: Columns, mean: np.ndarray, probable: np.ndarray, given: bool = False
) -> tuple[pd.Index, np.ndarray]:
    """Return each factor's name, and the sign that makes its namesake's loading positive.

    With `given`, the first columns are the model's correlated factors. If the model names them,
    they keep those names, and their first markers load positively.
    """
    strength, factors = np.abs(mean), np.arange(mean.shape[1])
    leaders = np.zeros(len(factors), np.intp)
    # A variable that is the strongest of two factors names the one on which it loads more.
    for factor in np.lexsort((-strength.max(axis=0), ~probable)):
        leaders[factor] = strength[:, factor].argmax()
        strength[leaders[factor]] = -1
    names, flips = result.labels[leaders], np.where(mean[leaders, factors] < 0, -1, 1)

    chosen = dict(enumerate(result.kinds.names[: len(factors)] if given else []))
    for factor in chosen:
        flips[factor] = -1 if mean[result.markers[factor], factor] < 0 else 1
    if result.is_named:
        # These names follow the loadings, as thinning may change which variable is strongest.
        named = result.constants[result.key("named_loadings")]
        named = named.transpose(result.variable_dim, ...)
        matches = assign(unit(named.to_numpy()).T @ unit(mean))
        for position, column, sign in zip(*matches, strict=True):
            chosen[column], flips[column] = named.get_index(named.dims[1])[position], sign
    if chosen or result.is_named:
        texts = (
            f"{text} (variable)" if text in chosen.values() else text for text in map(str, names)
        )
        names = pd.Index([chosen.get(factor, text) for factor, text in enumerate(texts)])
    return names, flips.astype(np.int8)
