"""Turn the specifications of the priors into variables of a PyMC model."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from pymc_sbfa.distributions.indicators import IndicatorsRV, PaisleyCarinIndicatorsRV
from pymc_sbfa.distributions.loadings import SCALES, choose_slab
from pymc_sbfa.distributions.ops import DescribePattern
from pymc_sbfa.distributions.positive import GammaRV, InverseGammaRV, TripleGammaRV
from pymc_sbfa.likelihoods import Likelihood
from pymc_sbfa.priors import OneParameterBeta, PaisleyCarin
from pymc_sbfa.priors.hyperparameters import Gamma, InverseGamma, TripleGamma
from pymc_sbfa.priors.slabs import Slab
from pymc_sbfa.priors.sparsity import Sparsity

_KINDS = [kind.observations for kind in Likelihood.__subclasses__()]
_PARAMETERS = [role for kind in _KINDS for role in kind.parameters]
_ADDED = ["level", *(role for kind in _KINDS for role in kind.constants)]

SAMPLED = ("sigma2", "alpha", "gamma", "indicators", *SCALES, "loadings", *_PARAMETERS)
DERIVED = ("pivots", "n_factors", "n_spurious", "model_size", "identified")
CONSTANT = (
    "format_version",
    "scale",
    "mu",
    "order",
    "misplaced",
    "misfit",
    "tempering",
    "n_observations",
    "effective_rows",
    "sparsity_family",
    "fixed_alpha",
    "fixed_gamma",
    "categories",
    "likelihood",
    "is_matrix",
    "weights",
)

_FAMILIES = {Gamma: GammaRV, InverseGamma: InverseGammaRV, TripleGamma: TripleGammaRV}


def variable_names(name: str) -> list[str]:
    """Return the names that a factor model may give to its variables."""
    return [name, *(f"{name}_{role}" for role in (*SAMPLED, *DERIVED, *CONSTANT, *_ADDED))]


@dataclass(frozen=True)
class Scope:
    """Adds variables called ``<name>_<role>`` to a model."""

    model: pm.Model
    name: str
    variable_dim: str
    factor_dim: str
    shape: tuple[int, int]

    @property
    def dims(self) -> tuple[str, str]:
        return self.variable_dim, self.factor_dim

    def random(self, role: str, rv: TensorVariable, dims: tuple[str, ...]) -> TensorVariable:
        return self.model.register_rv(rv, f"{self.name}_{role}", dims=dims or None)

    def derived(self, role: str, value: TensorVariable, dims: tuple[str, ...]) -> TensorVariable:
        return pm.Deterministic(f"{self.name}_{role}", value, self.model, dims or None)

    def constant(self, role: str, value: Any, dims: tuple[str, ...]) -> TensorVariable:
        """Add a constant that goes to the result's ``constant_data``."""
        constant = pt.constant(value, name=self.model.name_for(f"{self.name}_{role}"))
        self.model.register_data_var(constant, dims=dims or None)
        return constant

    def hyperparameter(self, role: str, value: Any, n_dims: int = 0) -> Any:
        """Add a variable for a conjugate prior, over the last ``n_dims`` axes of the loadings."""
        if isinstance(value, TensorVariable):
            return value
        if type(value) not in _FAMILIES:
            return np.float64(1.0 if value is None else value)
        parameters = map(np.float64, vars(value).values())
        rv = _FAMILIES[type(value)].build(*parameters, shape=self.shape[2 - n_dims :])
        return self.random(role, rv, self.dims[2 - n_dims :])


def declare_likelihood(scope: Scope, described: Mapping[str, Any]) -> dict[str, TensorVariable]:
    """Add what a likelihood brings: priors, numbers, and arrays by variable and by level."""
    declared = {}
    for role, value in described.items():
        if type(value) in _FAMILIES:
            declared[role] = scope.hyperparameter(role, value)
            continue
        value = np.asarray(value)
        dims = (scope.variable_dim, f"{scope.name}_level")[: value.ndim]
        if value.ndim == 2 and dims[1] not in scope.model.dim_lengths:
            scope.model.add_coord(dims[1], length=value.shape[1])
        declared[role] = scope.constant(role, value, dims)
    return declared


def declare_indicators(scope: Scope, sparsity: Sparsity, places: TensorVariable) -> TensorVariable:
    """Add α, γ, δ and the summaries of δ."""
    alpha = scope.hyperparameter("alpha", sparsity.alpha)
    gamma = 1.0 if isinstance(sparsity, OneParameterBeta) else sparsity.gamma
    family = PaisleyCarinIndicatorsRV if isinstance(sparsity, PaisleyCarin) else IndicatorsRV
    gamma = scope.hyperparameter("gamma", gamma)
    scope.constant("sparsity_family", np.int64(family.family), ())
    for role, value in (("fixed_alpha", alpha), ("fixed_gamma", gamma)):
        if isinstance(value, float):
            scope.constant(role, value, ())
    rv = family.build(alpha, gamma, places, shape=scope.shape)
    indicators = scope.random("indicators", rv, scope.dims)
    for role, value in zip(DERIVED, DescribePattern()(indicators, places), strict=True):
        scope.derived(role, value, (scope.factor_dim,) * value.ndim)
    return indicators


def declare_loadings(
    scope: Scope, slab: Slab, indicators: TensorVariable, sigma2: TensorVariable, n_rows: float
) -> TensorVariable:
    """Add the slab's random scales and β."""
    kind, scales = choose_slab(slab, scope.shape[0], n_rows, scope.hyperparameter)
    rv = kind.build(indicators, indicators.owner.inputs[-1], sigma2, *scales, shape=scope.shape)
    return scope.random("loadings", rv, scope.dims)
