"""What may stand for a positive hyperparameter: a number, a conjugate prior or a model variable."""

from dataclasses import dataclass
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
import pytensor.tensor as pt
from pymc import SymbolicRandomVariable
from pymc.pytensorf import rvs_in_graph
from pytensor.tensor.random.op import RandomVariable

SMALLEST, LARGEST = 1e-12, 1e12
"""Any number in a prior lies within these, so that products of several cannot overflow."""


def positive_number(name: str, value: Any, above: float = 0.0) -> float:
    """Return ``value`` as a float, or say what is wrong with it."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a single number, not {value!r}.")
    if not above < float(value) < np.inf:
        raise ValueError(f"{name} must be a finite number above {above:g}, not {value}.")
    if not SMALLEST <= float(value) <= LARGEST:
        raise ValueError(f"{name} must lie between {SMALLEST:g} and {LARGEST:g}, not {value:g}.")
    return float(value)


@dataclass(frozen=True, repr=False)
class Gamma:
    """What ``pm.Gamma.dist(shape, rate)`` is read into."""

    shape: float
    rate: float

    def __repr__(self) -> str:
        return f"pm.Gamma.dist({self.shape:g}, {self.rate:g})"


@dataclass(frozen=True, repr=False)
class InverseGamma:
    """What ``pm.InverseGamma.dist(shape, scale)`` is read into."""

    shape: float
    scale: float

    def __repr__(self) -> str:
        return f"pm.InverseGamma.dist({self.shape:g}, {self.scale:g})"


@dataclass(frozen=True)
class TripleGamma:
    """The triple gamma prior for a variance: the F distribution F(2a, 2c).

    Parameters
    ----------
    a : float
        The smaller it is, the more mass lies near zero.
    c : float
        The smaller it is, the heavier the tail. ``a = c = 0.5`` gives the horseshoe.

    References
    ----------
    Cadonna, Frühwirth-Schnatter and Knaus (2020), "Triple the gamma: a unifying shrinkage prior
    for variance and variable selection in sparse state space and TVP models".
    """

    a: float
    c: float

    def __post_init__(self) -> None:
        for name in ("a", "c"):
            value = positive_number(f"TripleGamma's {name}", getattr(self, name))
            object.__setattr__(self, name, value)


Conjugate: TypeAlias = Gamma | InverseGamma | TripleGamma
Hyperparameter: TypeAlias = float | Conjugate | pt.TensorVariable


def is_unnamed_distribution(value: Any) -> bool:
    """Say whether ``value`` came from the ``dist`` method of a PyMC distribution."""
    return (
        isinstance(value, pt.TensorVariable)
        and value.name is None
        and value.owner is not None
        and isinstance(value.owner.op, RandomVariable | SymbolicRandomVariable)
    )


def distribution_parameters(name: str, distribution: pt.TensorVariable) -> list[np.ndarray]:
    """Return the parameters of an unnamed distribution, as PyTensor parametrises it."""
    parameters = distribution.owner.op.dist_params(distribution.owner)
    if rvs_in_graph(parameters):
        raise ValueError(f"The prior of {name} has a random parameter. Give it numbers.")
    return [parameter.eval(mode="FAST_COMPILE") for parameter in parameters]


def read_hyperparameter(name: str, value: Any) -> Hyperparameter:
    """Check a hyperparameter, and turn an unnamed distribution into plain numbers."""
    if isinstance(value, Conjugate):
        return value
    if not isinstance(value, pt.TensorVariable):
        return positive_number(name, value)
    if value.ndim:
        raise ValueError(f"{name} must be a scalar, but has {value.ndim} dimension(s).")
    if isinstance(value, pt.TensorConstant):
        return positive_number(name, value.data)
    if not is_unnamed_distribution(value):
        return value
    family = value.owner.op.name
    if family not in ("gamma", "invgamma", "exponential"):
        raise ValueError(
            f"An unnamed prior for {name} must be pm.Gamma.dist, pm.Exponential.dist, "
            f"pm.InverseGamma.dist or sbfa.TripleGamma, not a {family} distribution. To use "
            f'another, make it a variable of your model, as in pm.HalfNormal("{name}").'
        )
    *shapes, scale = (
        positive_number(f"Each parameter of the prior of {name}", parameter)
        for parameter in distribution_parameters(name, value)
    )
    shape = shapes[0] if shapes else 1.0
    return InverseGamma(shape, scale) if family == "invgamma" else Gamma(shape, 1.0 / scale)


def read_fields(prior: object, *names: str) -> None:
    """Replace fields of a frozen prior by their checked values."""
    for name in names:
        object.__setattr__(prior, name, read_hyperparameter(name, getattr(prior, name)))
