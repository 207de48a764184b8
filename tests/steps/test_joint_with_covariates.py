"""The joint-distribution test of NUTS and our step together, as ``pm.sample`` composes them."""

import numpy as np
import pymc as pm
import pytest
from pymc.step_methods import CompoundStep

import pymc_sbfa as sbfa
from tests import oracle
from tests.steps import joint

pytestmark = pytest.mark.statistical


@pytest.mark.slow
def test_a_regression_mean_and_a_slab_variance_sampled_by_nuts():
    rng, n, n_rows, m, k = np.random.default_rng(1), 2500, 10, 5, 2
    covariates = rng.normal(size=(n_rows, 2))
    sparsity = sbfa.TwoParameterBeta(alpha=4.0, gamma=2.0)
    before = oracle.draw_prior(rng, n, m, k, sbfa.GaussianSlab(pm.Gamma.dist(4, 2)), sparsity)
    before |= {"B": rng.normal(size=(n, 2, m)), "c": rng.normal(size=(n, m))}

    def means(draws):
        return covariates @ draws["B"] + draws["c"][:, None]

    def statistics(draws):
        values = oracle.statistics(draws, data - means(draws))
        return values | {name: np.log1p(draws[name] ** 2).reshape(n, -1).sum(1) for name in "Bc"}

    data = means(before) + oracle.draw_data(rng, before, n_rows)
    with pm.Model():
        observed = pm.Data("observed", data[0])
        B, c = pm.Normal("B", shape=(2, m)), pm.Normal("c", shape=m)
        kappa = pm.Gamma("global_scale", 4, 2, default_transform=None)
        sbfa.FactorModel(
            "fa",
            observed,
            mu=covariates @ B + c,
            slab=sbfa.GaussianSlab(kappa),
            sparsity=sparsity,
            noise=pm.InverseGamma.dist(*oracle.NOISE),
            standardize=False,
        )
        nuts = pm.NUTS([B, c, kappa], step_scale=0.4, max_treedepth=4, rng=2)
        ours = sbfa.FactorStep(sweeps=3)
    step = CompoundStep([nuts, ours])
    step.stop_tuning()

    names = {role: role for role in ("B", "c", "global_scale")}
    names |= {role: f"fa_{role}" for role in ("sigma2", "indicators", "loadings")}
    after = {role: values.copy() for role, values in before.items()}
    for i in range(n):
        observed.set_value(data[i])
        ours.set_rng(rng)  # A new chain, which reads the new data.
        point = {name: np.asarray(before[role][i]) for role, name in names.items()}
        for _ in range(3):
            point, _ = step.step(point)
        for role, name in names.items():
            after[role][i] = point[name]

    scores = joint.z_scores(statistics(before), statistics(after))
    assert {"B", "c", "global scale", "r", "fit"} <= set(scores)
    assert not joint.failures(scores)
