"""The factor model as a PyMC graph."""

from collections.abc import Hashable, Sequence
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from pytensor.compile import SharedVariable
from pytensor.tensor import TensorVariable

from pymc_sbfa.data import (
    Table,
    advise_likelihood,
    check_means,
    check_table,
    pack_categories,
)
from pymc_sbfa.distributions.observed import OBSERVED
from pymc_sbfa.distributions.positive import NoiseRV
from pymc_sbfa.distributions.tempering import tempering
from pymc_sbfa.likelihoods import Likelihood, Normal
from pymc_sbfa.likelihoods.base import Observations
from pymc_sbfa.likelihoods.misfit import effective_rows
from pymc_sbfa.model import declaration as declare
from pymc_sbfa.model.inputs import check_dim, guard_labels, read_dims, read_observed
from pymc_sbfa.model.preparation import prepare
from pymc_sbfa.posterior.draws.result import FORMAT_VERSION
from pymc_sbfa.priors import (
    FractionalSlab,
    GaussianSlab,
    HeywoodPrior,
    PaisleyCarin,
    TwoParameterBeta,
)
from pymc_sbfa.priors.noise import default_noise, noise_parameters
from pymc_sbfa.priors.order import choose_order, find_misplaced, is_auto, read_order
from pymc_sbfa.priors.pilot import fit_pilot
from pymc_sbfa.priors.slabs import Slab
from pymc_sbfa.priors.sparsity import Sparsity

