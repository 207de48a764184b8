import numpy as np
import pytest

import pymc_sbfa as sbfa
from tests.posterior import synthetic as syn

pytestmark = pytest.mark.filterwarnings("error")

LOADINGS = syn.THREE
CORRELATION = LOADINGS @ LOADINGS.T + np.diag(1 - (LOADINGS**2).sum(axis=1))
RNG = np.random.default_rng(0)
STANDARD = RNG.multivariate_normal(np.zeros(9), CORRELATION, 400)
RAW = 100 + 15 * STANDARD
MATRIX = {"is_matrix": 1, "n_observations": 400}
OF_CORRELATIONS = syn.make_result([[LOADINGS]], data=CORRELATION, **MATRIX)
OF_COVARIANCES = syn.make_result([[LOADINGS]], data=225 * CORRELATION, scale=15.0, **MATRIX)
OF_ROWS = syn.make_result([[LOADINGS]], data=RAW, scale=15.0, mu=100.0)


@pytest.mark.parametrize(
    ("idata", "rows", "mu", "remedy"),
    [
        (OF_CORRELATIONS, RAW, 100, "standardise the rows"),
        (OF_CORRELATIONS, RAW[:1], 0, "standardise the rows"),
        (OF_CORRELATIONS, 3 + STANDARD, 0, "standardise the rows"),
        (OF_CORRELATIONS, 0.02 * STANDARD, 0, "standardise the rows"),
        (OF_CORRELATIONS, STANDARD * np.r_[10, np.ones(8)], 0, "In column 'a'"),
        (OF_COVARIANCES, STANDARD, 0, "units of the fitted covariances"),
        (OF_ROWS, STANDARD, None, "units of the fitted rows"),
    ],
)
def test_rows_in_other_units_draw_a_warning(idata, rows, mu, remedy):
    for function in sbfa.factor_scores, sbfa.impute:
        with pytest.warns(sbfa.DataWarning) as caught:
            function(idata, rows, mu=mu)
        assert any(remedy in str(warning.message) for warning in caught)


@pytest.mark.parametrize(
    "rows",
    [STANDARD, STANDARD[:2], STANDARD[STANDARD[:, 0] > 1], np.zeros((1, 9)), np.full((1, 9), 3.0)],
    ids=["all", "two", "high scorers", "the mean", "an extreme profile"],
)
def test_rows_in_the_fitted_units_draw_none(rows):
    expected = sbfa.factor_scores(OF_CORRELATIONS, rows, mu=0, random_seed=0)
    for idata, mu in (OF_COVARIANCES, 100), (OF_ROWS, None):
        scores = sbfa.factor_scores(idata, 100 + 15 * rows, mu=mu, random_seed=0)
        np.testing.assert_allclose(scores, expected)
