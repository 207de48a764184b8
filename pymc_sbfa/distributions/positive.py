"""Variances, slab scales, α and γ: positive variables that our kernels update."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable
from pytensor.tensor.special import betaln

from pymc_sbfa.distributions.base import FactorRV, Stream
from pymc_sbfa.kernels.core import scales, state

GAMMA = pt.random.basic.GammaRV()


class PositiveRV(FactorRV):
    """Independent draws from one of the kernels' conjugate families."""

    extended_signature = "[rng],(),()->[rng],()"
    family: int
    bounds = (scales.SMALLEST, scales.LARGEST)

    @classmethod
    def draw(cls, stream: Stream, shape: Any, first: Any, second: Any) -> TensorVariable:
        def gamma(concentration: Any) -> TensorVariable:
            # A small concentration underflows to zero, which has no density.
            return pt.maximum(stream(GAMMA, concentration, 1.0, size=shape), 1e-300)

        return pt.clip(cls.from_gammas(gamma, first, second), *np.array(cls.bounds))

    @staticmethod
    def start(shape: Any, first: Any, second: Any) -> TensorVariable:
        return pt.constant(np.ones(shape))


class GammaRV(PositiveRV):
    name = "gamma"
    _print_name = ("Gamma", "\\operatorname{Gamma}")
    family = state.GAMMA

    @staticmethod
    def from_gammas(gamma: Any, shape: Any, rate: Any) -> TensorVariable:
        return gamma(shape) / rate

    @staticmethod
    def logp(value: TensorVariable, shape: Any, rate: Any) -> TensorVariable:
        return pm.Gamma.logp(value, shape, 1.0 / rate)

    @staticmethod
    def start(shape: Any, first: Any, second: Any) -> TensorVariable:
        return pt.full(shape, first / second)


class InverseGammaRV(PositiveRV):
    name = "inverse_gamma"
    _print_name = ("InverseGamma", "\\operatorname{InverseGamma}")
    family = state.INVERSE_GAMMA

    @staticmethod
    def from_gammas(gamma: Any, shape: Any, scale: Any) -> TensorVariable:
        return scale / gamma(shape)

    @staticmethod
    def logp(value: TensorVariable, shape: Any, scale: Any) -> TensorVariable:
        return pm.InverseGamma.logp(value, shape, scale)

    @staticmethod
    def start(shape: Any, first: Any, second: Any) -> TensorVariable:
        return pt.full(shape, second / first)


class TripleGammaRV(PositiveRV):
    name = "triple_gamma"
    _print_name = ("TripleGamma", "\\operatorname{TripleGamma}")
    family = state.TRIPLE_GAMMA

    @staticmethod
    def from_gammas(gamma: Any, a: Any, c: Any) -> TensorVariable:
        return gamma(a) / gamma(c) * c / a

    @staticmethod
    def logp(value: TensorVariable, a: Any, c: Any) -> TensorVariable:
        odds = value * a / c
        density = a * pt.log(odds) - (a + c) * pt.log1p(odds) - pt.log(value) - betaln(a, c)
        return pt.switch(value > 0.0, density, -np.inf)


class NoiseRV(InverseGammaRV):
    """The idiosyncratic variances. They start at one, which tells a step to disperse the chain."""

    bounds = (1e-300, 1e300)
    start = staticmethod(PositiveRV.start)
