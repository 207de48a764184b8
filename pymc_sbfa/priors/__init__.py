"""Frozen specifications of the priors. They check their arguments, and build nothing."""

from pymc_sbfa.priors.hyperparameters import TripleGamma
from pymc_sbfa.priors.noise import HeywoodPrior
from pymc_sbfa.priors.slabs import (
    FractionalSlab,
    GaussianSlab,
    HorseshoeSlab,
    LassoSlab,
    LearnedSlab,
    ShrinkageSlab,
)
from pymc_sbfa.priors.sparsity import OneParameterBeta, PaisleyCarin, TwoParameterBeta
