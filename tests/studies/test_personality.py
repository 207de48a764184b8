import numpy as np
import pandas as pd
import pymc as pm

import pymc_sbfa as sbfa


def test_all_rows_are_fitted_and_hidden_answers_are_predicted(shared_data):
    answers = pd.read_csv(shared_data / "bfi.csv").filter(regex=r"^[ACENO]\d$").astype(float)
    assert answers.isna().any(axis=1).sum() == 364
    hidden = answers["N1"].dropna()[:100]
    answers.loc[hidden.index, "N1"] = np.nan
    with pm.Model():
        sbfa.FactorModel("fa", answers)
        idata = pm.sample(
            100, tune=200, sbfa={"sweeps": 4}, random_seed=1, compute_convergence_checks=False
        )
    assert idata.observed_data["fa"].shape == (2800, 25)
    assert idata.posterior["fa_n_factors"].min() >= 5
    imputed = sbfa.impute(idata, random_seed=1).mean(["chain", "draw"]).to_series()
    assert len(imputed) == answers.isna().sum().sum()
    assert imputed.unstack()["N1"].corr(hidden) > 0.6
