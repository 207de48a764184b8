"""Whether data suit a factor analysis, judged from their correlations and with no sampling."""

from pymc_sbfa.suitability.verdict import Factorability, factorability
