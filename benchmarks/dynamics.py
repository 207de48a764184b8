"""Factors in a second model: an autoregression, groups, real outcomes, and volatility."""

import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
from scipy.special import logsumexp, softmax
from scipy.stats import multivariate_normal

import pymc_sbfa as sbfa
from benchmarks import data
from benchmarks.measure import SEEDS, percent
from pymc_sbfa.sampling.checks import Verdict

QUIET: dict[str, Any] = {"cores": 1, "quiet": True}
HELD_OUT = 500


def _nuts(model: pm.Model, names: list[str], compiled: Any = None, **run: Any) -> tuple[Any, Any]:
    """Sample with nutpie, and return what it compiled, so that other data can reuse that."""
    import nutpie

    compiled = compiled or nutpie.compile_pymc_model(model, var_names=names)
    values = {x.name: x.get_value() for x in model.data_vars}
    began = time.process_time()
    idata = nutpie.sample(compiled.with_data(**values), cores=1, progress_bar=False, **run)
    idata.posterior.attrs["cpu"] = time.process_time() - began
    return idata, compiled


def _autoregression(rng: np.random.Generator) -> tuple[np.ndarray, Any, Any]:
    trait = rng.normal(0, 0.6, 600)
    for t in range(1, 600):
        trait[t] += 0.8 * trait[t - 1]

    def declare() -> Any:
        lag, first = pm.Uniform("answer", -1, 1), pm.Normal.dist()
        return pm.AR("f", lag[None], pm.HalfNormal("shock"), init_dist=first, shape=500, ar_order=1)

    return trait[100:], declare, lambda x: x[1:] @ x[:-1] / (x[:-1] @ x[:-1])


def _nested(rng: np.random.Generator) -> tuple[np.ndarray, Any, Any]:
    def declare() -> Any:
        between, within = pm.HalfNormal("between"), pm.HalfNormal("within")
        pm.Deterministic("answer", between**2 / (between**2 + within**2))
        means = pm.Normal("means", 0, between, shape=(50, 1))
        return (means + within * pm.Normal("people", shape=(50, 10))).ravel()

    trait = rng.normal(rng.normal(0, 0.3**0.5, 50).repeat(10), 0.7**0.5)
    return trait, declare, lambda x: 1 - x.reshape(50, 10).var(axis=1, ddof=1).mean() / x.var()


def time_and_groups(folder: Path, seeds: Sequence[int] = range(80)) -> Iterator[dict[str, str]]:
    """One trait of 500 rows is seen through four items with loadings of 0.65."""
    designs = {"Autoregression": (_autoregression, 0.8), "Share between groups": (_nested, 0.3)}
    for label, (simulate, truth) in designs.items():
        marks, compiled = [], None
        for seed in seeds:
            trait, declare, on_scores = simulate(rng := np.random.default_rng(seed))
            items = rng.normal(0.65 * trait[:, None], 0.76, (500, 4))
            measured = sbfa.fit(items, correlated=1, random_seed=seed, **QUIET)
            with pm.Model() as model:
                sbfa.Measurement("items", declare(), measured)
            idata, compiled = _nuts(model, ["answer"], compiled, chains=1, seed=seed + 1)
            low, high = np.quantile(draws := idata.posterior["answer"].values, [0.05, 0.95])
            marks.append([draws.mean(), on_scores(items.sum(1) - items.sum(1).mean())])
            marks[-1].append(low < truth < high)
        ours, scores, covered = np.mean(marks, axis=0)
        row = {"Quantity": label, "Truth": str(truth), "`Measurement`": f"{ours:.3f}"}
        yield row | {"Coverage": percent(covered), "From sum scores": f"{scores:.3f}"}


def linear_outcomes(folder: Path, seeds: Sequence[int] = SEEDS) -> Iterator[dict[str, str]]:
    """The time is that of four chains of nutpie, after compiling."""
    centimetres = pd.read_csv(folder / "height_groups.csv")["height_cm"]
    age = pd.read_csv(folder / "dirty_dozen_groups.csv")["age"].clip(upper=80)
    for name, q, outcome in ("height", 1, centimetres), ("dirty_dozen", 3, age):
        items, known, compiled = data.read(folder, name), outcome.notna().to_numpy(), None
        y = outcome[known]
        for seed in seeds:
            measured = sbfa.fit(items, correlated=q, random_seed=seed, **QUIET)
            with pm.Model() as model:
                f = sbfa.Factors("f", measured, items[known])
                mean = pm.Normal("base", y.mean(), y.std()) + f @ pm.Normal("slope", 0, 10, shape=q)
                pm.Normal("y", mean, pm.HalfNormal("noise", y.std()), observed=y.to_numpy())
            idata, compiled = _nuts(model, ["slope", "noise"], compiled, chains=4, seed=seed)
            draws = np.dstack([idata.posterior[key] for key in ("slope", "noise")])
            yield {
                "Table": f"`{name}`",
                "Slopes": ", ".join(f"{x:.2f}" for x in draws.mean(axis=(0, 1))[:q]),
                "R-hat": f"{Verdict.of_draws(draws).r_hat:.3f}",
                "Divergences": str(int(idata.sample_stats["diverging"].sum())),
                "CPU s": f"{idata.posterior.attrs['cpu']:.0f}",
            }


