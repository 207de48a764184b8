"""Step P (Appendix A): the loadings and the idiosyncratic variances, given the factors."""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from pymc_sbfa.kernels.core.linalg import cholesky, clear
from pymc_sbfa.kernels.core.random import gamma, normal
from pymc_sbfa.kernels.core.regression import Regressions
from pymc_sbfa.kernels.core.slab import Slab, noise_posterior
from pymc_sbfa.kernels.core.state import Data, Floats, Parameters
from pymc_sbfa.kernels.runtime.jit import kernel


class RowScratch(NamedTuple):
    root: Floats  # (k, k): the Cholesky factor of B_iT
    noise: Floats  # (k,): independent N(0, σ_i²)


def new_row_scratch(k: int) -> RowScratch:
    return RowScratch(np.zeros((k, k)), np.zeros(k))


@kernel
def draw_row(
    rng: Generator,
    data: Data,
    slab: Slab,
    params: Parameters,
    fit: Regressions,
    own: RowScratch,
    i: int,
) -> None:
    """Draw σ_i², and then the loadings of the row's regressors, from (A.4)."""
    q = fit.n_members[i]
    shape, scale = noise_posterior(data, slab, i, q > 0, fit.residual[i])
    sigma2 = params.sigma2[i] = scale / gamma(rng, shape)
    for a in range(q):
        own.noise[a] = math.sqrt(sigma2) * normal(rng)
        for b in range(a + 1):
            own.root[a, b] = fit.inverse[i, a, b]
    cholesky(own.root, q, 0.0)
    for a in range(q):
        j = fit.members[i, a]
        loading = fit.coefficients[j, i]
        for b in range(a + 1):
            loading += own.root[a, b] * own.noise[b]
        params.loadings[j, i] = loading


@kernel
def draw_loadings(
    rng: Generator, data: Data, slab: Slab, params: Parameters, fit: Regressions, own: RowScratch
) -> None:
    """Step P: draw every row."""
    for j in range(len(params.loadings)):
        clear(params.loadings[j])
    for i in range(len(params.sigma2)):
        draw_row(rng, data, slab, params, fit, own, i)
