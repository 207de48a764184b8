"""Time a fit in CPU seconds, and judge its chains with ArviZ."""

import time
import warnings
from dataclasses import dataclass
from functools import cache
from typing import Any

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr
from scipy.optimize import linear_sum_assignment

import pymc_sbfa as sbfa
from pymc_sbfa.sampling.trace import sample_lean

CHAINS = 4
SEEDS = (1, 2, 3)


@dataclass
class Run:
    """The CPU time of all chains, tuning included, and their draws by name."""

    seconds: float
    draws: dict[str, np.ndarray]

    def _judge(self, statistic: Any, name: str) -> np.ndarray:
        values = self.draws[name].astype(float)
        dims = ("chain", "draw", "variable")[: values.ndim]
        return statistic(xr.Dataset({name: (dims, values)}))[name].to_numpy()

    def ess(self, name: str) -> np.ndarray:
        return self._judge(az.ess, name)

    def rhat(self, name: str) -> float:
        """Return the largest R-hat. Chains that all hold one value agree."""
        return float(self._judge(az.rhat, name).max()) if np.ptp(self.draws[name]) else 1.0

    def has_converged(self) -> bool:
        return bool(self.rhat("sigma2") <= 1.01 and self.ess("sigma2").min() >= 400)


class Clock:
    """A callback for ``pm.sample`` that times the chains, and not the compilation before them."""

    def __init__(self) -> None:
        self._first = self._last = self._start_of_chain = 0.0

    def __call__(self, trace: Any, draw: Any) -> None:
        now = time.process_time()
        if draw.draw_idx == 0 and self._first:
            self._start_of_chain = now - self._last
        self._first, self._last = self._first or now, now

    @property
    def seconds(self) -> float:
        """No callback precedes the first chain's start, so it is charged as the last one's."""
        return self._last - self._first + self._start_of_chain


def fit(
    frame: pd.DataFrame, seed: int, model: dict | None = None, **options: Any
) -> tuple[Any, float]:
    """Return the result on one core, and the CPU seconds of its chains.

    This is what ``sbfa.sample`` runs. Given a callback, it would fall back on PyMC's own trace.
    """
    clock = Clock()
    with pm.Model() as built:
        sbfa.FactorModel("fa", frame, **(model or {}))
        idata = sample_lean(
            built,
            **{"chains": CHAINS, **options},
            cores=1,
            random_seed=seed,
            callback=clock,
            quiet=True,
            compute_convergence_checks=False,
        )
    return idata, clock.seconds


def fit_alone(frame: pd.DataFrame, seed: int, **options: Any) -> tuple[Any, float]:
    """Return the result of ``sbfa.fit`` on one core, and the CPU seconds of the whole call."""
    start = time.process_time()
    with warnings.catch_warnings(action="ignore", category=sbfa.DataWarning):
        idata = sbfa.fit(frame, cores=1, random_seed=seed, quiet=True, **options)
    return idata, time.process_time() - start


@cache
def compile_once() -> None:
    fit_alone(sbfa.datasets.load_holzinger_swineford(), 1)


def congruences(wanted: pd.DataFrame, found: pd.DataFrame) -> np.ndarray:
    """Return each wanted factor's absolute congruence with its match, or 0 if it has none."""
    a, b = (x.loc[wanted.index].to_numpy() for x in (wanted, found))
    table = abs((a / np.linalg.norm(a, axis=0)).T @ (b / np.linalg.norm(b, axis=0)))
    rows, columns = linear_sum_assignment(table, maximize=True)
    matched = np.zeros(len(table))
    matched[rows] = table[rows, columns]
    return matched


def percent(share: float) -> str:
    return f"{100 * share:.1f}%"
