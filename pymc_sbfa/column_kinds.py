"""Which columns of a model are correlated factors, which are clusters, and its covariates."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd


@dataclass(frozen=True, eq=False)
class ColumnKinds:
    """The correlated factors come first among the columns of the loadings.

    The other columns are independent. Beside correlated factors they are clusters and pairs, and
    otherwise they are the factors. The slices serve for any axis that is in this order.
    """

    n_correlated: int = 0
    names: tuple[str, ...] = ()
    """The correlated factors have these, if ``correlated={name: markers}`` gave any."""
    covariates: pd.Index = field(default_factory=lambda: pd.Index([]))

    @property
    def correlated(self) -> slice:
        return slice(self.n_correlated)

    @property
    def independent(self) -> slice:
        return slice(self.n_correlated, None)

    @property
    def factors(self) -> slice:
        return self.correlated if self.n_correlated else self.independent

    @property
    def clusters(self) -> slice:
        return self.independent if self.n_correlated else slice(0)

    def is_correlated(self, columns: np.ndarray) -> np.ndarray:
        """Tell which of these positions hold correlated factors."""
        return columns < self.n_correlated
