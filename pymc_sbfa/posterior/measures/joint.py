"""The second moments of the variables and any covariates, in the sample and in the model."""

from collections.abc import Iterator

import numpy as np

from pymc_sbfa.covariance import LowRank
from pymc_sbfa.pilot.roots import matrix_root
from pymc_sbfa.posterior.draws.arrays import Draws
from pymc_sbfa.posterior.draws.result import Result
from pymc_sbfa.posterior.predict.means import total_effects
from pymc_sbfa.posterior.predict.rows import read_rows

_JITTER = 1e-6  # A covariate's unique variance, which is zero but has to be inverted.


def joint_covariances(result: Result, draws: Draws) -> Iterator[LowRank]:
    """Yield blocks of the implied covariance, in which a covariate is a factor that is observed."""
    rows = read_rows(result, None, None) if len(result.covariates) else None
    result = result.on_model_scale
    if rows is None or rows.covariates is None:
        yield from (covariance for _, covariance in result.covariances(draws))
        return
    weights = np.ones(len(rows.values)) if rows.weights is None else rows.weights
    weights = weights * ~rows.missing.all(axis=1)
    root = matrix_root((rows.covariates.T * weights) @ rows.covariates / weights.sum()).T
    p, effects = len(root), total_effects(result)
    for block, covariance in result.covariances(draws):
        slopes = effects[block]
        own = np.broadcast_to(root, (len(slopes), p, p))
        columns = [
            np.pad(covariance.loadings, [(0, 0), (0, p), (0, 0)]),
            np.concatenate([slopes @ root, own], axis=1),
        ]
        sigma2 = np.pad(covariance.sigma2, [(0, 0), (0, p)], constant_values=_JITTER)
        yield LowRank(np.concatenate(columns, axis=2), sigma2, covariance.correlation)
