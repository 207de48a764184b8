"""The compiled loop on its own. CI runs this file once more with ``NUMBA_BOUNDSCHECK=1``."""

import numba
import numpy as np
import pytest

from pymc_sbfa.kernels.core import state
from pymc_sbfa.kernels.core.regression import log_odds
from pymc_sbfa.kernels.core.slab import ASIS, Boosting, ScalePriors, Slab
from pymc_sbfa.kernels.core.state import GAMMA, INVERSE_GAMMA, TRIPLE_GAMMA, Hyperprior
from pymc_sbfa.kernels.core.tally import MOVES
from pymc_sbfa.kernels.moves.screening import bound_flips, prepare_screen
from pymc_sbfa.kernels.sweep import Prior, Schedule, advance, allocate
from pymc_sbfa.pilot.roots import compress
from pymc_sbfa.steps.tuning import full_schedule

EVERY_MOVE = full_schedule(3)._replace(pivots=1.0, rotations=1.0, boosting=Boosting(ASIS))
SCALES = {
    "fixed": ScalePriors(Hyperprior(), Hyperprior(), Hyperprior()),
    "random": ScalePriors(
        *(Hyperprior(family, 2.0, 2.0) for family in (INVERSE_GAMMA, TRIPLE_GAMMA, GAMMA))
    ),
}


def problem(n_rows, m, scales="fixed", fraction=0.0, q=0, p=0):
    """Return a function that sweeps and what it works on, under a prior that fills every column."""
    rng, k = np.random.default_rng(1), (m - 1) // 2
    values = rng.normal(size=(n_rows, k)) @ rng.normal(size=(k, m)) + rng.normal(size=(n_rows, m))
    rows = compress(np.hstack([values, rng.normal(size=(n_rows, p))])).T
    data = state.new_data(rows[:m], n_rows, rows[m:])
    alpha, gamma = Hyperprior(GAMMA, 20.0, 1.0), Hyperprior(GAMMA, 6.0, 3.0)
    prior = Prior(
        sequence=np.arange(m),
        sorts_columns=True,
        sparsity=state.Sparsity(state.TWO_PARAMETER, alpha, gamma, True),
        slab=Slab(np.full(m, 2.5), np.ones(m), fraction),
        scales=SCALES[scales],
        constraints=state.new_constraints(np.eye(m, q) - np.tri(m, q, -1)),
        n_covariates=p,
    )
    point = state.Point(
        indicators=np.zeros((m, k), np.int8),
        loadings=np.zeros((m, k)),
        sigma2=np.ones(m),
        column_scale=np.ones(k),
        local_scale=np.ones((m, k)),
        alpha=np.array(20.0),
        gamma=np.array(2.0),
        global_scale=np.array(1.0),
        correlation=np.eye(q),
        factor_effects=np.zeros((q, p)),
        direct_effects=np.zeros((m, p)),
    )
    point.indicators[:, :q] = point.loadings[:, :q] = np.tri(m, q)
    memory, tally = allocate(prior, k, data.values.shape[1]), np.zeros((len(MOVES), 2), np.int64)

    def sweep(schedule, n):
        advance(rng, data, prior, schedule, memory, point, tally, 0.0, n, n)

    return sweep, data, prior, memory, point


@pytest.mark.parametrize("shape", [(2, 3), (3, 9), (9, 9), (10, 9), (40, 4), (5000, 13)], ids=str)
@pytest.mark.parametrize("scales", SCALES)
def test_every_draw_is_finite_and_in_canonical_form(shape, scales):
    sweep, *_, point = problem(*shape, scales)
    m, most = shape[1], 0
    for counting in [False, True] * 50:
        sweep(EVERY_MOVE._replace(count_identified=counting), 3)
        size, pivots = point.indicators.sum(axis=0), point.indicators.argmax(axis=0)
        r, n = (size > 1).sum(), (size > 0).sum()
        assert all(np.isfinite(values).all() for values in point)
        assert (point.sigma2 > 0).all()
        assert len(set(pivots[:n])) == n
        assert (np.diff((pivots + m * (size < 2))[:n]) > 0).all()
        assert ((point.loadings != 0) == (point.indicators * (size > 1))).all()
        assert (point.loadings[pivots[:r], np.arange(r)] > 0).all()
        most = max(most, n)
    assert most == len(size), "the last column was never used, so its bounds went untested"


