"""Predictions against scikit-learn's, and recovered scales against psych's, in one run.

``python -m benchmarks.peers FOLDER`` chooses tables and the length of the chains. The scales need
``Rscript`` with the packages psych and GPArotation.
"""

import argparse
import resource
import shutil
import subprocess
import time
import warnings
from collections import defaultdict
from collections.abc import Iterator, Sequence
from io import StringIO
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment
from scipy.special import logsumexp
from sklearn.covariance import LedoitWolf
from sklearn.decomposition import FactorAnalysis
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import GridSearchCV, KFold

import pymc_sbfa as sbfa
from benchmarks import data
from benchmarks.markdown import print_table
from benchmarks.measure import fit

#: From cheap to dear. nci60 is left out, since both peers would invert a 6,830 × 6,830 matrix.
TABLES = (
    *("mtcars", "judges", "democracy", "jury", "tourism", "rates", "holzinger24", "college"),
    *("ability", "sai", "bfi", "cancer", "stocks_63", "epi", "spi", "tissue", "sp500_daily"),
)
SAMPLING = {"chains": 2, "tune": 500, "draws": 500}
ENOUGH_HELD_OUT = 100  # Rows. Fifths of a table are held out in turn until there are so many.
SCORED_DRAWS = 200
COMPONENTS = (*range(1, 9), 10, 12, 15, 20, 25, 30, 40, 50, 60)

# fa.parallel and fa both extract by minimum residuals, unless told otherwise.
PSYCH = """
suppressMessages(library(psych))
set.seed(1); options(mc.cores = 1)
x <- read.csv(file("stdin"))
invisible(capture.output(r <- fa.parallel(x, fa = "fa", plot = FALSE)$nfact))
stopifnot(requireNamespace("GPArotation", quietly = TRUE))
write.csv(unclass(fa(x, r, rotate = "oblimin")$loadings), stdout())
"""


def complete_rows(folder: Path, name: str) -> pd.DataFrame:
    """Read a table without its incomplete rows, which the peers cannot take."""
    special = {"rates": data.rates, "bfi": data.personality}
    return (
        special[name](folder) if name in special else pd.read_csv(folder / f"{name}.csv").dropna()
    )


def predictive_density(idata: Any, rows: np.ndarray) -> np.ndarray:
    """Return each row's log density, averaged over draws. The fit was of standardised data."""
    loadings, sigma2 = (
        np.concatenate(idata["posterior"][name].to_numpy()) for name in ("fa_loadings", "fa_sigma2")
    )
    chosen = np.linspace(0, len(sigma2) - 1, min(SCORED_DRAWS, len(sigma2))).astype(int)
    densities = []
    for beta, noise in zip(loadings[chosen], sigma2[chosen], strict=True):
        weighted = beta / noise[:, None]
        core, sums = np.eye(beta.shape[1]) + beta.T @ weighted, rows @ weighted
        distance = rows**2 @ (1 / noise) - np.vecdot(sums, np.linalg.solve(core, sums.T).T)
        log_determinant = np.linalg.slogdet(core).logabsdet + np.log(2 * np.pi * noise).sum()
        densities.append(-(distance + log_determinant) / 2)
    return logsumexp(densities, axis=0) - np.log(len(chosen))


def factor_analysis(train: np.ndarray, test: np.ndarray) -> np.ndarray:
    grid = {"n_components": [r for r in COMPONENTS if r < min(train.shape[1], len(train) / 2)]}
    folds = KFold(5, shuffle=True, random_state=1)
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        search = GridSearchCV(FactorAnalysis(random_state=1), grid, cv=folds).fit(train)
    return search.best_estimator_.score_samples(test)


def ledoit_wolf(train: np.ndarray, test: np.ndarray) -> np.ndarray:
    estimate = LedoitWolf().fit(train)
    log_determinant = np.linalg.slogdet(2 * np.pi * estimate.covariance_).logabsdet
    return -(estimate.mahalanobis(test) + log_determinant) / 2


OURS, TEMPERED = "pymc-sbfa", "With `misfit`"
PEERS = {"`FactorAnalysis`": factor_analysis, "`LedoitWolf`": ledoit_wolf}


