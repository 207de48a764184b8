"""The low-rank covariance against the dense formulas."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.linalg import block_diag

from pymc_sbfa.covariance import LowRank, hole_patterns

RNG = np.random.default_rng(0)
LOADINGS, SIGMA2 = RNG.normal(size=(3, 7, 4)), RNG.uniform(0.2, 1.0, (3, 7))
ROWS = RNG.normal(size=(5, 7))
ROWS[[1, 4], 2:4] = ROWS[2, 1:] = ROWS[3] = np.nan


@pytest.fixture(params=[0, 1, 3, 4], ids="q={}".format)
def case(request):
    """A stack of three, with each one's Φ of all the factors and its Ω."""
    q, rng = request.param, np.random.default_rng(1)
    small = [np.atleast_2d(np.corrcoef(rng.normal(size=(q or 1, 6)))) for _ in range(3)]
    phi = np.array([block_diag(one, np.eye(4 - len(one))) for one in small])
    omega = LOADINGS @ phi @ LOADINGS.mT + SIGMA2[..., None] * np.eye(7)
    return LowRank(LOADINGS, SIGMA2, np.array(small) if q else None), phi, omega


def conditional(phi, omega, row):
    """The mean and the covariance of the first model's factors, given a row."""
    seen = ~np.isnan(row)
    cross = (LOADINGS[0] @ phi[0])[seen]
    gain = np.linalg.solve(omega[0][np.ix_(seen, seen)], cross).T
    return gain @ row[seen], phi[0] - gain @ cross


def test_algebra(case):
    stack, phi, omega = case
    diagonal = omega.diagonal(axis1=1, axis2=2)
    assert_allclose(stack.dense(), omega)
    assert_allclose(stack[1].dense(), omega[1])
    assert_allclose(stack.diagonal, diagonal)
    assert_allclose(stack.structure, LOADINGS @ phi)
    assert_allclose(stack.shares.sum(axis=-1), 1 - SIGMA2 / diagonal)
    assert_allclose(stack.log_determinant, np.linalg.slogdet(omega).logabsdet)
    assert_allclose(stack.solve(LOADINGS), np.linalg.solve(omega, LOADINGS))
    scale = np.sqrt(diagonal[:, None] * diagonal[..., None])
    assert_allclose(stack.standardized().dense(), omega / scale)
    assert_allclose(stack.total(np.arange(3.0)), omega[1] + 2 * omega[2])
    assert_allclose(
        stack.trace_of_solve(omega[0]), np.linalg.solve(omega, omega[:1]).trace(0, 1, 2)
    )
    cross, known = (LOADINGS @ phi)[..., [0, 3]], phi[:, [0, 3]][..., [0, 3]]
    rest = omega - cross @ np.linalg.solve(known, cross.mT)
    assert_allclose(stack.given(np.tile([0, 3], (3, 1))).dense(), rest)
    kept = np.array([True, False, True, True])
    part = LOADINGS[..., kept] @ phi[:, kept][..., kept] @ LOADINGS[..., kept].mT
    assert_allclose(stack.only(kept).common, part.diagonal(axis1=1, axis2=2))


def test_density_of_rows_with_holes(case):
    stack, _, omega = case
    for row, logp, gradient in zip(ROWS, *stack[0].logp(ROWS), strict=True):
        seen = ~np.isnan(row)
        part = omega[0][np.ix_(seen, seen)]
        expected = stats.multivariate_normal(cov=part).logpdf(row[seen]) if seen.any() else 0.0
        assert_allclose(logp, expected, atol=1e-12)
        assert_allclose(gradient[seen], -np.linalg.solve(part, row[seen]))


def test_means_of_the_factors_of_rows_with_holes(case):
    stack, phi, omega = case
    patterns = hole_patterns(np.isnan(ROWS))
    expected = [conditional(phi, omega, row)[0] for row in ROWS]
    assert len(patterns) == 4
    assert_allclose(stack.factors_given(stack.project(ROWS), patterns)[0], expected, atol=1e-12)
    assert_allclose(stack[0].factors_given(stack[0].project(ROWS), patterns), expected, atol=1e-12)


def test_draws_of_rows_and_of_their_factors(case):
    (stack, phi, omega), rng, n = case, np.random.default_rng(2), 20_000
    rows, spreads = np.tile(ROWS[1], (n, 1)), np.full(n, 3.0)
    patterns = hole_patterns(np.isnan(rows))
    factors = stack[0].factors_given(stack[0].project(rows), patterns, rng, spreads)
    mean, covariance = conditional(phi, omega, ROWS[1])
    for draws, expected in ((factors - mean) / 3.0, covariance), (stack.draw(rng, n)[2], omega[2]):
        white = np.linalg.solve(np.linalg.cholesky(expected), draws.T)
        assert_allclose(white @ white.T / n, np.eye(len(white)), atol=4 * np.sqrt(2 / n))
