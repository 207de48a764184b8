import itertools
import re
from pathlib import Path
from unittest.mock import Mock

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import same_color
from matplotlib.text import Text
from numpy.testing import assert_allclose, assert_array_equal

from pymc_sbfa import plots, posterior
from pymc_sbfa.plots.factors import fewer_variables
from pymc_sbfa.posterior.draws import result
from pymc_sbfa.suitability import factorability
from tests.plots.reading import bars, forest, image, overlap, tick_labels
from tests.posterior import synthetic as syn

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")

# The first is invalid mathematics, so drawing fails wherever it is not taken as text.
AWKWARD = ["$x_^$", "US$ and A$", "<b>x</b>", "Größe", "_u", "50%", "$a$", "h", "i"]


def correlation_of(common):
    """Add the variance that synthetic results leave to each variable, and standardise."""
    deviations = np.sqrt(common.diagonal() + 0.5)
    return (common + 0.5 * np.eye(len(common))) / np.outer(deviations, deviations)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        *itertools.product(
            ["loadings", "inclusion_probabilities", "communalities", "scores"],
            [{"matched": False}, {"matched": True}],
        ),
        *itertools.product(
            [
                "highest_probability_model",
                "loading_intervals",
                "path_diagram",
                "pivot_probabilities",
            ],
            [{}],
        ),
    ],
)
def test_a_figure_of_no_factors_says_so(name, options):
    ax = plt.subplots()[1]
    assert getattr(plots, name)(syn.make_result([[syn.NONE] * 2]), ax=ax, **options) is ax
    assert [text.get_text() for text in ax.texts] == ["No factors"]


@pytest.mark.parametrize("name", ["communalities", "correlation", "correlation_check", "scores"])
def test_a_figure_parses_and_matches_once(name, monkeypatch):
    spies = {key: Mock(wraps=getattr(result, key)) for key in ("check_layout", "match_factors")}
    for key, spy in spies.items():
        monkeypatch.setattr(result, key, spy)
    options = {"correlation": {"grouped": True}, "correlation_check": {}}.get(
        name, {"matched": True}
    )
    getattr(plots, name)(syn.make_result([[syn.TWO] * 2]), **options)
    assert [spy.call_count for spy in spies.values()] == [1, name in ("correlation", "scores")]


def test_names_are_carried_into_the_figures_as_text():
    idata = posterior.name_factors(syn.make_result([[syn.TWO] * 2]), {"g": "$x_^$ <b>"})
    for name in (
        "loadings",
        "inclusion_probabilities",
        "loading_intervals",
        "path_diagram",
        "scores",
    ):
        figure = getattr(plots, name)(idata).figure
        figure.draw_without_rendering()
        assert any("$x_^$ <b>" in text.get_text() for text in figure.findobj(Text)), name
    assert tick_labels(plots.loadings(idata, pivots=["a", "g"]).xaxis) == ["a", "g"]
    with pytest.raises(ValueError, match="no pivots"):
        plots.loadings(idata, pivots=["a", "g"], matched=True)


def test_matched_and_rotated_loadings_are_grouped_by_factor():
    loadings = syn.pattern({0: 0.5, 2: 0.9, 4: -0.7}, {1: 0.4, 3: 0.6, 5: 0.5}, m=6)
    idata = syn.make_result([[loadings]], labels=list("abcdef"))
    ax = plots.loadings(idata, matched=True)
    assert (tick_labels(ax.xaxis), tick_labels(ax.yaxis)) == (["c", "d"], list("ceadfb"))
    assert [text.get_text() for text in ax.texts] == [".90", "−.70", ".50", ".60", ".50", ".40"]
    assert tick_labels(plots.loadings(posterior.rotate(idata, "varimax")).yaxis) == list("ceadfb")


def test_many_variables_are_grouped_by_sign_too():
    column = {i: (-1) ** i * (0.9 - i / 1000) for i in range(100)}
    idata = syn.make_result([[syn.pattern(column, m=100)]])
    signs = np.repeat([1, -1], 50)
    assert_array_equal(np.sign(image(plots.loadings(idata, matched=True))[:, 0]), signs)
    assert_array_equal(np.sign(image(plots.correlation(idata, grouped=True))[0]), signs)


