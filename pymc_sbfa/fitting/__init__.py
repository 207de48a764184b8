"""One call that chooses a model for the data, prints it, and samples until it has converged."""

from pymc_sbfa.fitting.call import fit
