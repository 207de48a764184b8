"""Priors for the loadings that are not zero."""

from dataclasses import dataclass, field
from typing import TypeAlias

from pymc_sbfa.priors.hyperparameters import (
    Gamma,
    Hyperparameter,
    InverseGamma,
    TripleGamma,
    positive_number,
    read_fields,
)


@dataclass(frozen=True)
class LearnedSlab:
    """The default slab, β_ij ~ N(0, θ_j σ_i²), in which each factor learns its own scale θ_j.

    That keeps the loadings at the right size however many variables a factor has. The scales are
    InverseGamma(1, 1). They are integrated out, and so are no variables of the model.

    Parameters
    ----------
    price : float
        Each loading divides the prior probability of its column of indicators by this number. So
        it must bring so many times more evidence, which keeps the zeros clean. 1 is no price.
    """

    price: float = 4.0

    def __post_init__(self) -> None:
        if positive_number("price", self.price) < 1.0:
            raise ValueError(
                f"price must be at least 1, which is no price, not {self.price}. For more "
                "loadings, raise the alpha of sparsity= instead."
            )


def default_slab(n_rows: float, n_variables: int) -> LearnedSlab:
    """Return ``LearnedSlab()``, at as little as half its price if the rows are few.

    That is under 100, or fewer than the variables. A true loading then has little evidence to
    spare, and the full price would cost whole factors, and predictions.
    """
    share = min(max(n_rows / max(n_variables, 100), 0.5), 1.0)
    return LearnedSlab(round(LearnedSlab.price * share, 1))


@dataclass(frozen=True)
class GaussianSlab:
    """The slab β_ij ~ N(0, variance · σ_i²).

    It inflates the loadings of a factor that has many variables for its rows.

    Parameters
    ----------
    variance : float, unnamed distribution or model variable
        The prior variance of a loading over the variable's idiosyncratic variance. A wider slab
        asks more evidence of each loading, and so gives sparser models.
    """

    variance: Hyperparameter = 10.0

    def __post_init__(self) -> None:
        read_fields(self, "variance")


@dataclass(frozen=True)
class FractionalSlab:
    """The fractional slab, which spends a fraction b of the likelihood on the prior.

    It needs more rows than variables. As it depends on the data, it has no prior predictive
    distribution, and it is the one slab whose sampler is approximate.

    Parameters
    ----------
    fraction : float, optional
        b, between 0 and 1. The default is one over the number of cells in the data.
    """

    fraction: float | None = None

    def __post_init__(self) -> None:
        if self.fraction is not None and positive_number("fraction", self.fraction) >= 1.0:
            raise ValueError(f"fraction must lie between 0 and 1, not {self.fraction}.")


@dataclass(frozen=True)
class ShrinkageSlab:
    """The hierarchical slab β_ij ~ N(0, κ θ_j ω_ij σ_i²).

    Each scale is absent (``None``), a number, ``pm.InverseGamma.dist``, ``pm.Gamma.dist``,
    :class:`TripleGamma` or a scalar variable of the model.

    Parameters
    ----------
    global_scale : optional
        κ, shared by all loadings.
    column_scale : optional
        The prior of θ_j, drawn for each factor.
    local_scale : optional
        The prior of ω_ij, drawn for each loading.
    """

    global_scale: Hyperparameter | None = None
    column_scale: Hyperparameter | None = None
    local_scale: Hyperparameter | None = None

    def __post_init__(self) -> None:
        read_fields(self, *(name for name, scale in vars(self).items() if scale is not None))


@dataclass(frozen=True)
class HorseshoeSlab(ShrinkageSlab):
    """A :class:`ShrinkageSlab` in which the root of every scale is half-Cauchy."""

    global_scale: Hyperparameter | None = field(default=TripleGamma(0.5, 0.5))
    column_scale: Hyperparameter | None = field(default=TripleGamma(0.5, 0.5))
    local_scale: Hyperparameter | None = field(default=TripleGamma(0.5, 0.5))


@dataclass(frozen=True)
class LassoSlab(ShrinkageSlab):
    """A :class:`ShrinkageSlab` whose exponential local scales make each loading Laplace."""

    global_scale: Hyperparameter | None = field(default=InverseGamma(10.0, 50.0))
    local_scale: Hyperparameter | None = field(default=Gamma(1.0, 1.0))


Slab: TypeAlias = LearnedSlab | GaussianSlab | FractionalSlab | ShrinkageSlab
