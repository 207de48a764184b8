"""The prior of Φ, the correlations of the first q factors, and what it does to the loadings."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable
from pytensor.tensor.linalg import cholesky
from scipy.special import betaln

from pymc_sbfa.distributions.base import FactorRV, Stream
from pymc_sbfa.numerics import ROUNDING


class CorrelationRV(FactorRV):
    """Φ ~ LKJ(1): uniform over the correlation matrices. Its density is that of one triangle."""

    name = "lkj"
    extended_signature = "[rng]->[rng],(q,q)"
    _print_name = ("LKJ", "\\operatorname{LKJ}")

    @staticmethod
    def draw(stream: Stream, shape: Any) -> TensorVariable:
        """These are the correlations of q + 1 independent normal rows."""
        q = shape[0]
        rows = stream(pt.random.normal, size=(q, q + 1))
        rows /= pt.sqrt((rows**2).sum(axis=1, keepdims=True))
        return pt.switch(np.eye(q, dtype=bool), 1.0, (rows[:, None] * rows).sum(axis=-1))

    @staticmethod
    def logp(value: TensorVariable) -> TensorVariable:
        q = value.type.shape[0]
        error = abs(value - value.T).max() + abs(pt.diagonal(value) - 1.0).max()
        valid = (error < ROUNDING) & pt.all(pt.diagonal(cholesky(value)) > 0.0)
        sizes = np.arange(1, q)  # Lewandowski, Kurowicka and Joe (2009) give the volume.
        log_volume = sizes @ (sizes * np.log(2.0) + betaln((sizes + 1) / 2, (sizes + 1) / 2))
        return pt.switch(valid, -np.float64(log_volume), -np.inf)

    @staticmethod
    def start(shape: Any) -> TensorVariable:
        return pt.constant(np.eye(shape[0]))


def independent_loadings(loadings: TensorVariable, correlation: TensorVariable) -> TensorVariable:
    """Return the loadings of independent factors with the same covariance, as `LowRank.root`."""
    q = correlation.type.shape[0]
    root = loadings[:, :q].set(loadings[:, :q] @ cholesky(correlation))
    return pt.specify_shape(root, loadings.type.shape)
