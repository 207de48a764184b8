"""The prior of the factors. Outside the moves of Φ and A, no other kernel knows it."""

from pymc_sbfa.kernels.core.linalg import add_multiple, clear, invert
from pymc_sbfa.kernels.core.state import Data, FactorPrior, Floats
from pymc_sbfa.kernels.runtime.jit import inline, kernel

EFFECT_VARIANCE = 1.0
"""The effects of a standardised covariate on the factors are N(0, EFFECT_VARIANCE Φ)."""


@inline
def prior_precision(prior: FactorPrior, j: int, other: int) -> float:
    """Return an entry of the inverse of all factors' covariance."""
    if max(j, other) < len(prior.precision):
        return prior.precision[j, other]
    return 1.0 if j == other else 0.0


@kernel
def prior_pull(data: Data, prior: FactorPrior, j: int, out: Floats) -> None:
    """Write a factor's entry of Φ⁻¹A x for each row of the data."""
    clear(out)
    q, (p, n) = len(prior.precision), data.covariates.shape
    for c in range(p if j < q else 0):
        for other in range(q):
            weight = prior.precision[j, other] * prior.effects[other, c]
            add_multiple(out, weight, data.covariates[c], n)


@kernel
def refresh_precision(prior: FactorPrior) -> None:
    """Call this after any change of Φ."""
    q = len(prior.precision)
    for a in range(q):
        for b in range(q):
            prior.precision[a, b] = prior.correlation[a, b]
    invert(prior.precision, q)


@kernel
def combine_factors(prior: FactorPrior, j: int, keep: float, other: int, add: float) -> None:
    """Follow f_j ← keep f_j + add f_other, which must leave its variance at one."""
    phi = prior.correlation
    for a in range(len(phi)):
        if a != j:
            phi[j, a] = phi[a, j] = keep * phi[j, a] + add * phi[other, a]
    for c in range(prior.effects.shape[1]):
        prior.effects[j, c] = keep * prior.effects[j, c] + add * prior.effects[other, c]
