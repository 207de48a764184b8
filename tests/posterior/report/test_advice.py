import html
import re

import numpy as np
import pytest

import pymc_sbfa as sbfa
from pymc_sbfa.posterior import identify, summary
from pymc_sbfa.posterior.report.advice import convergence_warnings
from tests.posterior import synthetic as syn

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

MINOR = syn.pattern(syn.FIRST, {3: 0.15, 4: 0.2, 5: -0.15}, syn.LAST)


def weak_pivot():
    loadings = np.tile(syn.TWO_CROSSED, (2, 200, 1, 1))
    loadings[..., 0, 0] = np.random.default_rng(0).exponential(0.1, (2, 200))
    return syn.make_result(loadings)


def one_chain_apart(role, index, **options):
    groups = syn.noisy_groups(syn.TWO, n_chains=4, **options)
    groups["posterior"][f"fa_{role}"].values[3, :, *index] *= 1.3
    return syn.container(groups)


def slow_single_chain():
    groups = syn.noisy_groups(syn.TWO, n_chains=1)
    groups["posterior"]["fa_sigma2"].values[0, :, 4].sort()
    return syn.container(groups)


def given_order(loadings):
    """A result of format 1 that fits these loadings, turned so that `a` loads on one factor."""
    white = np.linalg.qr(np.random.default_rng(0).normal(size=(400, 9))).Q * 400**0.5
    data = white @ np.linalg.cholesky(loadings @ loadings.T + 0.25 * np.eye(9)).T
    (a, b), turned = loadings[0, :2] / np.linalg.norm(loadings[0]), loadings.copy()
    turned[:, :2] = (loadings[:, :2] @ [[a, -b], [b, a]]).round(10)
    return syn.noisy_result(turned, sigma2=0.25, data=data)


CLEAN = syn.pattern(dict.fromkeys(range(5), 0.8), dict.fromkeys(range(5, 9), 0.8))
CROSSED = CLEAN + syn.pattern({}, {0: 0.7})


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (
            lambda: syn.noisy_result(syn.ONE, syn.UNUSABLE, weights=[0.1, 0.9]),
            r"Only \d+ of 400 draws are usable.*near-duplicates",
        ),
        (lambda: syn.noisy_result(syn.UNUSABLE), "Only 0 of 400"),
        (lambda: syn.noisy_result(syn.TWO, n_chains=1, n_draws=30), "few draws, only 30. Sample"),
        (slow_single_chain, r"few draws.* for the residual variance of e\. Sample"),
        (
            lambda: syn.make_result([[syn.TWO] * 60] * 2 + [[syn.THREE] * 60] * 2),
            r"disagree.*2\.0, 2\.0, 3\.0, 3\.0.*every chain finds \(a, g\), and not on d\..*sweeps",
        ),
        (lambda: one_chain_apart("sigma2", [4]), "for the residual variance of e,"),
        (
            lambda: one_chain_apart("loadings", [7, 1]),
            "loading of h on factor g,.*finds all the factors. The loadings on g are approximate",
        ),
        (lambda: syn.noisy_result(syn.TWO[:, :2]), "Raise max_factors=, to at most 4"),
        (
            lambda: syn.noisy_result(syn.TWO, sigma2=np.r_[0.5, 1e-4, [0.5] * 7]),
            "variance of b is near zero.*noise=",
        ),
        (lambda: identify(weak_pivot()), "Weak pivot: the loading of a .*align"),
        (
            lambda: syn.noisy_result(syn.TWO, misplaced=np.arange(9) == 1),
            'b would be the first variable of two factors.*order="auto"',
        ),
        (lambda: given_order(CROSSED), 'a would be the first.*order="auto"'),
        (
            lambda: syn.noisy_result(MINOR, n_observations=5000.0),
            r"5,000 rows.*minor factors \(e\).*misfit=0\.05",
        ),
    ],
)
def test_each_problem_gets_one_warning_with_its_remedy(make, message):
    fit = summary(make())
    (warning,) = fit.warnings
    assert re.search(message, warning)
    assert "identified_only" not in warning
    assert warning in " ".join(str(fit).split())
    assert warning in html.unescape(fit._repr_html_())


@pytest.mark.parametrize(
    "make",
    [
        weak_pivot,
        lambda: given_order(CLEAN),
        lambda: syn.noisy_result(syn.ONE, misplaced=np.arange(9) == 1),
        lambda: syn.noisy_result(syn.THREE, n_observations=5000.0),
        lambda: syn.noisy_result(MINOR, n_observations=300.0),
        lambda: syn.noisy_result(MINOR, n_observations=5000.0, misfit=0.05),
    ],
)
def test_no_false_alarm(make):
    assert summary(make()).warnings == ()


