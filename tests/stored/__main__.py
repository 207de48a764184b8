"""Write a small result under the installed PyMC: ``python -m tests.stored``.

The files here stand for results that users have saved. Add one for a new format or a new
generation of PyMC, and never write one again.
"""

from pathlib import Path

import pymc as pm

import pymc_sbfa as sbfa
from pymc_sbfa.posterior.result import FORMAT_VERSION
from tests.fitting import factor_model, sample

path = Path(__file__).with_name(f"format{FORMAT_VERSION}_pymc{pm.__version__.split('.')[0]}.nc")
if path.exists():
    raise SystemExit(f"{path} exists.")
data = sbfa.datasets.load_exchange_rates().iloc[:60, :7].copy()
data.iloc[3, 2] = None
sample(factor_model(data), 40, tune=200, chains=2).to_netcdf(path)
