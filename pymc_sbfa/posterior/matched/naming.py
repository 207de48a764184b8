"""Names of the user's own for the matched factors."""

from collections.abc import Hashable, Iterable, Mapping

import numpy as np
import pandas as pd

from pymc_sbfa.compat import InferenceData, from_groups, get_groups
from pymc_sbfa.docstrings import shared_parameters
from pymc_sbfa.posterior.draws.result import read_result
from pymc_sbfa.posterior.report.rendering import enumerate_labels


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
    their factors when the result is thinned or cut to some chains.

    Parameters
    ----------
    names : mapping or list of str
        From the present names of some factors to their new ones; or a new name for each column
        of `Summary.factor_loadings`, in that order.
    reverse : str or list of str, optional
        The new names of factors whose sign is to be changed, as when a trait's strongest item is
        worded against it.

    Returns
    -------
    InferenceData or DataTree
        A result of the same type, which shares its draws with `idata`.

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
