"""Step P: the loadings and the idiosyncratic variances, given the factors."""

from numpy.random import Generator

from pymc_sbfa.kernels.jit import inline, kernel
from pymc_sbfa.kernels.regression import draw_row
from pymc_sbfa.kernels.state import Data, Floats, Parameters, Prior, Regressions


@inline
def draw_loadings_of(
    rng: Generator,
    data: Data,
    prior: Prior,
    params: Parameters,
    fit: Regressions,
    scratch: Floats,
    i: int,
) -> None:
    """Draw the free loadings and the variance of variable ``i``."""
    params.sigma2[i] = draw_row(rng, data, prior, fit, i, scratch)
    for a in range(fit.n_members[i]):
        j = fit.members[a, i]
        params.loadings[j, i] = scratch[j]


@kernel
def draw_loadings(
    rng: Generator, data: Data, prior: Prior, params: Parameters, fit: Regressions, scratch: Floats
) -> None:
    params.loadings[:] = 0.0
    for i in range(len(params.sigma2)):
        draw_loadings_of(rng, data, prior, params, fit, scratch, i)
