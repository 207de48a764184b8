"""The residual correlations of the pairs that recur in the draws."""

import numpy as np
import pandas as pd

from pymc_sbfa.numerics import PROB
from pymc_sbfa.posterior.draws.intervals import tails
from pymc_sbfa.posterior.draws.result import Result
from pymc_sbfa.posterior.matched.matching import MIN_PRESENCE, PROBABLE, in_every_chain, is_listed

_TYPES = {
    "presence": float,
    "correlation": float,
    "lower": float,
    "upper": float,
    "every_chain": bool,
    "first_variance": float,
    "second_variance": float,
}


def pair_table(result: Result, prob: float = PROB) -> pd.DataFrame:
    """Return `Summary.pairs`. All but the presence is given that a draw has the pair."""
    found, m = result.pair_columns, len(result.labels)
    keys = found.first * m + found.second
    is_resolved = ~result.unresolved[found[:3]]
    candidates, visits = np.unique(keys[is_resolved], return_counts=True)
    # Most pairs are visited a few times, and need no closer look.
    fewest = MIN_PRESENCE * min(result.usable.sum(), result.usable.shape[1])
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
    table = pd.DataFrame(list(rows.values()), index, list(_TYPES)).astype(_TYPES)
    ranking = -table["correlation"].abs(), -table["presence"].round(2), table["presence"] < PROBABLE
    return table.iloc[np.lexsort(ranking)]
