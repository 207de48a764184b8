"""The names of a factor model's variables, and how one is added to a PyMC model."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from pymc_sbfa.distributions.loadings import SCALES
from pymc_sbfa.distributions.positive import GammaRV, InverseGammaRV, TripleGammaRV
from pymc_sbfa.likelihoods import Likelihood
from pymc_sbfa.priors.hyperparameters import Gamma, InverseGamma, TripleGamma

_KINDS = [kind.observations for kind in Likelihood.__subclasses__()]
_PARAMETERS = [role for kind in _KINDS for role in kind.parameters]
_ADDED = ["level", *(role for kind in _KINDS for role in kind.constants)]

_SAMPLED = ("sigma2", "alpha", "gamma", "indicators", *SCALES, "loadings", *_PARAMETERS)
EFFECTS = ("factor_effects", "direct_effects")
SAMPLED = (*_SAMPLED, "correlation", *EFFECTS)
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
OPTIONAL = {
    "weight_type": ("are_frequencies",),
    "ridge": ("ridge",),
    "correlated": (
        "correlation",
        "constraints",
        "pilot_loadings",
        "pilot_correlation",
        "runner_up",
    ),
    "covariates": ("covariates", "covariate_mean", "covariate_scale", "covariate_coding", *EFFECTS),
}
"""Without an argument, the names of its roles are free for the user's own variables."""

FAMILIES = {Gamma: GammaRV, InverseGamma: InverseGammaRV, TripleGamma: TripleGammaRV}


def variable_names(name: str) -> list[str]:
    """Return the names that a factor model may give to its variables."""
    return [name, *(f"{name}_{role}" for role in (*_SAMPLED, *DERIVED, *CONSTANT, *_ADDED))]


@dataclass(frozen=True)
class Scope:
    """Adds variables called ``<name>_<role>`` to a model."""

    model: pm.Model
    name: str
    row_dim: str
    variable_dim: str
    factor_dim: str
    shape: tuple[int, int]

    @property
    def dims(self) -> tuple[str, str]:
        return self.variable_dim, self.factor_dim

    @property
    def correlated_dims(self) -> tuple[str, str]:
        return f"{self.name}_correlated", f"{self.name}_correlated_bis"

    @property
    def covariate_dim(self) -> str:
        return f"{self.name}_covariate"

    def random(self, role: str, rv: TensorVariable, dims: tuple[str, ...]) -> TensorVariable:
        return self.model.register_rv(rv, f"{self.name}_{role}", dims=dims or None)

    def derived(self, role: str, value: TensorVariable, dims: tuple[str, ...]) -> TensorVariable:
        return pm.Deterministic(f"{self.name}_{role}", value, self.model, dims or None)

    def constant(self, role: str, value: Any, dims: tuple[str, ...]) -> TensorVariable:
        """Add a constant that goes to the result's ``constant_data``."""
        constant = pt.constant(value, name=self.model.name_for(f"{self.name}_{role}"))
        self.model.register_data_var(constant, dims=dims or None)
        return constant

    def data(self, role: str, value: Any, dims: tuple[str, ...]) -> TensorVariable:
        """Add an array that ``pm.set_data`` can replace."""
        return pm.Data(f"{self.name}_{role}", value, dims=dims, model=self.model)

    def hyperparameter(self, role: str, value: Any, n_dims: int = 0) -> Any:
        """Add a variable for a conjugate prior, over the last ``n_dims`` axes of the loadings."""
        if isinstance(value, TensorVariable):
            return value
        if type(value) not in FAMILIES:
            return np.float64(1.0 if value is None else value)
        parameters = map(np.float64, vars(value).values())
        rv = FAMILIES[type(value)].build(*parameters, shape=self.shape[2 - n_dims :])
        return self.random(role, rv, self.dims[2 - n_dims :])
