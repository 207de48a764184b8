"""Cut a wide result down to some of its variables, where all their pairs would be too many."""

from dataclasses import replace

import numpy as np

from pymc_sbfa.numerics import evenly_spaced
from pymc_sbfa.pilot.roots import MAX_PAIRED
from pymc_sbfa.posterior.draws.result import Result

#: A pilot fit to this many variables takes under a second, so the summary's checks look at no more.
MAX_CHECKED = 150


def narrow(result: Result, about: int = MAX_PAIRED) -> Result:
    """Keep `about` evenly spaced variables, and every pivot, so that factors keep their identity.

    A factor model for all the variables is one for any of them, with the same loadings.
    """
    m = len(result.labels)
    if m <= about:
        return result
    kept = np.union1d(evenly_spaced(m, about), result.pivots[result.pivots >= 0])
    cut = {result.variable_dim: kept}
    draws, key = result.draws.isel(cut), result.key("pivots")
    pivots = draws[key].to_numpy()
    draws[key] = draws[key].copy(data=np.where(pivots >= 0, np.searchsorted(kept, pivots), -1))
    groups = {"observed_data": result.observed.isel(cut).to_dataset()} if result.has_data else {}
    return replace(result, groups=groups, draws=draws, constants=result.constants.isel(cut))
