"""Does the order of the variables spoil the factors, and is the user told when it does?"""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

import pymc_sbfa as sbfa
from benchmarks import data
from benchmarks.measure import congruences, fit

N_SETS = 50
SHORT = {"chains": 1, "tune": 300, "draws": 300}


def _judge(truth: sbfa.datasets.Simulation, order: str | None) -> tuple[float, bool, float]:
    """Return the worst factor's congruence, whether the summary warns, and the loadings' size."""
    summary = sbfa.summary(fit(truth.data, 1, {"order": order}, **SHORT)[0])
    warned = any('order="auto"' in warning for warning in summary.warnings)
    size = np.linalg.norm(summary.factor_loadings) / np.linalg.norm(truth.loadings)
    return congruences(truth.loadings, summary.factor_loadings).min(), warned, float(size)


def recovery(folder: Path) -> Iterator[dict[str, str]]:
    sets = [data.simulate(400, 30, 5, seed, cross_loading_share=0.12) for seed in range(N_SETS)]
    for order in (None, "auto"):
        fits = pd.DataFrame(
            [_judge(truth, order) for truth in sets], columns=["worst", "warned", "size"]
        )
        row = {"Order": '`"auto"`' if order else "As given"}
        for label, low, high in [
            ("Over 0.95", 0.95, np.inf),
            ("Between", 0.9, 0.95),
            ("Under 0.9", -1, 0.9),
        ]:
            warned = fits["warned"][fits["worst"].between(low, high, inclusive="left")]
            row[label] = f"{len(warned)} ({warned.sum()} warned)"
        yield row | {"Size over the true one": f"{fits['size'].mean():.3f}"}
