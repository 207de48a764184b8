"""Hand a table to its likelihood, and refuse the options that cannot go together."""

from typing import Any, NamedTuple

import numpy as np
from pymc.pytensorf import rvs_in_graph
from pytensor.compile import SharedVariable
from pytensor.tensor import TensorVariable

from pymc_sbfa.data import Covariates, Table, check_weight_type, read_weights
from pymc_sbfa.data.messages import name_labels, warn
from pymc_sbfa.likelihoods import Likelihood, Normal
from pymc_sbfa.likelihoods.base import Covariances, Observations
from pymc_sbfa.likelihoods.products import Counts, column_moments
from pymc_sbfa.likelihoods.tempering import read_misfit, read_ridge
from pymc_sbfa.model.inputs import Arguments, is_auto, read_mean


class Prepared(NamedTuple):
    observations: Observations
    """They lie around the columns' centres, if the mean is an expression."""
    mean: np.ndarray | TensorVariable
    described: dict[str, Any]
    """`Likelihood.describe` gives these constants and parameters of the likelihood."""


def prepare(
    arguments: Arguments, table: Table, likelihood: Likelihood, covariates: Covariates | None
) -> Prepared:
    """Read the arguments of `FactorModel` that bear on the likelihood."""
    if not isinstance(likelihood, Likelihood):
        raise TypeError(
            "likelihood must be sbfa.Normal(), sbfa.StudentT() or sbfa.GaussianCopula(), with the "
            f"parentheses, not {likelihood!r}."
        )
    mu, standardize, inputs = arguments.mu, arguments.standardize, _read_settings(arguments, table)
    if covariates is not None:
        mean, scale = column_moments(covariates.values, _count_covariates(inputs, covariates))
        inputs |= {"covariate_mean": mean, "covariate_scale": scale}
        inputs["covariates"] = (covariates.values - mean) / scale
    if table.n_observations is None:
        prepared = _prepare_rows(table, likelihood, mu, standardize, inputs)
    else:
        _check_matrix(arguments.observed, table, likelihood, mu)
        prepared = _prepare_matrix(table, standardize, inputs)
    set_misfit(prepared, table, 0.0 if is_auto(arguments.misfit) else read_misfit(arguments.misfit))
    _check_floor(prepared.observations.counts)
    _check_ridge(prepared.observations)
    return prepared


def set_misfit(prepared: Prepared, table: Table, misfit: float) -> None:
    """Give the observations a misfit, and check what it entails."""
    seen, m = prepared.observations, len(table.columns)
    if misfit and not seen.has_many_rows:
        warn(
            f"misfit={misfit:g} has no effect on {seen.counts.size:,.0f} rows of {m:,} variables, "
            "since the rows never count as fewer than the variables plus one. Leave it out."
        )
        misfit = 0.0
    seen.inputs = {**seen.inputs, "misfit": np.array(misfit)}
    mean = prepared.mean
    seen.check(random_mean=isinstance(mean, TensorVariable) and bool(rvs_in_graph([mean])))
    _check_repeats(seen, table)


def _read_settings(arguments: Arguments, table: Table) -> dict[str, np.ndarray]:
    inputs = {"data": table.values}
    if ridge := read_ridge(arguments.ridge):
        inputs["ridge"] = np.array(ridge)
    check_weight_type(arguments.weight_type, arguments.weights)
    if arguments.weights is not None:
        weights = read_weights(arguments.weights, table, arguments.weight_type)
        inputs["weights"] = weights.values
        if arguments.weight_type is not None:
            inputs["are_frequencies"] = np.array(weights.are_frequencies, np.int64)
    return inputs


def _count_covariates(inputs: dict, covariates: Covariates) -> Counts:
    """They count as their rows do, and have no holes."""
    counts = Observations({**inputs, "covariates": covariates.values}).counts
    return counts._replace(incomplete=np.zeros_like(counts.incomplete))


def _prepare_rows(
    table: Table, likelihood: Likelihood, mu: Any, standardize: bool, inputs: dict
) -> Prepared:
    plain, m = Observations(inputs), len(table.columns)
    centre, scale = likelihood.locate(table.values, plain.counts, plain.covariates)
    mean = centre if mu is None and standardize else read_mean(mu, table, standardize)
    described = likelihood.describe(table.values, plain.counts, plain.covariates)
    inputs["mu"] = mean if isinstance(mean, np.ndarray) else centre
    inputs["scale"] = scale if standardize else np.ones(m)
    inputs |= {role: x for role, x in described.items() if isinstance(x, float | np.ndarray)}
    return Prepared(likelihood.read(inputs), mean, described)


def _prepare_matrix(table: Table, standardize: bool, inputs: dict) -> Prepared:
    variances, described = (
        table.values.diagonal(),
        {"n_observations": np.array(table.n_observations)},
    )
    inputs["mu"] = np.zeros(len(variances))
    inputs["scale"] = np.sqrt(variances) if standardize else np.ones(len(variances))
    return Prepared(Covariances(inputs | described), inputs["mu"], described)


def _check_matrix(observed: Any, table: Table, likelihood: Likelihood, mu: Any) -> None:
    if not isinstance(likelihood, Normal):
        raise ValueError(
            f"{type(likelihood).__name__} needs the rows themselves, since a matrix shows neither "
            "tails nor margins. Pass the rows, or leave out likelihood=. A polychoric matrix "
            "needs none."
        )
    if mu is not None:
        raise ValueError("A matrix is already centred, and so has no mean. Leave out mu=.")
    if isinstance(observed, SharedVariable):
        held = observed.get_value()
        if held.shape != table.values.shape or not np.allclose(held, table.values):
            raise ValueError(
                "A matrix in pm.Data is fitted as it stands, so it must be whole and positive "
                "semi-definite. Pass this one directly, to have it completed."
            )


def _check_floor(counts: Counts) -> None:
    if counts.is_floored:
        warn(
            f"By Kish's formula the weights are worth fewer than {counts.size:,.0f} rows, but the "
            "rows never count as fewer than the dimensions that they span. The intervals will be "
            "too narrow: trim the largest weights, or fit fewer variables."
        )


def _check_ridge(seen: Observations) -> None:
    if seen.ridge and not (seen.is_gaussian or seen.has_many_rows):
        warn(
            "With no more rows than variables, ridge= distorts the tails of StudentT and the "
            "thresholds of discrete columns. Leave it out, or use the normal likelihood."
        )
    # Most of what the sampler sees is then padding.
    if seen.ridge and seen.m > 3 * seen.counts.size:
        warn(
            f"With ridge=, {seen.counts.size:,.0f} rows of {seen.m:,} variables cost as much as "
            f"{seen.m:,} rows would, and the chains mix more slowly. Leave it out unless they "
            "fail without it: in wide data the noise prior keeps the variances from zero."
        )


def _check_repeats(seen: Observations, table: Table) -> None:
    counts = seen.counts
    if seen.is_estimated and counts.are_whole and not (seen.misfit or seen.ridge):
        rows = table.rows[np.argsort(-counts.weights * seen.has_latent_cells)[:1]]
        warn(
            f"The frequencies, as of {name_labels('row', rows)}, are too large to repeat the rows "
            "that have missing or discrete cells. Their cross products are estimated once "
            "instead, which is an approximation."
        )