def _filter(measured: Any, past: pd.DataFrame, future: pd.DataFrame, seed: int) -> float:
    """Return what the manual's recipe adds to the static fit's log density of each next day.

    The recipe is sampled once. A particle filter then carries its draws through the later days.
    """
    q, rng = sbfa.summary(measured).factor_loadings.shape[1], np.random.default_rng(seed)
    with pm.Model() as model:
        steps = pm.HalfNormal("pace", 0.2, shape=q) * pm.Normal("steps", shape=(len(past), q))
        level = pm.Normal("start", shape=q) + steps.cumsum(axis=0)
        sbfa.Measurement("past", pm.Normal("f", 0, pm.math.exp(level / 2)), measured, past)
        pm.Deterministic("last", level[-1])
    idata, _ = _nuts(model, ["pace", "last"], chains=4, draws=2000, seed=seed, target_accept=0.95)
    draws = np.dstack([idata.posterior[key] for key in ("pace", "last")])
    r_hat, diverging = Verdict.of_draws(draws).r_hat, int(idata.sample_stats["diverging"].sum())
    print(f"Seed {seed}: R-hat is {r_hat:.3f}, with {diverging} divergences.", flush=True)
    pace, level = np.hsplit(draws.reshape(-1, 2 * q), 2)
    with pm.Model() as model:
        sbfa.Measurement("next", np.zeros((len(future), q)), measured, future)
    gains = []
    for w, z in zip(*(model[f"next_{x}"].get_value() for x in ("weights", "summary")), strict=True):
        level = rng.normal(level, pace)
        spread = w * np.exp(np.vstack([np.zeros(q), level]))[:, None] @ w.T + np.eye(q)
        logp = -0.5 * (np.linalg.solve(spread, z) @ z + np.linalg.slogdet(spread).logabsdet)
        gains.append(logsumexp(logp[1:]) - np.log(len(level)) - logp[0])
        level = rng.choice(level, len(level), p=softmax(logp[1:]))
    return float(np.mean(gains))


def volatility(folder: Path, seeds: Sequence[int] = SEEDS) -> Iterator[dict[str, str]]:
    """Each moving baseline gets the setting that does best on the held-out days themselves."""
    from sklearn.covariance import ledoit_wolf

    rates = pd.read_csv(folder / "rates_daily.csv", index_col=0)
    past, future = rates[:-HELD_OUT], rates[-HELD_OUT:]
    rows = (rates - past.mean()).to_numpy()

    def score(covariance: Any) -> float:
        days = range(len(past), len(rows))
        return np.mean(
            [multivariate_normal.logpdf(rows[t], cov=covariance(rows[:t])) for t in days]
        )

    def weighted(x: np.ndarray, decay: float) -> np.ndarray:
        return np.cov(x.T, aweights=decay ** np.arange(len(x))[::-1])

    measured = sbfa.fit(past, likelihood=sbfa.Normal(), max_factors=4, random_seed=1, **QUIET)
    implied = sbfa.posterior.implied_covariance(measured).to_numpy()
    scores = {"The static fit": (static := score(lambda _: implied))}
    for seed in seeds:
        gain = _filter(measured, past[-HELD_OUT:], future, seed)
        scores[f"With stochastic volatility, seed {seed}"] = static + gain
    scores["Exponentially weighted"] = max(
        score(lambda x, decay=decay: weighted(x, decay)) for decay in (0.97, 0.98, 0.99, 0.995)
    )
    scores["Ledoit and Wolf, moving window"] = max(
        score(lambda x, n=n: ledoit_wolf(x[-n:])[0]) for n in (60, 125, 250, 500)
    )
    for label, value in scores.items():
        yield {"Forecast": label, "Log density a day": f"{value:.2f}"}
