"""The data sets of the benchmarks. The real ones are read from a folder that the user gives."""

from pathlib import Path
from typing import Any

import pandas as pd

import pymc_sbfa as sbfa

HARMAN_ROWS = 145
SIMULATED = {"500x100": (500, 100, 8, 12), "1000x300": (1000, 300, 15, 20)}
"""The rows, variables, factors, and variables of a factor."""
LABELLED = ("cor_harman74", "fred_md", "industries49")
"""Their first column names the rows."""


def rates(folder: Path) -> pd.DataFrame:
    return sbfa.datasets.load_paper_rates()


def stocks(folder: Path) -> pd.DataFrame:
    return pd.read_csv(folder / "stocks_63.csv")


def personality(folder: Path) -> pd.DataFrame:
    """Return the complete rows of the 25 items."""
    return read(folder, "bfi").dropna()


def read(folder: Path, name: str) -> pd.DataFrame:
    """Return a table as a user would pass it, holes and all."""
    if name == "rates":
        return rates(folder)
    if name in SIMULATED:
        return simulated(name).data
    frame = pd.read_csv(folder / f"{name}.csv", index_col=0 if name in LABELLED else None)
    if name == "holzinger_groups":
        return frame.filter(regex=r"^x\d$")
    return frame.filter(regex=r"^[ACENO]\d$") if name == "bfi" else frame.dropna(how="all")


def recommended(name: str, n_rows: int) -> dict[str, Any]:
    misfit = 0.08 if name == "spi" else 0.05
    return {"order": "auto", "misfit": misfit if n_rows > 500 else 0.0}


def simulate(n_rows: int, m: int, r: int, seed: int = 1, **options: Any) -> Any:
    """Draw shuffled variables, by default a tenth of them with a cross-loading anywhere."""
    awkward = {"cross_loading_share": 0.1, "cross_loadings_anywhere": True, "shuffle": True}
    return sbfa.datasets.simulate(n_rows, m, r, random_seed=seed, **awkward | options)


def simulated(name: str) -> Any:
    *sizes, block = SIMULATED[name]
    return simulate(*sizes, block_size=block)
