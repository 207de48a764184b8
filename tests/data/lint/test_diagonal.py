import numpy as np
import pytest

from tests.data.tables import blocks, findings, ratings

R = blocks().corr()
ALPHAS = np.array([0.84, 0.79, 0.88, 0.81, 0.86, 0.78, 0.9, 0.83])
EYE = np.eye(8, dtype=bool)


def with_diagonal(diagonal, matrix=R):
    return matrix.mask(EYE, np.diag(diagonal))


@pytest.mark.parametrize(
    ("matrix", "content"),
    [
        (with_diagonal(ALPHAS), "reliabilities"),
        (with_diagonal(ALPHAS, R.round(2)).where(np.tri(8, dtype=bool)), "reliabilities"),
        (with_diagonal(np.append(ALPHAS[:3], np.ones(5))), "reliabilities"),
        (with_diagonal(ALPHAS).to_numpy("float32"), "reliabilities"),
        (with_diagonal(np.linspace(8, 15, 8).round(1)), "standard deviations"),
    ],
)
def test_a_diagonal_of_other_things_is_named_and_the_remedy_works(matrix, content):
    (finding,) = findings(matrix, n_observations=400)
    assert content in finding
    assert "Put ones there" in finding


@pytest.mark.parametrize("diagonal", [ALPHAS - 0.4, np.append(ALPHAS[:7], np.nan)])
def test_a_refusal_names_the_diagonal_too(diagonal):
    with pytest.raises(ValueError, match="reliabilities on the diagonal, put ones"):
        findings(with_diagonal(diagonal), n_observations=400)


@pytest.mark.parametrize(
    "matrix",
    [
        R.round(2),
        (R * 399 / 400).round(3),
        (0.9 * blocks()).cov(),
        ratings().cov().round(2),
        (blocks() > 0).cov().round(3),
        (15 * blocks()).cov().round(1),
        (0.01 * blocks()).cov(),
    ],
)
def test_correlations_and_covariances_pass(matrix):
    assert findings(matrix, n_observations=400) == []
