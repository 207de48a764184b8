"""The counting rule on its own."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pymc_sbfa.kernels.core.counting import describe_pattern


def is_variance_identified(indicators: ArrayLike) -> bool | NDArray[np.bool_]:
    """Apply the 3579 counting rule to a pattern of non-zero loadings.

    The rule holds if every q factors together load on at least 2q + 1 variables. Then ββ' and Σ can
    be told apart in their sum, for almost all values of the loadings. It is checked by bipartite
    matching, in polynomial time. A stack of patterns gives an array of answers.

    Parameters
    ----------
    indicators : array of shape (..., variables, factors)
        Any entry that is not zero counts as a loading. Columns with fewer than two are no
        factors, and are ignored, as in a model's ``<name>_identified``.

    References
    ----------
    Hosszejni and Frühwirth-Schnatter, "Cover it up! Bipartite graphs uncover identifiability in
    sparse factor analysis".
    """
    values = np.asarray(indicators)
    if values.ndim < 2 or values.dtype.kind not in "biuf" or np.isnan(values).any():
        raise ValueError(
            "indicators must be a matrix of numbers without NaN, with variables in rows and "
            f"factors in columns. Got shape {values.shape} and type {values.dtype}."
        )
    passes, places = np.zeros(values.shape[:-2], bool), np.arange(values.shape[-2])
    for index in np.ndindex(passes.shape):
        pattern = np.ascontiguousarray(values[index] != 0, np.int8)
        passes[index] = describe_pattern(pattern, places)[-1]
    return passes if passes.ndim else bool(passes)
