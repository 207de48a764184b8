"""One scale or several: the count on keyed tables, the general factor, and levels."""

import time
from collections.abc import Iterator, Sequence
from itertools import product
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd

import pymc_sbfa as sbfa
from benchmarks.measure import percent
from benchmarks.traits import keyed
from pymc_sbfa.pilot import count
from pymc_sbfa.suitability.verdict import _read

QUIET = {"cores": 1, "quiet": True}
VERDICTS = "rse grips height anxiety dass ipip50 hsq ecr riasec csws"


def keyed_counts(folder: Path) -> Iterator[dict[str, str]]:
    """Each table, with its single scales, is also judged by constants tuned on the other tables."""
    settings, marks = list(product((0.4, 0.5, 0.6), (0.8, 0.85, 0.9))), []
    for name in ["bfi", *sorted(path.name[:-8] for path in folder.glob("*_key.csv"))]:
        case = keyed(folder, name)
        parts = [case.data.loc[:, case.scales == scale] for scale in sorted(set(case.scales))]
        singles = [x.dropna(how="all") for x in parts if case.q > 1 and x.shape[1] >= 6]
        for kind, table, q in [("keyed", case.data, case.q), *(("single", x, 1) for x in singles)]:
            seen = _read(table, sbfa.Normal(), {})[1]
            for setting in settings:
                with patch.multiple(count, GAP_SHARE=setting[0], DOMINANT=setting[1]):
                    best = count.count_traits(seen.pilot, seen.noise_size).best
                marks.append((name, kind, setting, best == q))
    table, held_out = pd.DataFrame(marks, columns=["name", "kind", "setting", "right"]), []
    for name, own in table.groupby("name"):
        others = table[table["name"] != name].groupby(["setting", "kind"])["right"].mean()
        held_out.append(own[own["setting"] == others.unstack().sum(axis=1).idxmax()])
    shipped = table[table["setting"] == (count.GAP_SHARE, count.DOMINANT)]
    for label, rows in ("As shipped", shipped), ("Tuned without the table", pd.concat(held_out)):
        cells = (f"{x.sum()} of {len(x)}" for _, x in rows.groupby("kind")["right"])
        yield {"Constants": label} | dict(
            zip(("Keyed tables", "Single scales"), cells, strict=True)
        )


def general_factors(folder: Path) -> Iterator[dict[str, str]]:
    for name in VERDICTS.split():
        idata = sbfa.fit(keyed(folder, name).data, correlated="auto", random_seed=1, **QUIET)
        page, (ecv, omega) = sbfa.summary(idata), sbfa.posterior.general_factor(idata)["mean"]
        yield {
            "Table": f"`{name}`",
            "Factors": str(len(page.factors)),
            "ECV": f"{ecv:.2f}",
            "ω hierarchical": f"{omega:.2f}",
            "One scale": "yes" if page.essentially_one_scale else "no",
        }


def general_coverage(folder: Path, seeds: Sequence[int] = range(100)) -> Iterator[dict[str, str]]:
    """Four factors of four items and 500 rows, with all loadings drawn anew for each set."""
    covered = []
    for seed in seeds:
        rng = np.random.default_rng(seed)
        general, sizes = rng.uniform(0.5, 0.85, 4), rng.uniform(0.55, 0.8, 16)
        loadings, phi = np.eye(4).repeat(4, axis=0) * sizes[:, None], np.outer(general, general)
        np.fill_diagonal(phi, 1.0)
        covariance = loadings @ phi @ loadings.T + np.diag(1 - sizes**2)
        rows, on = rng.multivariate_normal(np.zeros(16), covariance, 500), loadings @ general
        truth = on @ on / (sizes @ sizes), on.sum() ** 2 / covariance.sum()
        idata = sbfa.fit(rows, correlated=4, chains=2, random_seed=seed, **QUIET)
        table = sbfa.posterior.general_factor(idata)
        covered.append((table["lower"] < truth) & (table["upper"] > truth))
    yield {"Sets": str(len(seeds))} | pd.DataFrame(covered).mean().map(percent).to_dict()


def level_times(folder: Path, seeds: Sequence[int] = (1, 2, 3)) -> Iterator[dict[str, str]]:
    for seed in seeds:
        began = time.process_time()
        table = sbfa.levels(keyed(folder, "ipip50").data, 7, random_seed=seed, **QUIET).table
        seconds = f"{time.process_time() - began:.0f}"
        yield {
            "Levels at which the chains agree": str(table["chains_agree"].sum()),
            "CPU s": seconds,
        }
