"""The joint-distribution test with correlated factors, clusters and covariates."""

from functools import partial

import pymc as pm
import pytest

import pymc_sbfa as sbfa
from pymc_sbfa.kernels.sweep import Schedule
from tests.steps import joint

pytestmark = [pytest.mark.statistical, pytest.mark.filterwarnings("ignore::pymc_sbfa.DataWarning")]

WHOLE = partial(sbfa.FactorStep, sweeps=15)
SHAPE = (12, 11, 5)
#: Many clusters, most of which would be too large but for their limit.
CROWDED = sbfa.TwoParameterBeta(pm.Gamma.dist(6, 1.0), pm.Gamma.dist(6, 3.0))
NAMED = {"a": [0, 5], "b": [1, 3, 4, 8], "c": [2]}
run = partial(joint.run, slab=sbfa.LearnedSlab(2.0), sparsity=CROWDED, shape=SHAPE, n=5000)


def alone(**moves):
    class Alone(sbfa.CorrelationStep):
        _schedule = Schedule(**moves)

    return Alone


@pytest.mark.parametrize(
    "options",
    [
        {"correlated": 1},
        {"correlated": 2, "slab": joint.WIDE},
        {"correlated": 3, "slab": sbfa.LearnedSlab()},
        {"correlated": NAMED, "shape": (60, 11, 5)},
        {"correlated": 3, "shape": (6, 11, 3)},
        {"correlated": 2, "missing": 0.1, "order": [4, 9, 6, 0, 10, 2, 5, 8, 1, 3, 7], "n": 3000},
    ],
    ids=["one", "two", "three", "named", "few rows", "holes"],
)
def test_whole_sweep(options):
    scores = run(WHOLE, **options)
    assert {"trait loadings", "alpha", "fit"} <= set(scores)
    assert not joint.failures(scores)


@pytest.mark.slow
def test_whole_sweep_under_a_hierarchical_slab():
    scales = pm.InverseGamma.dist(10, 50), sbfa.TripleGamma(2.5, 2.5), sbfa.TripleGamma(0.8, 2.0)
    assert not joint.failures(run(WHOLE, slab=sbfa.ShrinkageSlab(*scales), correlated=2))


@pytest.mark.parametrize(("q", "slab"), [(2, joint.WIDE), (3, sbfa.LearnedSlab(1.0))])
def test_rows_of_the_correlations_alone(q, slab):
    scores = run(alone(correlations=True, loadings=True), slab=slab, correlated=q, repeats=4)
    assert "correlations" in scores
    assert "d" not in scores
    assert not joint.failures(scores)


@pytest.mark.parametrize("q", [2, 3])
def test_oblique_shear_alone(q):
    step = alone(oblique_shears=10.0, loadings=True)
    scores = run(step, correlated=q, shape=(6, 9, 4), repeats=3)
    assert {"correlations", "trait loadings"} <= set(scores)
    assert not joint.failures(scores)


@pytest.mark.parametrize("step", [sbfa.PivotStep, sbfa.RotationStep])
def test_moves_of_the_clusters_alone(step):
    scores = run(step, correlated=2, shape=(6, 13, 6), repeats=6, n=4000)
    assert "cluster pivots" in scores
    assert "trait loadings" not in scores
    assert not joint.failures(scores)


@pytest.mark.parametrize(
    ("step", "options"),
    [
        (alone(effects=True), {"correlated": 3, "repeats": 3}),
        (sbfa.CorrelationStep, {"correlated": 3, "repeats": 4}),
        (WHOLE, {"correlated": 2, "shape": (40, 11, 5)}),
        (WHOLE, {"correlated": 3, "order": [4, 9, 6, 0, 10, 2, 5, 8, 1, 3, 7]}),
        (WHOLE, {"correlated": 2, "shape": (30, 11, 5), "missing": 0.1, "n": 3000}),
    ],
    ids=["effects", "correlations", "two", "three", "holes"],
)
def test_with_covariates(step, options):
    scores = run(step, n_covariates=2, **options)
    assert "factor effects" in scores
    assert not joint.failures(scores)
