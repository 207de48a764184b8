"""What groups of variables share beyond the factors."""

import numpy as np
import pandas as pd

from pymc_sbfa.posterior.draws.result import Result
from pymc_sbfa.posterior.matched.matching import PROBABLE

_TYPES = {"variables": object, "presence": float, "loadings": object, "every_chain": bool}


def cluster_table(result: Result) -> pd.DataFrame:
    """Return `Summary.clusters`. The loadings are given that a draw has the cluster."""
    matching, rows = result.matching, []
    for cluster in range(matching.n_factors, len(matching.names)):
        inclusion, mean = matching.inclusion[:, cluster], matching.mean[:, cluster]
        size = max(round(inclusion.sum()), 3)
        members = np.argsort(-inclusion, kind="stable")[:size]
        members = members[np.argsort(-np.abs(matching.standardized[members, cluster]))]
        presence, every_chain = matching.presence[cluster], matching.every_chain[cluster]
        rows.append(
            (result.labels_at(members), presence, tuple(mean[members].tolist()), every_chain)
        )
    index = matching.names[matching.n_factors :].rename("cluster")
    return pd.DataFrame(rows, index, list(_TYPES)).astype(_TYPES)


def unresolved_variables(result: Result) -> np.ndarray:
    """Return the positions of the variables that are probably in an unresolved column."""
    visits = np.zeros(len(result.labels))
    for block, loadings in result.raw.blocks(np.nonzero(result.unresolved.any(axis=-1))):
        failing = result.unresolved[block][:, None, : loadings.shape[-1]]
        visits += ((loadings != 0) & failing).any(axis=-1).sum(axis=0)
    return np.flatnonzero(visits > PROBABLE * result.usable.sum())