def test_without_identified_draws_a_pair_is_no_factor():
    idata = syn.make_result([[syn.UNIDENTIFIED]])
    assert plots.n_factors(idata).containers[0].datavalues.tolist() == [0, 1, 0, 0, 0]
    assert plots.communalities(idata).containers[0].datavalues[3] == 0
    assert tick_labels(plots.loadings(idata).xaxis) == ["a"]


def test_numbers_are_written_only_where_they_fit():
    idata = syn.make_result([[syn.THREE]])
    ax = plots.correlation(idata)
    ax.figure.draw_without_rendering()
    assert len(ax.texts) == 81
    assert not overlap(ax.texts)
    assert not plots.correlation(idata, numbers=False).texts
    assert not plots.correlation(idata, ax=plt.subplots(figsize=(2, 2))[1]).texts
    assert plots.correlation(idata, numbers=True, ax=plt.subplots(figsize=(2, 2))[1]).texts


def test_highest_probability_model():
    ax = plots.highest_probability_model(syn.mixed_result())
    assert_array_equal(np.isfinite(image(ax)), syn.TWO[:, :2] != 0)
    assert ax.get_title() == "visited by 3\nof 8 draws"


def test_loading_intervals_come_from_the_draws_that_have_the_factor():
    idata = syn.make_result([[syn.ONE, *(size * syn.TWO for size in (0.8, 0.9, 1, 1.1, 1.7))]])
    ax = plots.loading_intervals(idata, factors="g", prob=0.5)
    assert tick_labels(ax.yaxis) == ["g", "g", "i", "h"]
    assert ax.get_xlabel() == "loading, with its 50% interval"
    expected = [[0.99, 0.81, 0.99], [0.55, 0.45, 0.55], [-0.44, -0.44, -0.36]]
    assert_allclose(list(forest(ax).values()), expected)


def test_thousands_of_variables_are_cut_down_to_what_can_be_read():
    first, second = (dict.fromkeys(range(j, 3000, 2), 0.5) for j in (1, 4))
    idata = syn.make_result([[syn.pattern(first | {2001: 0.9}, second, m=3000)]])
    ax = plots.loading_intervals(idata)
    assert ax.get_ylabel() == "strongest 68 of 2,998"
    assert tick_labels(ax.yaxis)[:2] == ["v2001", "v2001"]
    diagram = plots.path_diagram(idata)
    assert diagram.texts[-1].get_text() == "48 of 3,000 variables"
    ax = plots.correlation(idata, without=1)
    assert ax.get_title() == "1,002 of 3,000 variables"
    # v0 has no loading, v1 and v3 have lost theirs, and v4 and v6 keep theirs.
    assert_allclose(image(ax)[[0, 1, 3], [1, 2, 4]], [0, 0, 1 / 3])


@pytest.mark.parametrize("n_draws", [1, 3])
def test_counts_have_whole_ticks(n_draws):
    groups = syn.make_groups([[syn.TWO] * n_draws])
    groups["posterior"]["fa_n_spurious"] += 1
    panels = plots.traces(syn.container(groups), total=True)
    assert panels[3].lines[0].get_ydata().tolist() == [3] * n_draws
    axes = [panels[0].xaxis, plots.n_factors(syn.container(groups)).xaxis]
    for axis in axes + [panel.yaxis for panel in panels]:
        assert_array_equal(axis.get_ticklocs() % 1, 0)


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


def test_pivot_probabilities():
    ax = plots.pivot_probabilities(syn.mixed_result())
    assert bars(ax).tolist() == [1, 0, 0, 2 / 8, 0, 0, 7 / 8, 0, 0]
    assert tick_labels(ax.yaxis) == syn.LABELS


@pytest.mark.parametrize("matched", [False, True])
@pytest.mark.parametrize("ridge", [{}, {"ridge": 0.25}], ids=["plain", "ridge"])
def test_communalities_and_correlations_are_those_of_the_data(matched, ridge):
    idata = syn.make_result([[syn.TWO]], sigma2=0.5 + ridge.get("ridge", 0), **ridge)
    common = syn.TWO @ syn.TWO.T
    shares = common.diagonal() / (common.diagonal() + 0.5)
    assert_allclose(bars(plots.communalities(idata, matched=matched)), shares)
    assert_allclose(posterior.loadings_table(idata, sort=False).explained, shares)
    assert_allclose(image(plots.correlation(idata)), correlation_of(common))
    left = np.outer(syn.TWO[:, 1], syn.TWO[:, 1])
    assert_allclose(image(plots.correlation(idata, without="a")), correlation_of(left))


