"""Far more variables than rows: the time and memory from the call to the printed summary."""

import multiprocessing
import resource
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
from scipy.optimize import linear_sum_assignment

import pymc_sbfa as sbfa

SIMULATED = [(120, 5000), (200, 5000), (200, 20_000)]
N_FACTORS = 6


def _worst_congruence(found: np.ndarray, truth: np.ndarray) -> float:
    """Give each true factor its own estimate, and return the poorest match."""
    if found.shape[1] < truth.shape[1]:
        return 0.0
    norms = np.outer(np.linalg.norm(truth, axis=0), np.linalg.norm(found, axis=0))
    congruence = abs(truth.T @ found) / norms
    return float(congruence[linear_sum_assignment(congruence, maximize=True)].min())


def measure(source: Path | tuple[int, int], **options: Any) -> dict[str, str]:
    """Fit a file, or simulated data of a shape. The peak memory is that of the whole process."""
    if isinstance(source, Path):
        frame, truth = pd.read_csv(source), None
    else:
        simulation = sbfa.datasets.simulate(
            *source,
            N_FACTORS,
            block_size=source[1] // 10,  # Leaves 40% of the variables as noise.
            cross_loading_share=0.12,
            cross_loadings_anywhere=True,
            loading_range=(0.3, 0.9),
            shuffle=True,
            random_seed=1,
        )
        frame, truth = simulation.data, simulation.loadings.to_numpy()
        explained = 1 - simulation.sigma2.mean()
    times = [time.process_time()]
    with pm.Model():
        sbfa.FactorModel("fa", frame, order="auto")
        times.append(time.process_time())
        idata = sbfa.sample(chains=2, cores=1, random_seed=1, progressbar=False, **options)
    times.append(time.process_time())
    summary = sbfa.summary(idata)
    lines = str(summary).splitlines()
    times.append(time.process_time())
    found = summary.factor_loadings.to_numpy()
    return {
        "Data": source.stem if isinstance(source, Path) else "Simulated",
        "T × m": "{:,} × {:,}".format(*frame.shape),
        "Stored draws": f"2 × {idata['posterior'].sizes['draw']:,}",
        "Factors": str(found.shape[1]),
        "Worst congruence": "" if truth is None else f"{_worst_congruence(found, truth):.3f}",
        "Error of R²": "" if truth is None else f"{summary.explained.mean() - explained:+.3f}",
        "CPU s: model + sample + summary": " + ".join(f"{span:.0f}" for span in np.diff(times)),
        "Peak GB": f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6:.1f}",
        "Printed lines": str(len(lines)),
    }


def very_wide(folder: Path) -> Iterator[dict[str, str]]:
    """Run each fit in a new process, so that its peak memory is its own."""
    for source in [folder / "nci60.csv", *SIMULATED]:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as executor:
            yield executor.submit(measure, source).result()
