"""The state machine, driven by made-up series."""

import math

import numpy as np
import pytest
from scipy.signal import lfilter

from pymc_sbfa.steps import tuning
from pymc_sbfa.steps.tuning import Profile, Tuning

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
def test_a_few_stored_draws_make_an_effective_one(time):
    assert 1.5 < time / tuned_on(time).sweeps < 4


def test_a_slow_chain_makes_more_of_the_costly_moves():
    fast, slow = tuned_on(5).mix, tuned_on(200).mix
    assert slow.marginal > fast.marginal
    assert slow.rotations > fast.rotations


def test_a_hopeless_chain_still_ends_in_minutes_and_thinning_multiplies_its_work():
    dear = SMALL._replace(cost=5e5)
    sweeps = tuned_on(1e5, dear).spacing(tune=False)
    assert 10 < 4 * 1000 * sweeps * dear.cost / 1e9 < 120
    assert tuned_on(1e5, dear, thinning=2).spacing(tune=False) == 2 * sweeps


def test_a_large_slow_model_takes_more_sweeps_unless_its_factors_are_correlated():
    large, small = SMALL._replace(model_size=100), tuned_on(50).sweeps
    assert tuned_on(50, large).sweeps > 2 * small
    assert tuned_on(50, large._replace(is_correlated=True)).sweeps == small


def test_sweeps_that_cost_little_beside_a_refresh_are_not_spared():
    latent = SMALL._replace(refresh_cost=100 * SMALL.cost)
    assert 5 * tuned_on(5).sweeps < tuned_on(5, latent).sweeps <= 100


def test_a_tuning_too_short_to_measure_keeps_the_opening_choice():
    assert tuned_on(200, draws=10).sweeps == Tuning.init(SMALL).sweeps < tuned_on(200).sweeps


def test_only_a_slow_chain_searches_and_no_sweep_is_granted_twice():
    assert tuned_on(5).search_budget() == 0
    state = tuned_on(200)
    state.searched = state.search_budget() - 100
    assert state.search_budget() == pytest.approx(100)
