import html
import re

import numpy as np
import pytest

from pymc_sbfa.posterior import identify, summary
from tests.posterior import synthetic as syn

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

PAGE = """\
Factor model 'fa': 9 variables, 2 chains of 400 draws

Number of factors  2, found by every chain
In single draws    P(2) = 1.00
Usable draws       100%
Convergence        largest R-hat ...
Data               20 rows
Pivot view         none, since every draw has a pair or is not usable. Use
                   .factor_loadings and align, as this page does.

Factors, each named after its strongest variable. Presence is the share of draws that
have it, and variance the share that it explains.

   presence  variance  every chain  R-hat
a      1.00     14.6%          yes   1.00
g      1.00     13.3%          yes   1.00

Mean loadings. A dot is a loading that is probably zero, and R² is the share of a
variable's variance that the factors explain.

       a      g    R²
a   0.80      .  0.56
b   0.60      .  0.42
c  -0.50      .  0.33

g      .   0.90  0.62
i      .   0.50  0.33
h      .  -0.40  0.24

d      .      .  0.00
e      .      .  0.00
f      .      .  0.00

Pairs of variables whose residuals correlate, beyond the factors.

      presence  correlation  90% interval  every chain
d  e      1.00         0.33  0.33 to 0.33          yes"""


def test_the_printed_page():
    loadings = syn.pattern(syn.FIRST, {3: 0.5, 4: 0.5}, syn.LAST)
    draws = np.tile([0.999 * loadings, 1.001 * loadings], (2, 200, 1, 1))
    page = str(summary(syn.make_result(draws)))
    assert re.sub(r"R-hat [\d.]+, .*", "R-hat ...", page) == PAGE


def test_attributes():
    fit = summary(syn.mixed_result())
    assert (fit.n_factors, fit.pivots, fit.pivots_probability) == (2, ("a", "g"), 5 / 8)
    assert (fit.identified_share, fit.model_size, fit.kept_share) == (0.8, 53 / 8, None)
    assert fit.loadings.loc["a", "a"] == pytest.approx(0.8 * 6 / 5)
    assert fit.inclusion_probabilities.loc["e", "a"] == 2 / 5


def test_the_headline_counts_the_columns_of_the_table_and_not_the_mode():
    # Every draw has two factors, but each of the three is in two thirds of the draws.
    middle = syn.MIDDLE | {3: 0.8}
    others = [syn.pattern(syn.FIRST, middle), syn.pattern(middle, syn.LAST)]
    fit = summary(syn.noisy_result(syn.TWO, *others))
    assert fit.n_factors == fit.factor_count_probabilities.idxmax() == 2
    assert list(fit.factor_loadings) == ["d", "a", "g"]
    assert re.search(r"Number of factors +3,.*\n +d +a +g +R²\n", str(fit), re.DOTALL)


def test_the_variables_of_a_general_factor_are_grouped_by_their_other_factors():
    general = dict.fromkeys(range(9), 0.7)
    text = str(summary(syn.noisy_result(syn.pattern(general, {1: 0.4, 4: 0.5, 7: 0.6}))))
    assert [line[0] for line in text.split("\n\n")[-1].splitlines()] == ["h", "e", "b"]


def test_the_data_line_gives_the_discount_and_the_likelihood():
    stored = {"misfit": 0.05, "n_observations": 2800.0, "is_matrix": 1}
    groups = syn.noisy_groups(syn.TWO, **stored)
    del groups["observed_data"]
    text = str(summary(syn.container(groups)))
    assert "a matrix from 2,800 rows, which count as 350 with misfit=0.05" in text
    assert "Gaussian copula" in str(summary(syn.noisy_result(syn.TWO, likelihood=2)))


def test_an_identified_result_says_what_it_is_conditional_on():
    assert "the 40% of draws that identify kept" in str(summary(identify(syn.mixed_result())))


@pytest.mark.parametrize("n_chains", [1, 2])
@pytest.mark.parametrize(
    ("loadings", "text"),
    [
        (syn.NONE, "has no factors"),
        (syn.pattern({3: 0.5, 4: 0.5}), "apart from the pairs"),
        (syn.ONE, "Mean loadings"),
        (syn.UNIDENTIFIED, "Pairs of variables"),
        (syn.THREE, "P(3) = 1.00"),
    ],
)
def test_a_healthy_fit_has_no_warning(loadings, text, n_chains):
    fit = summary(syn.noisy_result(loadings, n_chains=n_chains, n_draws=400))
    assert fit.factor_loadings.shape == (9, ((loadings != 0).sum(axis=0) > 2).sum())
    assert fit.warnings == ()
    assert text in str(fit)
    assert text in fit._repr_html_()


@pytest.mark.parametrize(("n_identified", "text"), [(1, "0.2%"), (499, "99%"), (500, "100%")])
def test_a_share_is_not_rounded_to_none_or_all(n_identified, text):
    draws = [syn.TWO] * n_identified + [syn.UNUSABLE] * (500 - n_identified)
    assert f"Usable draws       {text}\n" in str(summary(syn.make_result([draws])))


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
    assert re.search(r"\n\(3\) g{30} .*\n +\(1\) +\(2\) +\(3\) +R²\n", text, re.DOTALL)


@pytest.mark.parametrize(("r", "cut"), [(3, "30 of 600"), (20, r"v570 0\.\d\d, .* and \d+ more")])
def test_a_wide_result_shows_the_strongest_variables_of_every_factor(r, cut):
    sizes = np.linspace(0.9, 0.4, 30)
    columns = [dict(zip(range(30 * j, 30 * j + 30), sizes, strict=True)) for j in range(r)]
    fit = summary(syn.noisy_result(syn.pattern(*columns, m=600, k=r + 1), n_draws=20))
    lines = str(fit).splitlines()
    assert fit.factor_loadings.shape == (600, r)
    assert len(lines) < 80
    assert max(map(len, lines)) <= 100
    assert all(re.search(rf"\bv{30 * j}\b", str(fit)) for j in range(r))
    assert re.search(cut, str(fit))