@pytest.mark.parametrize(("shape", "q"), [((5, 3), 1), ((5, 9), 3), ((11, 9), 4), ((5000, 13), 2)])
def test_correlated_factors_keep_their_places_and_clusters_their_limit(shape, q):
    sweep, *_, point = problem(*shape, q=q, p=2)
    for _ in range(100):
        sweep(EVERY_MOVE, 3)
        size = point.indicators.sum(axis=0)
        assert all(np.isfinite(values).all() for values in point)
        assert size[:q].min() >= 3
        assert size[q:].max(initial=0) <= 4
        assert (point.loadings.diagonal()[:q] > 0).all()
        assert not np.triu(point.indicators[:q], 1).any()
        assert (point.correlation == point.correlation.T).all()
        assert (point.correlation.diagonal() == 1).all()
        assert np.linalg.eigvalsh(point.correlation)[0] > 0


@pytest.mark.parametrize("fraction", [0.0, 1e-3])
def test_updated_regressions_equal_fresh_ones(fraction):
    sweep, data, _, memory, _ = problem(60, 11, fraction=fraction)
    fit = memory.regressions
    for _ in range(30):
        sweep(EVERY_MOVE, 1)
        for i, q in enumerate(fit.n_members):
            members = fit.members[i, :q]
            precision = fit.gram[np.ix_(members, members)] + np.diag(1 / fit.variance[members, i])
            inverse, cross = np.linalg.inv(precision), fit.cross[members, i]
            coefficients = np.zeros(len(fit.gram))
            coefficients[members] = inverse @ cross
            np.testing.assert_allclose(fit.inverse[i, :q, :q], inverse, atol=1e-9)
            np.testing.assert_allclose(fit.coefficients[:, i], coefficients, atol=1e-7)
            residual = data.squares[i] - cross @ inverse @ cross
            np.testing.assert_allclose(fit.residual[i], residual, rtol=1e-7)
    assert fit.n_members.max() > 1


def test_the_cross_products_are_those_of_the_factors():
    sweep, data, _, memory, _ = problem(60, 11)
    sweep(EVERY_MOVE, 20)
    sweep(Schedule(loadings=True), 1)
    active = np.flatnonzero(memory.pattern.size > 1)
    factors, fit = memory.factors.values[active], memory.regressions
    assert len(active) > 1
    np.testing.assert_allclose(fit.gram[np.ix_(active, active)], factors @ factors.T)
    np.testing.assert_allclose(fit.cross[active], factors[:, :11] @ data.values.T)


@numba.njit
def bounds_and_ratios(data, slab, pattern, fit, screen, j, odds):
    prepare_screen(pattern, fit, screen)
    bound_flips(data, slab, pattern, fit, screen, j, odds)
    ratios = np.empty(len(screen.bound))
    for i in range(len(ratios)):
        log_ratio = log_odds(data, slab, fit, j, i) + np.log(odds)
        ratios[i] = np.exp(-log_ratio if pattern.indicators[j, i] else log_ratio)
    return np.sqrt(screen.bound), ratios


@pytest.mark.parametrize(
    ("shape", "fraction"), [((4, 15), 0.0), ((9, 15), 0.0), ((80, 15), 0.0), ((80, 15), 1e-3)]
)
def test_the_screen_never_understates_the_chance_of_a_flip(shape, fraction):
    sweep, data, prior, memory, _ = problem(*shape, fraction=fraction)
    arguments = data, prior.slab, memory.pattern, memory.regressions, memory.indicators.screen
    spared = 0
    for _ in range(100):
        sweep(EVERY_MOVE, 1)
        for j in np.flatnonzero(memory.pattern.size > 1):
            bounds, ratios = bounds_and_ratios(*arguments, j, 0.3)
            assert not (bounds < ratios * (1 - 1e-9)).any()
            spared += (bounds < 0.5).sum()
    assert spared > 0


def test_compression_keeps_the_cross_products():
    values = np.random.default_rng(1).normal(size=(1000, 6))
    rows = compress(values)
    assert rows.shape == (6, 6)
    np.testing.assert_allclose(rows.T @ rows, values.T @ values)
