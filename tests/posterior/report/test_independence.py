import numpy as np
import pytest

import pymc_sbfa as sbfa
from tests.posterior import synthetic as syn


def advice(loadings, data, **stored):
    """Return the warnings on a fit of independent factors that has found these loadings."""
    sigma2, padded = 1 - (loadings**2).sum(axis=1), np.pad(loadings, [(0, 0), (0, 1)])
    stored = {"format_version": 3} | stored
    idata = syn.noisy_result(padded, sigma2=sigma2, data=np.asarray(data), n_draws=20, **stored)
    return [text for text in sbfa.summary(idata).warnings if 'correlated="auto"' in text]


def test_loadings_that_make_up_for_correlations():
    truth = sbfa.datasets.simulate(500, 15, 3, correlation=0.5, random_seed=0)
    loadings = truth.loadings.to_numpy() @ np.linalg.cholesky(truth.correlation)
    (warning,) = advice(loadings, truth.data)
    assert "3 traits that correlate would give" in warning
    assert advice(loadings, truth.data, format_version=2) == [warning]


def test_correlations_that_the_fit_leaves_out():
    truth = sbfa.datasets.simulate(1000, 12, 2, correlation=0.3, random_seed=0)
    (warning,) = advice(truth.loadings.to_numpy(), truth.data)
    assert "where the fit implies 0.00" in warning


@pytest.mark.parametrize("share", [0.0, 0.15, 0.3])
@pytest.mark.parametrize(("n", "m", "r"), [(100, 10, 2), (300, 18, 3), (1000, 30, 5)])
def test_independent_factors_draw_no_advice(n, m, r, share):
    for seed in range(2):
        truth = sbfa.datasets.simulate(n, m, r, cross_loading_share=share, random_seed=seed)
        assert not advice(truth.loadings.to_numpy(), truth.data)
