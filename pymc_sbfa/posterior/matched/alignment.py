"""The draws with their factors matched, for ArviZ."""

from typing import Any

from pymc_sbfa.compat import InferenceData, from_groups
from pymc_sbfa.docstrings import shared_parameters
from pymc_sbfa.posterior.draws.result import SAMPLE_DIMS, read_result
from pymc_sbfa.posterior.draws.storage import for_arviz
from pymc_sbfa.posterior.matched.effects import known_direct_effects, matched_effects
from pymc_sbfa.posterior.predict.conditional import allocate


@shared_parameters
def align(idata: InferenceData, *, name: str | None = None) -> InferenceData:
    """Reorder and flip the columns of every draw, so that each is the same factor throughout.

    Unlike `identify`, this keeps every draw, whatever its pivots and its number of factors.
    Nothing is rotated, so zeros stay exact. Pairs are left out, and so are columns too rare to be
    listed in `Summary.factors`.

    Returns
    -------
    InferenceData or DataTree
        A result of the same type. For a model named ``fa``, the dimension ``fa_factor`` has the
        names and the order of `Summary.factors` and then `Summary.clusters`. The posterior holds:

        - ``fa_loadings``, which are zero in the draws that lack a factor;
        - ``fa_present`` (chain, draw, factor), whether a draw has the factor and, if it is
          usable, identifies it;
        - ``fa_usable`` (chain, draw), whether the summary uses the draw;
        - ``fa_residual_variance``: σ² plus what the variable's pairs and clusters add, since for a
          variable in a pair only that sum is identified;
        - under ``correlated``, ``fa_correlation`` in the order and signs of the first factors;
        - with covariates, ``fa_factor_effects`` likewise, and ``fa_direct_effects``. Both are per
          standard deviation of the covariate, and NaN where the data hold no comparison;
        - every sampled variable that has no factor dimension, with counts as floats.

        The Boolean arrays are coordinates, which serve as masks and which ArviZ skips.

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
    added: dict[str, Any] = {
        "loadings": ((*by_variable, result.factor_dim), loadings),
        "present": ((*SAMPLE_DIMS, result.factor_dim), matching.resolved >= 0),
        "usable": (SAMPLE_DIMS, result.usable),
        "sigma2": (by_variable, result.sigma2),
        "residual_variance": (by_variable, result.residual_variances),
    }
    coords = {result.factor_dim: matching.names}
    if result.n_correlated:
        dims = result.key("correlated"), result.key("correlated_bis")
        added["correlation"] = ((*SAMPLE_DIMS, *dims), matching.correlation)
        coords |= dict.fromkeys(dims, matching.names[result.kinds.correlated])
    if len(result.covariates):
        dim = result.key("covariate")
        added["factor_effects"] = ((*SAMPLE_DIMS, dims[0], dim), matched_effects(result))
        added["direct_effects"] = ((*by_variable, dim), known_direct_effects(result))
    posterior = result.draws.drop_dims(list(coords), errors="ignore").assign(
        {result.key(role): variable for role, variable in added.items()}
    )
    for key, labels in coords.items():
        posterior.coords[key] = labels.rename(key)
    posterior = for_arviz(posterior, result.constants)
    groups = {key: data for key, data in result.groups.items() if not key.startswith("warmup")}
    return from_groups(groups | {"posterior": posterior}, like=idata)
