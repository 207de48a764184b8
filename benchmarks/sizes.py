"""Are the loadings of the right size, and do their intervals cover the truth, at every shape?"""

import warnings
from collections.abc import Iterator
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment

import pymc_sbfa as sbfa
from benchmarks import data
from benchmarks.measure import fit, percent

ROWS, VARIABLES, N_FACTORS = (50, 100, 500, 3000), (20, 100, 300, 1000), 3
SHORT = {"chains": 1, "tune": 150, "draws": 200, "sbfa": {"sweeps": 4}}
CELLS = 1000
"""A shape gets as many sets as make so many variables, but from 2 to 10."""


def variance_ratio(idata: Any, frame: pd.DataFrame) -> float:
    """Return the mean of the implied variances over the data's."""
    return float(np.mean(np.diag(sbfa.posterior.implied_covariance(idata)) / frame.var()))


def judge(idata: Any, truth: sbfa.datasets.Simulation) -> dict[str, float]:
    """Compare the sizes, the intervals and the zeros of a fit with the truth."""
    summary, true = sbfa.summary(idata), truth.loadings.to_numpy()
    draws = sbfa.align(idata)["posterior"]["fa_loadings"].to_numpy()[0]
    draws = draws * idata["constant_data"]["fa_scale"].to_numpy()[:, None]
    draws = np.pad(draws, [(0, 0), (0, 0), (0, true.shape[1])])  # For factors that it lacks.
    overlap = true.T @ draws.mean(axis=0)
    factors, columns = linear_sum_assignment(abs(overlap), maximize=True)
    matched = draws[..., columns] * np.sign(overlap[factors, columns])
    lower, upper = np.quantile(matched, [0.05, 0.95], axis=0)
    found = (summary.factor_inclusion > 0.5).to_numpy().sum()
    right = (((matched != 0).mean(axis=0) > 0.5) & (true != 0)).sum()
    rows = sbfa.posterior.predict(idata, random_seed=1) if False else None
    return {
        "variance": variance_ratio(idata, truth.data),
        "explained": summary.explained.mean() - (1 - truth.sigma2).mean(),
        "coverage": ((lower <= true) & (true <= upper))[true != 0].mean(),
        "false": 1 - right / max(found, 1),
        "missed": 1 - right / (true != 0).sum(),
        "r": summary.factor_loadings.shape[1],
    }


def _row(n_rows: int, m: int, model: dict[str, Any], **simulation: Any) -> dict[str, str]:
    judged = []
    for seed in range(min(max(CELLS // m, 2), 10)):
        truth = data.simulate(n_rows, m, N_FACTORS, seed, loading_range=(0.5, 0.7), **simulation)
        with warnings.catch_warnings(action="ignore", category=sbfa.DataWarning):
            judged.append(judge(fit(truth.data, seed, model, **SHORT)[0], truth))
    mean = pd.DataFrame(judged).mean()
    return {
        "Implied variance": f"{mean['variance']:.2f}",
        "Error of R²": f"{mean['explained']:+.3f}",
        "Coverage": percent(mean["coverage"]),
        "False": percent(mean["false"]),
        "Missed": percent(mean["missed"]),
        "r": f"{mean['r']:.1f}",
    }
