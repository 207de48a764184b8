"""Find the abilities behind nine mental tests that 301 children took."""

import pymc_sbfa as sbfa

data = sbfa.datasets.load_holzinger_swineford()
idata = sbfa.fit(data, correlated="auto", random_seed=1)

print(sbfa.summary(idata))
sbfa.plots.loadings(idata).figure.savefig("loadings.png")
