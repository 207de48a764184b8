"""Results saved under either generation of PyMC open under both, and keep their values."""

from pathlib import Path

import arviz as az
import matplotlib.figure
import pandas as pd
import pytest

import pymc_sbfa as sbfa


@pytest.mark.parametrize("name", ["format1_pymc5.nc", "format1_pymc6.nc"])
def test_a_stored_result_keeps_its_answers(name):
    idata = az.from_netcdf(Path(__file__).with_name(name))
    fit = sbfa.summary(idata)
    assert (fit.n_factors, fit.pivots) == (2, ("USD", "AUD"))
    assert fit.identified_share == pytest.approx(74 / 80)
    assert fit.pivots_probability == pytest.approx(71 / 74)
    assert fit.model_size == pytest.approx(866 / 74)
    assert fit.loadings.to_numpy().sum() == pytest.approx(6.404692)
    assert sbfa.posterior.implied_covariance(idata).to_numpy().trace() == pytest.approx(56.16905)
    assert sbfa.identify(idata).posterior["fa_loadings"].shape == (2, 34, 7, 2)
    assert sbfa.factor_scores(idata).shape == (2, 34, 60, 2)
    assert list(sbfa.impute(idata).get_index("fa_missing")) == [(pd.Timestamp("2009-04-30"), "PLN")]
    axes = sbfa.plots.loadings(idata, ax=matplotlib.figure.Figure().subplots())
    assert axes.get_yticklabels()[0].get_text() == "USD"
