"""Write a small result under the installed PyMC: ``python -m tests.stored``.

The files here stand for results that users have saved. Add one for a new format or a new
generation of PyMC, and never write one again.
"""

from pathlib import Path

import numpy as np
import pandas as pd
import pymc as pm

import pymc_sbfa as sbfa
from pymc_sbfa.posterior.draws.storage import FORMAT_VERSION
from tests.fitting import sample

path = Path(__file__).with_name(f"format{FORMAT_VERSION}_pymc{pm.__version__.split('.')[0]}.nc")
if path.exists():
    raise SystemExit(f"{path} exists.")
data = sbfa.datasets.load_holzinger_swineford().iloc[::3].copy()
data.iloc[3, 2] = None
answers = (data.rank(pct=True) * 3).round()
markers = {"visual": data.columns[[2, 0]], "verbal": data.columns[[4]], "speed": data.columns[[6]]}
groups = pd.DataFrame({"half": np.where(np.arange(len(data)) < 52, "first", "second")}, data.index)
weights = {"weights": np.arange(len(data)) % 2 + 1, "weight_type": "survey"}
with pm.Model() as model:
    sbfa.FactorModel("fa", data, correlated=markers, covariates=groups)
    sbfa.FactorModel("ordinal", answers, correlated=2, likelihood=sbfa.GaussianCopula())
    sbfa.FactorModel("ridge", data, order="auto", ridge=0.25, **weights)
    sbfa.FactorModel("matrix", data.corr(), correlated="auto", misfit="auto", n_observations=101)
sample(model, 40, tune=200, chains=2, sbfa={"sweeps": 20}).to_netcdf(path)
