import numpy as np
import pytest
from scipy.signal import lfilter

from pymc_sbfa import posterior
from tests.posterior import synthetic as syn

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def test_inefficiency_of_an_autoregression():
    rho, noise = 0.6, np.random.default_rng(0).normal(size=(4, 5000, 1))
    sigma2 = 1 + 0.01 * lfilter([1], [1, -rho], noise, axis=1)
    table = posterior.convergence(syn.make_result(np.zeros((4, 5000, 9, 1)), sigma2=sigma2))
    assert table.loc["trace", "inefficiency"] == pytest.approx((1 + rho) / (1 - rho), rel=0.1)
    assert table.loc["trace", "r_hat"] < 1.01
    assert table.loc["n_factors"].isna().all()


def test_chains_stuck_at_different_numbers_of_factors():
    table = posterior.convergence(syn.make_result([[syn.TWO] * 20, [syn.THREE] * 20]))
    assert (table.loc[["n_factors", "model_size", "pivots"], "r_hat"] == np.inf).all()


def test_one_chain_has_a_sample_size_but_no_r_hat():
    table = posterior.convergence(syn.noisy_result(syn.TWO, syn.THREE, n_chains=1))
    assert table["r_hat"].isna().all()
    assert (table["ess"] > 100).all()
