"""The priors that come with correlated factors: of Φ, and of the covariates' effects."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
import scipy
from pytensor.tensor import TensorVariable
from pytensor.tensor.linalg import cholesky, solve_triangular
from pytensor.tensor.special import betaln

from pymc_sbfa.distributions.base import FactorRV, Stream
from pymc_sbfa.kernels.core.factor_prior import EFFECT_VARIANCE
from pymc_sbfa.kernels.moves.effects import DIRECT_SHARE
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
        log_volume = sizes @ (
            sizes * np.log(2.0) + scipy.special.betaln((sizes + 1) / 2, (sizes + 1) / 2)
        )
        return pt.switch(valid, -np.float64(log_volume), -np.inf)

    @staticmethod
    def start(shape: Any) -> TensorVariable:
        return pt.constant(np.eye(shape[0]))


def independent_loadings(loadings: TensorVariable, correlation: TensorVariable) -> TensorVariable:
    """Return the loadings of independent factors with the same covariance, as `LowRank.root`."""
    q = correlation.type.shape[0]
    root = loadings[:, :q].set(loadings[:, :q] @ cholesky(correlation))
    return pt.specify_shape(root, loadings.type.shape)


class FactorEffectsRV(FactorRV):
    """A, each of whose columns is N(0, Φ): factors that go together tend to differ together."""

    name = "factor_effects"
    extended_signature = "[rng],(q,q)->[rng],(q,p)"
    _print_name = ("FactorEffects", "\\operatorname{FactorEffects}")

    @staticmethod
    def draw(stream: Stream, shape: Any, correlation: Any) -> TensorVariable:
        return cholesky(EFFECT_VARIANCE * correlation) @ stream(pt.random.normal, size=shape)

    @staticmethod
    def logp(value: TensorVariable, correlation: Any) -> TensorVariable:
        root = cholesky(EFFECT_VARIANCE * correlation)
        errors = solve_triangular(root, value, lower=True, b_ndim=2)
        log_heights = -pt.log(np.sqrt(2.0 * np.pi) * pt.diagonal(root))
        return (log_heights[:, None] - 0.5 * errors**2).sum()

    @staticmethod
    def start(shape: Any, *_: Any) -> TensorVariable:
        return pt.constant(np.zeros(shape))


class DirectEffectsRV(FactorRV):
    """Δ: each covariate has a share of normal effects, and the others are exactly zero."""

    name = "direct_effects"
    extended_signature = "[rng],(m)->[rng],(m,p)"
    _print_name = ("SpikeAndSlab", "\\operatorname{SpikeAndSlab}")

    @staticmethod
    def draw(stream: Stream, shape: Any, variance: Any) -> TensorVariable:
        share = stream(pt.random.beta, *np.array(DIRECT_SHARE), size=shape[1:])
        present = stream(pt.random.uniform, size=shape) < share
        effects = pt.sqrt(variance[:, None]) * stream(pt.random.normal, size=shape)
        return pt.switch(present, effects, 0.0)

    @staticmethod
    def logp(value: TensorVariable, variance: Any) -> TensorVariable:
        present, (a, b) = pt.neq(value, 0.0), np.array(DIRECT_SHARE)
        pattern = betaln(a + present.sum(axis=0), b + (~present).sum(axis=0)) - betaln(a, b)
        slab = -0.5 * (pt.log(2.0 * np.pi * variance[:, None]) + value**2 / variance[:, None])
        return pattern.sum() + pt.switch(present, slab, 0.0).sum()

    start = staticmethod(FactorEffectsRV.start)
