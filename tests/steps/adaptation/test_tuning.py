"""The state machine, driven by made-up series."""

import math

import numpy as np
import pytest
from scipy.signal import lfilter

from pymc_sbfa.steps.adaptation import tuning
from pymc_sbfa.steps.adaptation.effort import full_schedule, lean_schedule
from pymc_sbfa.steps.adaptation.tuning import Profile, Tuning

SMALL = Profile(60, 300.0, n_factors=3, model_size=20, overlap=0.0, cost=2e4)


def tuned_on(time, profile=SMALL, draws=12_750, **options):
    """Return the state of a chain in which one quantity has this time, in sweeps."""
    state, rng = Tuning.init(profile, **options), np.random.default_rng(1)
    slow, rho = 0.0, (time - 1) / (time + 1)
    for shock, fast in rng.normal(size=(draws, 2)):
        kept = rho ** state.spacing(tune=True)
        slow = kept * slow + shock * math.sqrt(1 - kept**2)
        if state.observe(np.array([fast, slow])):
            state.update(profile)
    state.final(profile)
    return state


def test_the_time_is_that_of_the_slowest_series():
    noise = np.random.default_rng(1).normal(size=(200_000, 2))
    series = np.c_[noise[:, 0], lfilter([1.0], [1.0, -0.9], noise[:, 1]), np.ones(len(noise))]
    assert tuning.autocorrelation_time(series) == pytest.approx(1.9 / 0.1, rel=0.1)


@pytest.mark.parametrize("time", [20, 200])
def test_the_sweeps_follow_the_slowest_quantity(time):
    assert tuned_on(time).sweeps == pytest.approx(time / tuning.TARGET, rel=0.3)


def test_only_a_slow_chain_takes_the_costly_mix():
    assert tuned_on(5).mix == lean_schedule(60, 0.0)
    assert tuned_on(200).mix == full_schedule(60, 20 / 3 / 60)


def test_the_choice_stays_within_its_bound_and_thinning_multiplies_it():
    dear = SMALL._replace(cost=tuning.MAX_NANOSECONDS / 30)
    assert tuned_on(1e5, dear).spacing(tune=False) == 30
    assert tuned_on(1e5, dear, thinning=2).spacing(tune=False) == 60


def test_only_a_slow_chain_searches_and_no_sweep_is_granted_twice():
    assert tuned_on(5).search_budget() == 0
    state = tuned_on(200)
    budget = state.search_budget()
    state.note_search(budget - 100)
    assert state.search_budget() == pytest.approx(100)
    state.note_search(math.inf)
    assert state.search_budget() == 0


def test_a_large_slow_model_takes_more_sweeps_unless_its_factors_are_correlated():
    large = SMALL._replace(model_size=100)
    assert tuned_on(50, large).sweeps == (100 / tuning.SEEN_LOADINGS) ** 3
    assert tuned_on(50, large._replace(is_correlated=True)).sweeps == tuned_on(50).sweeps < 30


def test_half_of_the_guess_is_kept_unless_the_chain_proves_fast():
    assert tuned_on(25, guess=40).sweeps == 20
    assert tuned_on(5, guess=40).sweeps == SMALL.least_sweeps


def test_a_short_last_window_is_ignored():
    first = tuning.FIRST_WINDOW
    assert tuned_on(200, draws=2 * first - 1).windows == 1
    assert tuned_on(200, draws=2 * first).windows == 2
