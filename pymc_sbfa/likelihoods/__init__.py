"""How each likelihood presents its data to the kernels, which know Gaussian rows only."""

from pymc_sbfa.likelihoods.base import Likelihood, Normal
from pymc_sbfa.likelihoods.copula import GaussianCopula
from pymc_sbfa.likelihoods.student import StudentT