@pytest.mark.parametrize(
    ("phi", "ridge"), [(np.eye(3), 0), (syn.PHI, 0), (syn.PHI, 0.25)], ids=["plain", "Φ", "ridge"]
)
def test_the_checks_show_a_correlation_that_the_model_lacks(phi, ridge):
    implied = correlation_of(syn.THREE[:, :3] @ phi @ syn.THREE[:, :3].T)
    planted = np.zeros((9, 9))
    planted[1, 7] = planted[7, 1] = 0.3
    white = np.random.default_rng(0).normal(size=(500, 9))
    white = np.linalg.qr(white - white.mean(axis=0)).Q
    data = white @ np.linalg.cholesky(implied + planted).T
    groups = syn.make_groups([[syn.THREE]], data=data, sigma2=0.5 + ridge, ridge=ridge)
    idata = syn.container(syn.add_correlation(groups, phi) if phi[0, 1] else groups)
    # The mean of 200 replicates has a standard error of 0.003.
    residual = image(plots.residual_correlation(idata, random_seed=0))
    assert_allclose(residual, np.where(np.eye(9), np.nan, planted), atol=0.015)
    _, within, outside = plots.correlation_check(idata, random_seed=0).lines
    assert_allclose(outside.get_xydata(), [[implied[1, 7], implied[1, 7] + 0.3]], atol=0.015)
    rest = implied[np.triu(planted == 0, 1)]
    assert_allclose(within.get_xydata().T, [rest, rest], atol=0.015)


def test_figures_of_correlated_factors_leave_the_clusters_to_the_residuals():
    loadings = syn.pattern(syn.FIRST | {4: 0.3}, syn.MIDDLE, syn.LAST, {1: 0.4, 4: 0.3, 7: 0.3})
    groups = syn.add_correlation(syn.make_groups([[loadings]]), syn.PHI, names="XYZ")
    idata, pattern, cluster = syn.container(groups), loadings[:, :3], loadings[:, 3]
    common = pattern @ syn.PHI @ pattern.T
    total = common + np.outer(cluster, cluster)
    ax = plots.loadings(idata)
    assert (tick_labels(ax.xaxis), tick_labels(ax.yaxis)) == (list("XYZ"), list("abcdefgih"))
    assert_allclose(np.nan_to_num(image(ax)), pattern[[0, 1, 2, 3, 4, 5, 6, 8, 7]])
    assert_allclose(bars(plots.communalities(idata)), common.diagonal() / (total.diagonal() + 0.5))
    assert_allclose(image(plots.correlation(idata)), correlation_of(total))
    assert bars(plots.n_factors(idata)).argmax() == 3
    ax = plots.n_factors(idata, matched=False)
    assert (bars(ax).argmax(), ax.get_xlabel()) == (4, "number of factors and clusters")


def test_factor_correlations_follow_the_order_and_the_signs_of_the_factors():
    sizes = np.array([0.6, 0.8, 1, 1.2, 1.9])[:, None, None]
    phi = np.eye(3) + sizes * (syn.PHI - np.eye(3)) / 2
    loadings = syn.pattern({0: 0.4, 1: -0.6, 2: 0.5}, {3: 0.9, 4: 0.8, 5: 0.8}, syn.LAST)
    idata = syn.container(syn.add_correlation(syn.make_groups([[loadings] * 5]), phi))
    ax = plots.factor_correlations(idata, prob=0.5)
    assert (tick_labels(ax.xaxis), tick_labels(ax.yaxis)) == (["d", "g"], ["g", "b"])
    assert_allclose(image(ax), [[0.11, np.nan], [-0.275, 0.165]])
    intervals = [text.get_text().partition("\n")[2] for text in ax.texts]
    assert intervals == ["[.08, .12]", "[−.30, −.20]", "[.12, .18]"]
    with pytest.raises(ValueError, match="correlated="):
        plots.factor_correlations(syn.make_result([[loadings]]))


