"""What a user has asked of `FactorModel`."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

from pymc_sbfa.data import WeightType
from pymc_sbfa.likelihoods import Likelihood
from pymc_sbfa.priors.slabs import Slab
from pymc_sbfa.priors.sparsity import Sparsity


@dataclass(frozen=True, eq=False)
class Arguments:
    """The arguments as they were given. Each is checked by the step that uses it."""

    name: str
    observed: Any
    max_factors: int | None
    slab: Slab | None
    sparsity: Sparsity | None
    noise: Any
    mu: Any
    standardize: bool
    dims: Sequence[str | None] | None
    order: str | Sequence[Hashable] | None
    misfit: float | str
    ridge: float
    likelihood: Likelihood | None
    n_observations: float | None
    weights: Any
    weight_type: WeightType | None
    correlated: Any
    covariates: Any
