"""The factor model as a transformer of scikit-learn, which only this module imports."""

import warnings
from collections.abc import Mapping
from numbers import Integral
from typing import Any, Self

import numpy as np
import pandas as pd
import pymc as pm

from pymc_sbfa.data import read_table
from pymc_sbfa.data.messages import name_labels, warn
from pymc_sbfa.data.read.containers import as_frame, is_frame
from pymc_sbfa.data.read.labels import is_unlabelled
from pymc_sbfa.fitting import fit
from pymc_sbfa.model.inputs import find_variables
from pymc_sbfa.posterior import reconstruct, uniquenesses
from pymc_sbfa.posterior.draws.result import read_result
from pymc_sbfa.posterior.measures.implied import variance_of_spread
from pymc_sbfa.posterior.predict.expectations import log_predictive_density, mean_scores

try:
    from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, TransformerMixin
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.utils import check_array, check_random_state
    from sklearn.utils.validation import check_is_fitted, validate_data
except ImportError as error:
    raise ImportError(
        "pymc_sbfa.sklearn needs scikit-learn 1.6 or later: pip install 'pymc-sbfa[sklearn]'."
    ) from error

__all__ = ["SparseFactorAnalysis"]

_OF_THE_MODEL = "correlated", "max_factors", "order", "misfit", "ridge", "likelihood", "slab"