def test_effects_are_per_unit_and_follow_the_signs_of_the_factors():
    sizes = np.array([0.6, 0.8, 1, 1.2, 1.9])[:, None, None]
    loadings = syn.pattern({0: 0.4, 1: -0.6, 2: 0.5}, syn.LAST)
    groups = syn.add_correlation(syn.make_groups([[loadings] * 5]), syn.PHI[:2, :2])
    covariates = pd.DataFrame({"age": [20.0, 40] * 10, "$x_^$": [0.0, 0, 1, 1] * 5})
    direct = np.zeros((5, 9, 2))
    direct[:, 2, 1], direct[:2, 7, 0] = 0.25, 0.3
    on_factors = sizes * np.array([[0.1, 0.2], [0.3, -0.4]])
    idata = syn.container(syn.add_covariates(groups, covariates, on_factors, direct))
    ax = plots.effects(idata, prob=0.5)
    expected = {
        ("age", "g"): (0.033, 0.024, 0.036),
        ("age", "b"): (-0.011, -0.012, -0.008),
        ("$x_^$", "g"): (-0.88, -0.96, -0.64),
        ("$x_^$", "b"): (-0.44, -0.48, -0.32),
        ("$x_^$", "c, directly"): (0.5, 0.5, 0.5),
    }
    assert list(forest(ax)) == list(expected)
    assert_allclose(list(forest(ax).values()), list(expected.values()))
    ax.figure.draw_without_rendering()
    assert ax.texts[0].get_text() == ".033 [.024, .036]"
    assert ax.texts[1].get_text() == "−.011 [−.012, −.008]"
    age = forest(plots.effects(idata, covariates="age", standardized=True))
    assert_allclose([mean for mean, _, _ in age.values()], [0.33, -0.11])
    with pytest.raises(ValueError, match="must be among: age"):
        plots.effects(idata, covariates="sex")
    with pytest.raises(ValueError, match="covariates=frame"):
        plots.effects(syn.make_result([[loadings]]))


def test_scree_shows_the_eigenvalues_and_each_rule():
    rng = np.random.default_rng(0)
    data = rng.normal(size=(300, 2)).repeat(20, axis=1) + rng.normal(size=(300, 40))
    report = factorability(data)
    ax = plots.scree(report)
    values, *references, ours = ax.lines
    eigenvalues = np.linalg.eigvalsh(np.corrcoef(data.T))[::-1]
    assert_allclose(values.get_xydata(), np.c_[1:31, eigenvalues[:30]], atol=1e-6)
    assert_allclose([line.get_ydata() for line in references], report.references[:30].T)
    assert references[0].get_label() == "parallel analysis: 2 factors"
    assert (ours.get_xdata()[0], ax.get_xlabel()) == (2.5, "component (first 30 of 40)")
    with pytest.raises(TypeError, match="factorability"):
        plots.scree(data)


def test_scores_have_the_mean_and_the_interval_of_the_factor_given_the_row():
    rows = pd.DataFrame(np.outer([1, -2], syn.ONE[:, 0]), ["p", "q"], syn.LABELS)
    ax = plots.scores(syn.make_result([[syn.ONE] * 2000]), rows, random_seed=0)
    precision = 1 + 1.25 / 0.5
    means = np.array([1, -2]) * (precision - 1) / precision
    assert tick_labels(ax.xaxis) == ["p", "q"]
    assert_allclose(ax.lines[0].get_ydata(), means, atol=0.04)
    ends = np.array(ax.collections[0].get_segments())[..., 1]
    assert_allclose(ends, means[:, None] + np.array([-1.645, 1.645]) / precision**0.5, atol=0.08)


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


def test_importing_the_package_leaves_matplotlib_alone():
    """ArviZ imports it under PyMC 5, so the source is what can be checked under both."""
    importers = [
        path.name
        for path in Path(plots.__file__).parents[1].rglob("*.py")
        if re.search(
            r"^(from|import) (matplotlib|pymc_sbfa.plots.ticks)", path.read_text("utf-8"), re.M
        )
    ]
    assert importers == ["ticks.py"]


def test_a_labelled_mean_is_cut_down_with_the_variables():
    means = pd.Series(np.arange(3000.0), [f"v{i}" for i in range(3000)])
    whole = result.read_result(syn.make_result([[syn.pattern(m=3000)]]), None)
    cut, mu = fewer_variables(whole, means[::-1])
    assert_array_equal(np.ravel(mu), means[cut.labels])
    assert len(cut.labels) == 1000
