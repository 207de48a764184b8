"""Figures of a fit, and a scree plot. Each function takes ``ax=``, and returns the axes.

Matplotlib is imported when the first figure is drawn.
"""

from pymc_sbfa.plots.counts import communalities, n_factors, pivot_probabilities, scree
from pymc_sbfa.plots.draws import correlation_check, scores, traces
from pymc_sbfa.plots.forest import effects, invariance, loading_intervals
from pymc_sbfa.plots.matrices import (
    correlation,
    factor_correlations,
    highest_probability_model,
    inclusion_probabilities,
    loadings,
    residual_correlation,
)
from pymc_sbfa.plots.paths import path_diagram
from pymc_sbfa.plots.tree import levels

__all__ = [
    "communalities",
    "correlation",
    "correlation_check",
    "effects",
    "factor_correlations",
    "highest_probability_model",
    "inclusion_probabilities",
    "invariance",
    "levels",
    "loading_intervals",
    "loadings",
    "n_factors",
    "path_diagram",
    "pivot_probabilities",
    "residual_correlation",
    "scores",
    "scree",
    "traces",
]
