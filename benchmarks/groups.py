"""Measurement invariance: planted differences, false ones, and real tables."""

import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import pymc_sbfa as sbfa
from benchmarks import data
from benchmarks.measure import SEEDS, percent

DESIGNS: dict[str, dict[str, Any]] = {
    "2 × 400": {},
    "8 × 250": {"sizes": [250] * 8},
    "2 × 100": {"sizes": [100] * 2},
    "30 × 150": {"sizes": [150] * 30},
    "Traits only": {"planted": False, "gap": 1.0},
    "Traits only, 3 levels, holes": {"planted": False, "gap": 1.0, "cuts": 2, "holes": 0.1},
    "Traits only, binary, 300 and 1,500": {"planted": False, "cuts": 1, "sizes": [300, 1500]},
    "5 levels, holes": {"cuts": 4, "holes": 0.1},
}
REAL = {
    "`holzinger_groups` by school": ("holzinger_groups", "school", 3),
    "`height` by gender": ("height", "gender", 1),
    "`anxiety` by age": ("anxiety", "age", 1),
    "`height`, random halves": ("height", None, 1),
    "`dass`, random halves": ("dass", None, 3),
    "`ipip50`, random halves": ("ipip50", None, 5),
}
MARKERS = {"a": "x0", "b": "x4", "c": "x8"}
QUIET: dict[str, Any] = {"cores": 1, "quiet": True}


def simulate_groups(
    seed: int,
    sizes: Sequence[int] = (400, 400),
    planted: bool = True,
    gap: float = 0.5,
    cuts: int = 0,
    holes: float = 0.0,
) -> tuple[pd.DataFrame, np.ndarray, pd.DataFrame]:
    """Return 12 items of three traits, each row's group, and the groups' factor means.

    The groups differ in their traits' means and spreads, and in their noise. Two items have a
    residual correlation, and one a cross-loading. In the last group, x1 may have half its loading,
    and x6 an intercept of 0.4.
    """
    rng, n, parts = np.random.default_rng(seed), len(sizes), []
    shared = np.eye(3).repeat(4, axis=0) * rng.uniform(0.6, 0.8, (12, 1))
    shared[11, 0] = 0.2
    means, sds = rng.uniform(-gap, gap, (n, 3)), rng.uniform(0.85, 1.15, (n, 3))
    means[0], sds[0], means[1, 0] = 0.0, 1.0, gap
    for g, size in enumerate(sizes):
        traits = means[g] + sds[g] * rng.multivariate_normal([0] * 3, 0.7 * np.eye(3) + 0.3, size)
        noise = rng.normal(size=(size, 12)) * rng.uniform(0.9, 1.1, 12) ** (cuts != 1)
        noise[:, 2] = 0.3 * noise[:, 9] + 0.95 * noise[:, 2]
        loadings, intercepts = shared.copy(), np.zeros(12)
        if planted and g == n - 1:
            loadings[1], intercepts[6] = loadings[1] / 2, 0.4
        parts.append(intercepts + traits @ loadings.T + noise * np.sqrt(1 - (shared**2).sum(1)))
    rows = np.vstack(parts)
    if cuts:
        thresholds = np.linspace(-1.2, 1.2, cuts) if cuts > 2 else 0.4 + 0.9 * np.arange(cuts)
        rows = np.digitize(rows - rng.uniform(-0.3, 0.3, 12), thresholds).astype(float)
    rows[rng.random(rows.shape) < holes] = np.nan
    labels = np.array([f"g{g:02}" for g in range(n)])
    truth = pd.DataFrame(means, labels, list(MARKERS))
    return pd.DataFrame(rows).add_prefix("x"), labels.repeat(sizes), truth


def _judge(seed: int, design: dict[str, Any]) -> dict[str, float]:
    items, groups, truth = simulate_groups(seed, **design)
    began, planted = time.process_time(), design.get("planted", True)
    ordered = pd.Categorical(groups, ordered=False)
    result = sbfa.invariance(items, ordered, correlated=MARKERS, random_seed=seed, **QUIET)
    seconds, last = time.process_time() - began, truth.index[-1]
    loadings, intercepts = (x["probability"] > 0.5 for x in (result.loadings, result.intercepts))
    means = result.factor_means[result.factor_means.any(axis=1)]
    true = truth.stack().reindex(means.index)
    return {
        "Loading found": loadings.pop((last, "x1", "a")) if planted else np.nan,
        "Intercept found": intercepts.pop((last, "x6")) if planted else np.nan,
        "False loadings": loadings.mean(),
        "False intercepts": intercepts.mean(),
        "Means covered": ((means["lower"] < true) & (true < means["upper"])).mean(),
        "Converged": result.converged,
        "seconds": seconds,
    }


def planted_differences(
    folder: Path, names: Sequence[str] = tuple(DESIGNS), seeds: Sequence[int] = range(30)
) -> Iterator[dict[str, str]]:
    for label in names:
        marks = pd.DataFrame([_judge(seed, DESIGNS[label]) for seed in seeds], dtype=float).mean()
        seconds = marks.pop("seconds")
        shares = {key: "" if np.isnan(x) else percent(x) for key, x in marks.items()}
        yield (
            {"Groups × rows": label, "Sets": str(len(seeds))} | shares | {"CPU s": f"{seconds:.0f}"}
        )


def real_groups(
    folder: Path, names: Sequence[str] = tuple(REAL), seeds: Sequence[int] = SEEDS
) -> Iterator[dict[str, str]]:
    """Each seed also draws new halves."""
    for label in names:
        (name, column, q), runs = REAL[label], []
        items = data.read(folder, name)
        people = folder / f"{name.removesuffix('_groups')}_groups.csv"
        for seed in seeds:
            halves = np.random.default_rng(seed).permutation(len(items)) % 2
            groups = pd.read_csv(people)[column] if column else pd.Series(halves)
            known, began = groups.notna().to_numpy(), time.process_time()
            given = items[known], groups[known].to_numpy()
            result = sbfa.invariance(*given, correlated=q, random_seed=seed, **QUIET)
            counts = [(x["probability"] > 0.5).sum() for x in (result.loadings, result.intercepts)]
            converged, seconds = "yes" if result.converged else "no", time.process_time() - began
            runs.append([result.level, *map(str, counts), converged, f"{seconds:.0f}"])
        titles = "Level", "Loadings that differ", "Intercepts", "Converged", "CPU s"
        cells = (x[0] if len(set(x)) == 1 else ", ".join(x) for x in zip(*runs, strict=True))
        yield {"Table": label} | dict(zip(titles, cells, strict=True))
