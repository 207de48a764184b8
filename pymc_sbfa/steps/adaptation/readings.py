"""What tuning is told of a chain."""

import math

import numpy as np

from pymc_sbfa.model.scope import EFFECTS
from pymc_sbfa.steps.adaptation.tuning import Profile
from pymc_sbfa.steps.chain import Chain

MAX_WATCHED = 100
"""Variables that are watched, spread evenly over all."""
ROLES = ("correlation", *EFFECTS)
"""Of a model with correlated factors, whose columns keep their places."""


def profile(chain: Chain) -> Profile:
    overlap = float(np.mean(np.count_nonzero(chain.draw["loadings"], axis=1) > 1))
    sizes = chain.block.shape[0], chain.data.n_observations, chain.n_factors, chain.model_size
    return Profile(
        *sizes,
        overlap,
        chain.cost(),
        bool(chain.block.kinds.n_correlated),
        chain.working.refresh_cost,
    )


def watched(chain: Chain) -> np.ndarray:
    """Return r, d, the variances, each variable's largest loading, and any of `ROLES`."""
    draw, rows = chain.draw, slice(None, None, math.ceil(chain.block.shape[0] / MAX_WATCHED))
    largest = abs(draw["loadings"][rows, : chain.n_factors]).max(axis=1, initial=0.0)
    parts = [np.array([chain.n_factors, chain.model_size]), draw["sigma2"][rows], largest]
    return np.concatenate(parts + [draw[role].ravel() for role in ROLES if role in draw])
