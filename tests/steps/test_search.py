import numpy as np
import pytest

import pymc_sbfa as sbfa
from pymc_sbfa.kernels.sweep import Schedule
from pymc_sbfa.steps import modes
from pymc_sbfa.steps.tuning import full_schedule
from tests import fitting

pytestmark = pytest.mark.usefixtures("interpreted")


def chain_at(frame, pattern):
    model = fitting.factor_model(frame, max_factors=pattern.shape[1])
    step = sbfa.FactorStep(model=model, rng=1)
    (chain,) = step._chains
    chain.read(model.initial_point() | {"fa_indicators": pattern})
    step._start(chain)
    return chain


def test_a_search_leaves_a_mode_that_sweeps_do_not():
    """With one column for two factors, a chain keeps whichever it has. One is far stronger."""
    rng = np.random.default_rng(1)
    loadings = np.kron(np.diag([1.0, 2.0]), np.ones((1, 12)))
    frame = rng.normal(size=(40, 2)) @ loadings + 0.3 * rng.normal(size=(40, 24))
    weak = (loadings[:1].T != 0).astype(np.int8)
    chain = chain_at(frame, weak)
    chain.advance(rng, full_schedule(24), 2000)
    assert chain.draw["indicators"][:12].all()
    modes.search_modes(chain, rng, full_schedule(24), 20 * modes.HOP_SWEEPS)
    assert chain.draw["indicators"][12:].all()


def test_a_hop_to_a_poorer_mode_is_undone():
    """The schedule has no births, so a removed factor stays away."""
    chain = chain_at(fitting.DATA, fitting.PATTERN)
    modes.search_modes(chain, np.random.default_rng(1), Schedule(loadings=True), 2000)
    np.testing.assert_array_equal(chain.draw["indicators"], fitting.PATTERN)


def test_a_removed_factor_leaves_its_variance_and_no_gap():
    chain = chain_at(fitting.DATA, fitting.PATTERN)
    draw = chain.draw
    before = draw["sigma2"] + (draw["loadings"] ** 2).sum(axis=1)
    modes._remove_factor(draw, np.random.default_rng(1))
    assert draw["indicators"].any(axis=0).tolist() == [True, False, False]
    np.testing.assert_array_equal(draw["loadings"] != 0, draw["indicators"])
    np.testing.assert_allclose(draw["sigma2"] + (draw["loadings"] ** 2).sum(axis=1), before)
