"""Figures of a fit. Each function takes a result and ``ax=``, and returns the axes.

Matplotlib is imported when the first figure is drawn.
"""

from pymc_sbfa.plots.bars import communalities, n_factors, pivot_probabilities
from pymc_sbfa.plots.draws import correlation_check, scores, traces
from pymc_sbfa.plots.matrices import (
    correlation,
    inclusion_probabilities,
    loadings,
    residual_correlation,
)

__all__ = [
    "communalities",
    "correlation",
    "correlation_check",
    "inclusion_probabilities",
    "loadings",
    "n_factors",
    "pivot_probabilities",
    "residual_correlation",
    "scores",
    "traces",
]
