"""The estimator keeps scikit-learn's contract, and agrees with its own factor analysis."""

import pickle
import subprocess
import sys

import numpy as np
import pymc as pm
import pytest

import pymc_sbfa as sbfa
from tests.fitting import DATA, TRUTH

pytest.importorskip("sklearn", "1.6")

from sklearn.decomposition import FactorAnalysis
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
