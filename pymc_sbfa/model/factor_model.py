"""The factor model as a PyMC graph."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, Literal

import pymc as pm
from pytensor.tensor import TensorVariable

from pymc_sbfa.likelihoods import Likelihood
from pymc_sbfa.model.declaration import declare
from pymc_sbfa.model.inputs import Arguments, read_input
from pymc_sbfa.model.specification import settle
from pymc_sbfa.priors import HeywoodPrior
from pymc_sbfa.priors.slabs import Slab
from pymc_sbfa.priors.sparsity import Sparsity


def FactorModel(
    name: str,
    observed: Any,
    *,
    max_factors: int | None = None,
    slab: Slab | None = None,
    sparsity: Sparsity | None = None,
    noise: HeywoodPrior | TensorVariable | None = None,
    mu: Any = None,
    standardize: bool = True,
    dims: Sequence[str | None] | None = None,
    order: str | Sequence[Hashable] | None = None,
    misfit: float | Literal["auto"] = 0.0,
    ridge: float = 0.0,
    likelihood: Likelihood | None = None,
    n_observations: float | None = None,
    weights: Any = None,
    weight_type: Literal["frequency", "survey"] | None = None,
    correlated: int | Literal["auto"] | Mapping[str, Sequence[Hashable]] | None = None,
    covariates: Any = None,
) -> TensorVariable:
    """Add a sparse factor model with an unknown number of factors to the current model.

    Each row is y_t ~ N(μ_t, S(ββ' + Σ)S), with S the diagonal of column scales, β a sparse matrix
    of loadings and Σ the diagonal of idiosyncratic variances. ``pm.sample()`` picks the sampler.
    The function returns the observed variable, in the data's units.

    Parameters
    ----------
    name : str
        The name of the observed variable, and the prefix of all others: ``<name>_loadings``,
        ``<name>_sigma2``, ``<name>_n_factors`` and so on.
    observed : data frame, array, AnnData or pm.Data
        T observations in rows, m variables in columns. Missing values are integrated out. With
        `n_observations`, a correlation or covariance matrix instead.
    max_factors : int, optional
        The number k of columns of β, at most ``(m - 1) // 2``. The default is that bound or 32,
        whichever is less. With ``order="auto"`` and over 65 variables, it is twice the number of
        factors in the pilot fit plus 8, but at most half the rows. With `correlated` and over 200
        variables, it is the number of correlated factors, which leaves no room for clusters.
    slab : LearnedSlab, GaussianSlab, FractionalSlab or ShrinkageSlab, optional
        The prior of the non-zero loadings. The default is ``LearnedSlab()``, at a lower price if
        there are under 100 rows, or fewer rows than variables.
    sparsity : TwoParameterBeta, OneParameterBeta or PaisleyCarin, optional
        The prior of the pattern of zeros. The default is ``TwoParameterBeta()``.
    noise : HeywoodPrior or pm.InverseGamma.dist, optional
        The prior of the idiosyncratic variances. The default is ``HeywoodPrior()``, with ``nu``
        raised to m - T / 2 if that is more. Discrete columns under the copula get
        ``pm.InverseGamma.dist(2.5, 0.9)``.
    mu : array or PyMC expression, optional
        The mean in the data's units, broadcastable to the data. The default is the column means
        if ``standardize``, and else zero. Under the copula it is the mean of the normal scores.
    standardize : bool
        Whether S holds the columns' standard deviations, or ones.
    dims : pair of str, optional
        Names of the row and column dimensions. The labels come from the data, unless the model
        has coords of those names.
    order : "auto" or list of labels, optional
        The order of the variables in the prior, where the first can load on one factor only, the
        second on two, and so on. ``"auto"`` puts a clean marker of each factor first, and is
        recommended. A list names the variables that come first. The default is the data's order.
        Results are always stored in the data's order.
    misfit : float or "auto"
        ε, how far the population may stray from a factor model, on the scale of the RMSEA. The T
        rows then count as T / (1 + T ε²), so that minor departures earn no factors. ``"auto"``
        takes ε from a pilot fit, and is recommended.
    ridge : float
        a, the variance of a noise that is as if added to each variable, on the model's scale. It
        lets the chains mix where some variables are nearly sums of others: try 0.25. The sampled
        ``<name>_sigma2`` includes it, and what is reported does not.
    likelihood : Normal, StudentT or GaussianCopula, optional
        The distribution of a row. The default is ``Normal()``, with a warning if the data call for
        another.
    n_observations : float, optional
        N, the number of rows from which the matrix `observed` was computed.
    weights : array or pandas.Series, optional
        One for each row.
    weight_type : {"frequency", "survey"}, optional
        A row with a frequency counts so many times. Of survey weights only the ratios matter, and
        the rows count as Kish's (Σw)² / Σw². By default whole numbers are read as frequencies.
    correlated : int, "auto" or dict, optional
        The number q of factors that correlate, which are then the first columns of β. Their
        correlations are ``<name>_correlation``, and every other column is a cluster of at most
        four variables. ``"auto"`` chooses q from a pilot fit. With ``{name: [markers]}`` the
        markers always load on their factor, and the first of each list on no other. This implies
        ``order="auto"``. By default all factors are independent.
    covariates : data frame, optional
        One row for each row of the data. They shift the `correlated` factors, and single variables
        where the data call for that. Text and categorical columns become contrasts.

    References
    ----------
    Frühwirth-Schnatter, Hosszejni and Lopes, "Sparse Bayesian factor analysis when the number of
    factors is unknown".

    Examples
    --------
    >>> with pm.Model():
    ...     sbfa.FactorModel("fa", observed=sbfa.datasets.load_exchange_rates())
    ...     idata = pm.sample()
    >>> print(sbfa.summary(idata))
    """
    arguments, model = Arguments(**locals()), pm.modelcontext(None)
    given = read_input(model, arguments)
    specification = settle(arguments, given)
    return declare(model, specification)
