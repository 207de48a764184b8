"""Inverse gamma priors for the idiosyncratic variances."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pymc_sbfa.priors.hyperparameters import (
    distribution_parameters,
    is_unnamed_distribution,
    positive_number,
)


@dataclass(frozen=True)
class HeywoodPrior:
    """An inverse gamma prior for σ_i² that keeps clear of Heywood cases.

    No factor model can leave a variable more variance than its regression on all the others
    does. The prior mean is an estimate of that bound, so this prior is scaled by the data.

    Parameters
    ----------
    shape : float
        c_0, above 1. The larger it is, the further the prior keeps σ_i² from zero.
    nu : float
        ν_o, how strongly the estimate is shrunk towards that of uncorrelated variables.
    variance : float, optional
        The variance of those variables on the model's scale, so that S_o = variance · I. The paper
        takes 1. By default S_o is the diagonal of the sample variances.
    """

    shape: float = 2.5
    nu: float = 3.0
    variance: float | None = None

    def __post_init__(self) -> None:
        positive_number("shape", self.shape, above=1.0)
        positive_number("nu", self.nu)
        if self.variance is not None:
            positive_number("variance", self.variance)


def default_noise(n_rows: float, n_variables: int) -> HeywoodPrior:
    """Return ``HeywoodPrior()``, shrunk further if there are under two rows per variable.

    There, a regression on all other variables fits almost perfectly by chance. Unshrunk, the
    prior would expect tiny variances, and reward any factor that joins two variables.
    """
    return HeywoodPrior(nu=max(HeywoodPrior.nu, n_variables - n_rows / 2))


def noise_parameters(
    noise: Any, rows: NDArray, size: float, variances: NDArray, ridge: float = 0.0
) -> tuple[NDArray, NDArray]:
    """Return the shape c_0 and the scale C_i0 of each variable's prior.

    The cross products of `rows` are the mean products of `size` observations, around the model's
    mean. The `variances` are around their own.
    """
    m = rows.shape[1]
    if isinstance(noise, HeywoodPrior):
        bounds = _variance_bounds(rows, size, noise.variance or variances, noise.nu, ridge)
        return np.full(m, float(noise.shape)), (noise.shape - 1.0) * bounds
    if not is_unnamed_distribution(noise) or noise.owner.op.name != "invgamma":
        raise TypeError(
            "noise must be sbfa.HeywoodPrior() or pm.InverseGamma.dist(shape, scale), since the "
            f"sampler integrates the variances out. Got {noise!r}."
        )
    shape, scale = (np.asarray(p, float) for p in distribution_parameters("noise", noise))
    for parameter in (shape, scale):
        if parameter.shape not in ((), (1,), (m,)):
            raise ValueError(
                f"A parameter of the noise prior has shape {parameter.shape}. Give one number, "
                f"or one for each of the {m} variables."
            )
        if not (np.isfinite(parameter) & (parameter > 0.0)).all():
            raise ValueError("The parameters of the noise prior must be positive and finite.")
    return shape * np.ones(m), scale * np.ones(m)


def _variance_bounds(
    rows: NDArray, size: float, variances: NDArray | float, nu: float, ridge: float
) -> NDArray:
    """Estimate one over the diagonal of the precision matrix, without an m × m matrix if m > T."""
    diagonal = nu * (variances + ridge) + 0.5 * size * ridge
    scaled = rows * np.sqrt(0.5 * size / diagonal)
    _, singular, directions = np.linalg.svd(scaled, full_matrices=False)
    shares = directions**2
    inverse = (1.0 / (1.0 + singular**2)) @ shares + np.maximum(1.0 - shares.sum(axis=0), 0.0)
    return diagonal / ((nu + 0.5 * size) * inverse)
