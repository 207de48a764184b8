"""Sparse Bayesian factor analysis with an unknown number of factors, for PyMC."""

from pymc_sbfa import datasets, plots, posterior
from pymc_sbfa.counting_rule import is_variance_identified
from pymc_sbfa.data import DataWarning
from pymc_sbfa.fitting import fit
from pymc_sbfa.fitting.levels import Levels, levels
from pymc_sbfa.groups import Invariance, invariance
from pymc_sbfa.likelihoods import GaussianCopula, Normal, StudentT
from pymc_sbfa.measurement import Factors, Measurement
from pymc_sbfa.model import FactorModel
from pymc_sbfa.posterior import align, factor_scores, identify, impute, summary
from pymc_sbfa.posterior.predict.comparison import compare
from pymc_sbfa.priors import (
    FractionalSlab,
    GaussianSlab,
    HeywoodPrior,
    HorseshoeSlab,
    LassoSlab,
    LearnedSlab,
    OneParameterBeta,
    PaisleyCarin,
    ShrinkageSlab,
    TripleGamma,
    TwoParameterBeta,
)
from pymc_sbfa.sampling import sample
from pymc_sbfa.steps import (
    CorrelationStep,
    FactorStep,
    IndicatorStep,
    LoadingStep,
    MarginalStep,
    PivotStep,
    RotationStep,
    SparsityStep,
    SpuriousColumnStep,
)
from pymc_sbfa.suitability import factorability

__version__ = "0.1.0"

__all__ = [
    "CorrelationStep",
    "DataWarning",
    "FactorModel",
    "FactorStep",
    "Factors",
    "FractionalSlab",
    "GaussianCopula",
    "GaussianSlab",
    "HeywoodPrior",
    "HorseshoeSlab",
    "IndicatorStep",
    "Invariance",
    "LassoSlab",
    "LearnedSlab",
    "Levels",
    "LoadingStep",
    "MarginalStep",
    "Measurement",
    "Normal",
    "OneParameterBeta",
    "PaisleyCarin",
    "PivotStep",
    "RotationStep",
    "ShrinkageSlab",
    "SparsityStep",
    "SpuriousColumnStep",
    "StudentT",
    "TripleGamma",
    "TwoParameterBeta",
    "align",
    "compare",
    "datasets",
    "factor_scores",
    "factorability",
    "fit",
    "identify",
    "impute",
    "invariance",
    "is_variance_identified",
    "levels",
    "plots",
    "posterior",
    "sample",
    "summary",
]
