"""Add the variables of a settled specification to a PyMC model."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from pymc_sbfa.data import pack_categories
from pymc_sbfa.distributions.factors import (
    CorrelationRV,
    DirectEffectsRV,
    FactorEffectsRV,
    independent_loadings,
)
from pymc_sbfa.distributions.indicators import (
    IndicatorsRV,
    PaisleyCarinIndicatorsRV,
    PaisleyCarinTwoTierRV,
    TwoTierIndicatorsRV,
)
from pymc_sbfa.distributions.loadings import choose_slab
from pymc_sbfa.distributions.observed import OBSERVED, SymbolicLowRank, tempering
from pymc_sbfa.distributions.ops import DescribePattern
from pymc_sbfa.distributions.positive import NoiseRV
from pymc_sbfa.model.inputs import check_dim, guard_labels
from pymc_sbfa.model.scope import DERIVED, FAMILIES, Scope
from pymc_sbfa.model.specification import Correlated, Specification
from pymc_sbfa.posterior.draws.storage import FORMAT_VERSION
from pymc_sbfa.priors import LearnedSlab, OneParameterBeta, PaisleyCarin


def declare(model: pm.Model, spec: Specification) -> TensorVariable:
    """Declare the dimensions, the priors and the constants, and return the observed variable."""
    scope = _declare_dims(model, spec)
    (m, k), seen = scope.shape, spec.prepared.observations
    # PyMC skips its R-hat warning if the first variable is constant, as δ may be.
    sigma2 = scope.random("sigma2", NoiseRV.build(*spec.noise, shape=(m,)), (scope.variable_dim,))
    places = scope.constant("order", spec.layout.places, (scope.variable_dim,))
    indicators = _declare_indicators(scope, spec, places)
    slab, scales = choose_slab(spec.slab, m, seen.effective_rows(k), scope.hyperparameter)
    loadings = slab.build(indicators, places, sigma2, *scales, shape=scope.shape)
    loadings = scope.random("loadings", loadings, scope.dims)
    parameters = {"sigma2": sigma2, "loadings": loadings}
    if spec.correlated is not None:
        correlation = _declare_correlation(scope, spec.correlated)
        parameters["loadings"] = independent_loadings(loadings, correlation)
        if spec.input.covariates is not None:
            parameters |= _declare_effects(scope, spec, loadings, correlation)
    parameters |= _declare_likelihood(scope, spec.prepared.described)
    _declare_marks(scope, spec)
    return _declare_observed(scope, spec, parameters)


def _declare_dims(model: pm.Model, spec: Specification) -> Scope:
    """Check all before adding any, so that an error leaves the model as it was."""
    name, table, k = spec.input.name, spec.input.table, spec.layout.n_columns
    scope = Scope(model, name, *spec.input.dims, f"{name}_factor", (len(table.columns), k))
    coords = {
        scope.row_dim: table.rows,
        scope.variable_dim: table.columns,
        scope.factor_dim: pd.RangeIndex(k),
    }
    if spec.correlated is not None:
        coords |= dict.fromkeys(scope.correlated_dims, spec.correlated.names)
    if spec.input.covariates is not None:
        coords[scope.covariate_dim] = spec.input.covariates.columns
    for dim, labels in coords.items():
        check_dim(model, dim, labels)
    for dim, labels in coords.items():
        if dim not in model.dim_lengths:
            # Rows that have no labels stay without coords, so that pm.set_data may resize them.
            numbered = dim == scope.row_dim and labels.equals(pd.RangeIndex(len(labels)))
            model.add_coord(dim, None if numbered else labels, length=len(labels))
    return scope


def _declare_indicators(
    scope: Scope, spec: Specification, places: TensorVariable
) -> TensorVariable:
    """Add α, γ, δ and the summaries of δ."""
    sparsity, is_paisley = spec.sparsity, isinstance(spec.sparsity, PaisleyCarin)
    alpha = scope.hyperparameter("alpha", sparsity.alpha)
    gamma = 1.0 if isinstance(sparsity, OneParameterBeta) else sparsity.gamma
    family = PaisleyCarinIndicatorsRV if is_paisley else IndicatorsRV
    given = [np.log(spec.slab.price if isinstance(spec.slab, LearnedSlab) else 1.0), places]
    if spec.correlated is not None:
        family = PaisleyCarinTwoTierRV if is_paisley else TwoTierIndicatorsRV
        dims = scope.variable_dim, scope.correlated_dims[0]
        given.append(scope.constant("constraints", spec.correlated.constraints, dims))
    gamma = scope.hyperparameter("gamma", gamma)
    scope.constant("sparsity_family", np.int64(family.family), ())
    for role, value in (("fixed_alpha", alpha), ("fixed_gamma", gamma)):
        if isinstance(value, float):
            scope.constant(role, value, ())
    rv = family.build(alpha, gamma, *given, shape=scope.shape)
    indicators = scope.random("indicators", rv, scope.dims)
    for role, value in zip(DERIVED, DescribePattern()(indicators, places), strict=True):
        scope.derived(role, value, (scope.factor_dim,) * value.ndim)
    return indicators


def _declare_correlation(scope: Scope, correlated: Correlated) -> TensorVariable:
    """Add Φ, and the pilot fit from which the chains start."""
    dims, traits = scope.correlated_dims, correlated.traits
    scope.constant("pilot_loadings", traits.loadings, (scope.variable_dim, dims[0]))
    scope.constant("pilot_correlation", traits.correlation, dims)
    if correlated.runner_up is not None:
        scope.constant("runner_up", np.int64(correlated.runner_up), ())
    return scope.random("correlation", CorrelationRV.build(shape=traits.correlation.shape), dims)


def _declare_effects(
    scope: Scope, spec: Specification, loadings: TensorVariable, correlation: TensorVariable
) -> dict[str, TensorVariable]:
    """Add the covariates, A and Δ, and return the standardised covariates and ΛA + Δ."""
    covariates, inputs = spec.input.covariates, spec.prepared.observations.inputs
    assert covariates is not None
    dim, m, q, p = (
        scope.covariate_dim,
        scope.shape[0],
        correlation.type.shape[0],
        len(covariates.columns),
    )
    add = scope.constant if spec.input.shared is None else scope.data
    given = add("covariates", covariates.values, (scope.row_dim, dim))
    mean, scale = (
        scope.constant(x, inputs[x], (dim,)) for x in ("covariate_mean", "covariate_scale")
    )
    scope.constant("covariate_coding", covariates.coding, ())

    effects = FactorEffectsRV.build(correlation, shape=(q, p))
    effects = scope.random("factor_effects", effects, (scope.correlated_dims[0], dim))
    direct = DirectEffectsRV.build(spec.noise[1] / spec.noise[0], shape=(m, p))
    direct = scope.random("direct_effects", direct, (scope.variable_dim, dim))
    return {"covariates": (given - mean) / scale, "effects": loadings[:, :q] @ effects + direct}


def _declare_likelihood(scope: Scope, described: Mapping[str, Any]) -> dict[str, TensorVariable]:
    """Add what a likelihood brings: priors, numbers, and arrays by variable and by level."""
    declared = {}
    for role, value in described.items():
        if type(value) in FAMILIES:
            declared[role] = scope.hyperparameter(role, value)
            continue
        value = np.asarray(value)
        dims = (scope.variable_dim, f"{scope.name}_level")[: value.ndim]
        if value.ndim == 2 and dims[1] not in scope.model.dim_lengths:
            scope.model.add_coord(dims[1], length=value.shape[1])
        declared[role] = scope.constant(role, value, dims)
    return declared


def _declare_marks(scope: Scope, spec: Specification) -> None:
    """Add what a result needs in order to be read with no model."""
    table, seen = spec.input.table, spec.prepared.observations
    if spec.layout.misplaced is not None:
        scope.constant("misplaced", spec.layout.misplaced, (scope.variable_dim,))
    if spec.input.shared is None or "weights" in seen.inputs:  # Or pm.set_data may change them.
        if "n_observations" not in spec.prepared.described:
            scope.constant("n_observations", np.float64(seen.counts.size), ())
        scope.constant("effective_rows", np.float64(seen.effective_rows(scope.shape[1])), ())
    scope.constant("format_version", np.int64(FORMAT_VERSION), ())
    scope.constant("likelihood", np.int64(spec.likelihood.code), ())
    if table.n_observations is not None:
        scope.constant("is_matrix", np.int64(1), ())
    if table.categories:
        scope.constant("categories", pack_categories(table.categories, table.columns), ())


def _declare_observed(
    scope: Scope, spec: Specification, parameters: dict[str, TensorVariable]
) -> TensorVariable:
    """Add the mean, the scales, the observed variable, and the potential that tempers it."""
    model, shared, dims = scope.model, spec.input.shared, spec.input.dims
    seen, mean = spec.prepared.observations, spec.prepared.mean
    settings = {
        role: scope.constant(role, value, (scope.row_dim,)[: value.ndim])
        for role, value in seen.settings.items()
    }
    add_mean = scope.constant if isinstance(mean, np.ndarray) else scope.derived
    mu = add_mean("mu", mean, dims[-mean.ndim :])
    scale = scope.constant("scale", seen.inputs["scale"], (scope.variable_dim,))
    apart = {}
    if "effects" in parameters:
        apart = {"mu": mu, "covariates": parameters["covariates"], "effects": parameters["effects"]}
        mu = mu + scale * (apart["covariates"] @ apart["effects"].T)
    if seen.ridge:
        apart["sigma2"] = sigma2 = parameters["sigma2"]
        covariance = SymbolicLowRank(parameters["loadings"], sigma2)
        parameters = parameters | {"sigma2": covariance.less_ridge(settings["ridge"])}
    if mu.ndim == 2:
        n_rows = mu.shape[0]
    else:
        n_rows = model.dim_lengths[scope.row_dim] if shared is None else shared.shape[0]

    kind, inputs = OBSERVED[type(seen)], parameters | {"mu": mu, "scale": scale, "n_rows": n_rows}
    rv = kind.build(*(inputs[role] for role in kind.roles), shape=(None, scope.shape[0]))
    rv.owner.op.declared = seen
    # Given as a tensor, the holes escape PyMC's automatic imputation.
    data = pt.constant(spec.input.table.values) if shared is None else shared
    rv = model.register_rv(rv, scope.name, observed=data, dims=dims)
    if seen.is_tempered:
        pm.Potential(f"{scope.name}_tempering", tempering(rv, settings | apart, seen), model)
    guard_labels(model, shared, dims)
    return rv
