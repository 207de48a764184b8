"""The slabs: loadings on the active columns of the pattern, positive at the pivots."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters
from pytensor.graph import Apply
from pytensor.raise_op import CheckAndRaise
from pytensor.tensor import TensorVariable

from pymc_sbfa.distributions.base import FactorRV, Stream
from pymc_sbfa.distributions.indicators import pivot_mask
from pymc_sbfa.distributions.positive import InverseGammaRV
from pymc_sbfa.kernels.core.state import INVERSE_GAMMA, Hyperprior
from pymc_sbfa.priors.slabs import FractionalSlab, GaussianSlab, LearnedSlab, Slab

SCALES = ("global_scale", "column_scale", "local_scale")
UNSET_LOADING = 0.513
"""Every free loading of a chain that has yet to be started: a value that no user would pick."""


def free_mask(indicators: Any) -> Any:
    """Mark an array's or a tensor's entries that have a loading. A spurious column has none."""
    return (indicators > 0) & (indicators.sum(axis=0) > 1)


def _total(value: TensorVariable, indicators: Any, places: Any, density: Any) -> TensorVariable:
    """Sum a density that is symmetric in sign over the free loadings, folded at the pivots."""
    folded = pt.switch(
        pivot_mask(indicators, places), pt.switch(value > 0.0, np.log(2.0), -np.inf), 0.0
    )
    fixed = pt.switch(pt.eq(value, 0.0), 0.0, -np.inf)
    return pt.switch(free_mask(indicators), density + folded, fixed).sum()


class LoadingsRV(FactorRV):
    """β_ij ~ N(0, κ θ_j ω_ij σ_i²)."""

    name = "loadings"
    extended_signature = "[rng],(m,k),(m),(m),(),(k),(m,k)->[rng],(m,k)"
    _print_name = ("Slab", "\\operatorname{Slab}")
    is_tied = True
    column_prior: Hyperprior | None = None
    """The prior of θ_j, if the density integrates it out. The kernels then draw it for a sweep."""

    @staticmethod
    def draw(
        stream: Stream, shape: Any, indicators: Any, places: Any, sigma2: Any, *scales: Any
    ) -> TensorVariable:
        spread = pt.sqrt(pt.mul(sigma2[:, None], *scales))
        draws = spread * stream(pt.random.normal, size=shape)
        folded = pt.switch(pivot_mask(indicators, places), abs(draws), draws)
        return pt.switch(free_mask(indicators), folded, 0.0)

    @staticmethod
    def logp(
        value: TensorVariable, indicators: Any, places: Any, sigma2: Any, *scales: Any
    ) -> TensorVariable:
        variance = pt.mul(sigma2[:, None], *scales)
        density = -0.5 * (pt.log(2.0 * np.pi * variance) + value**2 / variance)
        return check_parameters(
            _total(value, indicators, places, density), variance > 0, msg="scales > 0"
        )

    @staticmethod
    def start(shape: Any, indicators: Any, *_: Any) -> TensorVariable:
        return pt.switch(free_mask(indicators), np.float64(UNSET_LOADING), 0.0)

    @staticmethod
    def for_kernels(*scales: Any) -> tuple[dict[str, float], dict[str, TensorVariable]]:
        """Return the fields of the kernels' `Slab`, and the scales by role."""
        return {}, dict(zip(SCALES, scales, strict=True))


class LearnedLoadingsRV(LoadingsRV):
    """β_ij ~ N(0, θ_j σ_i²) with θ_j integrated out: a column is multivariate Student's t."""

    extended_signature = "[rng],(m,k),(m),(m)->[rng],(m,k)"
    _print_name = ("LearnedSlab", "\\operatorname{LearnedSlab}")
    column_prior: Hyperprior = Hyperprior(INVERSE_GAMMA, 1.0, 1.0)

    @classmethod
    def draw(cls, stream: Stream, shape: Any, *given: Any) -> TensorVariable:
        theta = InverseGammaRV.draw(stream, shape[1:], *np.array(cls.column_prior[1:]))
        return LoadingsRV.draw(stream, shape, *given, theta)  # type: ignore[call-arg]

    @classmethod
    def logp(cls, value: TensorVariable, *given: Any) -> TensorVariable:
        (indicators, places, sigma2), (_, shape, scale) = given, cls.column_prior
        half = 0.5 * free_mask(indicators).sum(axis=0).astype("float64")
        squares = 0.5 * (value**2 / sigma2[:, None]).sum(axis=0)
        columns = pt.gammaln(shape + half) - (shape + half) * pt.log1p(squares / scale)
        density = -0.5 * pt.log(2.0 * np.pi * scale * sigma2[:, None])
        return _total(value, indicators, places, density) + (columns - math.lgamma(shape)).sum()

    @staticmethod
    def for_kernels(*scales: Any) -> tuple[dict[str, float], dict[str, TensorVariable]]:
        return {}, {}


class FractionalLoadingsRV(LoadingsRV):
    """The fractional slab's stand-in: a flat density of sqrt(b T / (2π σ_i²)) for each loading."""

    extended_signature = "[rng],(m,k),(m),(m),(),()->[rng],(m,k)"
    _print_name = ("FractionalSlab", "\\operatorname{FractionalSlab}")

    @staticmethod
    def draw(stream: Stream, shape: Any, *_: Any) -> TensorVariable:
        refuse = CheckAndRaise(
            ValueError,
            "The fractional slab is built from the data, so there is no prior to draw loadings "
            "from. For prior prediction, leave out slab=.",
        )
        return refuse(stream(pt.random.normal, size=shape), False)

    def perform(self, node: Apply, inputs: Sequence, outputs: Sequence) -> None:
        """Give a shape and no values, so that the model's graph can be drawn all the same."""
        outputs[0][0], outputs[1][0] = inputs[0], np.full(inputs[1].shape, np.nan)

    @staticmethod
    def logp(
        value: TensorVariable, indicators: Any, places: Any, sigma2: Any, *scales: Any
    ) -> TensorVariable:
        density = 0.5 * pt.log(pt.mul(*scales) / (2.0 * np.pi * sigma2[:, None]))
        return _total(value, indicators, places, density)

    @staticmethod
    def for_kernels(*scales: Any) -> tuple[dict[str, float], dict[str, TensorVariable]]:
        """The global scale is that of the Gaussian slab that is as high at zero."""
        return {"fraction": float(scales[0].data)}, {"global_scale": 1.0 / pt.mul(*scales)}


def choose_slab(
    slab: Slab, m: int, n_rows: float, hyperparameter: Callable[[str, Any, int], Any]
) -> tuple[type[LoadingsRV], list]:
    """Return a slab's kind of variable and its scales, which `hyperparameter` adds to the model."""
    if isinstance(slab, LearnedSlab):
        return LearnedLoadingsRV, []
    if isinstance(slab, FractionalSlab):
        fraction = slab.fraction or 1.0 / (m * n_rows)
        return FractionalLoadingsRV, [np.float64(fraction), np.float64(n_rows)]
    given = {"global_scale": slab.variance} if isinstance(slab, GaussianSlab) else vars(slab)
    return LoadingsRV, [hyperparameter(role, given.get(role), n) for n, role in enumerate(SCALES)]
