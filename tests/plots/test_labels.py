import io
import itertools
import pickle
from xml.etree import ElementTree

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

from pymc_sbfa import plots
from pymc_sbfa.plots.labels import as_effect, as_text
from tests.plots.reading import all_texts, tick_labels
from tests.posterior import synthetic as syn

TOPICS = ["pay", "hours", "leave", "pension", "boss", "team", "desk", "canteen", "trips"]
# Drawing fails wherever $x_^$ is read as mathematics, and XML cannot hold the last character.
QUESTIONS = [
    f"$x_^$ How satisfied are you with your {x} in your job at present?\x01" for x in TOPICS
]
SHORTENED = [f"$x_^$ How s…{x}… at present?" for x in TOPICS]


@pytest.fixture(scope="module")
def idata():
    groups = syn.make_groups([[syn.THREE] * 2], labels=QUESTIONS)
    return syn.container(syn.add_correlation(groups, syn.PHI))


@pytest.mark.parametrize(
    ("name", "shown"),
    [
        *itertools.product(
            [
                "communalities",
                "correlation",
                "highest_probability_model",
                "inclusion_probabilities",
                "loading_intervals",
                "loadings",
                "path_diagram",
                "pivot_probabilities",
                "residual_correlation",
            ],
            [range(9)],
        ),
        ("factor_correlations", [0, 3, 6]),
        ("scores", [0, 3]),
    ],
)
def test_questions_stay_distinct_and_plain_when_the_ticks_are_made_anew(idata, name, shown):
    ax = plt.subplots(figsize=(4, 4))[1]
    assert (
        getattr(plots, name)(
            idata, ax=ax, **{"factors": QUESTIONS[0:4:3]} if name == "scores" else {}
        )
        is ax
    )
    assert plt.get_fignums() == [ax.figure.number]
    ax.spines[:].set_position(("outward", 5))
    texts = [text for text in all_texts(ax.figure) if "$" in text.get_text()]
    assert not any(text.get_parse_math() for text in texts)
    labels = {text.get_text().removeprefix("score on ") for text in texts}
    assert labels == {SHORTENED[i] for i in shown}


def test_labels_stay_plain_on_shared_axes_in_a_copy_and_in_svg(idata):
    figure, (left, right) = plt.subplots(1, 2, sharex=True)
    plots.loadings(idata, ax=left)
    copy = pickle.loads(pickle.dumps(figure))
    for ax in copy.axes:
        ax.xaxis.reset_ticks()
    assert tick_labels(copy.axes[1].xaxis) == tick_labels(right.xaxis) == tick_labels(left.xaxis)
    copy.savefig(file := io.BytesIO(), format="svg")
    assert ElementTree.fromstring(file.getvalue()).tag.endswith("svg")


def test_headings_stay_bold_and_legends_plain(idata):
    ax = plots.loading_intervals(idata)
    ax.yaxis.reset_ticks()
    is_bold = [label.get_fontweight() == "bold" for label in ax.get_yticklabels()]
    assert np.flatnonzero(is_bold).tolist() == [0, 4, 8]
    groups = syn.make_groups([[syn.TWO]])
    groups["posterior"] = groups["posterior"].assign_coords(chain=["$x_^$"])
    (text,) = plots.traces(syn.container(groups))[0].get_legend().get_texts()
    assert (text.get_text(), text.get_parse_math()) == ("chain $x_^$", False)


@pytest.mark.parametrize(
    "labels",
    [
        [
            f"How {a} are you, all in all, with the {b} that you get in your {c} job at this firm?"
            for a, b, c in itertools.product(["sad", "glad"], TOPICS, ["present", "last"])
        ],
        [f"{'x' * 40}{i}{'x' * 40}" for i in range(120)],
        [f"survey_wave_two_{x}_rating_by_the_manager" for x in ["", *TOPICS]],
        ["a b", "a  b", "a\nb", " a b"],
    ],
    ids=["crossed", "no words", "underscores", "white space"],
)
def test_no_two_labels_are_written_alike(labels):
    every = pd.Index(labels)
    texts = as_text(every)
    assert len(set(texts)) == len(labels)
    assert max(map(len, texts)) <= 50
    assert as_text(every[::-3], among=every) == texts[::-3]


def test_labels_are_cut_no_more_and_no_less_than_they_need():
    labels = ["short", "short", "The interest rate on ten-year bonds"]
    assert as_text(pd.Index(labels)) == ["short", "short", "The interes…n-year bonds"]
    assert len(set(as_text(pd.Index(["ab" * n for n in range(10, 40)])))) == 30
    assert as_text(pd.date_range("2020-01-01", periods=1)) == ["2020-01-01"]


def test_small_effects_keep_two_digits():
    assert list(map(as_effect, [0.456, -0.00123, 0.0996, 0, 12.3])) == [
        ".46",
        "−.0012",
        ".10",
        ".00",
        "12.3",
    ]
