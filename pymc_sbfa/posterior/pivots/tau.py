"""Draws of the slab probabilities τ_j, which the sampler integrates out."""

import numpy as np
import xarray as xr

from pymc_sbfa.compat import InferenceData
from pymc_sbfa.docstrings import shared_parameters
from pymc_sbfa.kernels.core.state import PAISLEY_CARIN
from pymc_sbfa.posterior.draws.result import SAMPLE_DIMS, Result, read_result
from pymc_sbfa.posterior.pivots.identification import kept_share
from pymc_sbfa.posterior.predict.conditional import RandomSeed
from pymc_sbfa.priors import OneParameterBeta, PaisleyCarin, TwoParameterBeta
from pymc_sbfa.priors.sparsity import Sparsity


@shared_parameters
def slab_probabilities(
    idata: InferenceData,
    *,
    name: str | None = None,
    sparsity: Sparsity | None = None,
    random_seed: RandomSeed = None,
) -> xr.DataArray:
    """Draw τ_j, the chance that a variable after a factor's pivot loads on that factor.

    Given the pivot's place l_j and the number of loadings d_j, τ_j is Beta(a + d_j - 1, b + m - l_j
    - d_j + 1), as in the paper's step H. That of a correlated factor has a uniform prior, and
    concerns the loadings whose zeros are inferred. The array has dimensions (chain, draw, factor),
    with the factors of the summary, and NaN where a draw lacks one.

    Parameters
    ----------
    sparsity : TwoParameterBeta, OneParameterBeta or PaisleyCarin, optional
        The prior of the fit. It is needed only for a result of format 1, which does not record
        it, and if α or γ is a variable of your own.
    """
    result = read_result(idata, name)
    if kept_share(result) is not None:
        raise ValueError(
            "The prior of τ depends on max_factors, which is lost when identify cuts the unused "
            "columns. Pass the result of pm.sample."
        )
    if result.n_correlated and result.is_confirmatory:
        raise ValueError("The pattern of this model is fixed, so it has no slab probabilities.")
    sizes = result.sizes
    if result.n_correlated:
        constraints, a, b = result.constant("constraints"), np.ones(()), np.ones(())
        ones = sizes[..., result.kinds.correlated] - (constraints > 0).sum(axis=0)
        free = np.broadcast_to((constraints < 0).sum(axis=0), ones.shape)
    else:
        a, b = _beta_parameters(result, sparsity)
        ones, free = sizes - 1, len(result.labels) - 1 - result.places[result.pivots]

    matching = result.matching
    columns = matching.found[..., matching.reported]
    ones, free = (np.take_along_axis(x, columns, axis=-1) for x in (ones, free))
    ones, free = np.where(columns >= 0, (ones, free), 0)
    drawn = np.random.default_rng(random_seed).beta(a + ones, b + free - ones)
    names = matching.names[matching.reported].rename(result.factor_dim)
    return xr.DataArray(
        np.where(columns >= 0, drawn, np.nan),
        result.coords() | {result.factor_dim: names},
        (*SAMPLE_DIMS, result.factor_dim),
        name=result.key("tau"),
    )


def _beta_parameters(result: Result, sparsity: Sparsity | None) -> tuple[np.ndarray, np.ndarray]:
    """Return a and b of the prior τ_j ~ Beta(a, b), to broadcast against (chain, draw, factor)."""
    if sparsity is None:
        if (family := result.constant("sparsity_family")) is None:
            raise ValueError(
                "This result does not record its sparsity prior. Pass the one it was fitted with, "
                "such as the default: sparsity=sbfa.TwoParameterBeta()."
            )
        sparsity = PaisleyCarin() if family == PAISLEY_CARIN else TwoParameterBeta()
    elif not isinstance(sparsity, Sparsity):
        raise TypeError(f"sparsity must be a prior such as TwoParameterBeta(), not {sparsity!r}.")
    k = result.pivots.shape[-1]
    alpha = _hyperparameter(result, "alpha", sparsity.alpha)
    if isinstance(sparsity, OneParameterBeta):
        return alpha / k, np.ones(())
    gamma = _hyperparameter(result, "gamma", sparsity.gamma)
    if isinstance(sparsity, PaisleyCarin):
        return alpha / k, gamma * (k - 1) / k
    return alpha * gamma / k, gamma


def _hyperparameter(result: Result, role: str, given: object) -> np.ndarray:
    """Return α or γ: the result's own, or else the number or the model variable `given`."""
    for key in (result.key(role), getattr(given, "name", None)):
        if key in result.draws:
            return result.draws[key].transpose(*SAMPLE_DIMS).to_numpy()[..., None]
    value = result.constant(f"fixed_{role}", given)
    if not isinstance(value, float):
        raise ValueError(
            f"The result does not hold {result.key(role)}. If you sample with var_names=, list it. "
            "If it is a number or a variable of your own, pass the fit's prior as sparsity=."
        )
    return np.array(value)
