"""What each rule of adaptation is worth: fits with it, and with it switched off."""

import math
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple
from unittest.mock import patch

import numpy as np

from benchmarks import data
from benchmarks.measure import SEEDS
from benchmarks.tables import fit, worst_r_hat
from pymc_sbfa.steps import modes, tuning

DRAWS = 500


class Rule(NamedTuple):
    """The attributes that switch a rule off, and cheap tables on which that changes the draws."""

    module: Any
    off: dict[str, Any]
    tables: Sequence[str]


def _opening(n_variables: int, _: float) -> Any:
    return tuning.opening_schedule(n_variables)


RULES = {
    "race": Rule(modes, {"MAX_STARTS": 1}, ["democracy", "rates", "bfi*"]),
    "rotating": Rule(modes, {"ROTATING_SWEEPS": 0}, ["rates"]),
    "floor by the cost": Rule(tuning, {"MIN_NANOSECONDS": 0}, ["rates"]),
    "lean mix": Rule(tuning, {"lean_schedule": _opening}, ["rates", "500x100"]),
    "full mix": Rule(tuning, {"full_schedule": _opening}, ["holzinger24"]),
    "floor by the loadings": Rule(tuning, {"SEEN_LOADINGS": math.inf}, ["holzinger24"]),
    "bound on growth": Rule(tuning, {"MAX_GROWTH": math.inf}, ["holzinger24"]),
    "search": Rule(tuning, {"SEARCH_DRAWS": 0}, ["spi"]),
}


@cache
def measure(folder: Path, table: str, rule: str | None) -> np.ndarray:
    """Return a row for each seed: the worst R-hat, the least effective size and the CPU seconds.

    A star after a table's name stands for the default call, in place of the recommended one.
    """
    frame = data.read(folder, table.rstrip("*"))
    model = {} if table.endswith("*") else data.recommended(table, len(frame))
    with ExitStack() as stack:
        if rule:
            stack.enter_context(patch.multiple(RULES[rule].module, **RULES[rule].off))
        fits = (fit(frame, model, seed, draws=DRAWS)[1:] for seed in SEEDS)
        return np.array([(worst_r_hat(x), x.convergence["ess"].min(), s) for x, s in fits])


def rules(folder: Path, names: Sequence[str] = ()) -> Iterator[dict[str, str]]:
    """Each cell reads: with the rule / without it. `names` replaces each rule's own tables."""
    for name, rule in RULES.items():
        for table in names or rule.tables:
            runs = measure(folder, table, None), measure(folder, table, name)
            yield {
                "Rule": name,
                "Table": f"`{table}`",
                "Worst R-hat": " / ".join(f"{run[:, 0].max():.3f}" for run in runs),
                "Least ESS, median": " / ".join(f"{np.median(run[:, 1]):,.0f}" for run in runs),
                "CPU s, mean": " / ".join(f"{run[:, 2].mean():.1f}" for run in runs),
            }
