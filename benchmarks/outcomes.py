"""Effects of factors on an outcome, beside those of sum scores."""

import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm

import pymc_sbfa as sbfa
from benchmarks.measure import percent

EFFECTS = np.array([0.5, 0.0])
DESIGNS: dict[str, dict[str, Any]] = {
    "300 rows": {},
    "100 rows": {"n_rows": 100},
    "60 rows": {"n_rows": 60},
    "20% holes": {"holes": 0.2},
    "Binary items": {"binary": True},
    "A misfit, 1,000 rows": {"minor": 0.05, "n_rows": 1000},
}
ENDS = 0.05, 0.95


def simulate_outcome(
    seed: int, n_rows: int = 300, holes: float = 0.0, binary: bool = False, minor: float = 0.0
) -> tuple[pd.DataFrame, np.ndarray]:
    """Draw two traits of four items, and an outcome. Minor factors take some of the variance."""
    rng = np.random.default_rng(seed)
    traits = rng.multivariate_normal([0, 0], [[1, 0.4], [0.4, 1]], n_rows)
    others = rng.normal(size=(n_rows, 20)) @ rng.normal(0, np.sqrt(minor / 20), (20, 8))
    items = rng.normal(0.6 * traits.repeat(4, axis=1) + others, np.sqrt(0.64 - minor))
    items = (items > rng.uniform(-0.8, 0.8, 8)).astype(float) if binary else items
    items[rng.random(items.shape) < holes] = np.nan
    return pd.DataFrame(items).add_prefix("x"), rng.normal(traits @ EFFECTS, np.sqrt(0.75))


def _measure(items: pd.DataFrame, seed: int, **design: Any) -> Any:
    options = {"misfit": 0.05 * bool(design.get("minor")), "correlated": {"a": "x0", "b": "x4"}}
    likelihood = sbfa.GaussianCopula() if design.get("binary") else sbfa.Normal()
    with pm.Model():
        sbfa.FactorModel("fa", items, likelihood=likelihood, **options)
        return sbfa.sample(500, tune=200, chains=2, cores=1, random_seed=seed, quiet=True)


def _regression(measured: Any, outcome: np.ndarray) -> pm.Model:
    """The factors are integrated out, which changes nothing but the cost of many repeats."""
    with pm.Model() as model:
        sbfa.Factors("f", measured)
    data = {key: model[f"f_{key}"].get_value() for key in ("mean", "root")}
    data |= {"phi": sbfa.summary(measured).factor_correlations.to_numpy(), "outcome": outcome}
    with pm.Model() as model:
        mean, root, phi, outcome = (pm.Data(key, values) for key, values in data.items())
        slope, noise = pm.Normal("slope", shape=2), pm.HalfNormal("noise")
        spread = pm.math.sqrt(noise**2 + ((root * slope[:, None]).sum(axis=1) ** 2).sum(axis=1))
        pm.Normal("y", pm.Normal("base") + mean @ slope, spread, observed=outcome)
        pm.Deterministic("standardised", slope / pm.math.sqrt(slope @ phi @ slope + noise**2))
    return model


def _row(label: str, method: str, ends: Sequence, warned: float = np.nan) -> dict[str, str]:
    mean, lower, upper = np.moveaxis(ends, 1, 0)
    covered = ((lower < EFFECTS) & (upper > EFFECTS)).mean(axis=0)
    return {
        "Design": label,
        "Method": method,
        "Sets": str(len(mean)),
        "Bias": ", ".join(f"{x:+.3f}" for x in mean.mean(axis=0) - EFFECTS),
        "Coverage": ", ".join(map(percent, covered)),
        "Warned": "" if np.isnan(warned) else percent(warned),
    }


def _on_sum_scores(items: pd.DataFrame, outcome: np.ndarray) -> list[np.ndarray]:
    sums = items.T.groupby(np.arange(8) // 4).mean().T
    scores = ((sums - sums.mean()) / sums.std()).fillna(0).to_numpy()
    slopes, squares, *_ = np.linalg.lstsq(scores, outcome - outcome.mean())
    margin = 1.645 * np.sqrt(np.linalg.inv(scores.T @ scores).diagonal() * squares / len(scores))
    return [slopes, slopes - margin, slopes + margin]


def outcome_effects(
    folder: Path, names: Sequence[str] = tuple(DESIGNS), seeds: Sequence[int] = range(200)
) -> Iterator[dict[str, str]]:
    """Each cell has the figure of the true effect 0.5, and then that of the true effect 0."""
    import nutpie

    for label in names:
        ours, sums, warned, compiled = {"standardised": [], "slope": []}, [], [], None
        for seed in seeds:
            items, outcome = simulate_outcome(seed, **DESIGNS[label])
            with warnings.catch_warnings(record=True, action="always") as caught:
                model = _regression(_measure(items, seed, **DESIGNS[label]), outcome)
            warned.append(any("as known" in str(warning.message) for warning in caught))
            compiled = compiled or nutpie.compile_pymc_model(model)
            values = {data.name: data.get_value() for data in model.data_vars}
            run = {"chains": 1, "tune": 200, "draws": 2000, "seed": seed + 1, "progress_bar": False}
            draws = nutpie.sample(compiled.with_data(**values), **run).posterior
            for key, ends in ours.items():
                ends.append([draws[key][0].mean(axis=0), *np.quantile(draws[key][0], ENDS, axis=0)])
            sums.append(_on_sum_scores(items, outcome))
        yield _row(label, "`Factors`, standardised", ours["standardised"], np.mean(warned))
        yield _row(label, "`Factors`, in the outcome's units", ours["slope"])
        yield _row(label, "Sum scores", sums)
