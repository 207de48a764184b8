"""Results with correlated factors: their matching, their summary and their pivot view."""

import re

import numpy as np
import pytest

import pymc_sbfa as sbfa
from pymc_sbfa import posterior
from tests.posterior import synthetic as syn

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

TRAITS = [
    {0: 0.9, 3: 0.8, 4: 0.8, 5: -0.7, 6: 0.3},
    {1: 0.6, 6: -0.8, 7: -0.6, 8: -0.6},
    {2: 0.6, 9: 0.5, 10: 0.5, 11: 0.4},
]
PLAIN = syn.pattern(*TRAITS, m=12, k=5)
RICH = syn.pattern(*TRAITS, {3: 0.3, 7: 0.4, 9: 0.35}, {4: 0.3, 10: 0.3}, m=12, k=5)
# The second trait is named after v6, whose loading is stored as negative.
NAMES, SIGNS = ["v0", "v6", "v2"], np.array([1, -1, 1])


def flipped(groups):
    """Give every draw's correlated columns signs of their own."""
    rng, draws = np.random.default_rng(0), groups["posterior"]
    signs = rng.choice([-1, 1], (*draws["fa_identified"].shape, 1, 3))
    draws["fa_loadings"].values[..., :3] *= signs
    draws["fa_correlation"].values[:] *= signs * signs.mT
    return syn.container(groups)


def test_correlations_follow_their_factors_through_flips():
    groups = syn.traits_groups(RICH, n_draws=40)
    phi = groups["posterior"]["fa_correlation"].to_numpy() * np.outer(SIGNS, SIGNS)
    loadings = groups["posterior"]["fa_loadings"].to_numpy()[..., :3] * SIGNS
    idata = flipped(groups)
    aligned, fit = sbfa.align(idata).posterior, sbfa.summary(idata)
    np.testing.assert_allclose(aligned["fa_correlation"], phi)
    np.testing.assert_allclose(aligned["fa_loadings"][..., :3], loadings)
    assert list(aligned["fa_factor"]) == [*NAMES, "v7"]
    assert list(aligned["fa_correlated"]) == list(aligned["fa_correlated_bis"]) == NAMES
    np.testing.assert_allclose(fit.factor_correlations.loc[NAMES, NAMES], phi.mean(axis=(0, 1)))
    assert list(fit.factor_loadings) == list(fit.factors.index) == NAMES


@pytest.mark.parametrize("names", [None, ["x", "y"]])
def test_close_factors_that_trade_their_variables_keep_their_markers_column_and_sign(names):
    usual = syn.pattern(dict.fromkeys([0, 2, 3, 4], 0.8), dict.fromkeys([1, 5, 6, 7], 0.7), m=8)
    traded = syn.pattern(
        {0: 0.8, 5: 2.0, 6: 2.0, 7: 2.0}, {1: 0.7, 2: 0.8, 3: 0.8, 5: -1.3, 6: -1.3, 7: -1.3}, m=8
    )
    draws = [[usual] * 9 + [traded]] * 2
    phi = [[1, 0.96], [0.96, 1]]
    groups = syn.add_correlation(syn.make_groups(draws), phi, names=names)
    aligned = sbfa.align(syn.container(groups)).posterior
    np.testing.assert_allclose(aligned["fa_correlation"][..., 0, 1], 0.96)
    np.testing.assert_allclose(aligned["fa_loadings"], np.array(draws)[..., :2])


def test_a_marker_that_hardly_loads_gives_no_sign_and_is_named():
    groups = syn.traits_groups(PLAIN, names=["x", "y", "z"])
    loadings, phi = (groups["posterior"][key].values for key in ("fa_loadings", "fa_correlation"))
    loadings[..., 2, 2] = np.random.default_rng(0).normal(0.02, 0.05, (2, 200))
    turned = loadings[..., 2, 2] < 0  # As the sampler turns them, to keep the marker positive.
    loadings[turned, :, 2] *= -1
    phi[turned] *= np.outer([1, 1, -1], [1, 1, -1])
    fit = sbfa.summary(syn.container(groups))
    assert fit.factor_loadings.loc["v9", "z"] == pytest.approx(0.5, abs=0.01)
    assert fit.factor_correlations.loc["x", "z"] == pytest.approx(-0.3, abs=0.01)
    (warning,) = fit.warnings
    assert re.search("marker v2 hardly loads on its factor, z.* is v(9|10):", warning)


def test_variances_count_the_correlations_and_leave_out_clusters_and_pairs():
    idata = syn.container(syn.add_correlation(syn.make_groups([[RICH] * 4]), syn.PHI))
    fit, traits = sbfa.summary(idata), RICH[:, :3]
    residual = 0.5 + (RICH[:, 3:] ** 2).sum(axis=1)
    parts = traits * (traits @ syn.PHI)
    parts /= (parts.sum(axis=1) + residual)[:, None]
    for shares in (fit.explained, fit.communalities, posterior.communalities(idata)):
        np.testing.assert_allclose(shares, parts.sum(axis=1))
    np.testing.assert_allclose(fit.factors["variance_share"], parts.mean(axis=0))
    assert fit.pairs["correlation"].to_dict() == pytest.approx({("v4", "v10"): 0.09 / 0.59})
    (cluster,) = fit.clusters.itertuples()
    assert (cluster.variables, cluster.presence) == (("v7", "v9", "v3"), 1)
    assert cluster.loadings == pytest.approx((0.4, 0.35, 0.3))


