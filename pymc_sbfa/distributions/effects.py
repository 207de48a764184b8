"""The priors of the covariates' effects, on the factors and on the variables directly."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable
from pytensor.tensor.linalg import cholesky, solve_triangular
from pytensor.tensor.special import betaln

from pymc_sbfa.distributions.base import FactorRV, Stream
from pymc_sbfa.kernels.core.factor_prior import EFFECT_VARIANCE
from pymc_sbfa.kernels.moves.effects import DIRECT_SHARE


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
