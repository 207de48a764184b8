"""Real tables of hundreds of variables: do the chains agree, and is the covariance any good?"""

import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path

import pandas as pd
from sklearn.decomposition import FactorAnalysis

import pymc_sbfa as sbfa
from benchmarks import data
from benchmarks.measure import SEEDS, compile_once, fit_alone
from benchmarks.peers import ledoit_wolf, splits
from benchmarks.sizes import variance_ratio
from benchmarks.tables import worst_r_hat
from pymc_sbfa.sklearn import SparseFactorAnalysis

CORRELATED = ("tissue:3", "sp500_daily:5", "sp500_daily:8", "tissue:6", "nci60:3")
"""A table, and its number of correlated factors. Without one they are independent."""


def _read(folder: Path, case: str) -> tuple[pd.DataFrame, int | None]:
    """Of nci60, take the 1,000 most variable genes."""
    name, _, q = case.partition(":")
    frame = data.read(folder, name)
    if name == "nci60":
        frame = frame[frame.var().nlargest(1000).index]
    return frame, int(q) if q else None


def wide_tables(
    folder: Path,
    names: Sequence[str] = (*CORRELATED, "tissue", "sp500_daily", "nci60"),
    seeds: Sequence[int] = SEEDS,
) -> Iterator[dict[str, str]]:
    compile_once()
    for case in names:
        (frame, q), r_hats, times = _read(folder, case), [], []
        for seed in seeds:
            idata, seconds = fit_alone(frame, seed, correlated=q)
            summary = sbfa.summary(idata)
            r_hats.append(f"{worst_r_hat(summary):.3f}")
            times.append(f"{seconds:.0f}")
        shown = summary.factors.loc[summary.factor_loadings.columns]
        yield {
            "Table": f"`{case.partition(':')[0]}`",
            "`correlated`": str(q or ""),
            "Factors in every chain": f"{shown['every_chain'].sum()} of {len(shown)}",
            "Implied variance": f"{variance_ratio(idata, frame):.2f}",
            "Worst R-hat": ", ".join(r_hats),
            "CPU s": ", ".join(times),
        }


def wide_prediction(
    folder: Path, names: Sequence[str] = CORRELATED[:4]
) -> Iterator[dict[str, str]]:
    """The log density per cell of held-out rows. All three models are normal."""
    for case in names:
        (frame, q), folds = _read(folder, case), []
        ours = SparseFactorAnalysis(
            correlated=q, likelihood=sbfa.Normal(), chains=2, random_state=1
        )
        for train, test in splits(frame.to_numpy()):
            with warnings.catch_warnings(action="ignore", category=sbfa.DataWarning):
                densities = {
                    "pymc-sbfa": ours.fit(train).score_samples(test),
                    "`FactorAnalysis`": FactorAnalysis(q, random_state=1)
                    .fit(train)
                    .score_samples(test),
                    "`LedoitWolf`": ledoit_wolf(train, test),
                }
            folds.append(pd.DataFrame(densities) / frame.shape[1])
        cells = pd.concat(folds)
        lead = cells["pymc-sbfa"] - cells["`FactorAnalysis`"]
        yield {
            "Table": f"`{case.partition(':')[0]}`",
            "Factors": str(q),
            **{key: f"{mean:.4f}" for key, mean in cells.mean().items()},
            "Lead ± s.e.": f"{lead.mean():+.4f} ± {lead.sem():.4f}",
        }
