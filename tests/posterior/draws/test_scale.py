"""What the covariates or a mean explain changes no standardised quantity."""

import numpy as np
import pandas as pd
import pytest

import pymc_sbfa as sbfa
from pymc_sbfa import posterior
from tests.posterior import synthetic as syn

LOADINGS = 0.8 * (syn.THREE != 0)
AGE = pd.DataFrame({"age": np.linspace(6, 16, 20)})


def adjusted(left, by="covariates", scale=2.0, ridge=0.0):
    """Loadings of 0.8 at equal age, which leaves a share `left` of each standard deviation."""
    options = {"sigma2": 0.36 * left**2 + ridge, "scale": scale, "ridge": ridge}
    if by == "mu":
        options["mu"] = AGE.to_numpy() * np.ones(9)
    groups = syn.make_groups([[left * LOADINGS] * 4], **options)
    syn.add_correlation(groups, np.eye(3), names="xyz")
    if by == "covariates":
        syn.add_covariates(groups, AGE, 1.0, left * 0.4 * np.eye(9, 1))
    return syn.container(groups)


@pytest.mark.parametrize("options", [{}, {"by": "mu"}, {"ridge": 0.1}], ids=str)
def test_loadings_and_explained_shares_have_one_scale(options):
    idata = adjusted(0.3, **options)
    fit = sbfa.summary(idata)
    np.testing.assert_allclose(fit.explained, 0.64)
    aligned = sbfa.align(idata).posterior
    tables = (
        fit.factor_loadings,
        fit.loadings,
        posterior.structure_matrix(idata),
        posterior.loadings_table(idata, sort=False).upper,
        aligned["fa_loadings"][0, 0],
    )
    for table in tables:
        np.testing.assert_allclose(table, LOADINGS[:, :3])
    np.testing.assert_allclose(aligned["fa_residual_variance"], 0.36)
    assert "one factor too" not in str(fit.warnings)
    np.testing.assert_allclose(np.diag(posterior.implied_covariance(idata)), (2 * 0.3) ** 2)


def test_direct_effects_are_on_the_scale_of_the_loadings():
    effect = posterior.direct_effects(adjusted(0.3)).loc[("age", "a"), "mean"]
    assert effect == pytest.approx(0.4 / AGE["age"].std(ddof=0))


def test_data_that_were_not_standardised_keep_their_units():
    fit = sbfa.summary(adjusted(0.3, scale=1.0))
    np.testing.assert_allclose(fit.factor_loadings, 0.3 * LOADINGS[:, :3])
    assert "one factor too" not in str(fit.warnings)
