import numpy as np
import pytest
from scipy.signal import lfilter

import pymc_sbfa as sbfa
from pymc_sbfa.steps.adaptation import tuning
from tests import fitting

pytestmark = pytest.mark.usefixtures("interpreted")

EASY = sbfa.datasets.simulate(300, 60, 3, loading_range=(0.7, 0.9), random_seed=1).data


def chosen(frame, **options):
    model = fitting.factor_model(frame, order="auto")
    sweeps = fitting.sample(model, 20, tune=200, sbfa=options).sample_stats["sweeps"].to_numpy()
    assert np.ptp(sweeps) == 0, "the sweeps must be frozen when tuning ends"
    return sweeps[0, 0]


def test_the_time_is_that_of_the_slowest_series():
    noise = np.random.default_rng(1).normal(size=(200_000, 2))
    series = np.c_[noise[:, 0], lfilter([1.0], [1.0, -0.9], noise[:, 1]), np.ones(len(noise))]
    assert tuning.autocorrelation_time(series) == pytest.approx(1.9 / 0.1, rel=0.1)


def tuned_on(time, thinning=1):
    """Return the sweeps chosen by a chain in which one variance has this time, in sweeps."""
    (chain,) = sbfa.FactorStep(model=fitting.factor_model(EASY))._chains
    chain.progress.sweeps, rng, rho = 2, np.random.default_rng(1), (time - 1) / (time + 1)
    for _ in range(12_750):
        kept = rho ** tuning.while_tuning(chain.progress.sweeps)
        chain.draw["sigma2"][7] = (
            kept * chain.draw["sigma2"][7] + rng.normal() * (1 - kept**2) ** 0.5
        )
        tuning.observe(chain, thinning)
    tuning.finish(chain, thinning)
    return chain.progress.sweeps


@pytest.mark.parametrize(("time", "target"), [(20, tuning.EASY_TARGET), (200, tuning.HARD_TARGET)])
def test_the_sweeps_follow_the_slowest_quantity(time, target):
    assert tuned_on(time) == pytest.approx(time / target, rel=0.3)


def test_the_choice_stays_within_its_bound(monkeypatch):
    monkeypatch.setattr(tuning, "MAX_SWEEPS", 30)
    assert tuned_on(1e5) == tuning.MAX_SWEEPS
    assert tuned_on(1e5, thinning=2) == 2 * tuning.MAX_SWEEPS


def test_an_easy_table_takes_few_sweeps():
    assert chosen(EASY) <= 3


def test_given_sweeps_are_kept():
    assert chosen(EASY, sweeps=7) == 7
