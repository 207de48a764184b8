import arviz as az
import numpy as np
import pymc as pm
import pytest

import pymc_sbfa as sbfa
from pymc_sbfa.steps import factor, modes
from pymc_sbfa.steps.modes import watched


def test_the_contender_that_explains_the_data_wins(monkeypatch):
    truth = sbfa.datasets.simulate(300, 9, 2, random_seed=1)
    started = []

    def start(chain, rng):
        """Give one contender the true pattern, one a dense pattern, and the others none."""
        indicators = chain.draw["indicators"]
        indicators[:] = 0
        if len(started) == 5:
            indicators[:, :2] = truth.loadings != 0
        if len(started) == 2:
            indicators[:] = np.tri(9, 4)
        chain.draw["loadings"][:] = 0.5 * indicators
        started.append(indicators.copy())

    monkeypatch.setattr(modes, "start_chain", start)
    with pm.Model() as model:
        sbfa.FactorModel("fa", truth.data)
        step = sbfa.LoadingStep()
    step.step(model.initial_point())
    (chain,) = step._chains
    modes.race_starts(chain, np.random.default_rng(1), step._schedule, sweeps=16)
    assert len(started) == 8
    np.testing.assert_array_equal(chain.draw["indicators"], started[5])


@pytest.mark.statistical
def test_no_chain_keeps_a_wrong_rotation_of_the_rates():
    """Half of the starts put the yen on the other Asian factor, and mix fast there."""
    with pm.Model():
        sbfa.FactorModel("fa", sbfa.datasets.load_paper_rates(), order="auto")
        idata = sbfa.sample(500, tune=100, chains=16, cores=1, random_seed=1, quiet=True)
    assert az.rhat(idata, var_names=["fa_sigma2"])["fa_sigma2"].max() < 1.02


@pytest.mark.statistical
def test_chains_begin_in_a_minor_rotation_of_the_rates_only_as_often_as_it_is_due():
    """That mode explains less of the yen. It has 0.5% of the mass, but a third of the starts.

    At that share, three or more of 48 chains are there once in 500 runs.
    """
    with pm.Model():
        sbfa.FactorModel("fa", sbfa.datasets.load_paper_rates(), order="auto")
        idata = sbfa.sample(100, tune=100, chains=48, cores=1, random_seed=1, quiet=True)
    unexplained = idata["posterior"]["fa_sigma2"].sel(fa_variable="JPY").mean("draw")
    assert unexplained.median() < 0.3
    assert (unexplained > 0.36).sum() <= 2


def test_correlated_factors_do_not_race(monkeypatch):
    monkeypatch.setattr(factor, "race_starts", None)
    with pm.Model() as model:
        sbfa.FactorModel("fa", sbfa.datasets.load_holzinger_swineford(), correlated=3)
        step = sbfa.FactorStep(rng=1)
    point, _ = step.step(model.initial_point())
    np.testing.assert_array_equal(watched(*step._chains)[-9:], point["fa_correlation"].ravel())