class SparseFactorAnalysis(ClassNamePrefixFeaturesOutMixin, TransformerMixin, BaseEstimator):
    """Sparse Bayesian factor analysis, which infers the number of factors. NaN marks a hole.

    A frame is read as :func:`pymc_sbfa.fit` reads it, with its labels and ordered categories. A
    feature that does not vary is left out of the model, and has no loadings and no variance.

    Parameters
    ----------
    correlated, max_factors, order, misfit, ridge, likelihood, slab : optional
        As in `FactorModel`. What is left out is up to :func:`pymc_sbfa.fit`.
    chains : int
        The number of chains.
    cores : int
        How many of them run at once.
    random_state : int or numpy.random.RandomState, optional
        A number is the ``random_seed`` of :func:`pymc_sbfa.fit`.
    verbose : bool
        Whether to print the chosen model, and show the progress.

    Attributes
    ----------
    components_ : array of shape (n_components, n_features)
        The mean loadings of the factors that `summary` reports, in the data's units, for factors
        of variance one.
    noise_variance_ : array of shape (n_features,)
        The variance that those leave unexplained, with what is shared in pairs and clusters.
    mean_ : array of shape (n_features,)
        The centre of each feature. Under the copula, all three describe the normal scores.
    n_components_ : int
        The number of factors. It is zero if the features have nothing in common.
    idata_ : InferenceData or DataTree
        The whole result, for `summary` and all else.

    Examples
    --------
    >>> from pymc_sbfa.sklearn import SparseFactorAnalysis
    >>> tests = sbfa.datasets.load_holzinger_swineford()
    >>> scores = SparseFactorAnalysis(correlated=3, random_state=1).fit_transform(tests)
    """

    def __init__(
        self,
        *,
        correlated: Any = None,
        max_factors: int | None = None,
        order: Any = None,
        misfit: float | str | None = None,
        ridge: float | None = None,
        likelihood: Any = None,
        slab: Any = None,
        chains: int = 4,
        cores: int = 1,
        random_state: Any = None,
        verbose: bool = False,
    ) -> None:
        self.correlated, self.max_factors, self.order = correlated, max_factors, order
        self.misfit, self.ridge, self.likelihood, self.slab = misfit, ridge, likelihood, slab
        self.chains, self.cores = chains, cores
        self.random_state, self.verbose = random_state, verbose

    def fit(self, X: Any, y: Any = None) -> Self:
        """Choose a model and sample it. `y` is ignored.

        Chains that have not converged give a ``ConvergenceWarning``, and Ctrl-C ends the call.
        """
        frame = self._read(X, ensure_min_samples=2, ensure_min_features=3)
        table = read_table(frame)
        varies = (table.statistics.counts > 0) & ~table.statistics.is_constant
        options = {key: x for key in _OF_THE_MODEL if (x := getattr(self, key)) is not None}
        if not varies.all():
            constant = name_labels("feature", table.columns[~varies])
            warn(f"The model leaves out the {constant}, which these rows do not vary in.")
            options = _among_varying(options, table.columns, varies)
        seed = self.random_state
        if not isinstance(seed, Integral | np.random.Generator):
            seed = check_random_state(seed).randint(2**31 - 1)
        options |= {"chains": self.chains, "cores": self.cores, "quiet": not self.verbose}
        X = frame.set_axis(table.columns, axis="columns").loc[:, varies]
        with pm.Model(model=None):  # Not a part of any model that the caller has open.
            idata = fit(X, random_seed=seed, **options)

        result = read_result(idata, None)
        if result.draws.attrs.get("interrupted"):
            raise KeyboardInterrupt  # Or a search would go on, and compare the unfinished fit.
        if not result.draws.attrs[result.key("converged")]:
            warnings.warn(
                "The chains had not converged when the budget of sweeps was spent. "
                "sbfa.summary(estimator.idata_) says what can be relied on.",
                ConvergenceWarning,
                stacklevel=2,
            )
        self.idata_, self._result = idata, result
        self._labels, self._varies = table.columns, varies
        self.mean_ = np.nan_to_num(table.statistics.mean)
        self._describe()
        return self

    def _describe(self) -> None:
        """Set the attributes, in the data's units and for factors of variance one."""
        result, varies, matching = self._result, self._varies, self._result.matching
        variances = result.scale**2 * result.variances.mean(axis=(0, 1))
        if np.isinf(spread := variance_of_spread(result)):  # Only the sample has a variance.
            spread = np.mean(np.nanvar(result.observed, axis=0) / variances)
        self._factor_deviation = np.sqrt(spread)
        self.n_components_ = self._n_features_out = len(matching.reported)
        self.components_ = np.zeros((self.n_components_, len(varies)))
        self.components_[:, varies] = matching.mean[:, matching.reported].T * result.scale
        self.components_ *= self._factor_deviation
        self.noise_variance_ = np.zeros(len(varies))
        self.noise_variance_[varies] = uniquenesses(result)["mean"] * variances * spread
        self.mean_[varies] = result.constant("mu")

    def transform(self, X: Any) -> np.ndarray:
        """Return the posterior mean of each row's factors."""
        rows = self._read_new(X)
        return mean_scores(self._result, rows).to_numpy() / self._factor_deviation

    def inverse_transform(self, X: Any) -> np.ndarray:
        """Return the rows that these factors give without noise, in the data's units."""
        check_is_fitted(self)
        scores = check_array(X, ensure_min_features=0)
        if scores.shape[1] != self.n_components_:
            raise ValueError(
                f"X has {scores.shape[1]} columns, but there are {self.n_components_} factors. "
                "Pass scores such as transform returns."
            )
        rows = np.tile(self.mean_, (len(scores), 1))
        rows[:, self._varies] = reconstruct(self._result, scores * self._factor_deviation)
        return rows

    def score_samples(self, X: Any) -> np.ndarray:
        """Return the log of each row's posterior predictive density."""
        rows = self._read_new(X)
        return log_predictive_density(self._result, rows).to_numpy(copy=True)

    def score(self, X: Any, y: Any = None) -> float:
        """Return the mean of `score_samples`. `y` is ignored."""
        return float(self.score_samples(X).mean())

    def _read(self, X: Any, **checks: Any) -> pd.DataFrame:
        if is_frame(X):  # As an array it would lose its categories, and labels that are no text.
            validate_data(self, X, skip_check_array=True, reset=checks.get("reset", True))
            return as_frame(X).reset_index(drop=True)
        return pd.DataFrame(
            validate_data(self, X, dtype=float, ensure_all_finite="allow-nan", **checks)
        )

    def _read_new(self, X: Any) -> pd.DataFrame:
        """Label the columns as the fitted ones were, unless they have labels to be matched by."""
        check_is_fitted(self)
        frame = self._read(X, reset=False)
        is_labelled = is_frame(X) and (
            set(frame.columns) == set(self._labels)
            or not (is_unlabelled(frame.columns) or is_unlabelled(self._labels))
        )
        return frame if is_labelled else frame.set_axis(self._labels, axis="columns")

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags


def _among_varying(options: dict[str, Any], labels: pd.Index, varies: np.ndarray) -> dict[str, Any]:
    """Take the features that do not vary out of the lists in ``order`` and ``correlated``."""

    def varying(argument: str, listed: Any) -> list:
        listed = listed if pd.api.types.is_list_like(listed) else [listed]
        return [labels[i] for i in find_variables(argument, listed, labels) if varies[i]]

    options = dict(options)
    if pd.api.types.is_list_like(options.get("order")):
        options["order"] = varying("order", options["order"])
    if isinstance(markers := options.get("correlated"), Mapping):
        options["correlated"] = {key: varying("correlated", x) for key, x in markers.items()}
        if lost := [key for key, listed in options["correlated"].items() if not listed]:
            raise ValueError(
                f"No marker of the {name_labels('factor', lost)} varies in these rows. List a "
                "further variable for it in correlated=, or choose a commoner marker."
            )
    return options
