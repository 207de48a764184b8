"""Write a small result under the installed PyMC: ``python -m tests.stored``.

The files here stand for results that users have saved. Add one for a new format or a new
generation of PyMC, and never write one again.
"""

from pathlib import Path

import pymc as pm

import pymc_sbfa as sbfa
from pymc_sbfa.posterior.draws.result import FORMAT_VERSION
from tests.fitting import sample

path = Path(__file__).with_name(f"format{FORMAT_VERSION}_pymc{pm.__version__.split('.')[0]}.nc")
if path.exists():
    raise SystemExit(f"{path} exists.")
data = sbfa.datasets.load_exchange_rates().iloc[:60, :7].copy()
data.iloc[3, 2] = None
answers = (data.rank(pct=True) * 3).round()
with pm.Model() as model:
    sbfa.FactorModel("fa", data, order=list(data.columns[[2, 1]]), misfit=0.05)
    sbfa.FactorModel("ordinal", answers, order="auto", likelihood=sbfa.GaussianCopula())
    sbfa.FactorModel("heavy", data, likelihood=sbfa.StudentT(), weights=[1, 2] * 30)
    sbfa.FactorModel("matrix", data.corr(), order="auto", n_observations=60)
sample(model, 40, tune=200, chains=2, sbfa={"sweeps": 20}).to_netcdf(path)
