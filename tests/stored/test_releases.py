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


#: By file and model: the matched factors, the sum of their loadings, and that of the covariance.
FORMAT_2 = {
    ("pymc5", "fa"): (["THB", "AUD"], 5.136171, 214.183623),
    ("pymc5", "ordinal"): (["THB", "AUD"], 5.006477, 24.581028),
    ("pymc5", "heavy"): (["USD", "AUD"], 7.014521, 189.057733),
    ("pymc5", "matrix"): (["PHP", "AUD"], 5.171834, 24.761146),
    ("pymc6", "fa"): (["THB", "AUD"], 5.024465, 212.188222),
    ("pymc6", "ordinal"): (["THB", "AUD"], 4.998308, 24.166695),
    ("pymc6", "heavy"): (["CNY", "AUD"], 7.056343, 187.312939),
    ("pymc6", "matrix"): (["PHP", "AUD"], 5.191695, 24.705498),
}


@pytest.mark.parametrize(("generation", "name"), FORMAT_2)
def test_a_stored_result_of_format_2_keeps_its_answers(generation, name):
    idata = az.from_netcdf(Path(__file__).with_name(f"format2_{generation}.nc"))
    factors, loadings, covariance = FORMAT_2[generation, name]
    fit = sbfa.summary(idata, name=name)
    assert list(fit.factor_loadings.columns) == factors
    assert fit.factor_loadings.to_numpy().sum() == pytest.approx(loadings)
    implied = sbfa.posterior.implied_covariance(idata, name=name)
    assert implied.to_numpy().sum() == pytest.approx(covariance)
    if name == "fa":
        assert fit.pivots == ("PLN", "AUD")  # In the order that the model was given.
    if name != "matrix":
        assert sbfa.impute(idata, name=name).shape == (2, 40, 1)
        assert sbfa.factor_scores(idata, name=name, matched=True).shape == (2, 40, 60, 2)


#: By model: the matched factors, the sum of their loadings, and that of their correlations.
FORMAT_3 = {
    "fa": (["visual", "verbal", "speed"], 6.796080, 4.853490),
    "ordinal": (["word_meaning", "straight_curved_capitals"], 5.216539, 2.473523),
    "ridge": (["paragraph_comprehension", "straight_curved_capitals"], 4.907116, 0.0),
    "matrix": (["paragraph_comprehension", "lozenges", "counting_dots"], 6.685895, 4.766123),
}


@pytest.mark.parametrize("name", FORMAT_3)
@pytest.mark.parametrize("generation", ["pymc5", "pymc6"])
def test_a_stored_result_of_format_3_keeps_its_answers(generation, name):
    idata = az.from_netcdf(Path(__file__).with_name(f"format3_{generation}.nc"))
    factors, loadings, correlations = FORMAT_3[name]
    fit = sbfa.summary(idata, name=name)
    assert list(fit.factor_loadings.columns) == factors
    assert fit.factor_loadings.to_numpy().sum() == pytest.approx(loadings)
    assert fit.factor_correlations.to_numpy().sum() == pytest.approx(correlations)
    if name == "fa":
        effects = sbfa.posterior.factor_effects(idata, name=name)
        assert effects.loc["half: second", "mean"].sum() == pytest.approx(0.331641)
        assert sbfa.impute(idata, name=name).shape == (2, 40, 1)
        assert sbfa.factor_scores(idata, name=name).shape == (2, 40, 101, 3)
