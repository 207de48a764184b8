"""What format 3 changes for independent factors: each is judged on its own, and the ridge."""

import re

import numpy as np
import pytest

import pymc_sbfa as sbfa
from pymc_sbfa.posterior.draws.result import read_result
from tests.posterior import synthetic as syn

CORNER = syn.pattern(syn.FIRST, {1: 0.5, 2: 0.5}, syn.LAST)


def test_a_corner_that_fails_voids_no_draw():
    fit = sbfa.summary(syn.noisy_result(CORNER, format_version=3))
    assert (fit.usable_share, fit.identified_share, fit.warnings) == (1, 0, ())
    assert list(fit.factors.index) == ["g"]
    assert fit.pairs.empty
    np.testing.assert_allclose(fit.explained[:3], 0, atol=1e-12)
    assert re.search("Not identified +further factors among a, b, c,", str(fit))
    assert sbfa.summary(syn.noisy_result(CORNER, format_version=2)).usable_share == 0


def test_a_factor_rests_on_the_draws_that_identify_it():
    idata = syn.make_result([[syn.TWO, syn.TWO, syn.TWO, 2 * CORNER]], format_version=3)
    fit, aligned = sbfa.summary(idata), sbfa.align(idata).posterior.sel(fa_factor="a")
    assert fit.factors["presence"].to_dict() == {"g": 1, "a": 0.75}
    assert fit.usable_share == (1 + 0.75) / 2
    assert "Usable draws       88%" in str(fit)
    assert fit.factor_loadings.loc["a", "a"] == pytest.approx(0.8)
    assert fit.factor_loadings.loc["g", "g"] == pytest.approx(0.9 * 5 / 4)
    assert list(aligned["fa_present"][0]) == [True, True, True, False]
    assert not aligned["fa_loadings"][0, 3].any()


def test_a_draw_with_no_identified_factor_is_not_one_without_factors():
    result = read_result(syn.make_result([[syn.UNUSABLE, syn.NONE]], format_version=3), None)
    assert result.usable.tolist() == [[False, True]]


@pytest.mark.parametrize("likelihood", [0, 2])
def test_a_ridge_is_taken_out_of_what_is_reported(likelihood):
    plain, ridged = (
        read_result(
            syn.make_result([[syn.TWO]], sigma2=0.5 + a, ridge=a, likelihood=likelihood), None
        )
        for a in (0.0, 0.25)
    )
    for quantity in ("sigma2", "variances", "explained"):
        np.testing.assert_allclose(getattr(ridged, quantity), getattr(plain, quantity), atol=1e-12)
    np.testing.assert_allclose(ridged.matching.mean, plain.matching.mean, atol=1e-12)
    assert (ridged.raw.sigma2 == 0.75).all()


def test_a_variance_below_the_ridge_stays_positive_and_raises_no_alarm():
    idata = syn.noisy_result(syn.TWO, sigma2=np.where(syn.TWO.any(axis=1), 0.2, 0.75), ridge=0.25)
    fit = sbfa.summary(idata)
    assert (read_result(idata, None).sigma2 > 0).all()
    assert fit.explained["a"] == pytest.approx(0.995, abs=1e-3)
    assert fit.warnings == ()


def test_names_that_an_old_format_left_to_the_user_are_kept_and_not_read():
    groups = syn.noisy_groups(syn.TWO, format_version=2)
    plain = sbfa.summary(syn.container(groups))
    groups["constant_data"] = groups["constant_data"].assign(fa_ridge=0.25, fa_constraints=1)
    idata = syn.container(groups)
    assert str(sbfa.summary(idata)) == str(plain)
    assert set(sbfa.align(idata).constant_data) == set(groups["constant_data"])