@pytest.mark.parametrize(("misfit", "advised"), [(0.0, ["0.05"]), (0.05, ["0.08"]), (0.08, [])])
def test_chains_that_many_rows_split_are_pointed_to_a_larger_misfit(misfit, advised):
    fit = summary(one_chain_apart("sigma2", [4], n_observations=5000.0, misfit=misfit))
    assert re.findall(r"splitting the chains.*misfit=([\d.]+)\)", " ".join(fit.warnings)) == advised


def test_thousands_of_quantities_raise_no_alarm_by_chance_and_hide_none():
    groups = syn.noisy_groups(syn.pattern(syn.FIRST, m=3000, k=2), n_draws=80, misfit=0.0)
    fit = summary(syn.container(groups))
    assert fit.convergence["r_hat"].max() > 1.05
    assert not any("disagree" in warning for warning in fit.warnings)
    groups["posterior"]["fa_sigma2"].values[0, :, 1234] *= 1.3
    assert "residual variance of v1234" in summary(syn.container(groups)).warnings[0]


@pytest.mark.parametrize(("scale", "verdict"), [(1.3, "too large"), (0.7, "too small"), (1, None)])
@pytest.mark.parametrize("m", [9, 400])
def test_implied_variances_are_compared_with_the_data(m, scale, verdict):
    groups = syn.noisy_groups(syn.pattern(syn.FIRST, m=m), misfit=0.0)
    groups["observed_data"] /= scale
    found = [text for text in summary(syn.container(groups)).warnings if "implies var" in text]
    assert [verdict in text for text in found] == [True] * bool(verdict)


def test_a_confirmatory_fit_may_fill_its_columns():
    groups = syn.noisy_groups(syn.TWO[:, :2])
    groups["posterior"] = groups["posterior"].drop_vars("fa_indicators")
    assert summary(syn.container(groups)).warnings == ()


@pytest.mark.parametrize(
    ("sigma2", "ridge", "advised"), [(0.008, 0, 1), (0.5, 0, 0), (0.26, 0.25, 0)]
)
def test_a_ridge_is_advised_where_collinear_chains_disagree(sigma2, ridge, advised):
    options = {"sigma2": np.r_[sigma2, [0.5] * 8], "ridge": float(ridge)}
    troubled = summary(one_chain_apart("sigma2", [4], **options))
    assert sum("ridge=0.25" in warning for warning in troubled.warnings) == advised
    assert summary(syn.noisy_result(syn.TWO, **options)).warnings == ()


def test_a_spent_budget_says_what_can_be_relied_on():
    settled, split = syn.noisy_result(syn.TWO), one_chain_apart("loadings", [7, 1])
    for idata in (settled, split):
        idata.posterior.attrs["fa_converged"] = 0
    (warning,) = summary(settled).warnings
    assert re.search(r"sbfa.fit stopped.*factors can be relied on.*about \d+%", warning)
    assert re.search(
        "sbfa.fit stopped.*loadings on g are approximate", " ".join(summary(split).warnings)
    )
    settled.posterior.attrs["fa_converged"] = 1
    assert summary(settled).warnings == ()


def test_advice_names_the_call_that_the_user_made():
    idata = one_chain_apart("sigma2", [4], n_observations=5000.0)
    idata.posterior.attrs["fa_call"] = "with pm.Model(): ..."
    text = " ".join(summary(idata).warnings)
    assert re.search(r"sbfa.sample\(thinning=3\).*sbfa.fit\(\.\.\., misfit=0.05\)", text)


def test_the_check_after_sampling():
    assert convergence_warnings(syn.noisy_result(syn.TWO, syn.THREE), "fa") == []
    (warning,) = convergence_warnings(one_chain_apart("sigma2", [4]), "fa")
    assert "residual variance of e" in warning


def test_the_check_after_sampling_advises_a_misfit_only_if_the_chains_disagree():
    split = one_chain_apart("sigma2", [4], n_observations=5000.0)
    split.posterior.attrs["fa_call"] = "with pm.Model(): ..."
    _, advice = convergence_warnings(split, "fa")
    assert re.search(r"splitting the chains.*sbfa.fit\(\.\.\., misfit=0.05\)", advice)
    assert convergence_warnings(syn.noisy_result(MINOR, n_observations=5000.0), "fa") == []


@pytest.mark.parametrize("function", [identify, sbfa.posterior.mean_loadings])
def test_a_pivot_view_of_a_handful_of_draws_says_so(function):
    strong = dict.fromkeys(range(26, 30), 0.7)
    idata = syn.noisy_result(*(syn.pattern({i: 0.05} | strong, m=30) for i in range(25)))
    with pytest.warns(UserWarning, match=r"few draws: \d+ of 400.*align"):
        function(idata)
    fit = summary(idata)
    assert re.search(r"Pivot view +\.loadings and identify rest on only \d+ of 400", str(fit))
    assert fit.factors["presence"].tolist() == [1]
