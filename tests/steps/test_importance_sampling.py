import pytest

import pymc_sbfa as sbfa
from tests.steps import importance, joint

pytestmark = pytest.mark.statistical

PAPER = [sbfa.SparsityStep, sbfa.SpuriousColumnStep, sbfa.PivotStep, sbfa.LoadingStep]


@pytest.fixture(scope="module")
def problem():
    data = importance.make_data()
    return data, importance.brute_force(data)


def test_the_problem_leaves_the_number_of_factors_open(problem):
    probability, _ = problem[1]["no factor"]
    assert 0.1 < probability < 0.9


@pytest.mark.parametrize("steps", [None, PAPER], ids=["default", "the paper's moves"])
def test_pm_sample_agrees_with_importance_sampling(problem, steps):
    scores = importance.z_scores(*problem, steps)
    assert {"r", "no factor", "d", "pivots", "variances", "alpha"} <= set(scores)
    assert not joint.failures(scores)