def splits(values: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield training and held-out rows, both standardised as the training rows are."""
    held_out = 0
    for train, test in KFold(5, shuffle=True, random_state=1).split(values):
        standard = (values - values[train].mean(axis=0)) / values[train].std(axis=0, ddof=1)
        yield standard[train], standard[test]
        if (held_out := held_out + len(test)) >= ENOUGH_HELD_OUT:
            return


def prediction(
    folder: Path, names: Sequence[str] = TABLES, sampling: dict[str, int] = SAMPLING
) -> Iterator[dict[str, str]]:
    """Held-out log density per cell, CPU seconds per fit, and our lead over the better peer."""
    for name in names:
        values = complete_rows(folder, name).to_numpy(dtype=float)
        models: dict[str, dict] = {OURS: {"order": "auto"}}
        if (recommended := data.recommended(name, len(values)))["misfit"]:
            models[TEMPERED] = recommended
        densities, seconds = defaultdict(list), defaultdict(list)
        for train, test in splits(values):
            for label, model in models.items():
                with warnings.catch_warnings(action="ignore", category=sbfa.DataWarning):
                    idata, spent = fit(pd.DataFrame(train), 1, model, **sampling)
                densities[label].append(predictive_density(idata, test))
                seconds[label].append(spent)
            for label, peer in PEERS.items():
                start = time.process_time()
                densities[label].append(peer(train, test))
                seconds[label].append(time.process_time() - start)
        cells = pd.DataFrame({k: np.concatenate(v) for k, v in densities.items()}) / values.shape[1]
        lead = cells[OURS] - cells[cells[list(PEERS)].mean().idxmax()]
        shown = {k: f"{cells[k].mean():.3f} ({np.mean(seconds[k]):.1f} s)" for k in cells}
        yield {
            "Table": f"`{name}`",
            "Rows × variables": "{:,} × {:,}".format(*values.shape),
            **{k: shown.get(k, "") for k in (OURS, TEMPERED, *PEERS)},
            "Lead ± s.e.": f"{lead.mean():+.3f} ± {lead.sem():.3f}",
        }


def psych(frame: pd.DataFrame) -> tuple[pd.DataFrame, float]:
    """Return the oblimin pattern at the size that parallel analysis picks, and the CPU seconds."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    table = frame.to_csv(index=False)
    done = subprocess.run(["Rscript", "-e", PSYCH], input=table, capture_output=True, text=True)
    if done.returncode:
        raise SystemExit(f"R needs the packages psych and GPArotation. It said:\n{done.stderr}")
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    seconds = after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime
    return pd.read_csv(StringIO(done.stdout), index_col=0), seconds


def judge(loadings: pd.DataFrame, keys: pd.DataFrame) -> dict[str, str]:
    """Give each scale a factor of its own, by congruence with its signed key.

    A scale is recovered if all but one of its items have the factor's largest loadings: four of
    the top five, for a scale of five.
    """
    found, wanted = loadings.loc[keys.index].fillna(0).to_numpy(), keys.to_numpy()
    norms = np.outer(np.linalg.norm(wanted, axis=0), np.linalg.norm(found, axis=0))
    congruence = np.abs(wanted.T @ found) / norms
    matched, recovered = np.zeros(len(congruence)), np.zeros(len(congruence), dtype=bool)
    for scale, factor in zip(*linear_sum_assignment(congruence, maximize=True), strict=True):
        items = np.flatnonzero(wanted[:, scale])
        strongest = np.argsort(-np.abs(found[:, factor]))[: len(items)]
        matched[scale] = congruence[scale, factor]
        recovered[scale] = np.isin(strongest, items).sum() >= len(items) - 1
    return {
        "Factors": str(found.shape[1]),
        "Scales recovered": f"{recovered.sum()} of {len(recovered)}",
        "Congruence ≥ 0.7": str((matched >= 0.7).sum()),
        "Median congruence": f"{np.median(matched):.2f}",
        "Missed": ", ".join(keys.columns[~recovered]) or "none",
    }


def scales(
    folder: Path, n_scales: int | None = None, sampling: dict[str, int] = SAMPLING
) -> Iterator[dict[str, str]]:
    """Recovery of the published scales of ``spi``, or of the first few from their items alone."""
    if not shutil.which("Rscript"):
        raise SystemExit("The scales are compared with R's psych, but Rscript is not on the PATH.")
    listed = pd.read_csv(folder / "spi_scales.csv")
    listed = listed[listed["scale"].isin(listed["scale"].unique()[:n_scales])]
    keys = listed.pivot(index="item", columns="scale", values="sign").fillna(0)
    frame = complete_rows(folder, "spi")
    frame = frame.loc[:, frame.columns.isin(keys.index)]

    pattern, seconds = psych(frame)
    label = "psych: parallel analysis and oblimin"
    yield {"Method": label, "CPU s": f"{seconds:.0f}", **judge(pattern, keys)}
    idata, seconds = fit(frame, 1, data.recommended("spi", len(frame)), **sampling)
    loadings = sbfa.summary(idata).factor_loadings
    yield {"Method": "pymc-sbfa", "CPU s": f"{seconds:.0f}", **judge(loadings, keys)}


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.peers", description=__doc__)
    parser.add_argument("folder", type=Path, help="the real data sets; see docs/benchmarks.md")
    parser.add_argument("--only", choices=["prediction", "scales"], help="one of the benchmarks")
    parser.add_argument("--tables", nargs="+", choices=TABLES, default=TABLES, help="to predict")
    parser.add_argument("--scales", type=int, help="the number of scales to recover; by default 27")
    for option, default in SAMPLING.items():
        parser.add_argument(f"--{option}", type=int, default=default, help=f"by default {default}")
    given = parser.parse_args()
    sampling = {option: getattr(given, option) for option in SAMPLING}
    if given.only != "scales":
        print_table("prediction", prediction(given.folder, given.tables, sampling))
    if given.only != "prediction":
        print_table("scales", scales(given.folder, given.scales, sampling))


if __name__ == "__main__":
    main()
