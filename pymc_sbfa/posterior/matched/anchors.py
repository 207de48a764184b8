"""Which effects of the covariates the data determine."""

from typing import NamedTuple

import numpy as np

from pymc_sbfa.numerics import ROUNDING
from pymc_sbfa.posterior.draws.columns import Columns
from pymc_sbfa.posterior.draws.usability import has_independent_columns
from pymc_sbfa.posterior.matched.matching import SUBSTANTIAL, Matching


class Anchors(NamedTuple):
    """Each array has the covariates along its last axis."""

    variables: np.ndarray
    """Whether a variable was observed in rows that differ in the covariate, the others aside."""
    factors: np.ndarray
    """Whether one of a matched factor's own variables was."""
    draws: np.ndarray
    """Whether a draw is usable, and such variables without a direct effect span such factors."""


def find_anchors(matching: Matching) -> Anchors:
    result, correlated = matching.result, matching.result.kinds.correlated
    sizes = np.abs(matching.standardized[:, correlated])
    positions = np.arange(sizes.shape[1])
    variables = _compared_variables(result)
    # A stray cross-loading would determine an effect in form only.
    own = matching.main_factor[:, None] == positions
    own[sizes.argmax(axis=0), positions] = True
    factors = own.T @ variables
    measures = own | (sizes >= SUBSTANTIAL)
    draws = np.zeros((*result.usable.shape, len(result.covariates)), bool)
    for block, loadings in matching.blocks():
        loads = (loadings[..., correlated] != 0) & measures
        is_anchor = (result.direct_effects[block] == 0) & variables
        for covariate, seen in enumerate(factors.T):
            patterns = loads[..., seen] & is_anchor[..., [covariate]]
            draws[..., covariate][block] = has_independent_columns(patterns)
    return Anchors(variables, factors, draws)


def _compared_variables(result: Columns) -> np.ndarray:
    """Tell which slopes a regression of each variable, on its own rows, could estimate."""
    compared = np.ones((len(result.labels), len(result.covariates)), bool)
    if not result.has_data:
        return compared
    values = result.standardized_covariates()
    design, seen = np.column_stack([values, np.ones(len(values))]), result.observed.notnull().values
    if result.weights is not None:
        seen = seen & (result.weights > 0)[:, None]
    for variable in np.flatnonzero(~seen.all(axis=0)):
        rows = design[seen[:, variable]]
        gram = rows.T @ rows
        projection = np.linalg.pinv(gram, ROUNDING, hermitian=True) @ gram
        compared[variable] = np.isclose(projection.diagonal()[:-1], 1)
    return compared
