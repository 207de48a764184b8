"""The factor model as a transformer of scikit-learn, which only this module imports."""

from numbers import Integral
from typing import Any, Self

import numpy as np
import pandas as pd
import pymc as pm

from pymc_sbfa.fitting import fit
from pymc_sbfa.posterior import uniquenesses
from pymc_sbfa.posterior.draws.result import read_result
from pymc_sbfa.posterior.predict.expectations import log_predictive_density, mean_scores
from pymc_sbfa.posterior.predict.rows import observe, read_rows

try:
    from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, TransformerMixin
    from sklearn.utils import check_array, check_random_state
    from sklearn.utils.validation import check_is_fitted, validate_data
except ImportError as error:
    raise ImportError(
        "pymc_sbfa.sklearn needs scikit-learn 1.6 or later: pip install 'pymc-sbfa[sklearn]'."
    ) from error

__all__ = ["SparseFactorAnalysis"]

_OF_THE_MODEL = "correlated", "max_factors", "order", "misfit", "ridge", "likelihood", "slab"
_WITH_HOLES = {"dtype": np.float64, "ensure_all_finite": "allow-nan"}


class SparseFactorAnalysis(ClassNamePrefixFeaturesOutMixin, TransformerMixin, BaseEstimator):
    """Sparse Bayesian factor analysis, which infers the number of factors. NaN marks a hole.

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
        The mean loadings of the factors that `summary` reports, in the data's units.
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
        """Choose a model and sample it. `y` is ignored."""
        X = self._read(X, ensure_min_samples=2, ensure_min_features=3)
        options = {key: x for key in _OF_THE_MODEL if (x := getattr(self, key)) is not None}
        seed = self.random_state
        if not isinstance(seed, Integral | np.random.Generator):
            seed = check_random_state(seed).randint(2**31 - 1)
        options |= {"chains": self.chains, "cores": self.cores, "quiet": not self.verbose}
        with pm.Model(model=None):  # Not a part of any model that the caller has open.
            self.idata_ = fit(X, random_seed=seed, **options)

        result = self._result = read_result(self.idata_, None)
        variances = result.scale**2 * result.variances.mean(axis=(0, 1))
        self.components_ = result.matching.mean[:, result.matching.reported].T * result.scale
        self.noise_variance_ = uniquenesses(result)["mean"].to_numpy() * variances
        self.mean_ = np.array(result.constant("mu"))
        self.n_components_ = self._n_features_out = len(self.components_)
        return self

    def transform(self, X: Any) -> np.ndarray:
        """Return the posterior mean of each row's factors."""
        check_is_fitted(self)
        return mean_scores(self._result, self._read(X, reset=False)).to_numpy(copy=True)

    def inverse_transform(self, X: Any) -> np.ndarray:
        """Return the rows that these factors give without noise, in the data's units."""
        check_is_fitted(self)
        scores, result = check_array(X, ensure_min_features=0), self._result
        if scores.shape[1] != self.n_components_:
            raise ValueError(
                f"X has {scores.shape[1]} columns, but there are {self.n_components_} factors. "
                "Pass scores such as transform returns."
            )
        cells = scores @ self.components_ / result.scale
        seen = observe(result, read_rows(result, None, None))
        return seen.to_values(cells, self.mean_, np.arange(self.n_features_in_))

    def score_samples(self, X: Any) -> np.ndarray:
        """Return the log of each row's posterior predictive density."""
        check_is_fitted(self)
        return log_predictive_density(self._result, self._read(X, reset=False)).to_numpy(copy=True)

    def score(self, X: Any, y: Any = None) -> float:
        """Return the mean of `score_samples`. `y` is ignored."""
        return float(self.score_samples(X).mean())

    def _read(self, X: Any, **checks: Any) -> pd.DataFrame:
        values = validate_data(self, X, **_WITH_HOLES, **checks)
        return pd.DataFrame(values, columns=getattr(self, "feature_names_in_", None))

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags
