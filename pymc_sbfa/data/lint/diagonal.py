"""A correlation matrix with something other than ones on its diagonal."""

from collections.abc import Iterator

import numpy as np

from pymc_sbfa.data.read.table import Table

_DECIMALS = 3  # Papers print no more. Computed variances have more.
_LEAST_RELIABILITY = 0.5  # For the median. The variances of binary items and of returns are less.
_NEARLY_ONE = 0.98  # Standardised variables have (N - 1) / N.
_NO_CORRELATION, _SOME_CORRELATION = 0.15, 0.3


def diagonal_findings(table: Table) -> Iterator[str]:
    """Describe reliabilities or standard deviations where a matrix should have ones."""
    diagonal = table.values.diagonal()
    others = np.abs(table.values - np.diag(diagonal))
    if others.max() >= 1 or not np.allclose(diagonal, diagonal.round(_DECIMALS), 1e-7, 0):
        return
    as_covariances = others / np.sqrt(np.outer(diagonal, diagonal))
    is_below_one = diagonal.max() <= 1 and diagonal.min() < _NEARLY_ONE
    if is_below_one and np.median(diagonal) >= _LEAST_RELIABILITY:
        content, effect = "reliabilities (such as Cronbach's alpha)", "large"
    elif as_covariances.max() < _NO_CORRELATION and others.max() > _SOME_CORRELATION:
        content, effect = "standard deviations", "small"
    else:
        return
    yield (
        f"The matrix looks like correlations with {content} on its diagonal, which runs from "
        f"{diagonal.min():g} to {diagonal.max():g}. They will be read as variances, so every "
        f"correlation and loading will come out too {effect}. Put ones there, with "
        "matrix.mask(np.eye(len(matrix), dtype=bool), 1). If it holds covariances, all is well."
    )
