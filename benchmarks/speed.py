"""The CPU time to a converged answer, against NUTS that is told r, and against psych.

An answer has converged if every σ² has an R-hat of at most 1.01 and 400 effective draws, by ArviZ.
"""

import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks import baselines, data
from benchmarks.measure import SEEDS, Run, compile_once, fit, fit_alone

LADDER = (
    *((100, 100), (150, 200), (200, 300), (300, 400), (300, 600), (400, 1000)),
    *((1000, 1000), (1000, 2000), (1000, 4000)),
)
"""The tuning and stored draws of a chain."""
NAMES = ("rates", *data.SIMULATED)
PATIENCE = 20
"""A sampler gives up on a seed once a run fails that took so many times `fit`'s time, and 20 s."""


def shortest_passing(run: Callable[[int, int], Run], limit: float) -> Run:
    """Return the first run on the ladder that passes, or else the last.

    It is not charged for the runs that failed, though its user would be.
    """
    for tune, draws in LADDER:
        last = run(tune, draws)
        if last.has_converged() or last.seconds > limit:
            break
    return last


def _problem(folder: Path, name: str) -> tuple[pd.DataFrame, list[int]]:
    """Return a table, and a good marker of each of its factors."""
    if name == "rates":
        return data.rates(folder), [0, 1, 4, 6]
    truth = data.simulated(name)
    loadings = abs(truth.loadings.to_numpy())
    pure = loadings * (np.count_nonzero(loadings, axis=1) == 1)[:, None]
    return truth.data, pure.argmax(axis=0).tolist()


def _times(runs: Sequence[Run]) -> str:
    return ", ".join(f"{'' if run.has_converged() else '> '}{run.seconds:.2f}" for run in runs)


def _as_run(idata: Any, seconds: float) -> Run:
    return Run(seconds, {"sigma2": idata["posterior"]["fa_sigma2"].to_numpy()})


def _sample(frame: pd.DataFrame, seed: int, tune: int, draws: int) -> Run:
    return _as_run(*fit(frame, seed, {"order": "auto"}, tune=tune, draws=draws))


def _ratio(theirs: Sequence[Run], ours: Sequence[Run]) -> str:
    """Compare the medians. If most of their runs gave up, that is a lower bound."""
    their_time, our_time = (np.median([run.seconds for run in x]) for x in (theirs, ours))
    bound = "" if 2 * sum(run.has_converged() for run in theirs) > len(theirs) else "> "
    return f"{bound}{their_time / our_time:.1f}"


def speed(
    folder: Path, names: Sequence[str] = NAMES, seeds: Sequence[int] = SEEDS
) -> Iterator[dict[str, str]]:
    """Time the chains of both samplers on one ladder, and the whole call of ``sbfa.fit``."""
    compile_once()
    for name in names:
        frame, markers = _problem(folder, name)
        start = time.process_time()
        nuts = baselines.compile_nuts(baselines.standardised(frame, markers), len(markers))
        building = time.process_time() - start
        whole, ours, theirs = [], [], []
        for seed in seeds:  # In turns, so that a change in the machine's speed hits all alike.
            whole.append(_as_run(*fit_alone(frame, seed)))
            limit = max(PATIENCE * whole[-1].seconds, 20.0)
            ours.append(shortest_passing(partial(_sample, frame, seed), limit))
            theirs.append(shortest_passing(partial(nuts, seed), limit))
        yield {
            "Data": f"`{name}`",
            "NUTS": _times(theirs),
            "Our chains": _times(ours),
            "Ratio": _ratio(theirs, ours),
            "`sbfa.fit`, whole": _times(whole),
            "Its ratio": _ratio(theirs, whole),
            "Compiling NUTS": f"{building:.1f}",
            "psych": baselines.time_psych(frame),
        }
