"""Measurement invariance: a sparse fit finds the pattern, and a second model the differences."""

from pymc_sbfa.groups.call import invariance
from pymc_sbfa.groups.report import Invariance
