"""Simulation-based calibration (Talts and others, 2018) of the default slab.

The default noise prior is scaled by the data, so a fixed one stands in for it. The default sparsity
prior would leave most of so small sets without a factor.
"""

import numpy as np
import pymc as pm
import pytest
from scipy import stats

import pymc_sbfa as sbfa
from tests import oracle
from tests.steps import joint

N_ROWS, M, K = 50, 9, 4
SPARSITY = sbfa.TwoParameterBeta(pm.Gamma.dist(12, 2), pm.Gamma.dist(6, 2))
N_DRAWS, THINNING, N_BINS = 39, 10, 5
WATCHED = ("r", "spurious", "d", "pivots", "variances", "loadings", "alpha", "gamma", "fit")
OF_PHI = ("correlations", "squared correlations", "determinant of correlations", "trait loadings")


def fit(data, seed, q):
    """Return thinned draws of ``pm.sample`` from its own dispersed start, by role."""
    with pm.Model():
        options = {"noise": pm.InverseGamma.dist(*oracle.NOISE), "standardize": False}
        sbfa.FactorModel("fa", data, correlated=q, order=range(M), sparsity=SPARSITY, **options)
        posterior = pm.sample(
            N_DRAWS * THINNING,
            tune=200,
            chains=1,
            random_seed=seed,
            quiet=True,
            compute_convergence_checks=False,
        ).posterior
    roles = ("indicators", "loadings", "sigma2", "alpha", "gamma", *(["correlation"] if q else []))
    return {role: posterior[f"fa_{role}"].to_numpy()[0, ::THINNING] for role in roles}


@pytest.mark.slow
@pytest.mark.statistical
@pytest.mark.filterwarnings("ignore::pymc_sbfa.DataWarning")
@pytest.mark.parametrize("q", [None, 3])
@pytest.mark.parametrize("n_sets", [50, 400], ids=["short", "long"])
def test_the_rank_of_the_truth_among_the_draws_is_uniform(q, n_sets, interpreted):
    watched, given = WATCHED + (OF_PHI if q else ()), joint.constraints_of(q, M)
    rng = np.random.default_rng(1)
    truths = oracle.draw_prior(rng, n_sets, M, K, sbfa.LearnedSlab(2.0), SPARSITY, given)
    data = oracle.draw_data(rng, truths, N_ROWS)
    true = oracle.statistics(truths, data)
    ranks = {name: [] for name in watched}
    for i in range(n_sets):
        fixed = {role: values[[i] * N_DRAWS] for role, values in truths.items()}
        drawn = oracle.statistics(fixed | fit(data[i], i, q), data[[i] * N_DRAWS])
        for name in watched:
            below, ties = (drawn[name] < true[name][i]).sum(), (drawn[name] == true[name][i]).sum()
            ranks[name].append(below + rng.integers(ties + 1))
    bins = {name: np.array(ranks[name]) * N_BINS // (N_DRAWS + 1) for name in watched}
    p_values = {
        name: stats.chisquare(np.bincount(bins[name], minlength=N_BINS)).pvalue for name in watched
    }
    print({name: f"{p:.2f}" for name, p in p_values.items()})
    assert min(p_values.values()) > 0.01 / len(watched)
