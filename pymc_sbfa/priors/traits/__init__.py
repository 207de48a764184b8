"""What a maximum likelihood fit says of correlated traits: their number, start and misfit.

Each function takes `rows`, at most m rows whose cross products are the covariance, and `size`, the
number of rows that they are worth.
"""

from pymc_sbfa.priors.traits.count import Count, count_traits
from pymc_sbfa.priors.traits.rmsea import estimate_misfit
from pymc_sbfa.priors.traits.solution import Traits, fit_traits

__all__ = ["Count", "Traits", "count_traits", "estimate_misfit", "fit_traits"]
