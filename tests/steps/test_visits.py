import arviz as az
import numpy as np
import pymc as pm
import pytest

import pymc_sbfa as sbfa

QUIET = {"cores": 1, "quiet": True, "compute_convergence_checks": False, "random_seed": 1}


def with_a_pair(correlation, n_rows):
    """One factor, and two further variables that correlate only with each other."""
    data = sbfa.datasets.simulate(n_rows, 7, 1, block_size=4, random_seed=1).data.to_numpy(
        copy=True
    )
    data[:, 6] = correlation * data[:, 5] + np.sqrt(1 - correlation**2) * data[:, 6]
    return data


@pytest.mark.statistical
def test_identified_only_agrees_with_filtering_afterwards():
    with pm.Model():
        sbfa.FactorModel("fa", with_a_pair(0.75, 60))
        plain = pm.sample(5000, tune=300, sbfa={"sweeps": 10}, **QUIET).posterior
        only = pm.sample(2000, sbfa={"sweeps": 10, "identified_only": True}, **QUIET).posterior
    share = plain["fa_identified"].mean().item()
    assert 0.05 < share < 0.5
    assert only["fa_identified"].all()

    for name in ("fa_n_factors", "fa_model_size", "fa_sigma2", "fa_alpha"):
        filtered = plain[name].where(plain["fa_identified"]).mean(["chain", "draw"])
        influence = (plain[name] - filtered) * plain["fa_identified"] / share
        errors = [
            az.mcse(x.astype(float).to_dataset(name="x"))["x"] for x in (influence, only[name])
        ]
        difference = filtered - only[name].mean(["chain", "draw"])
        assert (abs(difference) < 4 * np.hypot(*errors)).all(), name


def test_identified_only_stops_with_advice_if_no_identified_state_is_in_reach():
    with pm.Model():
        sbfa.FactorModel("fa", with_a_pair(0.8, 200))
        # A confirmatory pattern whose second factor has two loadings.
        pattern = np.zeros((7, 3), np.int8)
        pattern[:4, 0] = pattern[5:, 1] = 1
        confirmatory = pm.observe(pm.modelcontext(None), {"fa_indicators": pattern})
    with confirmatory, pytest.raises(RuntimeError, match="Sample without identified_only"):
        pm.sample(5, tune=5, sbfa={"identified_only": True}, **QUIET)
