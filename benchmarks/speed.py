"""The CPU time to a converged answer, against NUTS that is told r, and against psych.

An answer has converged if every σ² has an R-hat of at most 1.01 and 400 effective draws, by ArviZ.
"""

import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks import baselines, data
from benchmarks.measure import SEEDS, Run, compile_once, fit_alone

LADDER = (
    *((100, 100), (150, 200), (200, 300), (300, 400), (300, 600), (400, 1000)),
    *((1000, 1000), (1000, 2000), (1000, 4000)),
)
"""The tuning and stored draws of a chain of NUTS."""
NAMES = ("rates", *data.SIMULATED)
PATIENCE = 20
"""NUTS gives up on a seed once a run fails that took so many times our time, and 20 s."""


def shortest_passing(run: Callable[[int, int], Run], limit: float) -> tuple[Run, str]:
    """Return the first run on the ladder that passes, or else the last, and its lengths.

    It is not charged for the runs that failed, though its user would be.
    """
    for tune, draws in LADDER:
        last = run(tune, draws)
        if last.has_converged() or last.seconds > limit:
            break
    return last, f"{tune} + {draws}"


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


def speed(
    folder: Path, names: Sequence[str] = NAMES, seeds: Sequence[int] = SEEDS
) -> Iterator[dict[str, str]]:
    """Ours is the whole of ``sbfa.fit``, with its choices, its model and its checks."""
    compile_once()
    for name in names:
        frame, markers = _problem(folder, name)
        start = time.process_time()
        nuts = baselines.compile_nuts(baselines.standardised(frame, markers), len(markers))
        building = time.process_time() - start
        ours, theirs, lengths = [], [], []
        for seed in seeds:  # In turns, so that a change in the machine's speed hits both alike.
            idata, seconds = fit_alone(frame, seed)
            ours.append(Run(seconds, {"sigma2": idata["posterior"]["fa_sigma2"].to_numpy()}))
            run, length = shortest_passing(partial(nuts, seed), max(PATIENCE * seconds, 20.0))
            theirs.append(run)
            lengths.append(length)
        our_time, their_time = (np.median([run.seconds for run in x]) for x in (ours, theirs))
        passed = sum(run.has_converged() for run in theirs)
        bound = "" if 2 * passed > len(theirs) else "> "
        yield {
            "Data": f"`{name}`",
            "`sbfa.fit`, CPU s": _times(ours),
            "NUTS, CPU s": _times(theirs),
            "Its tuning + stored draws": ", ".join(lengths),
            "Its compilation, CPU s": f"{building:.1f}",
            "Ratio of medians": f"{bound}{their_time / our_time:.1f}",
            "With its compilation": f"{bound}{(their_time + building) / our_time:.1f}",
            "psych, CPU s": baselines.time_psych(frame),
        }
