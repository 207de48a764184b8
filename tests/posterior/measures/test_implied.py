import numpy as np
import pytest
from numpy.testing import assert_allclose

from pymc_sbfa import posterior
from tests.posterior import synthetic as syn

pytestmark = pytest.mark.usefixtures("small_blocks")

SCALE = np.logspace(-8, 8, 9)
GROUPS = syn.random_groups(scale=SCALE)
IDATA = syn.container(GROUPS)


@pytest.mark.parametrize(("without", "rows"), [((), []), ("g", [6]), ([6, 0], [0, 6])])
def test_implied_matrices(without, rows):
    before = GROUPS["posterior"].copy(deep=True)
    covariances, correlations = [], []
    for pivots, beta, sigma2 in syn.each_draw(GROUPS):
        if set(rows) <= set(pivots):
            beta = beta[:, [pivot not in rows for pivot in pivots]]
            omega = beta @ beta.T + np.diag(sigma2)
            covariances.append(np.diag(SCALE) @ omega @ np.diag(SCALE))
            correlations.append(omega / np.sqrt(np.outer(np.diag(omega), np.diag(omega))))
    covariance = posterior.implied_covariance(IDATA, without=without)
    assert_allclose(covariance, np.mean(covariances, axis=0))
    assert list(covariance.index) == list(covariance.columns) == syn.LABELS
    assert_allclose(posterior.implied_correlation(IDATA, without=without), np.mean(correlations, 0))
    assert GROUPS["posterior"].identical(before)


def test_functionals_of_every_draw():
    omegas = np.array([b @ b.T + np.diag(s) for _, b, s in syn.each_draw(GROUPS, False)])
    found = posterior.covariance_functionals(IDATA)
    assert_allclose(found["trace"].values.ravel(), np.trace(omegas, axis1=1, axis2=2))
    assert_allclose(found["log_determinant"].values.ravel(), np.log(np.linalg.det(omegas)))
    assert_allclose(found["precision_sum"].values.ravel(), np.linalg.inv(omegas).sum(axis=(1, 2)))


def test_taking_out_a_factor_that_is_never_there():
    with pytest.raises(ValueError, match=r"has all of the pivots \(b\)"):
        posterior.implied_correlation(IDATA, without="b")
