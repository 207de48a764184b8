import numpy as np
from numpy.testing import assert_allclose

from pymc_sbfa import posterior
from tests.posterior import synthetic as syn


def test_information_trace_of_every_draw(small_blocks):
    groups = syn.random_groups()
    expected = [
        np.trace(loadings.T @ np.diag(1 / sigma2) @ loadings)
        for _, loadings, sigma2 in syn.each_draw(groups, identified_only=False)
    ]
    assert min(expected) == 0
    trace = posterior.information_trace(syn.container(groups))
    assert trace.dims == ("chain", "draw")
    assert_allclose(trace.to_numpy().ravel(), expected)
