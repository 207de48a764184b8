"""PyMC step methods over the compiled kernels: point → state → kernel → point."""

from pymc_sbfa.steps.factor import FactorStep
from pymc_sbfa.steps.moves import (
    CorrelationStep,
    IndicatorStep,
    LoadingStep,
    MarginalStep,
    PivotStep,
    RotationStep,
    SparsityStep,
    SpuriousColumnStep,
)
