"""The draws with their factors matched, for ArviZ."""

import numpy as np

from pymc_sbfa.compat import InferenceData, from_groups
from pymc_sbfa.docstrings import shared_parameters
from pymc_sbfa.posterior.draws.result import SAMPLE_DIMS, read_result
from pymc_sbfa.posterior.predict.conditional import allocate


@shared_parameters
def align(idata: InferenceData, *, name: str | None = None) -> InferenceData:
    """Reorder and flip the columns of every draw, so that each is the same factor throughout.

    Unlike `identify`, this keeps every draw, whatever its pivots and its number of factors.
    Nothing is rotated, so zeros stay exact. Pairs are left out, and so are columns too rare to be
    listed in `Summary.factors`.

    Parameters
    ----------
    {idata}
    {name}

    Returns
    -------
    InferenceData or DataTree
        A result of the same type. For a model named ``fa``, the dimension ``fa_factor`` has the
        names and the order of `Summary.factors`, and the posterior holds:

        - ``fa_loadings``, which are zero in the draws that lack a factor;
        - ``fa_present`` (chain, draw, factor), whether a draw has the factor;
        - ``fa_usable`` (chain, draw), whether it is identified up to pairs;
        - ``fa_residual_variance``: σ² plus what the variable's pairs add, since for a variable in
          a pair only that sum is identified;
        - every sampled variable that has no factor dimension.

    Examples
    --------
    >>> aligned = sbfa.align(idata)  # doctest: +SKIP
    >>> az.plot_trace(aligned, "fa_loadings", coords={"fa_variable": ["USD"]})  # doctest: +SKIP
    """
    result = read_result(idata, name)
    result.usable_draws()
    matching = result.matching
    loadings = allocate((*result.usable.shape, *matching.mean.shape))
    for block, matched in matching.blocks(result.all_draws()):
        loadings[block] = matched

    by_variable = (*SAMPLE_DIMS, result.variable_dim)
    added = {
        "loadings": ((*by_variable, result.factor_dim), loadings),
        "present": ((*SAMPLE_DIMS, result.factor_dim), matching.found >= 0),
        "usable": (SAMPLE_DIMS, result.usable),
        "sigma2": (by_variable, result.sigma2),
        "residual_variance": (by_variable, result.residual_variances),
    }
    posterior = result.draws.drop_dims([result.factor_dim]).assign(
        {result.key(role): variable for role, variable in added.items()}
    )
    posterior.coords[result.factor_dim] = matching.names.rename(result.factor_dim)
    # ArviZ fails on Booleans (quantiles) and on signed integers that never change (ranks).
    for role in ("n_factors", "n_spurious", "model_size", "identified"):
        if result.key(role) in posterior:
            posterior[result.key(role)] = posterior[result.key(role)].astype(np.uint32)
    groups = {key: data for key, data in result.groups.items() if not key.startswith("warmup")}
    return from_groups(groups | {"posterior": posterior}, like=idata)
