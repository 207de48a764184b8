"""Regressions among correlated factors."""

from collections.abc import Hashable, Mapping
from graphlib import CycleError, TopologicalSorter
from typing import Any

import numpy as np
import pandas as pd

from pymc_sbfa.compat import InferenceData
from pymc_sbfa.docstrings import shared_parameters
from pymc_sbfa.numerics import PROB
from pymc_sbfa.posterior.draws.intervals import describe
from pymc_sbfa.posterior.draws.result import read_result


@shared_parameters
def paths(
    idata: InferenceData,
    causes: Mapping[Hashable, Any],
    *,
    name: str | None = None,
    prob: float = PROB,
) -> pd.DataFrame:
    """Regress correlated factors on each other, in every draw of their correlations.

    Each ``outcome`` and ``cause`` has the ``mean``, ``lower`` and ``upper`` of its standardised
    coefficient. With covariates, these hold among rows that have the same ones.

    Parameters
    ----------
    causes : mapping
        For each outcome, the names of the factors that it is regressed on: ``{"c": ["a", "b"]}``.
    """
    result = read_result(idata, name)
    usable, matching = result.usable_draws(), result.matching
    if matching.correlation is None:
        raise ValueError(
            "These factors are independent, so there are no paths among them. Let them correlate, "
            "as in sbfa.fit(..., correlated=3)."
        )
    if not isinstance(causes, Mapping) or not causes or not all(map(np.size, causes.values())):
        raise ValueError('Give each outcome its causes, as in {"outcome": ["cause", "cause"]}.')
    graph = {matching.locate([y])[0]: pd.unique(matching.locate(x)) for y, x in causes.items()}
    if max(max(y, *x) for y, x in graph.items()) >= result.n_correlated:
        raise ValueError("A cluster has no paths. Name correlated factors only.")
    try:
        TopologicalSorter(graph).prepare()
    except CycleError as error:
        raise ValueError(
            f"The paths run in a circle: {' → '.join(map(str, matching.names[error.args[1]]))}. "
            "Correlations cannot tell such effects apart, so leave one out."
        ) from None
    phi, tables = matching.correlation[usable], {}
    for y, x in graph.items():
        slopes = np.linalg.solve(phi[:, x][..., x], phi[:, x, y, None])[..., 0]
        tables[matching.names[y]] = describe(slopes, matching.names[x], prob)
    return pd.concat(tables, names=["outcome", "cause"])
