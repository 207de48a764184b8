"""A joint-distribution test (Geweke 2004, "Getting it right") on independent replicates.

Parameters drawn from the prior are a posterior draw for the data simulated from them. A valid
step keeps them so: every function of parameters and data has the same mean after it as before.
"""

import numpy as np
import pymc as pm

import pymc_sbfa as sbfa
from pymc_sbfa.steps.chain import Progress
from tests import oracle

LIMIT = 4.2
"""Of |z|. A valid step exceeds it in one of 25 statistics with probability under 0.001."""

WIDE = sbfa.GaussianSlab(4.0)
BY_VARIABLE = ("indicators", "loadings", "sigma2", "local_scale", "direct_effects")


def z_scores(before, after):
    """Return the z-score of the mean change in each statistic that changed at all."""
    changes = {name: after[name] - before[name] for name in before}
    return {
        name: change.mean() / change.std() * np.sqrt(len(change))
        for name, change in changes.items()
        if abs(change).max() > 1e-9
    }


def failures(scores):
    return {name: round(z, 1) for name, z in scores.items() if not abs(z) < LIMIT}


def constraints_of(correlated, m):
    """Spell out what ``correlated=`` fixes, if the markers are the first variables."""
    if correlated is None:
        return None
    if isinstance(correlated, int):
        correlated = {j: [j] for j in range(correlated)}
    given = -np.ones((m, len(correlated)))
    given[: len(correlated)] = 0
    for j, markers in enumerate(correlated.values()):
        given[markers, j] = 1
    return given


def run(
    make_step,
    slab=WIDE,
    sparsity=None,
    shape=(12, 7, 3),
    n=8000,
    repeats=1,
    missing=0.0,
    keep=None,
    penalty=0.0,
    order=None,
    correlated=None,
    n_covariates=0,
    seed=1,
):
    """Return the z-scores of n replicates; ``keep`` conditions the prior on an event."""
    rng, (n_rows, m, k) = np.random.default_rng(seed), shape
    sparsity = sparsity or sbfa.TwoParameterBeta()
    given = constraints_of(correlated, m)
    before = oracle.draw_prior(rng, n, m, k, slab, sparsity, given, n_covariates)
    if keep:
        kept = keep(before["indicators"])
        before = {role: values[kept] for role, values in before.items()}
    covariates = None
    if n_covariates:  # They correlate with each other.
        covariates = rng.normal(size=(n_rows, n_covariates)).cumsum(axis=1)
        covariates = (covariates - covariates.mean(axis=0)) / covariates.std(axis=0, ddof=1)
    data = oracle.draw_data(rng, before, n_rows, covariates)
    data[:, rng.random((n_rows, m)) < missing] = np.nan

    # The oracle works in the model's order, and the step in the user's.
    sequence = np.arange(m) if order is None else np.array(order)
    places = np.argsort(sequence)

    def arrange(role, values, rows):
        return values[rows] if role in BY_VARIABLE else values

    with pm.Model() as model:
        sbfa.FactorModel(
            "fa",
            np.where(np.isnan(data[0][:, places]), np.nan, rng.normal(size=(n_rows, m))),
            max_factors=k,
            slab=slab,
            sparsity=sparsity,
            noise=pm.InverseGamma.dist(*oracle.NOISE),
            standardize=False,
            order=sequence.tolist(),
            correlated=correlated,
            covariates=covariates,
        )
        roles = [rv.name.removeprefix("fa_") for rv in model.free_RVs]
        points = [
            {f"fa_{role}": arrange(role, before[role][i], places) for role in roles}
            for i in range(len(data))
        ]
        step = make_step(rng=rng, initial_point=points[0])
    step.stop_tuning()
    # Swap the data in place: a new chain for each replicate would take ten times as long.
    (chain,) = step._chains
    step.progress = [Progress(penalty=penalty)]
    after = {role: values.copy() for role, values in before.items()}
    for i, point in enumerate(points):
        chain.working = chain.block.working_data(chain._inputs | {"data": data[i][:, places]})
        chain._take_rows()
        for _ in range(repeats):
            point, _ = step.step(point)
        for role in roles:
            after[role][i] = arrange(role, point[f"fa_{role}"], sequence)
    return z_scores(*(oracle.statistics(draws, data, covariates) for draws in (before, after)))
