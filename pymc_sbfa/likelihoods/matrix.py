"""A covariance or correlation matrix, read as the centred normal rows behind it."""

from functools import cached_property

import numpy as np

from pymc_sbfa.likelihoods.base import Observations
from pymc_sbfa.likelihoods.counts import Counts
from pymc_sbfa.likelihoods.products import Products
from pymc_sbfa.likelihoods.working import WorkingData
from pymc_sbfa.pilot.roots import matrix_root


class Covariances(Observations):
    """N rows around their own mean have the cross products (N - 1) S."""

    constants = ("n_observations",)

    @cached_property
    def counts(self) -> Counts:
        size = float(self.inputs["n_observations"])
        return Counts(np.zeros(len(self.data)), size, True, np.zeros(len(self.data), bool))

    @cached_property
    def products(self) -> Products:
        """N rows span at most N dimensions. Any further ones come from rounding, and are left."""
        size, scale = self.counts.size, self.inputs["scale"]
        rows = matrix_root(self.data / np.outer(scale, scale))[: int(size)]
        return Products(np.sqrt(1.0 - 1.0 / size) * rows, size, np.zeros(self.m))

    def exact_data(self) -> WorkingData:
        data = self.data
        if data.shape[0] != data.shape[1] or not np.allclose(data, data.T):
            raise ValueError("A matrix that replaces another must be whole and symmetric.")
        return self.fixed_data()
