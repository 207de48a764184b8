"""The paper's exchange-rate study, which every chain must reproduce by itself."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest

import pymc_sbfa as sbfa
from docs import exchange_rates as paper
from pymc_sbfa import posterior


@pytest.mark.statistical
@pytest.mark.parametrize("prior", paper.PRIORS)
def test_every_chain_reproduces_the_paper(shared_data, prior):
    idata = paper.fit(shared_data / "ecb_2000_2008.csv", prior)
    for index in range(4):
        chain = idata.isel(chain=[index])
        assert posterior.n_factors_probabilities(chain).idxmax() == 4
        assert posterior.pivot_sequences(chain)["pivots"][0] == ("AUD", "CAD", "HKD", "JPY")
        assert 27 <= posterior.model_size(chain)["mean"] <= 30
        uncorrelated = posterior.uncorrelated_probabilities(chain)
        np.testing.assert_allclose(uncorrelated, paper.UNCORRELATED[prior], rtol=0, atol=0.08)
        loadings = posterior.mean_loadings(chain)
        np.testing.assert_allclose(loadings, paper.LOADINGS, rtol=0, atol=0.05)
        np.testing.assert_allclose(paper.variances(chain), paper.VARIANCES, rtol=0, atol=0.05)
    assert len(paper.headlines(idata)) == len(paper.HEADLINES)


def test_the_default_prior_finds_the_papers_factors(shared_data):
    differences = pd.read_csv(shared_data / "ecb_2000_2008.csv", index_col=0).diff().dropna()
    with pm.Model():
        sbfa.FactorModel("fa", differences)
        summary = sbfa.summary(pm.sample(random_seed=1, compute_convergence_checks=False))
    assert summary.n_factors == 4
    assert tuple(summary.pivots) == ("AUD", "CAD", "HKD", "JPY")
