import arviz as az
import numpy as np
import pytest
from scipy.signal import lfilter

from pymc_sbfa.posterior.draws.mixing import diagnose


@pytest.mark.parametrize("n_draws", [50, 301])
def test_the_values_are_those_of_arviz(n_draws, small_blocks):
    noise = np.random.default_rng(0).normal(size=(4, n_draws))
    smooth, chain = lfilter([1], [1, -0.7], noise), np.arange(4)[:, None]
    series = [smooth, smooth + chain / 2, noise * (1 + chain), smooth.round(), smooth.clip(0)]
    table = diagnose(np.dstack(series))
    assert table[:, 0] == pytest.approx([float(az.rhat(values)) for values in series], rel=1e-3)
    ess = [float(az.ess(values, method="mean")) for values in series]
    assert table[:, 1] == pytest.approx(ess, rel=0.02)


def test_a_constant_that_differs_by_rounding_is_not_judged():
    shares = np.random.default_rng(0).dirichlet(np.ones(8), (2, 300))
    total = (8 * shares).sum(axis=-1)
    assert np.ptp(total) > 0
    assert np.isnan(diagnose(np.dstack([total, 8 + 1e-9 * shares[..., 0]]))[:, 1]).tolist() == [
        True,
        False,
    ]