DEFAULT_MAX_FACTORS = 32
SPARE_COLUMNS = 8
"""Room for pairs and spurious columns, beyond twice the factors that the pilot finds."""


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
    misfit: float = 0.0,
    likelihood: Likelihood | None = None,
    n_observations: float | None = None,
    weights: Any = None,
) -> TensorVariable:
    """Add a sparse factor model with an unknown number of factors to the current model.

    Each row is y_t ~ N(μ_t, S(ββ' + Σ)S), with S the diagonal of column scales, β a sparse matrix
    of loadings and Σ the diagonal of idiosyncratic variances. ``pm.sample()`` picks the sampler.

    Parameters
    ----------
    name : str
        The name of the observed variable, and the prefix of all others: ``<name>_loadings``,
        ``<name>_sigma2``, ``<name>_n_factors`` and so on.
    observed : data frame, array or pm.Data
        T observations in rows, m variables in columns. Missing values are integrated out. With
        `n_observations`, a correlation or covariance matrix instead.
    max_factors : int, optional
        The number k of columns of β, at most ``(m - 1) // 2``. The default is that bound or 32,
        whichever is less. With ``order="auto"`` and over 65 variables, it is twice the number of
        factors in the pilot fit plus 8, but at most half the rows.
    slab : GaussianSlab, FractionalSlab or ShrinkageSlab, optional
        The prior of the non-zero loadings. The default is ``GaussianSlab()``.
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
    misfit : float
        ε, how far the population may stray from a factor model, on the scale of the RMSEA. The T
        rows then count as T / (1 + T ε²), so that minor departures earn no factors. 0.05 is
        recommended for more than about 500 rows.
    likelihood : Normal, StudentT or GaussianCopula, optional
        The distribution of a row. The default is ``Normal()``, with a warning if the data call for
        another.
    n_observations : float, optional
        N, the number of rows from which the matrix `observed` was computed.
    weights : array or pandas.Series, optional
        One for each row. Whole numbers are frequencies: a row counts so many times. Any others are
        survey weights: only their ratios matter, and the rows count as Kish's (Σw)² / Σw².

    Returns
    -------
    TensorVariable
        The observed variable, in the data's units.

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
    model = pm.modelcontext(None)
    slab = GaussianSlab() if slab is None else slab
    sparsity = TwoParameterBeta() if sparsity is None else sparsity

    # Check everything first, so that an error leaves the model as it was.
    name = _check_name(model, name)
    row_dim, variable_dim = read_dims(model, name, observed, dims)
    table = read_observed(model, observed, (row_dim, variable_dim), n_observations)
    check_table(table)
    n_rows, m = table.values.shape
    places = None if is_auto(order) else read_order(order, table.columns)
    k = _check_max_factors(max_factors, m)
    chosen = Normal() if likelihood is None else likelihood
    seen, mean, described = prepare(observed, table, chosen, mu, standardize, misfit, weights)
    if likelihood is None:
        advise_likelihood(table)
    if mu is None and not standardize and not seen.has_latent_scale:
        check_means(table)

    if order is None or places is None:
        size = effective_rows(seen.sketch.size, seen.misfit, m, 0)
        pilot = fit_pilot(seen.sketch.rows, seen.sketch.size, float(size))
    if places is None:
        places = choose_order(pilot)
        if max_factors is None and (m - 1) // 2 > DEFAULT_MAX_FACTORS:
            most = min((m - 1) // 2, max(int(seen.counts.size) // 2, SPARE_COLUMNS))
            k = min(2 * pilot.loadings.shape[1] + SPARE_COLUMNS, most)
    effective = seen.effective_rows(k)
    _check_priors(slab, sparsity, seen, k)
    scope = declare.Scope(model, name, variable_dim, f"{name}_factor", (m, k))
    coords = {row_dim: table.rows, variable_dim: table.columns, scope.factor_dim: pd.RangeIndex(k)}
    for dim, labels in coords.items():
        check_dim(model, dim, labels)
    noise_shape, noise_scale = _read_noise(noise, seen)

    data = observed if isinstance(observed, SharedVariable) else pt.constant(table.values)
    for dim, labels in coords.items():
        if dim not in model.dim_lengths:
            # Rows that have no labels stay without coords, so that pm.set_data may resize them.
            numbered = dim == row_dim and labels.equals(pd.RangeIndex(n_rows))
            model.add_coord(dim, None if numbered else labels, length=len(labels))

    # PyMC skips its R-hat warning if the first variable is constant, as δ may be.
    sigma2 = NoiseRV.build(noise_shape, noise_scale, shape=(m,))
    sigma2 = scope.random("sigma2", sigma2, (variable_dim,))
    indicators = declare.declare_indicators(
        scope, sparsity, scope.constant("order", places, (variable_dim,))
    )
    loadings = declare.declare_loadings(scope, slab, indicators, sigma2, effective)
    parameters = declare.declare_likelihood(scope, described)
    if order is None:
        scope.constant("misplaced", find_misplaced(pilot), (variable_dim,))
    if data is not observed or weights is not None:  # Otherwise pm.set_data may change them.
        if "n_observations" not in parameters:
            scope.constant("n_observations", np.float64(seen.counts.size), ())
        scope.constant("effective_rows", np.float64(effective), ())
    _declare_marks(scope, table, chosen)
    settings = {"misfit": scope.constant("misfit", np.float64(seen.misfit), ())}
    if weights is not None:
        settings["weights"] = scope.constant("weights", seen.inputs["weights"], (row_dim,))

    add_mean = scope.constant if isinstance(mean, np.ndarray) else scope.derived
    location = add_mean("mu", mean, (row_dim, variable_dim)[-mean.ndim :])
    if mean.ndim == 2:
        length = location.shape[0]
    else:
        length = data.shape[0] if data is observed else model.dim_lengths[row_dim]
    scale = scope.constant("scale", seen.inputs["scale"], (variable_dim,))
    parameters |= {"mu": location, "scale": scale, "loadings": loadings, "sigma2": sigma2}
    parameters["n_rows"], kind = length, OBSERVED[type(seen)]
    rv = kind.build(*(parameters[role] for role in kind.roles), shape=(None, m))
    # Given as a tensor, the holes escape PyMC's automatic imputation.
    rv = model.register_rv(rv, name, observed=data, dims=(row_dim, variable_dim))
    if seen.misfit or weights is not None:
        pm.Potential(f"{name}_tempering", tempering(rv, settings, seen), model)
    guard_labels(model, observed, (row_dim, variable_dim))
    return rv


def _declare_marks(scope: declare.Scope, table: Table, likelihood: Likelihood) -> None:
    """Add what a result needs in order to be read with no model."""
    scope.constant("format_version", np.int64(FORMAT_VERSION), ())
    scope.constant("likelihood", np.int64(likelihood.code), ())
    if table.n_observations is not None:
        scope.constant("is_matrix", np.int64(1), ())
    if table.categories:
        scope.constant("categories", pack_categories(table.categories, table.columns), ())


def _read_noise(noise: Any, seen: Observations) -> tuple[np.ndarray, np.ndarray]:
    if noise is not None:
        return noise_parameters(noise, *seen.stand_ins())
    heywood = default_noise(seen.counts.size, seen.data.shape[1])
    return seen.default_noise(*noise_parameters(heywood, *seen.stand_ins()))


def _check_name(model: pm.Model, name: str) -> str:
    """Return the name with the prefix of a nested model."""
    if not isinstance(name, str) or not name:
        raise TypeError('The first argument must be a name, as in FactorModel("fa", data).')
    name = model.name_for(name)
    for taken in declare.variable_names(name):
        if taken in model.named_vars or taken in model.coords:
            raise ValueError(
                f"The factor model {name!r} needs the name {taken!r}, which the model already "
                "has. Rename one of the two."
            )
    return name


def _check_max_factors(max_factors: int | None, m: int) -> int:
    bound = (m - 1) // 2
    if max_factors is None:
        return min(bound, DEFAULT_MAX_FACTORS)
    if isinstance(max_factors, bool) or not isinstance(max_factors, Integral):
        raise TypeError(f"max_factors must be a whole number, not {max_factors!r}.")
    if not 1 <= max_factors <= bound:
        raise ValueError(
            f"max_factors is {max_factors}, but must lie between 1 and (m - 1) // 2 = {bound}, "
            f"the most factors that {m} variables can identify."
        )
    return int(max_factors)


def _check_priors(slab: Slab, sparsity: Sparsity, seen: Observations, k: int) -> None:
    if not isinstance(slab, Slab):
        raise TypeError(f"slab must be a slab prior, such as sbfa.GaussianSlab(), not {slab!r}.")
    if not isinstance(sparsity, Sparsity):
        raise TypeError(
            f"sparsity must be a prior such as sbfa.TwoParameterBeta(), not {sparsity!r}."
        )
    n_rows, m = seen.counts.size, seen.data.shape[1]
    if isinstance(slab, FractionalSlab) and not (seen.is_gaussian or seen.is_estimated):
        raise ValueError(
            "The fractional slab is a fraction of a normal likelihood. Under StudentT, and under "
            "GaussianCopula with discrete columns, it would be built from latent variables and "
            "change from draw to draw. Use a proper slab, such as GaussianSlab()."
        )
    if isinstance(slab, FractionalSlab) and n_rows <= m:
        raise ValueError(
            f"The fractional slab needs more rows than variables, but the data have {n_rows:g} "
            f"rows and {m} variables. Use a proper slab, such as GaussianSlab()."
        )
    if isinstance(sparsity, PaisleyCarin) and k == 1:
        raise ValueError(
            "PaisleyCarin is undefined for a single column. Use TwoParameterBeta(), or a "
            "max_factors of at least 2, which takes 5 variables."
        )
