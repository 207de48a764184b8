"""The estimator keeps scikit-learn's contract, and agrees with its own factor analysis."""

import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pymc as pm
import pytest

import pymc_sbfa as sbfa
from pymc_sbfa.sampling import rounds
from pymc_sbfa.sampling.ensemble import Member
from tests.fitting import DATA, TRUTH

pytest.importorskip("sklearn", "1.6")

from sklearn.decomposition import FactorAnalysis
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.utils import estimator_checks

from pymc_sbfa.sklearn import SparseFactorAnalysis

pytestmark = pytest.mark.usefixtures("interpreted")

IN_UNITS = DATA * np.arange(1, 9) + 10

CANNOT_APPLY = dict.fromkeys(
    [
        "check_estimators_fit_returns_self",
        "check_estimators_overwrite_params",
        "check_fit_check_is_fitted",
        "check_fit_idempotent",
        "check_n_features_in",
        "check_readonly_memmap_input",
    ],
    "It fits two features, and it takes three to identify a factor.",
)


class WithThirdFeature(SparseFactorAnalysis):
    def _read(self, X, ensure_min_features=None, **checks):
        frame = super()._read(X, **checks)
        frame[2] = frame.sum(axis=1) + np.sin(1e3 * frame[0])
        return frame


@pytest.fixture(scope="module")
def fitted():
    with pm.Model() as open_model:
        estimator = SparseFactorAnalysis(random_state=1).fit(IN_UNITS)
    assert not open_model.named_vars
    return estimator


def test_it_agrees_with_maximum_likelihood_in_the_datas_units(fitted):
    theirs, scale = FactorAnalysis(2, tol=1e-6).fit(IN_UNITS), IN_UNITS.std().to_numpy()
    covariance = fitted.components_.T @ fitted.components_ + np.diag(fitted.noise_variance_)
    assert abs((covariance - theirs.get_covariance()) / np.outer(scale, scale)).max() < 0.15
    np.testing.assert_allclose(fitted.noise_variance_, theirs.noise_variance_, rtol=0.15)
    assert fitted.score(IN_UNITS) == pytest.approx(theirs.score(IN_UNITS), abs=0.05)
    rebuilt = theirs.transform(IN_UNITS) @ theirs.components_ + theirs.mean_
    error = (fitted.inverse_transform(fitted.transform(IN_UNITS)) - rebuilt) / scale
    assert error.std() < 0.08


def test_a_row_has_the_same_scores_alone_and_after_pickling(fitted):
    holes = IN_UNITS.mask(DATA > 1.5)
    copy = pickle.loads(pickle.dumps(fitted)).set_output(transform="pandas")
    scores = copy.transform(holes[7:8])
    assert list(scores) == ["sparsefactoranalysis0", "sparsefactoranalysis1"]
    np.testing.assert_allclose(scores.loc[7], fitted.transform(holes)[7])
    assert list(sbfa.summary(copy.idata_).factor_loadings.index) == list(DATA)


def test_scores_of_another_width_are_refused(fitted):
    with pytest.raises(ValueError, match="3 columns, but there are 2 factors"):
        fitted.inverse_transform(np.zeros((1, 3)))


def test_numbered_items_are_found_by_label_and_a_constant_one_is_left_out():
    first, second = (TRUTH.loadings.abs().to_numpy().argmax(axis=0) + 2).tolist()
    frame = IN_UNITS.set_axis(range(2, 10), axis=1)
    frame.insert(0, 1, 7.0)
    estimator = SparseFactorAnalysis(
        correlated={"x": [1, first], "y": [second]}, chains=2, random_state=1
    )
    with pytest.warns(sbfa.DataWarning, match="leaves out the feature 1,"):
        scores = estimator.fit_transform(frame)
    standardised = estimator.components_[:, 1:] / IN_UNITS.std().to_numpy()
    np.testing.assert_allclose(abs(standardised), abs(TRUTH.loadings.T), atol=0.15)
    assert not estimator.components_[:, 0].any()
    assert estimator.noise_variance_[0] == 0
    assert (estimator.inverse_transform(scores)[:, 0] == 7).all()
    frame[1] = np.arange(len(frame))
    for rows in frame.iloc[:, ::-1], frame.to_numpy():
        np.testing.assert_allclose(estimator.transform(rows), scores)


