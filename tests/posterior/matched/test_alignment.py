import arviz as az
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import pymc_sbfa as sbfa
from tests.posterior import synthetic as syn

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def test_a_small_loading_at_the_top_changes_neither_the_place_nor_the_sign():
    flipped = syn.pattern({0: 0.05} | {i: -x for i, x in syn.LAST.items()}, syn.MIDDLE)
    plain = syn.pattern(syn.MIDDLE, syn.LAST)
    idata = syn.make_result([[plain, flipped, plain, syn.pattern(syn.MIDDLE)]])
    aligned = sbfa.align(idata)
    assert type(aligned) is type(idata)
    loadings, present = aligned.posterior["fa_loadings"], aligned.posterior["fa_present"]
    assert list(loadings["fa_factor"].values) == ["d", "g"]
    assert_allclose(loadings.sel(fa_factor="g", fa_variable="g"), [[0.9, 0.9, 0.9, 0]])
    assert_allclose(loadings.sel(fa_factor="g", fa_variable="a"), [[0, -0.05, 0, 0]])
    assert present.dtype == bool
    assert_array_equal(present.sel(fa_factor="g"), [[True, True, True, False]])


def test_a_pair_is_no_factor_and_adds_to_the_residual_variances():
    aligned = sbfa.align(syn.noisy_result(syn.UNIDENTIFIED)).posterior
    assert list(aligned["fa_factor"].values) == ["a"]
    assert aligned["fa_usable"].all()
    means = aligned["fa_residual_variance"].mean(["chain", "draw"])
    assert_allclose(means, [0.5, 0.5, 0.5, 0.75, 0.75, 0.5, 0.5, 0.5, 0.5], atol=0.01)


def test_an_aligned_result_is_not_post_processed_again():
    with pytest.raises(ValueError, match="result of align"):
        sbfa.summary(sbfa.align(syn.mixed_result()))


def test_arviz_takes_the_aligned_result_and_so_does_netcdf(tmp_path):
    aligned = sbfa.align(syn.noisy_result(syn.ONE, syn.UNIDENTIFIED, syn.TWO, n_draws=30))
    aligned.to_netcdf(tmp_path / "aligned.nc")
    saved = az.from_netcdf(tmp_path / "aligned.nc")
    with np.errstate(all="ignore"):  # The structural zeros have no R-hat.
        table = az.summary(saved)
    assert float(table.loc["fa_loadings[a, a]", "mean"]) == pytest.approx(0.8, abs=0.03)
