"""The joint-distribution test of `tests.steps.joint`, for the second stage of `invariance`."""

import numpy as np
import pymc as pm
import pytest

from pymc_sbfa.groups.model import Differences, DifferenceStep
from tests.steps.joint import failures, z_scores

pytestmark = [pytest.mark.statistical, pytest.mark.usefixtures("interpreted")]
N = 2500


def statistics(point, estimates, design):
    left = estimates - point["difference"] - point["shift"] @ design.T - point.get("shared", 0)
    values = {key: np.mean(np.square(x)) for key, x in point.items()} | {"left": (left**2).mean()}
    values["with the data"] = (point["differs"] * abs(estimates)).mean()
    values["with the share"] = point["differs"][:, :3].mean() * point["share"][0]
    values["small"] = (abs(point["difference"]) * (1 - point["differs"])).mean()
    return [*values.values(), (left[:, 0] * left[:, 1]).mean()]


def scores(n_groups, excess=1.0):
    rng, kinds = np.random.default_rng(n_groups), np.array([0, 0, 0, 1, 1, 1, 1])
    roots, design = rng.normal(0, 0.05, (n_groups, 7, 10)), rng.uniform(0.4, 0.8, (7, 1))
    design, covariance = design * np.eye(2)[kinds], roots @ roots.mT
    model = Differences(np.zeros((n_groups, 7)), covariance, design, kinds, 0.1).model()
    *drawn, data = pm.draw([*model.free_RVs, model["estimates"]], N, random_seed=rng)
    rows = []
    for estimates, *values in zip(data, *drawn, strict=True):
        point = {rv.name: x for rv, x in zip(model.free_RVs, values, strict=True)}
        problem = Differences(estimates, excess * covariance, design, kinds, 0.1)
        with model:
            step = DifferenceStep(model.value_vars, problem=problem, sweeps=2)
        step.rng = rng
        rows.append([statistics(x, estimates, design) for x in (point, step.step(point)[0])])
    return z_scores(*(dict(enumerate(x.T)) for x in np.swapaxes(rows, 0, 1)))


@pytest.mark.parametrize("n_groups", [1, 3])
def test_the_step_keeps_the_joint_distribution_of_the_model(n_groups):
    assert not failures(scores(n_groups))


def test_a_step_for_another_covariance_is_caught():
    assert failures(scores(1, excess=1.3))
