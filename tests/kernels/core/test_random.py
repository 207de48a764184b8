import numba
import numpy as np
import pytest
from scipy import stats

from pymc_sbfa.kernels.core.random import gig, log_gamma_variate


@numba.njit
def draw_gig(rng, power, rate, scale):
    return np.array([gig(rng, power, rate, scale) for _ in range(20_000)])


@numba.njit
def draw_log_gamma(rng, shape):
    return np.array([log_gamma_variate(rng, shape) for _ in range(20_000)])


@pytest.mark.parametrize(
    ("power", "rate", "scale"),
    [(0.5, 1, 1), (-6, 0.01, 30), (0, 1e-3, 1e-2), (40, 2, 0.5), (-0.2, 300, 200), (1, 1e-6, 1e6)],
)
def test_gig_agrees_with_scipy(power, rate, scale):
    draws = draw_gig(np.random.default_rng(1), float(power), float(rate), float(scale))
    reference = stats.geninvgauss(power, 2 * np.sqrt(rate * scale), scale=np.sqrt(scale / rate))
    assert stats.ks_2samp(draws, reference.rvs(20_000, random_state=2)).pvalue > 1e-3


@pytest.mark.parametrize(
    ("arguments", "reference"),
    [
        ((2.0, 3.0, 0.0), stats.gamma(2, scale=1 / 3)),
        ((-2.0, 0.0, 3.0), stats.invgamma(2, scale=3)),
    ],
)
def test_gig_has_the_gamma_and_inverse_gamma_as_limits(arguments, reference):
    draws = draw_gig(np.random.default_rng(1), *arguments)
    assert stats.kstest(draws, reference.cdf).pvalue > 1e-3


@pytest.mark.parametrize("shape", [1e-4, 0.3, 5.0])
def test_log_gamma_does_not_underflow(shape):
    draws = draw_log_gamma(np.random.default_rng(1), shape)
    assert stats.kstest(draws, stats.loggamma(shape).cdf).pvalue > 1e-3
