import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.patches import Polygon

from pymc_sbfa import plots, posterior
from tests.plots.reading import overlap
from tests.posterior import synthetic as syn


def ties(ax):
    """Return each line's number by the shapes at its ends, and check that minus means dashed."""
    ax.figure.draw_without_rendering()
    assert not overlap(ax.texts)
    numbers = [text for text in ax.texts if text.get_bbox_patch()]
    names = {text.get_position(): text.get_text() for text in ax.texts}
    shapes = [patch for patch in ax.patches if not isinstance(patch, Polygon)]

    def name_at(point):
        def distance(shape):
            corners = shape.get_patch_transform().transform(shape.get_path().vertices)
            return np.linalg.norm(point - point.clip(corners.min(axis=0), corners.max(axis=0)))

        centre = min(shapes, key=distance).get_center()
        return names[min(names, key=lambda place: np.linalg.norm(np.subtract(place, centre)))]

    found = {}
    for line, number in zip(ax.lines, numbers, strict=True):
        path, text = line.get_xydata(), number.get_text()
        assert (line.get_linestyle() == "--") == text.startswith("−")
        ends = name_at(path[0]), name_at(path[-1])
        found[" > ".join(ends) if len(path) == 3 else " ~ ".join(sorted(ends))] = text
    return found


def traits(loadings=syn.THREE, correlation=syn.PHI, names="XYZ"):
    return syn.add_correlation(syn.make_groups([[loadings] * 2]), correlation, names=names)


def test_arrows_and_pairs_join_the_right_variables():
    loadings = syn.pattern(syn.FIRST | {5: 0.2}, {3: 0.5, 4: -0.5}, syn.LAST)
    idata = syn.make_result([[loadings]])
    first = {"a > a": ".80", "a > b": ".60", "a > c": "−.50"}
    last = {"g > g": ".90", "g > h": "−.40", "g > i": ".50"}
    # The pair's covariance is -0.25, and each residual variance 0.75.
    assert ties(plots.path_diagram(idata)) == first | last | {"d ~ e": "−.33"}
    assert ties(plots.path_diagram(idata, factors="a", min_loading=0)) == first | {"a > f": ".20"}


def test_a_general_factor_faces_the_others():
    general = dict.fromkeys(range(9), 0.6) | {4: 0.7}
    ax = plots.path_diagram(syn.make_result([[syn.pattern(general, syn.LAST)]]))
    assert sum(key.startswith("e > ") for key in ties(ax)) == 9
    assert [line.get_xdata()[0] > 0 for line in ax.lines] == [False] * 3 + [True] * 9


@pytest.mark.parametrize("size", [None, (3, 3)])
def test_correlations_and_clusters(size):
    cluster = {1: 0.35, 4: 0.25, 7: -0.3}
    idata = syn.container(traits(syn.pattern(syn.FIRST, syn.MIDDLE, syn.LAST, cluster)))
    found = ties(plots.path_diagram(idata, ax=size and plt.subplots(figsize=size)[1]))
    assert {key: text for key, text in found.items() if key[:3] not in ("X >", "Y >", "Z >")} == {
        **{"X ~ Y": ".50", "X ~ Z": "−.30", "Y ~ Z": ".20"},
        **{"cluster > b": ".35", "cluster > e": ".25", "cluster > h": "−.30"},
    }
    some = ties(plots.path_diagram(idata, factors=["Z", "X"], min_loading=0.7))
    assert some == {"X > a": ".80", "Z > g": ".90", "X ~ Z": "−.30"}


def test_of_many_correlations_the_strongest_are_drawn():
    columns = [dict.fromkeys(range(3 * j, 3 * j + 3), 0.7) for j in range(7)]
    correlation = np.full((7, 7), 0.4) + 0.6 * np.eye(7)
    correlation[0, 1:] = correlation[1:, 0] = 0.1
    groups = traits(syn.pattern(*columns, m=21, k=7), correlation, "ABCDEFG")
    ax = plots.path_diagram(syn.container(groups))
    assert [text for key, text in ties(ax).items() if "~" in key] == [".40"] * 15
    assert ax.texts[-1].get_text() == "strongest 15 of 21 correlations"


@pytest.mark.filterwarnings("ignore:.*correlated=")
def test_a_rotation():
    # Two simple factors that correlate by 0.6, written as independent ones.
    simple = syn.pattern({0: 0.7, 1: 0.6, 2: 0.5}, {3: 0.8, 4: 0.6, 5: 0.5}, m=6, k=2)
    loadings = simple @ np.array([[1, 0], [0.6, 0.8]])
    sigma2 = 1 - (loadings**2).sum(axis=1)
    idata = syn.make_result([[loadings]], sigma2=sigma2, labels=list("abcdef"))

    rotated = posterior.rotate(idata, "oblimin")
    first = {"a > a": ".70", "a > b": ".60", "a > c": ".50"}
    second = {"d > d": ".80", "d > e": ".60", "d > f": ".50"}
    assert ties(plots.path_diagram(rotated)) == first | second | {"a ~ d": ".60"}
    assert ties(plots.path_diagram(rotated, factors="a")) == first
    assert [text.get_text() for text in plots.factor_correlations(rotated).texts] == [
        ".60\n[.60, .60]"
    ]
    with pytest.raises(ValueError, match="rotated factors: d, a"):
        plots.path_diagram(rotated, factors="b")


def test_covariates_point_at_factors_and_directly_at_variables():
    covariates = pd.DataFrame({"age": [20.0, 40] * 10, "$x_^$": [0.0, 0, 1, 1] * 5})
    on_factors = np.array([[0.12, 0], [0, 0.3], [-0.2, 0.1]]) * np.ones((1, 2, 1, 1))
    on_factors[0, 1, 2, 1] = -0.05  # Its interval holds zero.
    direct = np.zeros((1, 2, 9, 2))
    direct[..., 2, 1], direct[0, 0, 5, 0] = -0.2, 0.3  # The second is not probable.
    idata = syn.container(syn.add_covariates(traits(), covariates, on_factors, direct))
    found = ties(ax := plots.path_diagram(idata))
    assert {key: text for key, text in found.items() if key[0] not in "XYZ"} == {
        **{"age > X": ".012", "age > Z": "−.020"},
        **{"$x_^$ > Y": ".60", "$x_^$ > c": "−.40"},
    }
    assert [text.get_text() for text in ax.texts].count("age") == 1
    some = ties(plots.path_diagram(idata, factors="Z", min_loading=0.7))
    assert some == {"Z > g": ".90", "age > Z": "−.020"}
