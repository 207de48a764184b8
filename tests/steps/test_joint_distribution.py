from functools import partial

import pymc as pm
import pytest

import pymc_sbfa as sbfa
from pymc_sbfa.kernels.sweep import Schedule
from tests.steps import joint

pytestmark = [pytest.mark.statistical, pytest.mark.filterwarnings("ignore::pymc_sbfa.DataWarning")]

WHOLE = partial(sbfa.FactorStep, sweeps=20)
DENSE = sbfa.TwoParameterBeta(alpha=6.0, gamma=2.0)
HIERARCHICAL = sbfa.ShrinkageSlab(
    pm.InverseGamma.dist(10, 50), sbfa.TripleGamma(2.5, 2.5), sbfa.TripleGamma(0.8, 2.0)
)
SLABS = {
    "wide": joint.WIDE,
    "default": sbfa.LearnedSlab(),
    "random variance": sbfa.GaussianSlab(pm.InverseGamma.dist(3, 8)),
    "inverse gamma columns": sbfa.ShrinkageSlab(2.0, pm.InverseGamma.dist(2.5, 3)),
    "inverse gamma loadings": sbfa.ShrinkageSlab(None, 3.0, pm.InverseGamma.dist(2.5, 3)),
    "gamma columns": sbfa.ShrinkageSlab(sbfa.TripleGamma(2, 3), pm.Gamma.dist(2, 0.5)),
    "hierarchical": HIERARCHICAL,
    "horseshoe": sbfa.HorseshoeSlab(),
    "lasso": sbfa.LassoSlab(),
}


@pytest.mark.parametrize("slab", SLABS)
def test_whole_sweep_under_each_slab(slab):
    scores = joint.run(WHOLE, SLABS[slab])
    assert {"r", "pivots", "alpha", "gamma", "fit"} <= set(scores)
    assert not joint.failures(scores)


@pytest.mark.parametrize(
    "sparsity",
    [
        sbfa.OneParameterBeta(),
        sbfa.PaisleyCarin(),
        sbfa.TwoParameterBeta(pm.InverseGamma.dist(4, 9), sbfa.TripleGamma(3, 4)),
        DENSE,
    ],
    ids=repr,
)
def test_whole_sweep_under_each_sparsity_prior(sparsity):
    assert not joint.failures(joint.run(WHOLE, sparsity=sparsity))


@pytest.mark.parametrize("shape", [(4, 7, 3), (8, 7, 3), (200, 7, 3), (12, 3, 1)], ids=str)
def test_whole_sweep_with_few_and_many_rows(shape):
    assert not joint.failures(joint.run(WHOLE, sparsity=DENSE, shape=shape))


@pytest.mark.parametrize(("slab", "missing"), [("default", 0.1), ("hierarchical", 0.0)])
def test_whole_sweep_under_a_given_order(slab, missing):
    scores = joint.run(WHOLE, SLABS[slab], DENSE, missing=missing, order=[4, 6, 0, 2, 5, 1, 3])
    assert {"r", "pivots", "fit"} <= set(scores)
    assert not joint.failures(scores)


@pytest.mark.parametrize("shape", [(6, 15, 4), (60, 7, 3)], ids=str)
def test_whole_sweep_with_long_columns_at_a_price(shape):
    """The default sparsity prior leaves hardly a column that is long enough to pay much."""
    sparsity = sbfa.TwoParameterBeta(pm.Gamma.dist(12, 1.0), pm.Gamma.dist(6, 3.0))
    assert not joint.failures(joint.run(WHOLE, sbfa.LearnedSlab(1.6), sparsity, shape, n=5000))


def test_whole_sweep_with_missing_values():
    assert not joint.failures(joint.run(WHOLE, sparsity=DENSE, shape=(30, 7, 3), missing=0.12))


@pytest.mark.parametrize("slab", ["default", "hierarchical"])
@pytest.mark.parametrize(
    ("step", "moves", "leaves"),
    [
        (sbfa.IndicatorStep, "d", "pivots"),
        (sbfa.PivotStep, "pivots", "r"),
        (sbfa.SpuriousColumnStep, "r", "alpha"),
        (sbfa.RotationStep, "pivots", "r"),
        (sbfa.MarginalStep, "r", "alpha"),
        (sbfa.LoadingStep, "loadings", "d"),
        (partial(sbfa.LoadingStep, boosting=None), "loadings", "d"),
        (sbfa.SparsityStep, "alpha", "loadings"),
    ],
)
def test_each_step_alone(step, moves, leaves, slab):
    sparsity = sbfa.TwoParameterBeta(pm.Gamma.dist(6, 1.5))
    scores = joint.run(step, SLABS[slab], sparsity, n=5000, repeats=6)
    assert moves in scores
    assert leaves not in scores
    assert not joint.failures(scores)


def test_identified_only_keeps_the_identified_posterior_under_a_weight():
    step = partial(sbfa.FactorStep, sweeps=10, identified_only=True)
    scores = joint.run(step, n=16000, keep=sbfa.is_variance_identified, penalty=1.5)
    assert "r" in scores
    assert "doublets" not in scores
    assert not joint.failures(scores)


@pytest.mark.parametrize(("move", "moves"), [("rotations", "pivots"), ("shears", "d")])
@pytest.mark.parametrize(
    ("sparsity", "shape"),
    [(DENSE, (40, 7, 3)), (sbfa.TwoParameterBeta(alpha=4.0, gamma=5.0), (6, 15, 6))],
    ids=["dense", "sparse"],
)
@pytest.mark.parametrize("slab", [joint.WIDE, sbfa.LearnedSlab(2.0)], ids=["free", "priced"])
def test_each_move_of_two_factors_alone(move, moves, sparsity, shape, slab):
    class Alone(sbfa.RotationStep):
        _schedule = Schedule(loadings=True, **{move: 5.0})

    scores = joint.run(Alone, slab, sparsity, shape=shape, n=5000, repeats=3)
    assert moves in scores
    assert not joint.failures(scores)


def test_pivot_moves_with_other_probabilities():
    step = partial(sbfa.PivotStep, pivot_moves=(0.1, 0.2, 0.85))
    assert not joint.failures(joint.run(step, sparsity=DENSE, shape=(4, 9, 3), n=4000, repeats=10))


def test_pivot_moves_among_many_rows():
    """With many rows above a pivot, the proposal ratio of an add is far from one."""
    sparsity = sbfa.TwoParameterBeta(alpha=12.0, gamma=2.0)
    scores = joint.run(sbfa.PivotStep, sparsity=sparsity, shape=(4, 15, 6), n=4000, repeats=20)
    assert "pivots" in scores
    assert not joint.failures(scores)
