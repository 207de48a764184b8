"""Post-processing: everything that is computed from the result of ``pm.sample`` alone."""

from pymc_sbfa.posterior.matched.alignment import align, name_factors
from pymc_sbfa.posterior.matched.effects import direct_effects, factor_effects
from pymc_sbfa.posterior.measures.discrepancy import fit_indices
from pymc_sbfa.posterior.measures.implied import (
    covariance_functionals,
    implied_correlation,
    implied_covariance,
    information_trace,
    structure_matrix,
    uniquenesses,
    variance_decomposition,
    variance_explained,
)
from pymc_sbfa.posterior.measures.paths import paths
from pymc_sbfa.posterior.measures.reliability import determinacy, general_factor, omega
from pymc_sbfa.posterior.measures.rotation import Rotation, rotate
from pymc_sbfa.posterior.pivots.identification import identify, select_factors
from pymc_sbfa.posterior.pivots.tables import (
    communalities,
    factor_communalities,
    free_loadings,
    highest_probability_model,
    identified_share,
    inclusion_probabilities,
    mean_loadings,
    median_probability_model,
    model_size,
    n_factors_probabilities,
    pivot_probabilities,
    pivot_sequences,
    uncorrelated_probabilities,
    visited_models,
)
from pymc_sbfa.posterior.pivots.tau import slab_probabilities
from pymc_sbfa.posterior.predict.conditional import factor_scores, impute
from pymc_sbfa.posterior.predict.evidence import reconstruct
from pymc_sbfa.posterior.predict.predictive import correlation_check
from pymc_sbfa.posterior.predict.stacking import stacking_weights
from pymc_sbfa.posterior.report.annotation import annotate
from pymc_sbfa.posterior.report.diagnostics import convergence
from pymc_sbfa.posterior.report.summary import Summary, summary
from pymc_sbfa.posterior.report.tables import LoadingsTable, loadings_table

__all__ = [
    "LoadingsTable",
    "Rotation",
    "Summary",
    "align",
    "annotate",
    "communalities",
    "convergence",
    "correlation_check",
    "covariance_functionals",
    "determinacy",
    "direct_effects",
    "factor_communalities",
    "factor_effects",
    "factor_scores",
    "fit_indices",
    "free_loadings",
    "general_factor",
    "highest_probability_model",
    "identified_share",
    "identify",
    "implied_correlation",
    "implied_covariance",
    "impute",
    "inclusion_probabilities",
    "information_trace",
    "loadings_table",
    "mean_loadings",
    "median_probability_model",
    "model_size",
    "n_factors_probabilities",
    "name_factors",
    "omega",
    "paths",
    "pivot_probabilities",
    "pivot_sequences",
    "reconstruct",
    "rotate",
    "select_factors",
    "slab_probabilities",
    "stacking_weights",
    "structure_matrix",
    "summary",
    "uncorrelated_probabilities",
    "uniquenesses",
    "variance_decomposition",
    "variance_explained",
    "visited_models",
]
