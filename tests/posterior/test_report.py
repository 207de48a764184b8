import html
import re

import numpy as np
import pytest

from pymc_sbfa.posterior import identify, summary
from tests.posterior import synthetic as syn

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

PAGE = """\
Factor model 'fa': 9 variables, 1 chain of 3 draws

Number of factors  2, with P(2) = 1.00
Pivots             a, g (probability 1.00)
Non-zero loadings  6.0 on average
Identified draws   67%
Convergence        too few draws to judge

Mean loadings, each factor under the name of its pivot (*). A dot is a loading that is
probably zero, and R² is the share of variance explained.

       a       g     R²
a   0.80*      .   0.56
b   0.60       .   0.42
c  -0.50       .   0.33
d      .       .   0.00
e      .       .   0.00
f      .       .   0.00
g      .    0.90*  0.62
h      .   -0.40   0.24
i      .    0.50   0.33"""


def test_the_printed_page():
    assert str(summary(syn.make_result([[syn.TWO, syn.UNIDENTIFIED, syn.TWO]]))) == PAGE


def test_attributes():
    fit = summary(syn.mixed_result())
    assert (fit.n_factors, fit.pivots, fit.pivots_probability) == (2, ("a", "g"), 5 / 8)
    assert (fit.identified_share, fit.model_size, fit.kept_share) == (0.8, 53 / 8, None)
    assert fit.loadings.loc["a", "a"] == pytest.approx(0.8 * 6 / 5)
    assert fit.inclusion_probabilities.loc["e", "a"] == 2 / 5


def test_says_so_if_the_mode_is_not_the_number_of_pivots():
    others = [syn.pattern(syn.FIRST, syn.MIDDLE), syn.pattern(syn.MIDDLE, syn.LAST)]
    fit = summary(syn.make_result([[syn.ONE, syn.ONE, syn.TWO, *others]]))
    assert (fit.n_factors, fit.pivots) == (2, ("a",))
    assert "sequence has 1; the draws with 2 factors" in " ".join(str(fit).split())


def test_an_identified_result_says_what_it_is_conditional_on():
    assert "the 40% of draws that identify kept" in str(summary(identify(syn.mixed_result())))


@pytest.mark.parametrize(
    ("loadings", "text"), [(syn.NONE, "has no factors"), (syn.ONE, "*"), (syn.THREE, "a, d, g")]
)
def test_a_healthy_fit_has_no_warning(loadings, text):
    fit = summary(syn.noisy_result(loadings))
    assert fit.warnings == ()
    assert text in str(fit)
    assert text in fit._repr_html_()


def weak_pivot(scale):
    loadings = np.tile(scale * syn.TWO_CROSSED, (2, 200, 1, 1))
    loadings[..., 0, 0] = np.random.default_rng(0).exponential(0.1, (2, 200))
    return syn.make_result(loadings)


def no_dominant_pivots():
    columns = [{pivot: 0.5, 28: 0.5, 29: 0.5} for pivot in range(25)]
    return syn.noisy_result(*(syn.pattern(column, m=30) for column in columns))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (
            lambda: syn.noisy_result(syn.TWO, syn.UNIDENTIFIED, weights=[0.1, 0.9]),
            r"Only \d+ of 400 draws are variance identified.*identified_only",
        ),
        (lambda: syn.noisy_result(syn.UNIDENTIFIED), "Only 0 of 400"),
        (
            lambda: syn.make_result([[syn.TWO] * 20, [syn.THREE] * 20]),
            r"chains disagree.*2\.0, 3\.0.*sweeps",
        ),
        (lambda: syn.noisy_result(syn.TWO[:, :2]), "Raise max_factors=, to at most 4"),
        (
            lambda: syn.noisy_result(syn.TWO, sigma2=np.r_[0.5, 1e-4, [0.5] * 7]),
            "variance of b is near zero.*noise=",
        ),
        (lambda: weak_pivot(1), "Weak pivot: the loading of a .*Reorder.*such as b"),
        (lambda: weak_pivot(0.1), "Weak pivot: the loading of a .*the factor itself is weak"),
        (no_dominant_pivots, "No pivot sequence dominates.*select_factors"),
    ],
)
def test_each_problem_gets_one_warning_with_its_remedy(make, message):
    fit = summary(make())
    (warning,) = fit.warnings
    assert re.search(message, warning)
    assert warning in " ".join(str(fit).split())
    assert warning in html.unescape(fit._repr_html_())


def test_a_confirmatory_fit_may_fill_its_columns():
    groups = syn.noisy_groups(syn.TWO[:, :2])
    groups["posterior"] = groups["posterior"].drop_vars("fa_indicators")
    assert summary(syn.container(groups)).warnings == ()


@pytest.mark.parametrize(("n_identified", "text"), [(1, "0.2%"), (499, "99%"), (500, "100%")])
def test_a_share_is_not_rounded_to_none_or_all(n_identified, text):
    draws = [syn.TWO] * n_identified + [syn.UNIDENTIFIED] * (500 - n_identified)
    assert f"Identified draws   {text}\n" in str(summary(syn.make_result([draws])))


def test_labels_stay_text():
    labels = ["<b>x</b>", "US$ and A$", "Größe", "{}", "R²", *"fghi"]
    fit = summary(syn.noisy_result(syn.TWO, labels=labels, name="<i>"))
    assert all(label in str(fit) for label in labels)
    page = fit._repr_html_()
    assert "<b>" not in page
    assert "<i>" not in page
    assert not re.search(r"\$[^<]*\$", page)
    assert all(label in html.unescape(re.sub("<[^>]*>", "", page)) for label in labels)


def test_long_names_give_way_to_numbers_in_the_heading():
    text = str(summary(syn.noisy_result(syn.THREE, labels=[30 * label for label in syn.LABELS])))
    assert "numbered in the order" in text
    assert text.splitlines()[-10].split() == ["0", "1", "2", "R²"]


def test_a_long_table_is_cut_and_says_so():
    text = str(summary(syn.noisy_result(syn.pattern(syn.FIRST, {80: 1, 81: 1, 82: 1}, m=100))))
    assert "first 70 variables" in " ".join(text.split())
    assert text.splitlines()[-1].startswith("v69")
