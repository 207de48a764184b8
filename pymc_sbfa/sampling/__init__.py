"""``pm.sample`` with the checks, the storage and the scheduling that suit a factor model."""

from pymc_sbfa.sampling.call import sample
