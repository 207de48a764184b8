"""Do four dispersed chains agree, and how many effective draws does a CPU second buy?"""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

import pymc_sbfa as sbfa
from benchmarks import baselines, data
from benchmarks.measure import Run, run_sbfa

SEEDS = (1, 2, 3)
WATCHED = ("n_factors", "model_size", "sigma2")


def describe(label: str, sampler: str, runs: list[Run]) -> dict[str, str]:
    """Give the median over the runs of each speed, and the worst of their R-hats."""
    speeds = np.array([run.ess("sigma2") / run.seconds for run in runs])
    rhat = max(run.rhat(name) for run in runs for name in run.draws)
    return {
        "Data": label,
        "Sampler": sampler,
        "CPU s": f"{np.median([run.seconds for run in runs]):.1f}",
        "Worst R-hat": f"{rhat:.3f}",
        "Median ESS/s": f"{np.median(np.median(speeds, axis=1)):,.0f}",
        "Lowest ESS/s": f"{np.median(speeds.min(axis=1)):,.1f}",
    }


def _compare(label: str, frame: pd.DataFrame, markers: list[int]) -> Iterator[dict[str, str]]:
    r = len(markers)
    given, reordered = baselines.standardised(frame, []), baselines.standardised(frame, markers)
    samplers = {
        "`pm.sample()`": lambda seed: run_sbfa(frame, seed),
        "NUTS, told r": lambda seed: baselines.run_nuts(given, r, seed),
        "NUTS, told r and markers": lambda seed: baselines.run_nuts(reordered, r, seed),
    }
    # In turns, so that a change in the machine's speed hits all alike.
    rounds = [[sampler(seed) for sampler in samplers.values()] for seed in SEEDS]
    for name, *runs in zip(samplers, *rounds, strict=True):
        yield describe(label, name, runs)
    if baselines.has_mcmcpack():
        yield describe(label, "`MCMCfactanal`, told r", [baselines.run_mcmcpack(given, r, 1)])
    else:
        print("Skipping MCMCfactanal: install R and its package MCMCpack to run it.")


def speed(folder: Path) -> Iterator[dict[str, str]]:
    yield from _compare("Rates", data.rates(folder), [0, 1, 4, 6])
    truth = data.blocks()
    loadings = abs(truth.loadings.to_numpy())
    pure = loadings * (np.count_nonzero(loadings, axis=1) == 1)[:, None]
    yield from _compare("Simulated", truth.data, pure.argmax(axis=0).tolist())


def seeds(folder: Path) -> Iterator[dict[str, str]]:
    for label, slab in [("Default", None), ("Fractional", sbfa.FractionalSlab())]:
        runs = [run_sbfa(data.rates(folder), seed, {"slab": slab}) for seed in range(1, 21)]
        rhats = np.array([max(map(run.rhat, WATCHED)) for run in runs])
        yield {
            "Slab": label,
            "Seeds with every R-hat ≤ 1.01": f"{(rhats <= 1.01).sum()} of {len(runs)}",
            "Worst R-hat": f"{rhats.max():.3f}",
        }


def hard(folder: Path) -> Iterator[dict[str, str]]:
    for label, frame, options in [
        ("Stocks", data.stocks(folder), {"identified_only": True, "sweeps": 70}),
        ("Personality", data.personality(folder), {"sweeps": 220}),
    ]:
        run = run_sbfa(frame, 1, sbfa=options)
        speeds = run.ess("sigma2") / run.seconds
        yield {
            "Data": label,
            "Options": f"`{options}`",
            "CPU s": f"{run.seconds:.0f}",
            "R-hat of r, d, σ²": ", ".join(f"{run.rhat(name):.3f}" for name in WATCHED),
            "ESS of r, d": ", ".join(f"{run.ess(name):.0f}" for name in WATCHED[:2]),
            "Median ESS/s": f"{np.median(speeds):.2f}",
            "Lowest ESS/s": f"{speeds.min():.2f}",
        }
