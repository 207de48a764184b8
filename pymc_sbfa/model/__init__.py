"""`FactorModel`: its arguments, its specification and its declaration."""

from pymc_sbfa.model.factor_model import FactorModel
