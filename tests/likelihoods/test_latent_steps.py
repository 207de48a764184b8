"""Joint-distribution tests of the steps that refresh the working data, within the whole sweep."""

import numpy as np
import pymc as pm
import pytest

import pymc_sbfa as sbfa
from pymc_sbfa.likelihoods.copula import LatentCells
from pymc_sbfa.likelihoods.margins import Cells
from pymc_sbfa.steps.chain import Progress
from tests import oracle
from tests.steps import joint

pytestmark = [pytest.mark.statistical, pytest.mark.filterwarnings("ignore::pymc_sbfa.DataWarning")]

N_ROWS, M, K = 10, 7, 3
DENSE = sbfa.TwoParameterBeta(alpha=6.0, gamma=2.0)
SLABS = {"wide": joint.WIDE, "horseshoe": sbfa.HorseshoeSlab()}
SIZES = [("wide", 3000), pytest.param("horseshoe", 15_000, marks=pytest.mark.slow)]
# Binary at the median and in each tail, ordinal, a narrow level, a far one, and continuous.
THRESHOLDS = [[0.0], [1.2], [-0.5], [-1.0, 0.3, 1.1], [0.1, 0.2], [-3.0, 2.5, 3.0], None]


def prepare(slab, n, likelihood):
    """Return a generator, prior draws, their Gaussian rows, the holes, and a tuned step."""
    rng = np.random.default_rng(1)
    before = oracle.draw_prior(rng, n, M, K, SLABS[slab], DENSE)
    holes = (rng.random((N_ROWS, M)) < 0.08) | np.eye(N_ROWS, M, dtype=bool)
    with pm.Model():
        sbfa.FactorModel(
            "fa",
            np.where(holes, np.nan, rng.integers(4, size=holes.shape)),
            max_factors=K,
            slab=SLABS[slab],
            sparsity=DENSE,
            noise=pm.InverseGamma.dist(*oracle.NOISE),
            standardize=False,
            likelihood=likelihood,
        )
        step = sbfa.FactorStep(sweeps=1, rng=rng)
    step.stop_tuning()
    return rng, before, oracle.draw_data(rng, before, N_ROWS), holes, step


def advance(step, before, swap, repeats=4):
    """Step from each replicate, once ``swap`` has put its data into the chain."""
    (chain,) = step._chains
    after = {role: values.copy() for role, values in before.items()}
    for i in range(len(before["sigma2"])):
        step.progress = [Progress()]
        chain.working = swap(i, chain, step.progress[0].latent)
        point = {name: before[role][i] for role, name in chain.block.sampled.items()}
        for _ in range(repeats):
            point, _ = step.step(point)
        for role, name in chain.block.sampled.items():
            after[role][i] = point[name]
    return after


@pytest.mark.parametrize(("slab", "n"), SIZES)
def test_student_t_with_random_nu_and_holes(slab, n):
    rng, before, data, holes, step = prepare(slab, n, sbfa.StudentT(pm.Gamma.dist(4.0, 1.0)))
    nu = before["nu"] = rng.gamma(4.0, 1.0, n)
    data /= np.sqrt(rng.gamma(nu / 2, 2 / nu, (N_ROWS, n)).T)[..., None]
    data[:, holes] = np.nan

    def swap(i, chain, latent):
        return chain.block.working_data(chain._inputs | {"data": data[i]})

    def statistics(draws):
        filled, log_nu = np.nan_to_num(data), np.log(draws["nu"])
        squares = (filled.mT * np.linalg.solve(oracle.covariance(draws), filled.mT)).sum(axis=1)
        tails = np.log(squares).std(axis=1)
        return oracle.statistics(draws, data) | {
            "nu": log_nu,
            "spread of nu": (log_nu - 1.25) ** 2,
            "nu and tails": (log_nu - 1.25) * np.log(tails),
            "typical distance": np.log(squares).mean(axis=1),
        }

    scores = joint.z_scores(statistics(before), statistics(advance(step, before, swap)))
    assert {"r", "nu", "nu and tails", "fit"} <= set(scores)
    assert not joint.failures(scores)


@pytest.mark.parametrize(("slab", "n"), SIZES)
def test_latent_cells_with_known_thresholds_and_holes(slab, n):
    _, before, latent, holes, step = prepare(slab, n, sbfa.GaussianCopula())
    lower, upper = latent.copy(), latent.copy()
    for i, cuts in enumerate(THRESHOLDS[:-1]):
        edges, level = np.array([-np.inf, *cuts, np.inf]), np.searchsorted(cuts, latent[..., i])
        lower[..., i], upper[..., i] = edges[level], edges[level + 1]
    lower[:, holes], upper[:, holes] = -np.inf, np.inf
    moved = latent.mT.copy()

    def swap(i, chain, kept):
        kept["cells"] = moved[i]
        return LatentCells(
            Cells(lower[i], upper[i], latent[i], None), latent[i, :, :0], chain._inputs
        )

    def statistics(draws, cells):
        variances = np.log(oracle.covariance(draws).diagonal(axis1=1, axis2=2))
        sizes = np.log((cells**2).mean(axis=1))
        by_column = {
            "variance": variances,
            "its spread": (variances - 1.0) ** 2,
            "cells": sizes,
            "their fit": (sizes - variances) ** 2,
        }
        return oracle.statistics(draws, cells) | {
            f"{name} {i}": values[:, i] for name, values in by_column.items() for i in range(M)
        }

    after = advance(step, before, swap)
    assert ((lower <= moved.mT) & (moved.mT <= upper)).all()
    scores = joint.z_scores(statistics(before, latent), statistics(after, moved.mT))
    assert {"r", "fit", *(f"cells {i}" for i in range(M))} <= set(scores)
    assert not joint.failures(scores)
