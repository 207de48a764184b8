"""How the cost grows with the rows and the variables."""

import time
import timeit
import tracemalloc
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import pymc as pm

import pymc_sbfa as sbfa
from benchmarks import data

SWEEPS = 200
CHANGES = {
    "1,000 to 100,000 rows of 50 variables": ((1000, 50), (100_000, 50)),
    "The same with `correlated=5`": ((1000, 50, 5), (100_000, 50, 5)),
    "The same with two covariates too": ((1000, 50, 5, 2), (100_000, 50, 5, 2)),
    "200 to 2,000 variables, with 200 rows": ((200, 200), (200, 2000)),
    "Independent to correlated factors, at 1,000 × 20": ((1000, 20), (1000, 20, 5)),
    "The same at 1,000 × 100": ((1000, 100), (1000, 100, 5)),
}
TALL = 1_000_000, 40


def _timer(n_rows: int, m: int, q: int | None = None, p: int = 0) -> Callable[[], float]:
    """Settle a chain on five factors; return a function that times its sweeps, in µs each."""
    with pm.Model() as model:
        frame = data.simulate(n_rows, m, 5).data
        covariates = np.random.default_rng(2).normal(size=(n_rows, p)) if p else None
        sbfa.FactorModel("fa", frame, correlated=q, covariates=covariates)
        step = sbfa.FactorStep(sweeps=SWEEPS // 10, rng=1)
    point = model.initial_point()

    def measure() -> float:
        nonlocal point
        start = time.process_time()
        for _ in range(10):
            point, _ = step.step(point)
        return 1e6 * (time.process_time() - start) / SWEEPS

    measure()
    step.stop_tuning()
    measure()
    return measure


def scale(folder: Path) -> Iterator[dict[str, str]]:
    for change, shapes in CHANGES.items():
        timers = [_timer(*shape) for shape in shapes]
        before, after = np.mean([[timer() for timer in timers] for _ in range(10)], axis=0)
        yield {
            "Change": change,
            "µs per sweep": f"{before:,.0f} to {after:,.0f}",
            "Ratio": f"{after / before:.2f}",
        }


def _seconds(task: Callable[[], object]) -> float:
    return min(timeit.repeat(task, timer=time.process_time, repeat=3, number=1))


def tall(folder: Path) -> Iterator[dict[str, str]]:
    """Declare a model for a million rows, beside the one product that it cannot do without."""
    frame = data.simulate(*TALL, 5).data
    values = frame.to_numpy()

    def declare() -> None:
        with pm.Model():
            sbfa.FactorModel("fa", frame)

    product, seconds = _seconds(lambda: values.T @ values), _seconds(declare)
    tracemalloc.start()
    declare()
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    yield {
        "Y′Y, CPU s": f"{product:.3f}",
        "Declaring, CPU s": f"{seconds:.2f}",
        "Ratio": f"{seconds / product:.0f}",
        "Peak of added memory, over the data's": f"{peak / values.nbytes:.1f}",
    }
