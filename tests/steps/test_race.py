import numpy as np
import pymc as pm

import pymc_sbfa as sbfa
from pymc_sbfa.steps import race


def test_the_contender_that_explains_the_data_wins(monkeypatch):
    truth = sbfa.datasets.simulate(300, 9, 2, random_seed=1)
    started = []

    def start(state, rng):
        """Give one contender the true pattern, one a dense pattern, and the others none."""
        point = state.point
        point.indicators[:] = 0
        if len(started) == 5:
            point.indicators[:, :2] = truth.loadings != 0
        if len(started) == 2:
            point.indicators[:] = np.tri(9, 4)
        point.loadings[:] = 0.5 * point.indicators
        started.append(point)

    monkeypatch.setattr(race, "start_chain", start)
    with pm.Model() as model:
        sbfa.FactorModel("fa", truth.data)
        step = sbfa.LoadingStep()
    step.step(model.initial_point())
    (state,) = step._states
    race.race_starts(state, np.random.default_rng(1), step._schedule, sweeps=4)
    assert len(started) == 8
    assert state.point is started[5]
