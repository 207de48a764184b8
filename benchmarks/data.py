"""The data sets of the benchmarks. The real ones are read from a folder that the user gives."""

from pathlib import Path

import pandas as pd

import pymc_sbfa as sbfa


def rates(folder: Path) -> pd.DataFrame:
    return pd.read_csv(folder / "ecb_2000_2008.csv", index_col=0).diff().dropna()


def stocks(folder: Path) -> pd.DataFrame:
    return pd.read_csv(folder / "stocks_63.csv")


def personality(folder: Path) -> pd.DataFrame:
    """Return the complete rows of the 25 items."""
    return pd.read_csv(folder / "bfi.csv").filter(regex=r"^[ACENO]\d$").dropna()


def blocks() -> sbfa.datasets.Simulation:
    return sbfa.datasets.simulate(
        500, 100, 8, block_size=12, cross_loading_share=0.1, shuffle=True, random_seed=1
    )
