import logging

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from pymc_sbfa import posterior
from pymc_sbfa.compat import get_groups
from pymc_sbfa.posterior import identify, select_factors
from tests.posterior import synthetic as syn

pytestmark = pytest.mark.filterwarnings("error:The chains disagree")


def serials(idata):
    return idata.sample_stats["serial"].values.tolist()


def test_keeps_equally_many_identified_draws_per_chain(caplog):
    idata = syn.mixed_result()
    with caplog.at_level(logging.INFO, "pymc"):
        glt = identify(idata)
    assert type(glt) is type(idata)
    assert serials(glt) == [[0, 2], [6, 8]]
    expected = np.array([[syn.TWO, syn.TWO_CROSSED], [syn.TWO_CROSSED, syn.TWO]])[..., :2]
    assert_array_equal(glt.posterior["fa_loadings"], expected)
    assert_array_equal(glt.posterior["fa_indicators"], expected != 0)
    assert (glt.posterior["fa_pivots"] == [0, 6]).all()
    assert glt.posterior.attrs["fa_kept_share"] == 0.4
    assert "Kept 4 of 10 draws (40.0%) with the pivots (a, g)" in caplog.text


def test_changes_nothing_in_its_argument_and_can_be_repeated():
    idata = syn.mixed_result()
    once = identify(idata)
    for group, data in get_groups(syn.mixed_result()).items():
        assert get_groups(idata)[group].identical(data)
    for group, data in get_groups(identify(once)).items():
        assert get_groups(once)[group].identical(data)


@pytest.mark.parametrize(
    "pivots", [["a", "d", "g"], (6, 0, 3), np.array([0, 3, 6]), pd.Index(list("adg")), {"a", 3, 6}]
)
def test_pivots_by_label_or_position(pivots):
    assert serials(identify(syn.mixed_result(), pivots=pivots)) == [[3], [5]]


def test_integer_labels_are_not_positions():
    idata = syn.make_result([[syn.TWO, syn.ONE]], labels=np.arange(8, -1, -1))
    assert serials(identify(idata, pivots=8)) == [[1]]
    assert serials(identify(idata, pivots=[8, 2])) == [[0]]


@pytest.mark.parametrize(
    ("pivots", "message"),
    [
        (["a", "d"], r"exactly the pivots \(a, d\). The most visited are \(a, g\)"),
        (["a", "z"], "No variable is labelled 'z'"),
        ([0, 9], "from 0 to 8, not 9"),
        (["a", 0], "repeats one"),
    ],
)
def test_pivots_that_cannot_be_met(pivots, message):
    with pytest.raises(ValueError, match=message):
        identify(syn.mixed_result(), pivots=pivots)


@pytest.mark.parametrize(("loadings", "r"), [(syn.NONE, 0), (syn.ONE, 1)])
def test_no_factor_and_one_factor(loadings, r):
    glt = identify(syn.noisy_result(loadings, n_draws=10))
    assert glt.posterior["fa_loadings"].shape == (2, 10, 9, r)
    assert posterior.summary(glt).n_factors == r


def test_a_chain_that_never_has_the_pivots_is_named():
    idata = syn.make_result([[syn.TWO] * 8, [syn.THREE] * 8, [syn.TWO] * 8])
    with pytest.warns(UserWarning, match=r"chain 1: 0.*Leaving out chains \[1\]") as caught:
        glt = identify(idata)
    assert caught[0].filename == __file__
    assert glt.posterior["chain"].values.tolist() == [0, 2]
    assert "left out chains [1]" in posterior.summary(glt).warnings[0]


def test_a_chain_that_seldom_has_the_pivots_is_kept_but_reported():
    idata = syn.make_result([[syn.TWO] * 100, [syn.TWO] * 30 + [syn.THREE] * 70])
    with pytest.warns(UserWarning, match="chain 0: 100, chain 1: 30"):
        glt = identify(idata)
    assert glt.posterior["fa_identified"].shape == (2, 30)
    assert serials(glt)[0][-1] > 90  # Thinned, not truncated.


def test_other_groups_follow_the_posterior():
    groups = syn.make_groups([[syn.ONE, syn.TWO, syn.THREE, syn.TWO, syn.TWO, syn.TWO]])
    stats = groups["sample_stats"]
    groups |= {
        "posterior": groups["posterior"].isel(draw=[1, 2, 3]),
        "prior": groups["posterior"],
        "log_prior": stats,
        "posterior_predictive": stats.isel(draw=[0, 2]),
    }
    glt = get_groups(identify(syn.container(groups)))
    assert glt["log_prior"]["serial"].values.tolist() == [[1, 3]]
    assert glt["prior"].identical(groups["prior"])
    assert glt["observed_data"].identical(groups["observed_data"])
    assert "posterior_predictive" not in glt


def test_select_factors_follows_a_factor_from_column_to_column():
    groups = syn.make_groups([[syn.TWO, syn.ONE, 2 * syn.THREE, syn.UNIDENTIFIED]])
    scales = np.arange(16.0).reshape(1, 4, 4)
    groups["posterior"]["fa_column_scale"] = (("chain", "draw", "fa_factor"), scales)
    chosen = select_factors(syn.container(groups), "g")
    column = syn.TWO[:, 1]
    assert_array_equal(chosen.posterior["fa_loadings"][0, ..., 0], [column, 2 * column])
    assert chosen.posterior["fa_column_scale"].values.tolist() == [[[1], [10]]]
    assert_array_equal(posterior.mean_loadings(chosen)["g"], (column + 2 * column) / 2)
    assert serials(select_factors(syn.container(groups), 6, n_factors=3)) == [[2]]
    with pytest.raises(ValueError, match="needs all the factors"):
        posterior.implied_covariance(chosen)


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_arviz_tabulates_the_free_loadings_without_nan():
    table = az.summary(posterior.free_loadings(syn.noisy_result(syn.TWO)), round_to="none")
    assert table.index[1] == "fa_loadings[b on a]"
    assert not table.isna().any(axis=None)
    assert table["mean"].tolist() == pytest.approx([0.8, 0.6, -0.5, 0.9, -0.4, 0.5], abs=0.01)


@pytest.mark.filterwarnings("ignore::RuntimeWarning", "ignore:Your data appears")
def test_arviz_takes_the_whole_identified_result():
    glt = identify(syn.noisy_result(syn.pattern(syn.FIRST, m=3, k=1), n_draws=50))
    assert az.summary(glt, round_to="none").loc["fa_n_spurious", "mean"] == 0
    for plot in (az.plot_trace, az.plot_rank, az.plot_forest):
        plot(glt)
        assert any(ax.has_data() for ax in plt.gcf().axes)
        plt.close("all")
