"""Priors for the chance τ_j that an entry of column j is not zero."""

from dataclasses import dataclass, field
from typing import TypeAlias

from pymc_sbfa.priors.hyperparameters import Gamma, Hyperparameter, read_fields

MANY_VARIABLES = 200
"""Among more, small groups of variables abound, and each chain gives its spare columns to other
ones. So correlated factors then get no clusters by default."""


@dataclass(frozen=True)
class TwoParameterBeta:
    """The 2PB prior τ_j ~ Beta(αγ / k, γ), for k columns.

    Parameters
    ----------
    alpha : float, unnamed distribution or model variable
        α, about the number of factors that a variable is expected to load on.
    gamma : float, unnamed distribution or model variable
        γ. The larger it is, the more and the sparser the factors that share those loadings.
    """

    alpha: Hyperparameter = field(default=Gamma(6.0, 3.0))
    gamma: Hyperparameter = field(default=Gamma(6.0, 6.0))

    def __post_init__(self) -> None:
        read_fields(self, "alpha", "gamma")


@dataclass(frozen=True)
class OneParameterBeta:
    """The 1PB prior τ_j ~ Beta(α / k, 1), for k columns.

    Parameters
    ----------
    alpha : float, unnamed distribution or model variable
        α, about the number of factors that a variable is expected to load on.
    """

    alpha: Hyperparameter = field(default=Gamma(6.0, 3.0))

    def __post_init__(self) -> None:
        read_fields(self, "alpha")


@dataclass(frozen=True)
class PaisleyCarin:
    """The prior τ_j ~ Beta(α / k, γ (k - 1) / k), for k ≥ 2 columns.

    Parameters
    ----------
    alpha, gamma : float, unnamed distribution or model variable
        α and γ. A variable is expected to load on about α / γ factors.

    References
    ----------
    Paisley and Carin (2009), "Nonparametric factor analysis with beta process priors".
    """

    alpha: Hyperparameter = field(default=Gamma(6.0, 3.0))
    gamma: Hyperparameter = field(default=Gamma(6.0, 6.0))

    def __post_init__(self) -> None:
        read_fields(self, "alpha", "gamma")


Sparsity: TypeAlias = TwoParameterBeta | OneParameterBeta | PaisleyCarin
