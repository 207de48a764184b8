"""Are items that two groups answer differently found, where the traits differ too?"""

from collections.abc import Iterator
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

import pymc_sbfa as sbfa
from benchmarks.measure import fit, percent
from benchmarks.traits import SHORT, match_columns

N_SETS, N_TRAITS, N_ITEMS, EFFECT = 20, 3, 6, 0.4


def _judge(n_rows: int, levels: int | None, rng: np.random.Generator) -> dict[str, int]:
    """One item of each trait has a direct effect, of either sign. It may be the marker."""
    items = N_ITEMS * np.arange(N_TRAITS) + rng.integers(N_ITEMS, size=N_TRAITS)
    direct = {f"y{i}": EFFECT * rng.choice([-1, 1]) for i in items}
    shifts = rng.uniform(-0.6, 0.6, N_TRAITS)
    design = {"correlation": 0.4, "loading_range": (0.5, 0.8), "levels": levels, "random_seed": rng}
    shape = n_rows, N_TRAITS * N_ITEMS, N_TRAITS
    truth = sbfa.datasets.simulate(*shape, factor_effects=shifts, direct_effects=direct, **design)
    model = {"correlated": N_TRAITS, "covariates": truth.covariates, "likelihood": sbfa.Normal()}
    idata = fit(truth.data, 1, model, **SHORT)[0]

    found = sbfa.posterior.direct_effects(idata).loc["group", "inclusion"] > 0.5
    loadings = sbfa.summary(idata).factor_loadings.to_numpy()
    columns, signs = match_columns(truth.loadings.to_numpy(), loadings)
    effects = sbfa.posterior.factor_effects(idata).iloc[columns]
    covered = (effects["lower"] < signs * shifts) & (signs * shifts < effects["upper"])
    hits = found[list(direct)].sum()
    return {"hits": hits, "false": found.sum() - hits, "covered": covered.sum()}


def _row(label: str, marks: pd.DataFrame) -> dict[str, str]:
    def share(mark: str, each: int) -> str:
        count, total = marks[mark].sum(), each * len(marks)
        return f"{percent(count / total)} ({count} of {total:,})"

    return {
        "Data": label,
        "Direct effects found": share("hits", N_TRAITS),
        "Absent ones found": share("false", N_TRAITS * (N_ITEMS - 1)),
        "Factor effects covered": share("covered", N_TRAITS),
    }


def trait_groups(folder: Path) -> Iterator[dict[str, str]]:
    rng, marks = np.random.default_rng(20), []
    for n_rows, levels in product((400, 800, 1500), (None, 5)):
        marks.append(pd.DataFrame([_judge(n_rows, levels, rng) for _ in range(N_SETS)]))
        yield _row(f"{n_rows:,} rows, {'five levels' if levels else 'continuous'}", marks[-1])
    yield _row("All", pd.concat(marks))
