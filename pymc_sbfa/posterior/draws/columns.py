"""What the columns of each draw stand for, and which draws can be interpreted."""

from functools import cached_property

import numpy as np

from pymc_sbfa.posterior.draws.arrays import Arrays, Draws
from pymc_sbfa.posterior.draws.pair_columns import PairColumns, find_pair_columns
from pymc_sbfa.posterior.draws.usability import is_identified_up_to_pairs

_TOO_FEW_VARIABLES = (
    'Sample with pm.sample(sbfa={"identified_only": True}); in a confirmatory model, give every '
    "factor at least three variables of its own."
)


class Columns(Arrays):
    """The draws, with each column read as a factor, a cluster or a pair."""

    @cached_property
    def usable(self) -> np.ndarray:
        """Which draws are identified once their pairs are read as residual correlations."""
        usable = self.identified.copy()
        for block, loadings in self.raw.blocks(np.nonzero(~self.identified)):
            usable[block] = is_identified_up_to_pairs(loadings != 0)
        return usable

    @cached_property
    def pair_columns(self) -> PairColumns:
        """The columns that are read as residual correlations, in all draws."""
        return find_pair_columns(self.blocks(self.all_draws()), self.deviations, self.n_correlated)

    @cached_property
    def is_matched(self) -> np.ndarray:
        """Which columns are factors or clusters, with axes (chain, draw, column)."""
        active = self.pivots >= 0
        active[self.pair_columns[:3]] = False
        return active

    @cached_property
    def is_factor(self) -> np.ndarray:
        """Which columns are factors. Beside correlated factors, all others are residual."""
        k = self.pivots.shape[-1]
        return self.is_matched & (np.arange(k) < (self.n_correlated or k))

    @cached_property
    def residual_variances(self) -> np.ndarray:
        """σ² plus what the variable's pairs and clusters add."""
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

    def identified_draws(self) -> Draws:
        """Return the variance-identified draws, of which there must be at least one."""
        if not self.identified.any():
            remedy = (
                "Pairs of variables with a column of their own are the cause. summary, align, "
                "loadings_table and factor_scores(matched=True) read them as residual "
                "correlations, and can use these draws."
                if self.usable.any()
                else _TOO_FEW_VARIABLES
            )
            raise ValueError(
                f"None of the {self.identified.size:,} draws of {self.name!r} is variance "
                f"identified. {remedy}"
            )
        return np.nonzero(self.identified)

    def usable_draws(self) -> Draws:
        """Return the usable draws, of which there must be at least one."""
        if not self.usable.any():
            raise ValueError(
                f"None of the {self.usable.size:,} draws of {self.name!r} is variance identified, "
                f"even up to pairs. {_TOO_FEW_VARIABLES}"
            )
        return np.nonzero(self.usable)
