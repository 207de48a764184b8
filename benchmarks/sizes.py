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
KINDS = {"Independent": {"order": "auto"}, "Correlated": {"correlated": N_FACTORS}}
VARIANTS = {
    "`GaussianSlab()`": (100, {"slab": sbfa.GaussianSlab()}, {}),
    "A misfit of 0.08": (3000, {"misfit": 0.08}, {}),
    "A ridge of 0.25": (200, {"ridge": 0.25}, {}),
    "Student's t": (100, {"likelihood": sbfa.StudentT()}, {}),
    "10% holes": (100, {}, {"missing_share": 0.1}),
}
"""The rows, the model and the simulation, with 100 variables."""


def variance_ratio(idata: Any, frame: pd.DataFrame) -> float:
    """Return the mean of the implied variances over the data's."""
    return float(np.mean(np.diag(sbfa.posterior.implied_covariance(idata)) / frame.var()))


def judge(idata: Any, truth: sbfa.datasets.Simulation) -> dict[str, float]:
    """Compare a fit of one chain with the truth. The true R² is that of these rows' factors."""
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
    noise = truth.data - truth.factors.to_numpy() @ true.T
    return {
        "variance": variance_ratio(idata, truth.data),
        "explained": summary.explained.mean() - (1 - noise.var() / truth.data.var()).mean(),
        "coverage": ((lower <= true) & (true <= upper))[true != 0].mean(),
        "false": 1 - right / max(found, 1),
        "missed": 1 - right / (true != 0).sum(),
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
    }


def sizes(folder: Path) -> Iterator[dict[str, str]]:
    """Give independent factors and correlated ones, apart by a slash."""
    cases = {f"{n:,} × {m:,}": (n, m, {}, {}) for n, m in product(ROWS, VARIABLES)}
    cases |= {f"{n:,} × 100, {key}": (n, 100, *rest) for key, (n, *rest) in VARIANTS.items()}
    for label, (n_rows, m, model, simulation) in cases.items():
        rows = [
            _row(n_rows, m, kind | model, correlation=0.3 * ("correlated" in kind), **simulation)
            for kind in KINDS.values()
        ]
        yield {"Table": label} | {key: " / ".join(row[key] for row in rows) for key in rows[0]}


def real_sizes(folder: Path) -> Iterator[dict[str, str]]:
    """Fit every table under the normal likelihood. Variances settle long before the factors do."""
    for path in sorted(folder.glob("*.csv")):
        frame = data.read(folder, path.stem).select_dtypes("number")
        if frame.shape[1] < 8 or path.stem.startswith("cor_"):  # A key, groups or a matrix.
            continue
        frame = frame.diff()[1:] if path.stem.startswith("ecb") else frame
        model = {"likelihood": sbfa.Normal(), "order": "auto", "misfit": "auto"}
        with warnings.catch_warnings(action="ignore", category=sbfa.DataWarning):
            idata, _ = fit(frame, 1, model, **SHORT | {"sbfa": {"sweeps": 1}})
        warned = any("implies variances" in text for text in sbfa.summary(idata).warnings)
        ratio = f"{variance_ratio(idata, frame):.3f}"
        yield {"Table": f"`{path.stem}`", "Implied variance": ratio, "Warned": "yes" * warned}
