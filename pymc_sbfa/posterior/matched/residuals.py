"""What pairs and groups of variables share beyond the factors."""

import numpy as np
import pandas as pd

from pymc_sbfa.numerics import PROB
from pymc_sbfa.posterior.draws.intervals import tails
from pymc_sbfa.posterior.draws.result import Result
from pymc_sbfa.posterior.matched.matching import PROBABLE, RARE, in_every_chain, is_listed


def pair_table(result: Result, prob: float = PROB) -> pd.DataFrame:
    """Return `Summary.pairs`. All but the presence is given that a draw has the pair."""
    found, m = result.pair_columns, len(result.labels)
    keys = found.first * m + found.second
    is_resolved = ~result.unresolved[found[:3]]
    candidates, visits = np.unique(keys[is_resolved], return_counts=True)
    # Most pairs are visited a few times, and need no closer look.
    fewest = RARE * min(result.usable.sum(), result.usable.shape[1])
    rows = {}
    for key in candidates[visits >= fewest]:
        chosen, covariance = (keys == key) & is_resolved, np.zeros(result.usable.shape)
        np.add.at(covariance, (found.chain[chosen], found.draw[chosen]), found.covariance[chosen])
        present, by_chain = (covariance != 0) & result.usable, (covariance != 0).mean(axis=1)
        presence = present.sum() / max(result.usable.sum(), 1)
        if is_listed(presence, by_chain):
            variances = result.residual_variances[..., list(divmod(key, m))][present]
            correlation = covariance[present] / np.sqrt(variances.prod(axis=1))
            rows[key] = (
                presence,
                correlation.mean(),
                *np.quantile(correlation, tails(prob)),
                in_every_chain(by_chain),
                *variances.mean(axis=0),
            )
    members = np.divmod(np.array(list(rows), np.intp), m)
    index = pd.MultiIndex.from_arrays(
        [result.labels[positions] for positions in members], names=["first", "second"]
    )
    columns = ["presence", "correlation", "lower", "upper", "every_chain"]
    columns += ["first_variance", "second_variance"]
    table = pd.DataFrame(list(rows.values()), index, columns, float).astype({"every_chain": bool})
    ranking = -table["correlation"].abs(), -table["presence"].round(2), table["presence"] < PROBABLE
    return table.iloc[np.lexsort(ranking)]


def cluster_table(result: Result) -> pd.DataFrame:
    """Return `Summary.clusters`. The loadings are given that a draw has the cluster."""
    matching, clusters = result.matching, result.kinds.clusters
    variables, loadings = [], []
    for cluster in range(len(matching.names))[clusters]:
        inclusion = matching.inclusion[:, cluster]
        members = np.argsort(-inclusion, kind="stable")[: max(round(inclusion.sum()), 3)]
        members = members[np.argsort(-np.abs(matching.standardized[members, cluster]))]
        variables.append(result.labels_at(members))
        loadings.append(tuple(matching.mean[members, cluster].tolist()))
    columns = {
        "variables": pd.Series(variables, dtype=object),
        "presence": matching.presence[clusters],
        "loadings": pd.Series(loadings, dtype=object),
        "every_chain": matching.every_chain[clusters],
    }
    return pd.DataFrame(columns).set_axis(matching.names[clusters].rename("cluster"))


def unresolved_variables(result: Result) -> np.ndarray:
    """Return the positions of the variables that are probably in an unresolved column."""
    visits = np.zeros(len(result.labels))
    for block, loadings in result.raw.blocks(np.nonzero(result.unresolved.any(axis=-1))):
        failing = result.unresolved[block][:, None, : loadings.shape[-1]]
        visits += ((loadings != 0) & failing).any(axis=-1).sum(axis=0)
    return np.flatnonzero(visits > PROBABLE * result.usable.sum())
