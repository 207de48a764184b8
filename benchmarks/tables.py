"""What a user gets on real tables."""

import re
import time
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm

import pymc_sbfa as sbfa
from benchmarks import baselines, data
from benchmarks.measure import CHAINS, SEEDS, compile_once, fit_alone

SMALL = (
    *("mtcars", "judges", "democracy", "jury", "tourism", "rates", "holzinger_groups"),
    *("cor_harman74", "holzinger24", "ability", "college", "sai", "bfi", "dirty_dozen", "sd3"),
    *("hsq", "kims", "dospert", "upps", "ecr", "ipip_disc", "cancer", "ipip50", "riasec", "dass"),
    *("epi", "industries49", "stocks_63", "fred_md", "spi"),
)
"""Every table with at most 150 variables."""


def fit(
    frame: pd.DataFrame, model: dict[str, Any], seed: int = 1, **options: Any
) -> tuple[Any, Any, float]:
    """Return the result, its summary, and the CPU seconds from the model to the draws."""
    compile_once()
    start = time.process_time()
    with pm.Model(), warnings.catch_warnings(action="ignore", category=sbfa.DataWarning):
        sbfa.FactorModel("fa", frame, **model)
        idata = sbfa.sample(chains=CHAINS, cores=1, random_seed=seed, quiet=True, **options)
    seconds = time.process_time() - start
    return idata, sbfa.summary(idata), seconds


def worst_r_hat(summary: Any) -> float:
    return summary.convergence["r_hat"].max()


def _count(summary: Any) -> str:
    """Give the factors and the pairs."""
    return f"{summary.factor_loadings.shape[1]} + {(summary.pairs['presence'] > 0.5).sum()}"


def tables(
    folder: Path, names: Sequence[str] = SMALL, seeds: Sequence[int] = SEEDS
) -> Iterator[dict[str, str]]:
    """Call ``sbfa.fit(frame)``. The choices and the answer are those of the first seed."""
    compile_once()
    times, r_hats = [], []
    for name in names:
        frame = data.read(folder, name)
        size = {"n_observations": data.HARMAN_ROWS} if name == "cor_harman74" else {}
        rows = [_describe(*fit_alone(frame, seed, **size)) for seed in seeds]
        times.append([float(row["CPU s"]) for row in rows])
        r_hats.append(max(float(row["Worst R-hat"]) for row in rows))
        by_seed = "Converged", "Worst R-hat", "CPU s"
        yield {
            "Table": f"`{name}`",
            "T × m": f"{size.get('n_observations', len(frame)):,} × {frame.shape[1]}",
            **rows[0],
            **{key: ", ".join(row[key] for row in rows) for key in by_seed},
            "psych, CPU s": baselines.time_psych(frame, **size),
        }
    print(
        f"\nR-hat is at most 1.05 on {sum(x <= 1.05 for x in r_hats)} of {len(names)} tables. The "
        f"median one takes {np.median(np.median(times, axis=1)):.1f} CPU s, and the longest fit "
        f"{np.max(times):.0f}."
    )


def _describe(idata: Any, seconds: float) -> dict[str, str]:
    summary, marks = sbfa.summary(idata), idata["posterior"].attrs
    chosen = re.findall(r"^ +((?:misfit|ridge|likelihood)=.*?),", marks["fa_call"], re.MULTILINE)
    shown = summary.factors.loc[summary.factor_loadings.columns]
    return {
        "Choices": ", ".join(f"`{x.replace('likelihood=sbfa.', '')}`" for x in chosen),
        "Factors + pairs": _count(summary),
        "In every chain": str(shown["every_chain"].sum()),
        "Usable draws": f"{summary.usable_share:.0%}",
        "Converged": "yes" if marks["fa_converged"] else "no",
        "Worst R-hat": f"{worst_r_hat(summary):.3f}",
        "CPU s": f"{seconds:.1f}",
    }


def misfits(folder: Path) -> Iterator[dict[str, str]]:
    """How the number of factors falls as the misfit grows."""
    for name in ("bfi", "sai", "college"):
        row = {"Table": f"`{name}`"}
        for misfit in (0.01, 0.03, 0.05, 0.08, 0.12):
            model = {"order": "auto", "misfit": misfit}
            _, summary, _ = fit(
                data.read(folder, name), model, draws=250, tune=250, sbfa={"sweeps": 20}
            )
            row[f"ε = {misfit}"] = _count(summary)
        yield row