def test_a_factor_whose_markers_are_all_constant_is_refused():
    estimator = SparseFactorAnalysis(correlated={"x": ["rare"]})
    with pytest.warns(sbfa.DataWarning), pytest.raises(ValueError, match="No marker of the factor"):
        estimator.fit(DATA.assign(rare=0.0))


def test_ordered_answers_give_the_fit_that_the_function_gives():
    levels = ["never", "seldom", "often", "always"]
    answers = DATA.apply(pd.cut, bins=[-9, -0.7, 0, 0.7, 9], labels=levels)
    estimator = SparseFactorAnalysis(chains=2, random_state=1).fit(answers)
    idata = sbfa.fit(answers, chains=2, cores=1, random_seed=1, quiet=True)
    assert estimator.idata_.posterior["fa_loadings"].equals(idata.posterior["fa_loadings"])
    as_text = answers[:5].astype(str)
    np.testing.assert_allclose(estimator.transform(as_text), estimator.transform(answers)[:5])


@pytest.mark.parametrize("nu", [4.0, 1.5])
def test_under_t_the_attributes_add_up_to_variances(nu):
    rows = IN_UNITS.sub(10).div(np.sqrt(np.random.default_rng(3).chisquare(4, 300) / 4), axis=0)
    estimator = SparseFactorAnalysis(likelihood=sbfa.StudentT(nu), chains=2, random_state=1)
    scores = estimator.fit_transform(rows)
    total = (estimator.components_**2).sum(axis=0) + estimator.noise_variance_
    assert np.mean(total / rows.var()) == pytest.approx(1, abs=0.2)
    np.testing.assert_allclose(scores.std(axis=0), 1, atol=0.25)
    left = (rows - estimator.inverse_transform(scores)).var() / estimator.noise_variance_
    assert 0.5 < left.mean() < 1


def test_an_unfinished_fit_warns_and_an_interrupted_one_ends(monkeypatch):
    estimator = SparseFactorAnalysis(chains=2, random_state=1)
    monkeypatch.setattr(rounds, "BUDGET", 1.0)
    with pytest.warns(ConvergenceWarning, match="had not converged"):
        estimator.fit(DATA)
    advance = Member.advance

    def interrupt(member, n, store):
        if member.draws:
            raise KeyboardInterrupt
        advance(member, n, store)

    monkeypatch.setattr(Member, "advance", interrupt)
    with pytest.raises(KeyboardInterrupt):
        estimator.fit(DATA)


@pytest.mark.slow
def test_under_the_copula_rows_come_back_as_answers():
    answers = (DATA > 0).astype(int) * 4 + 1
    estimator = SparseFactorAnalysis(correlated=2, random_state=1)
    scores = estimator.fit_transform(answers)
    rebuilt = estimator.inverse_transform(scores)
    assert set(rebuilt.flat) == {1, 5}
    assert (rebuilt == answers).mean(axis=None) > 0.8


@pytest.mark.slow
def test_it_predicts_in_a_pipeline():
    target = DATA.to_numpy() @ TRUTH.loadings.to_numpy()[:, 0]
    pipeline = make_pipeline(SparseFactorAnalysis(random_state=1), LinearRegression())
    assert cross_val_score(pipeline, IN_UNITS, target, cv=3).min() > 0.95


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::pymc_sbfa.DataWarning")
def test_it_passes_scikit_learns_checks():
    results = estimator_checks.check_estimator(
        SparseFactorAnalysis(chains=2), expected_failed_checks=CANNOT_APPLY
    )
    assert {x["check_name"] for x in results if x["status"] == "xfail"} == set(CANNOT_APPLY)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::pymc_sbfa.DataWarning")
@pytest.mark.parametrize("check", CANNOT_APPLY)
def test_it_passes_the_others_given_a_third_feature(check):
    getattr(estimator_checks, check)("WithThirdFeature", WithThirdFeature(chains=2))


def test_importing_the_package_loads_nothing_heavy_beyond_pymc():
    script = """
import sys, pymc
before = set(sys.modules)
import pymc_sbfa
print(*set(sys.modules) - before)
"""
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    heavy = {"sklearn", "anndata", "matplotlib", "scipy.stats", "scipy.optimize"}
    assert "pymc_sbfa.fitting" in loaded
    assert not heavy.intersection(loaded)
