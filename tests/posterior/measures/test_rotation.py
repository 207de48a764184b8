import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from pymc_sbfa import posterior
from tests.posterior import synthetic as syn
from tests.posterior.from_r import R, fitted, lavaan_result, like, point_result

METHODS = ["varimax", "promax", "oblimin", "geomin"]

pytestmark = pytest.mark.filterwarnings("ignore:This rotation shrinks")


@pytest.mark.parametrize(
    ("method", "normalize"),
    [(method, True) for method in METHODS] + [(m, False) for m in METHODS if m != "promax"],
)
def test_equals_gparotation_and_psych(method, normalize):
    # Each draw is another rotation of one solution, in other units.
    rng = np.random.default_rng(0)
    units = rng.uniform(0.5, 20, 24)
    draws = units[:, None] * R["unrotated"] @ np.linalg.qr(rng.normal(size=(1, 6, 4, 4))).Q
    idata = syn.make_result(draws, sigma2=units**2 * (1 - (R["unrotated"] ** 2).sum(axis=1)))
    rotated = posterior.rotate(idata, method, 4, normalize=normalize)
    key = f"{method} {str(normalize).upper()}"
    loadings, correlations = like(R[f"{key} loadings"], rotated.loadings, rotated.correlations)
    # R's promax starts from a varimax that stops at a relative change of 1e-5.
    tolerance = 3e-3 if method == "promax" else 5e-4
    assert_allclose(loadings, R[f"{key} loadings"], atol=tolerance)
    assert_allclose(correlations, R[f"{key} correlations"], atol=tolerance)
    assert_allclose(rotated.loadings_lower, rotated.loadings_upper, atol=5e-4)


def test_variance_shares_equal_psychs():
    idata = point_result(R["bfi loadings"] @ np.linalg.cholesky(R["bfi correlations"]))
    shares = posterior.rotate(idata, "oblimin").variance_share
    assert_allclose(shares["mean"], R["bfi shares"], atol=2e-4)


def test_fewer_dimensions_are_those_of_maximum_likelihood():
    loadings = R["bfi loadings"] @ np.linalg.cholesky(R["bfi correlations"])
    implied = loadings @ loadings.T + np.diag(1 - (loadings**2).sum(axis=1))
    kept = posterior.rotate(point_result(loadings), "varimax", 4).loadings.to_numpy()
    reduced = kept @ kept.T + np.diag(1 - (kept**2).sum(axis=1))
    # The likelihood equations, which the leading eigenvectors alone miss by 0.02.
    assert_allclose(implied @ np.linalg.solve(reduced, kept), kept, atol=3e-3)


@pytest.mark.parametrize("method", METHODS)
def test_pairs_are_left_out_and_the_common_covariance_is_kept(method):
    rotated = posterior.rotate(lavaan_result(), method)
    common = rotated.loadings @ rotated.correlations @ rotated.loadings.T
    assert_allclose(common, R["cfa loadings"] @ R["cfa loadings"].T, atol=1e-6)
    assert rotated.variance_share["mean"].is_monotonic_decreasing


@pytest.mark.parametrize("method", METHODS)
def test_intervals_are_those_of_the_draws_where_the_structure_is_simple(method, small_blocks):
    groups = syn.noisy_groups(syn.TWO, n_draws=10)
    draws = groups["posterior"]["fa_loadings"]
    draws = draws / np.sqrt((draws**2).sum("fa_factor") + groups["posterior"]["fa_sigma2"])
    rotated = posterior.rotate(syn.container(groups), method, prob=0.8)
    assert rotated.loadings.index.tolist() == syn.LABELS
    bounds = draws[..., :2].quantile([0.1, 0.9], ["chain", "draw"])
    assert_allclose(rotated.loadings_lower[["a", "g"]], bounds[0], atol=1e-3)
    assert_allclose(rotated.loadings_upper[["a", "g"]], bounds[1], atol=1e-3)
    assert_allclose(rotated.correlations_upper, np.eye(2), atol=1e-3)


@pytest.mark.parametrize("method", METHODS)
def test_no_factor_and_one(method):
    none = posterior.rotate(syn.make_result([[syn.NONE]]), method)
    assert (none.loadings.shape, none.correlations_lower.shape) == ((9, 0), (0, 0))
    assert repr(none) == "No factors to rotate."
    one = posterior.rotate(point_result(syn.ONE), method)
    assert_allclose(one.loadings["a"], syn.ONE[:, 0])
    assert_array_equal(one.correlations, [[1]])


@pytest.mark.filterwarnings("error")
def test_only_correlations_that_the_model_lacks_draw_a_warning():
    independent = syn.make_result([[syn.TWO]])
    with pytest.warns(UserWarning, match=r"shrinks .* correlated=2\)"):
        posterior.rotate(independent, "promax")
    posterior.rotate(independent, "varimax")
    posterior.rotate(independent, "oblimin", 1)


@pytest.mark.filterwarnings("error")
def test_correlated_factors_of_simple_structure_come_back_without_their_cluster():
    loadings = syn.pattern(syn.FIRST, syn.MIDDLE, syn.LAST, {1: 0.3, 4: 0.3, 7: 0.3})
    groups = syn.make_groups([[loadings]], sigma2=1 - (loadings**2).sum(axis=1))
    rotated = posterior.rotate(syn.container(syn.add_correlation(groups, syn.PHI)), "oblimin")
    found = like(loadings[:, :3], rotated.loadings, rotated.correlations)
    assert_allclose(found[0], loadings[:, :3], atol=1e-3)
    assert_allclose(found[1], syn.PHI, atol=1e-3)


def test_draws_with_too_few_factors_are_left_out():
    idata = syn.make_result([[syn.TWO, syn.TWO, syn.THREE]])
    assert posterior.rotate(idata, "oblimin").loadings.shape == (9, 2)
    with pytest.warns(UserWarning, match="Only 1 draws"):
        assert posterior.rotate(idata, "oblimin", 3).n_draws == 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "quartimax"}, "one of 'varimax'"),
        ({"n_factors": 3}, "at most 2"),
        ({"n_factors": 1.5}, "whole number"),
        ({"prob": 90}, "between 0 and 1"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ValueError, match=message):
        posterior.rotate(syn.make_result([[syn.TWO]]), **{"method": "geomin"} | options)


def test_the_big_five_are_psychs(shared_data):
    rotated = posterior.rotate(fitted(shared_data / "bfi.csv", 25, 0.03), "oblimin", n_factors=5)
    loadings, correlations = like(R["bfi loadings"], rotated.loadings, rotated.correlations)
    assert np.sqrt(np.mean((loadings - R["bfi loadings"]) ** 2)) < 0.06
    assert np.abs(correlations - R["bfi correlations"]).max() < 0.1
    assert sorted(label[0] for label in rotated.loadings) == list("ACENO")
