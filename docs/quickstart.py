"""Find the factors behind the monthly returns of 22 euro exchange rates."""

import pymc as pm

import pymc_sbfa as sbfa

if __name__ == "__main__":  # On macOS and Windows, the chains' processes import this file.
    returns = sbfa.datasets.load_exchange_rates()

    with pm.Model():
        sbfa.FactorModel("fa", observed=returns)
        idata = pm.sample(random_seed=1)

    print(sbfa.summary(idata))