def test_the_page_has_intervals_clusters_and_the_runner_up():
    fit = sbfa.summary(syn.traits_result(RICH, PLAIN, weights=[0.8, 0.2], runner_up=4))
    assert fit.warnings == ()
    assert re.search(r"\nv2 +-0\.30 +-0\.20\n +-0\.33 to -0\.27 +-0\.23 to -0\.17\n", str(fit))
    assert re.search(r"v7 0\.40, v9 0\.35, v3 0\.30 +0\.[78]\d +yes", str(fit))
    assert re.search(r"Runner-up +4.*correlated=4", str(fit), re.DOTALL)


def test_many_correlations_are_listed_by_size():
    traits = [dict.fromkeys(range(3 * j, 3 * j + 3), 0.9 - 0.05 * j) for j in range(9)]
    phi = np.eye(9)
    phi[2, 7] = phi[7, 2] = 0.6
    text = str(sbfa.summary(syn.traits_result(syn.pattern(*traits, m=27, k=9), correlation=phi)))
    assert re.search(r"90% interval\nv[678] +v2[123] +0\.60 ", text)
    assert "15 of 36; .factor_correlations" in text


def test_given_names_keep_their_order_and_their_markers_sign():
    groups = syn.traits_groups(PLAIN[:, [2, 1, 0, 3]], names=["<c>", "v0", "a"], n_draws=20)
    idata = flipped(groups)
    idata.posterior["fa_pivots"].values[..., :3] = [2, 1, 0]
    fit = sbfa.summary(idata)
    assert list(fit.factor_loadings) == ["<c>", "v0", "a"]
    np.testing.assert_allclose(fit.factor_loadings, PLAIN[:, [2, 1, 0]], atol=0.03)
    np.testing.assert_allclose(fit.factor_correlations, syn.PHI, atol=0.01)
    renamed = sbfa.summary(posterior.name_factors(idata, {"v0": "b"}, reverse="b"))
    assert renamed.factor_correlations.loc["<c>", "b"] == pytest.approx(-0.5, abs=0.01)
    with pytest.raises(ValueError, match="Two factors would be named 'a'"):
        posterior.name_factors(idata, {"v0": "a"})


def test_chains_that_disagree_on_a_correlation_alone_are_caught():
    groups = syn.traits_groups(PLAIN)
    groups["posterior"]["fa_correlation"].values[0, :, [0, 2], [2, 0]] += 0.05
    fit = sbfa.summary(syn.container(groups))
    assert fit.convergence["r_hat"].idxmax() == "correlation[v0 with v2]"
    assert "the correlation of factors v0 and v2" in fit.warnings[0]


def test_a_draw_that_an_oblique_rotation_could_change_is_in_no_table():
    sheared = PLAIN + np.outer(PLAIN[:, 2], [1, 0, 0, 0, 0])
    idata = syn.container(syn.add_correlation(syn.make_groups([[PLAIN, sheared] * 4]), syn.PHI))
    fit = sbfa.summary(idata)
    assert (fit.usable_share, fit.identified_share) == (0.5, 1)
    assert fit.factor_loadings.loc["v9", "v0"] == fit.loadings.loc["v9", "v0"] == 0
    assert sbfa.identify(idata).posterior.sizes["draw"] == 4


def test_without_usable_draws_the_summary_says_why():
    sheared = PLAIN + np.outer(PLAIN[:, 2], [1, 0, 0, 0, 0])
    idata = syn.traits_result(sheared, n_draws=20)
    assert re.search(r"Only 0 of 40.*correlated=2", " ".join(sbfa.summary(idata).warnings))
    with pytest.raises(ValueError, match="load on it and not on the others"):
        sbfa.align(idata)


def test_the_pivot_view_keeps_the_correlated_columns_in_place():
    loadings = PLAIN[:, [2, 0, 1, 3]]
    idata = syn.container(syn.add_correlation(syn.make_groups([[loadings] * 4]), syn.PHI))
    kept = sbfa.identify(idata, pivots=["v0", "v1", "v2"])
    np.testing.assert_allclose(kept.posterior["fa_loadings"][0, 0], loadings[:, :3])
    shares = posterior.factor_communalities(kept).sum(axis=1)
    np.testing.assert_allclose(shares, sbfa.summary(idata).explained)
    with pytest.raises(ValueError, match="cannot be cut apart"):
        posterior.select_factors(idata, "v0")


def test_slab_probabilities_count_the_inferred_loadings():
    tau = posterior.slab_probabilities(syn.traits_result(RICH, n_draws=400), random_seed=0)
    np.testing.assert_allclose(tau.mean(["chain", "draw"]), np.array([6, 5, 5]) / 14, atol=0.02)


def test_a_correlation_fixed_by_an_intervention_is_read_from_the_constants():
    groups = syn.traits_groups(PLAIN, n_draws=10)
    groups["posterior"] = groups["posterior"].drop_vars("fa_correlation")
    with pytest.raises(ValueError, match="lacks fa_correlation"):
        sbfa.summary(syn.container(groups))
    groups["constant_data"]["fa_correlation"] = ("row", "column"), syn.PHI
    fit = sbfa.summary(syn.container(groups))
    np.testing.assert_allclose(fit.factor_correlations, syn.PHI * np.outer(SIGNS, SIGNS))
