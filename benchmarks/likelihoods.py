"""The likelihoods on data that are not normal: what they recover, and what they cost."""

import time
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
from scipy import stats

import pymc_sbfa as sbfa
from benchmarks.measure import Run, fit
from pymc_sbfa.posterior.draws.result import read_result
from pymc_sbfa.posterior.predict.rows import observe_fitted

KINDS = {"binary": sbfa.GaussianCopula(), "counts": sbfa.GaussianCopula(), "t3": sbfa.StudentT()}
SETS = 3


def simulate(kind: str, seed: int, n_rows: int = 1500) -> tuple[pd.DataFrame, Any]:
    """Return 18 variables of three factors, with cross-loadings and 3% holes, and their truth."""
    rng = np.random.default_rng(seed)
    truth = sbfa.datasets.simulate(
        n_rows,
        18,
        3,
        cross_loading_share=0.12,
        cross_loadings_anywhere=True,
        shuffle=True,
        random_seed=rng,
    )
    values = truth.data.to_numpy()
    if kind == "binary":  # Right for 7% to 93% of the rows.
        values = values > rng.permutation(np.linspace(-1.5, 1.5, 18))
    elif kind == "counts":  # Geometric, with means from 0.3 to 30.
        means = rng.permutation(np.geomspace(0.3, 30.0, 18))
        values = stats.nbinom(1, 1 / (1 + means)).ppf(stats.norm.cdf(values))
    else:
        values = values / np.sqrt(rng.chisquare(3, (n_rows, 1)) / 3)
    values = np.where(rng.random(values.shape) < 0.03, np.nan, values)
    return pd.DataFrame(values, columns=truth.data.columns), truth


def judge(idata: Any, truth: Any) -> tuple[int, float, np.ndarray]:
    """Return the factors found, the worst true one's congruence, and the communalities' errors."""
    found = sbfa.summary(idata).factor_loadings.reindex(truth.loadings.index).to_numpy()
    true = truth.loadings.to_numpy()
    cosines = (true / np.linalg.norm(true, axis=0)).T @ (found / np.linalg.norm(found, axis=0))
    result = read_result(idata, None)
    unique = (result.residual_variances / result.variances)[result.usable].mean(axis=0)
    errors = truth.sigma2.to_numpy() - unique
    return found.shape[1], float(abs(cosines).max(axis=1).min()), errors


def latent_truth(folder: Path) -> Iterator[dict[str, str]]:
    """Each kind of table under its likelihood, and under the normal."""
    for kind, own in KINDS.items():
        for likelihood in (own, sbfa.Normal()):
            results = []
            for seed in range(SETS):
                frame, truth = simulate(kind, seed)
                options = {"order": "auto", "likelihood": likelihood}
                idata, _ = fit(frame, seed, options, chains=1, draws=200, tune=200)
                results.append(judge(idata, truth))
            n_factors, congruence, errors = zip(*results, strict=True)
            yield {
                "data": kind,
                "likelihood": type(likelihood).__name__,
                "factors found": ", ".join(map(str, n_factors)),
                "lowest congruence": f"{min(congruence):.3f}",
                "communalities: mean error": f"{np.mean(errors):+.3f}",
                "mean absolute error": f"{np.abs(errors).mean():.3f}",
            }


def questionnaires(folder: Path) -> Iterator[dict[str, str]]:
    """The copula on real answers, against their polychoric correlations."""
    for name in ("ability", "sai"):
        frame = pd.read_csv(folder / f"{name}.csv").dropna(how="all")
        for misfit in (0.0, 0.05):
            options = {"order": "auto", "misfit": misfit, "likelihood": sbfa.GaussianCopula()}
            idata, seconds = fit(frame, 1, options)
            roles = ("n_factors", "model_size", "sigma2")
            run = Run(seconds, {role: idata.posterior[f"fa_{role}"].to_numpy() for role in roles})
            implied = sbfa.posterior.implied_correlation(idata).to_numpy()
            gaps = implied - observe_fitted(read_result(idata, None)).saturated.correlations
            gaps = gaps[np.triu_indices(len(gaps), 1)]
            page = sbfa.summary(idata)
            yield {
                "table": name,
                "misfit": f"{misfit:g}",
                "factors": str(page.factor_loadings.shape[1]),
                "largest R-hat": f"{max(map(run.rhat, roles)):.3f}",
                "CPU s": f"{seconds:.0f}",
                "RMS to polychoric": f"{np.sqrt(np.mean(gaps**2)):.3f}",
            }


def heavy_tails(folder: Path) -> Iterator[dict[str, str]]:
    """LOO on stock returns."""
    frame, baseline = pd.read_csv(folder / "stocks_63.csv"), None
    for likelihood in (sbfa.Normal(), sbfa.StudentT()):
        options = {"order": "auto", "likelihood": likelihood}
        idata, seconds = fit(frame, 1, options, draws=500, tune=500, chains=2)
        with pm.Model(), warnings.catch_warnings(action="ignore"):
            sbfa.FactorModel("fa", frame, **options)
            loo = az.loo(pm.compute_log_likelihood(idata, progressbar=False), pointwise=True)
        rows = np.asarray(loo.elpd_i if hasattr(loo, "elpd_i") else loo.loo_i)
        baseline = rows if baseline is None else baseline
        gain, nu = rows - baseline, idata.posterior.get("fa_nu")
        yield {
            "likelihood": type(likelihood).__name__,
            "factors": str(sbfa.summary(idata).factor_loadings.shape[1]),
            "ν": "" if nu is None else f"{float(nu.mean()):.1f}",
            "elpd above the normal": f"{gain.sum():.0f} ± {gain.std() * len(gain) ** 0.5:.0f}",
            "rows with Pareto k > 0.7": str(int((loo.pareto_k > 0.7).sum())),
            "CPU s": f"{seconds:.0f}",
        }


def many_rows(folder: Path) -> Iterator[dict[str, str]]:
    """The whole call, from the model to one chain of 200 + 200 draws, at two sizes."""
    for kind, likelihood in KINDS.items():
        seconds = []
        for n_rows in (300, 3_000, 30_000):  # The first loads the compiled code.
            frame, start = simulate(kind, 0, n_rows)[0], time.process_time()
            fit(
                frame, 0, {"order": "auto", "likelihood": likelihood}, chains=1, draws=200, tune=200
            )
            seconds.append(time.process_time() - start)
        yield {
            "data": kind,
            "CPU s, 3,000 rows": f"{seconds[1]:.1f}",
            "CPU s, 30,000 rows": f"{seconds[2]:.1f}",
            "ratio": f"{seconds[2] / seconds[1]:.1f}",
        }
