import itertools

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import same_color
from matplotlib.text import Text
from numpy.testing import assert_allclose, assert_array_equal

from pymc_sbfa import plots, posterior
from tests.posterior import synthetic as syn

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")

# The first is invalid mathematics, so drawing fails wherever it is not taken as text.
AWKWARD = ["$x_^$", "US$ and A$", "<b>x</b>", "Größe", "_u", "50%", "$a$", "h", "i"]


def tick_labels(axis):
    return [label.get_text() for label in axis.get_ticklabels()]


def image(ax):
    return ax.images[0].get_array().filled(np.nan)


@pytest.mark.parametrize("name", plots.__all__)
@pytest.mark.parametrize("loadings", [syn.NONE, syn.ONE, syn.TWO], ids=["r=0", "r=1", "r=2"])
def test_draws_on_the_given_axes_with_labels_as_text(name, loadings):
    figure, ax = plt.subplots(3 if name == "traces" else 1)
    idata = syn.noisy_result(loadings, n_draws=10, labels=AWKWARD)
    assert getattr(plots, name)(idata, ax=ax) is ax
    assert plt.get_fignums() == [figure.number]
    figure.draw_without_rendering()
    assert not any(
        "$" in text.get_text() and text.get_parse_math() for text in figure.findobj(Text)
    )
    assert all(
        panel.has_data() or panel.texts[0].get_text() == "No factors" for panel in np.ravel(ax)
    )


def test_n_factors_beside_its_prior():
    groups = syn.make_groups([[syn.TWO, syn.TWO, syn.TWO, syn.ONE]])
    assert len(plots.n_factors(syn.container(groups)).containers) == 1
    groups["prior"] = syn.make_groups([[syn.NONE, syn.THREE]])["posterior"]
    bars = plots.n_factors(syn.container(groups)).containers
    assert {bar.get_label(): bar.datavalues.tolist() for bar in bars} == {
        "posterior": [0, 0.25, 0.75, 0, 0],
        "prior": [0.5, 0, 0, 0.5, 0],
    }


def test_traces_show_every_draw_of_every_chain():
    factors, spurious, size = plots.traces(syn.mixed_result())
    paths = [[line.get_ydata().round().tolist() for line in ax.lines] for ax in (factors, size)]
    assert paths == [[[2, 2, 2, 3, 2], [3, 2, 1, 2, 2]], [[6, 5, 7, 9, 6], [9, 7, 3, 6, 5]]]
    with pytest.raises(ValueError, match="three axes"):
        plots.traces(syn.mixed_result(), ax=spurious)


def test_loadings_leave_zeros_blank_and_mark_pivots():
    idata = syn.make_result([[syn.TWO, syn.TWO, syn.TWO_CROSSED]], labels=AWKWARD)
    ax = plots.loadings(idata)
    expected = np.where(syn.TWO == 0, np.nan, syn.TWO)[:, :2]
    assert_allclose(image(ax), expected)
    assert ax.images[0].get_clim() == pytest.approx((-0.9, 0.9))
    assert ax.collections[0].get_offsets().tolist() == [[0, 0], [1, 6]]
    assert (tick_labels(ax.xaxis), tick_labels(ax.yaxis)) == (["$x_^$", "$a$"], AWKWARD)
    expected[4, 0] = 0.1
    assert_allclose(image(plots.loadings(idata, min_inclusion=0)), expected)
    assert image(plots.inclusion_probabilities(idata))[4, 0] == 1 / 3


@pytest.mark.parametrize("name", ["communalities", "pivot_probabilities"])
def test_bars_by_variable(name):
    ax = getattr(plots, name)(syn.mixed_result())
    assert_array_equal(ax.containers[0].datavalues, getattr(posterior, name)(syn.mixed_result()))
    assert tick_labels(ax.yaxis) == syn.LABELS


def test_correlations():
    idata = syn.make_result([[syn.TWO]])
    expected = posterior.implied_correlation(idata, without="a")
    assert_array_equal(image(plots.correlation(idata, without="a")), expected)
    pairs = posterior.correlation_check(idata, random_seed=0)
    residual = image(plots.residual_correlation(idata, random_seed=0))
    observed, replicated, _ = pairs.loc["b", "h"]
    assert residual[1, 7] == residual[7, 1] == observed - replicated
    _, within, outside = plots.correlation_check(idata, random_seed=0).lines
    extreme = pairs["p_value"].isin([0, 1])
    assert extreme.any()
    assert_array_equal(outside.get_xydata(), pairs.loc[extreme, ["replicated", "observed"]])
    assert len(within.get_xdata()) == (~extreme).sum()


def test_scores_of_a_pair_in_the_order_asked_for_and_of_one_factor_over_time():
    factors = np.array([[1.0, -2], [3, 4], [0, 1]])
    days = pd.date_range("2020-01-01", periods=3)
    frame = pd.DataFrame(factors @ syn.TWO[:, :2].T, days, syn.LABELS)
    idata = syn.make_result([[syn.TWO] * 4], sigma2=1e-10)
    ax = plots.scores(idata, frame, factors=["g", "a"], random_seed=0)
    assert_allclose(ax.lines[0].get_xydata(), factors[:, ::-1], atol=1e-3)
    assert ax.get_xlabel().endswith("led by g")
    (line,) = plots.scores(idata, frame, factors="g", random_seed=0).lines
    assert_array_equal(line.get_xdata(), days)
    assert_allclose(line.get_ydata(), factors[:, 1], atol=1e-3)
    with pytest.raises(ValueError, match="one factor or two"):
        plots.scores(idata, factors=[0, 3, 6])


@pytest.mark.parametrize("name", ["loadings", "communalities", "correlation"])
@pytest.mark.parametrize("m", [63, 1000])
def test_labels_of_many_variables_are_right_and_do_not_overlap(name, m):
    columns = [dict.fromkeys(range(4 * j, 4 * j + 4), 0.7) for j in range(15)]
    ax = getattr(plots, name)(syn.make_result([[syn.pattern(*columns, m=m, k=15)]]))
    ax.figure.draw_without_rendering()
    assert tick_labels(ax.yaxis) == [f"v{int(tick)}" for tick in ax.get_yticks()]
    assert len(ax.get_yticks()) >= (63 if m == 63 else 20)
    for axis in (ax.xaxis, ax.yaxis):
        boxes = [label.get_window_extent() for label in axis.get_ticklabels()]
        assert not any(first.overlaps(second) for first, second in itertools.pairwise(boxes))


def test_of_many_variables_only_the_pivots_are_shown():
    idata = syn.make_result([[syn.pattern(syn.FIRST, {90: 1, 91: 1, 92: 1}, m=100)]])
    assert tick_labels(plots.pivot_probabilities(idata).yaxis) == ["v0", "v90"]


def test_follows_the_users_style_and_leaves_it_alone():
    with plt.rc_context({"axes.prop_cycle": plt.cycler(color=["teal"]), "figure.figsize": (3, 2)}):
        before = dict(plt.rcParams)
        ax = plots.n_factors(syn.mixed_result())
        assert dict(plt.rcParams) | {"backend": None} == before | {"backend": None}
    assert same_color(ax.patches[0].get_facecolor(), "teal")
    assert ax.figure.get_size_inches().tolist() == [3, 2]
