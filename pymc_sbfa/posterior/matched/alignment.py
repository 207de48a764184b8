"""Results whose factors are matched for ArviZ, or have names of the user's own."""

from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from pymc_sbfa.compat import InferenceData, from_groups, get_groups
from pymc_sbfa.docstrings import shared_parameters
from pymc_sbfa.memory import allocate
from pymc_sbfa.posterior.draws.result import SAMPLE_DIMS, read_result
from pymc_sbfa.posterior.draws.storage import for_arviz
from pymc_sbfa.posterior.matched.effects import known_direct_effects, matched_effects
from pymc_sbfa.posterior.report.rendering import enumerate_labels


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


@shared_parameters
def name_factors(
    idata: InferenceData,
    names: Mapping[Hashable, str] | Iterable[str],
    *,
    reverse: str | Iterable[str] = (),
    name: str | None = None,
) -> InferenceData:
    """Name the matched factors, for every table, score and figure made from the returned result.

    The names are stored with the loadings that they describe. So they survive saving, and follow
    their factors when the result is thinned or cut to some chains. The returned result shares its
    draws with `idata`.

    Parameters
    ----------
    names : mapping or list of str
        From the present names of some factors to their new ones; or a new name for each column
        of `Summary.factor_loadings`, in that order.
    reverse : str or list of str, optional
        The new names of factors whose sign is to be changed, as when a trait's strongest item is
        worded against it.

    Examples
    --------
    >>> named = sbfa.posterior.name_factors(idata, {"USD": "dollar bloc"})  # doctest: +SKIP
    >>> sbfa.factor_scores(named, factors="dollar bloc")  # doctest: +SKIP
    """
    result = read_result(idata, name)
    matching = result.matching
    if isinstance(names, Mapping | pd.Series):
        positions, new = matching.locate(list(names.keys())), list(dict(names).values())
    else:
        positions, new = matching.reported, [names] if isinstance(names, str) else list(names)
        if len(new) != len(positions):
            raise ValueError(
                f"names lists {len(new)}, but the number of factors is {len(positions)} "
                f"({enumerate_labels(matching.names[positions]) or 'none'}). Name each, or give a "
                "mapping from present names to new ones."
            )
    for text in new:
        if not isinstance(text, str) or not text.strip():
            raise ValueError(f"A factor's name must be text that is not blank, not {text!r}.")

    key, dim = result.key("named_loadings"), result.key("named_factor")
    constants = get_groups(idata)["constant_data"]
    earlier = np.flatnonzero(
        matching.names.isin([*constants.indexes.get(dim, ()), *result.kinds.names])
    )
    chosen = {i: matching.names[i] for i in earlier} | dict(zip(positions, new, strict=True))
    index = pd.Index(list(chosen.values()), dtype=object)
    if index.has_duplicates:
        raise ValueError(
            f"Two factors would be named {index[index.duplicated()][0]!r}. Give each its own name."
        )
    reverse = [reverse] if isinstance(reverse, str) else list(reverse)
    if unknown := [text for text in reverse if text not in index]:
        raise ValueError(
            f"reverse lists {unknown[0]!r}, which is none of the new names: {', '.join(index)}."
        )

    constants = constants.drop_vars([key, dim], errors="ignore")
    if chosen:
        loadings = matching.standardized[:, list(chosen)] * np.where(index.isin(reverse), -1, 1)
        constants = constants.assign({key: ((result.variable_dim, dim), loadings)})
        constants = constants.assign_coords({dim: index.to_numpy(str)})
    return from_groups(get_groups(idata) | {"constant_data": constants}, like=idata)
