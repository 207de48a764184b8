"""What the columns of each draw stand for, and which draws can be interpreted."""

from collections.abc import Iterable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pymc_sbfa.column_kinds import ColumnKinds
from pymc_sbfa.posterior.draws import usability
from pymc_sbfa.posterior.draws.arrays import Arrays, Draws

# Shares of a column's sum of squares in its two largest loadings. Three equal loadings have 2/3,
# so a column that is read as a pair must have clearly more. All those above a half are evidence
# on whether a third variable belongs with the two.
_MIN_SHARE_OF_PAIR = 0.75
_MIN_SHARE_OF_EVIDENCE = 0.5


class PairColumns(NamedTuple):
    """Where the pairs are, and the covariance that they add: one entry for each, in any draw."""

    chain: np.ndarray
    draw: np.ndarray
    column: np.ndarray
    first: np.ndarray
    second: np.ndarray
    covariance: np.ndarray


def find_pair_columns(
    blocks: Iterable[tuple[tuple[np.ndarray, ...], np.ndarray]],
    is_active: np.ndarray,
    deviations: np.ndarray,
    kinds: ColumnKinds,
) -> PairColumns:
    """Return the columns of two loadings, and those that only stray loadings make longer.

    A pair's column picks up a small loading now here and now there, as every column does. That
    makes no factor of it, unless one and the same third variable is there most of the time.
    """
    parts, others, n_found = [], [], 0
    for (chains, draws), loadings in blocks:
        within, columns = np.nonzero(is_active[chains, draws])
        values = loadings[within, :, columns]
        squares, each = (values / deviations) ** 2, np.arange(len(values))
        total, largest = squares.sum(axis=1), []
        for _ in range(2):
            largest.append(squares.argmax(axis=1))
            squares[each, largest[-1]] = 0
        first, second = np.sort(largest, axis=0)
        share = 1 - squares.sum(axis=1) / total
        covariance = values[each, first] * values[each, second]
        kept = (share >= _MIN_SHARE_OF_EVIDENCE) & (covariance != 0) & ~kinds.is_correlated(columns)
        entries = chains[within], draws[within], columns, first, second, covariance, share
        parts.append([field[kept] for field in entries])
        owners, variables = np.divmod(np.flatnonzero(squares[kept] > 0), len(deviations))
        others.append((n_found + owners, variables))
        n_found += kept.sum()

    *fields, share = map(np.concatenate, zip(*parts, strict=True))
    found, m = PairColumns(*fields), len(deviations)
    owners, variables = map(np.concatenate, zip(*others, strict=True))
    _, pair, visits = np.unique(
        found.first * m + found.second, return_inverse=True, return_counts=True
    )
    companions, together = np.unique(pair[owners] * m + variables, return_counts=True)
    has_third = np.zeros(len(visits), bool)
    has_third[companions[2 * together >= visits[companions // m]] // m] = True

    is_pair = (share >= _MIN_SHARE_OF_PAIR) & ~has_third[pair]
    is_pair |= np.bincount(owners, minlength=n_found) == 0
    return PairColumns(*(field[is_pair] for field in found))


class Columns(Arrays):
    """The draws, with each column read as a factor, a cluster or a pair."""

    @property
    def usable(self) -> np.ndarray:
        """Which draws can be interpreted, once pairs and `unresolved` columns are residual."""
        return self._verdicts[0]

    @property
    def unresolved(self) -> np.ndarray:
        """Which columns of the usable draws are not identified, with axes (chain, draw, column)."""
        return self._verdicts[1]

    @cached_property
    def _verdicts(self) -> tuple[np.ndarray, np.ndarray]:
        kinds, usable = self.kinds, self.identified.copy()
        unresolved = np.zeros(self.pivots.shape, bool)
        unsure = self.all_draws() if kinds.n_correlated else np.nonzero(~usable)
        for block, loadings in self.raw.blocks(unsure):
            # The checks mostly count along columns, which is much faster in this layout.
            patterns = np.ascontiguousarray((loadings != 0).mT).mT
            columns = unresolved[..., : loadings.shape[-1]][..., kinds.independent]
            if kinds.n_correlated:
                usable[block] = usability.are_correlated_factors_identified(patterns, kinds)
                columns[block] = usability.unresolved_residuals(patterns[..., kinds.clusters])
            elif self.constant("judges_whole_draws"):
                usable[block] = usability.is_identified_up_to_pairs(patterns)
            else:
                columns[block] = failing = usability.unresolved_columns(patterns)
                has_factor = ((patterns.sum(axis=1) > 2) & ~failing).any(axis=1)
                usable[block] = has_factor | ~failing.any(axis=1)
        return usable, unresolved & usable[..., None]

    @cached_property
    def pair_columns(self) -> PairColumns:
        """The columns that are read as residual correlations, in all draws."""
        blocks = self.blocks(self.all_draws())
        return find_pair_columns(blocks, self.pivots >= 0, self.deviations, self.kinds)

    @cached_property
    def is_matched(self) -> np.ndarray:
        """Which columns are factors or clusters, with axes (chain, draw, column)."""
        active = self.pivots >= 0
        active[self.pair_columns[:3]] = False
        return active

    @cached_property
    def is_factor(self) -> np.ndarray:
        """Which columns are factors. Beside correlated factors, all others are residual."""
        is_factor = self.is_matched & ~self.unresolved
        is_factor[..., self.kinds.clusters] = False
        return is_factor

    @cached_property
    def sizes(self) -> np.ndarray:
        """The number of loadings in each column, with axes (chain, draw, column)."""
        sizes = np.zeros(self.pivots.shape, np.intp)
        for block, loadings in self.raw.blocks(self.all_draws()):
            sizes[..., : loadings.shape[-1]][block] = np.count_nonzero(loadings, axis=1)
        return sizes

    @cached_property
    def residual_variances(self) -> np.ndarray:
        """σ² plus what the columns add that are no factors. Often only the sum is identified."""
        paired = (self.pivots >= 0) & ~self.is_factor
        total = self.sigma2.copy() if paired.any() else self.sigma2
        for block, loadings in self.blocks(np.nonzero(paired.any(axis=-1))):
            chosen = paired[block][:, : loadings.shape[-1], None].astype(float)
            total[block] += (loadings**2 @ chosen)[..., 0]
        return total

    @cached_property
    def explained(self) -> np.ndarray:
        """The factors' mean share of each variable's variance in the usable draws, or else NaN."""
        shares = self.residual_variances[self.usable]
        shares /= self.variances[self.usable]
        return 1 - shares.mean(axis=0) if len(shares) else np.full(len(self.labels), np.nan)

    @cached_property
    def in_pivot_view(self) -> np.ndarray:
        """Which draws are variance identified, and fixed against any oblique rotation."""
        return self.identified & self.usable if self.n_correlated else self.identified

    def identified_draws(self) -> Draws:
        """Return the draws of the pivot view, of which there must be at least one."""
        if not self.in_pivot_view.any():
            raise ValueError(
                f"None of the {self.identified.size:,} draws of {self.name!r} is variance "
                f"identified. {self._remedy}"
            )
        return np.nonzero(self.in_pivot_view)

    def usable_draws(self) -> Draws:
        """Return the usable draws, of which there must be at least one."""
        if not self.usable.any():
            raise ValueError(
                f"None of the {self.usable.size:,} draws of {self.name!r} is variance identified, "
                f"even up to pairs. {self._remedy}"
            )
        return np.nonzero(self.usable)

    @property
    def _remedy(self) -> str:
        if self.usable.any():
            return (
                "Pairs or small groups of variables with a column of their own are the cause. "
                "summary, align, loadings_table and factor_scores(matched=True) read them as "
                "residual correlations, and can use these draws."
            )
        if self.n_correlated:
            return (
                "Each correlated factor needs variables that load on it and not on the others. Fit "
                "fewer with correlated=, or in a confirmatory model fix more loadings at zero."
            )
        return (
            'Sample with pm.sample(sbfa={"identified_only": True}); in a confirmatory model, give '
            "every factor at least three variables of its own."
        )
