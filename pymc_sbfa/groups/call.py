"""The function `invariance`: read the groups, and run both stages."""

import json
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from pymc_sbfa.covariance import LowRank
from pymc_sbfa.data import WeightType, read_weights, suggest_likelihood, typical_rows
from pymc_sbfa.data.covariates import read_groups
from pymc_sbfa.data.lint import FEW_ROWS, LONGEST_SCALE
from pymc_sbfa.data.messages import name_labels, warn
from pymc_sbfa.fitting.call import fit, fit_briefly, read_arguments
from pymc_sbfa.groups.estimates import estimate
from pymc_sbfa.groups.model import compare_groups
from pymc_sbfa.groups.moments import Moments, read_moments
from pymc_sbfa.groups.report import FORMAT_VERSION, Invariance
from pymc_sbfa.likelihoods import GaussianCopula, Likelihood, Normal, StudentT
from pymc_sbfa.likelihoods.products import count_rows
from pymc_sbfa.model.inputs import Arguments, read_input
from pymc_sbfa.model.preparation import prepare
from pymc_sbfa.pilot.factors import Pilot
from pymc_sbfa.pilot.roots import matrix_root
from pymc_sbfa.posterior.draws.result import Result, read_result
from pymc_sbfa.posterior.matched.matching import PROBABLE, SUBSTANTIAL
from pymc_sbfa.posterior.matched.residuals import cluster_table, pair_table
from pymc_sbfa.priors.hyperparameters import positive_number
from pymc_sbfa.sampling.budget import with_defaults

LEAST_GROUP = 30
"""A group needs so many rows, and more than there are variables, to estimate its covariances."""
SURE = 0.99
"""A cross-loading may differ by group if it is this probable. Very many are searched."""


def invariance(
    data: Any,
    groups: Any,
    *,
    negligible: float = 0.1,
    chains: int = 4,
    cores: int | None = None,
    random_seed: Any = None,
    progressbar: bool = True,
    quiet: bool = False,
    **options: Any,
) -> Invariance:
    """Find the items whose loading or intercept differs between groups, and compare the groups.

    A sparse fit of the correlations within the groups finds the pattern. A second model, which is
    never tempered, lets each loading and intercept differ. Print the result for a verdict.

    Parameters
    ----------
    data : data frame, array or AnnData
        Observations in rows and items in columns.
    groups : Series, array or list
        The group of each row. It is matched to the rows, and gets its reference, as a covariate
        does. Numbers are labels too. A group with too few rows is left out, with a warning.
    negligible : float
        Differences below about this size, in the items' standard deviations, are too small to
        matter, however many rows there are.
    chains, cores, random_seed, progressbar, quiet, **options
        As in `fit`. By default ``correlated`` is ``"auto"``, and answers on a rating scale are
        ordinal. ``misfit`` and ``ridge`` hold for the first stage only.

    Examples
    --------
    >>> children = sbfa.datasets.load_holzinger_swineford(covariates=True)
    >>> print(sbfa.invariance(sbfa.datasets.load_holzinger_swineford(), children["school"]))
    """
    negligible, rng = positive_number("negligible", negligible), np.random.default_rng(random_seed)
    run = with_defaults(None, {"chains": chains, "cores": cores})
    run = {"chains": run["chains"], "cores": run["cores"], "random_seed": rng}
    name = options.pop("name", "fa")
    arguments = read_arguments(name, data, options)
    for key in "covariates", "mu", "n_observations":
        if getattr(arguments, key) is not None:
            raise ValueError(f"invariance needs plain rows and their groups. Leave out {key}=.")
    moments, coords, marks, worth = _read(arguments, groups)

    options = {key: x for key, x in options.items() if key not in ("weights", "weight_type")}
    options |= {"correlated": arguments.correlated or "auto", "likelihood": Normal()}
    matrix = pd.DataFrame(moments.pooled, coords["variable"], coords["variable"])
    with pm.Model(model=None):
        size = worth.sum() - len(worth) + 1
        pooled = fit(matrix, name=name, n_observations=size, quiet=True, **run, **options)
    result = read_result(pooled, None)
    result.usable_draws()
    own = np.array(
        [_fit_alone(result, *x, rng) for x in zip(moments.covariance, worth, strict=True)]
    )
    own = np.where(moments.seen[..., None], own.swapaxes(0, 1), np.nan)
    is_clear = (own[1] > SURE) & (abs(own[0]) > SUBSTANTIAL)
    pattern, common = _read_pattern(result, is_clear)
    coords["factor"] = result.matching.names[result.kinds.correlated]
    dims = "group", "variable", "factor"
    fixed = xr.Dataset(
        {
            "size": (dims[0], moments.size),
            "seen": (dims[:2], moments.seen),
            "pattern": (dims[1:], pattern),
            "pooled_loadings": (dims[1:], common.loadings[:, : pattern.shape[1]]),
            "scales": (dims[1:], _main_loadings(result)),
            "own_loadings": (dims, own[0]),
            "own_pattern": (dims, is_clear),
        },
        {dim: labels.to_numpy() for dim, labels in coords.items()},
        marks | {"negligible": negligible, "format_version": FORMAT_VERSION},
    )
    estimates = estimate(moments, common, pattern, marks["reference"])
    idata = compare_groups(estimates, fixed, progressbar=progressbar and not quiet, **run)
    return Invariance(idata, pooled)


def _read(arguments: Arguments, groups: Any) -> tuple[Moments, dict, dict[str, Any], np.ndarray]:
    """Return the moments, their labels, facts for the page, and each group's worth in rows."""
    table, weights = read_input(pm.Model(model=None), arguments).table, None
    kind: WeightType | None = None
    codes, labels, reference = read_groups(groups, table)
    if arguments.weights is not None:
        given = read_weights(arguments.weights, table, arguments.weight_type)
        weights, kind = given.values, "frequency" if given.are_frequencies else "survey"
    likelihood = arguments.likelihood or _choose_likelihood(table, codes)
    least, parts, seen = max(LEAST_GROUP, len(table.columns) + 2), {}, []
    for g in range(len(labels)):
        rows = np.flatnonzero((codes == g) & (True if weights is None else weights > 0))
        part, own = table.take(rows), None if weights is None else weights[rows]
        copies = own if kind == "frequency" else np.ones(len(rows))
        kept = (copies @ ~np.isnan(part.values) >= FEW_ROWS) & ~part.statistics.is_constant
        if kept.sum() < 3 or count_rows(part.values, own, kind != "survey").size < least:
            continue
        part = replace(part, values=part.values[:, kept], columns=part.columns[kept])
        plain = replace(arguments, weights=own, weight_type=kind, misfit=0, ridge=0)
        parts[g] = prepare(replace(plain, standardize=True), part, likelihood, None).observations
        seen.append(kept)

    notes = _check_coverage(labels, list(parts), np.array(seen), table.columns, least)
    observations = list(parts.values())
    moments = read_moments(observations, np.array(seen))
    place = list(parts).index(reference) if reference in parts else int(moments.size.argmax())
    coords = {"group": labels[list(parts)], "variable": table.columns}
    marks = {"reference": place, "notes": json.dumps(notes), "likelihood": likelihood.label}
    return moments, coords, marks, np.array([part.saturated.size for part in observations])


def _choose_likelihood(table: Any, codes: np.ndarray) -> Likelihood:
    """Ratings are always ordinal: taken as numbers, a floor would pass for a smaller loading."""
    n_levels = pd.DataFrame(table.sample.values).nunique()
    if (n_levels <= LONGEST_SCALE + 1).any():
        return GaussianCopula()
    centred = table.values - pd.DataFrame(table.values).groupby(codes).transform("mean").to_numpy()
    if suggestion := suggest_likelihood(*typical_rows(replace(table, values=centred), None, None)):
        return StudentT() if suggestion.name == "StudentT" else GaussianCopula()
    return Normal()


def _check_coverage(
    labels: pd.Index, kept: list[int], seen: np.ndarray, columns: pd.Index, least: int
) -> list[str]:
    """Say which groups and items cannot be compared, and refuse if nothing is left."""
    notes, small = [], name_labels("group", labels.delete(kept)) if len(kept) < len(labels) else ""
    too_few = f"Too few rows with answers belong to the {small}: a group needs {least}."
    if len(kept) < 2:
        cause = too_few if small else f"All rows belong to the {name_labels('group', labels)}."
        raise ValueError(f"{cause} Give at least two larger groups, or merge small ones.")
    if small:
        notes.append(f"{too_few} They are left out. Merge small groups to keep their rows.")
    if len(lost := columns[~seen.any(axis=0)]):
        raise ValueError(f"No group varies in the {name_labels('variable', lost)}. Drop it.")
    notes += [
        f"The {name_labels('group', [label])} hardly answered the {name_labels('variable', unseen)}"
        ", or in one way only. The differences there are unknown, and the other items are used."
        for label, own in zip(labels[kept], seen, strict=True)
        if len(unseen := columns[~own])
    ]
    for note in notes:
        warn(note)
    return notes


def _fit_alone(pooled: Result, covariance: np.ndarray, size: float, rng: Any) -> np.ndarray:
    """Return a group's mean loadings and their inclusion, with the pooled markers and signs."""
    matching, q = pooled.matching, pooled.n_correlated
    markers = pooled.markers[matching.found[0, 0, :q]]
    options: dict[str, Any] = {"correlated": {str(j): [int(i)] for j, i in enumerate(markers)}}
    options |= {"n_observations": size, "misfit": pooled.misfit, "ridge": pooled.ridge}
    matrix = Pilot(matrix_root(covariance), size).correlations
    own = read_result(fit_briefly(matrix, options, 0.02, chains=2, random_seed=rng), None).matching
    if not len(own.names):  # No draw is usable.
        return np.full((2, len(matrix), q), np.nan)
    signs = np.sign(matching.mean[markers, range(q)])
    return np.array([own.mean[:, :q] * signs, own.inclusion[:, :q]])


def _read_pattern(result: Result, in_groups: np.ndarray) -> tuple[np.ndarray, LowRank]:
    """Mark the loadings that may differ, and return the pooled model with its pairs and clusters.

    They are each item's main one, and those that the pooled fit or one group surely has. The groups
    share the others at their posterior means, which allows for the doubt about them.
    """
    matching, q, columns = result.matching, result.n_correlated, []
    for j, (variables, presence, *_) in enumerate(cluster_table(result).to_numpy(), start=q):
        columns += [matching.mean[:, j] * result.labels.isin(variables)] * (presence > PROBABLE)
    for labels, pair in pair_table(result).query(f"presence > {PROBABLE}").iterrows():
        columns.append(column := np.zeros(len(result.labels)))
        variances = pair.correlation * np.array([pair.first_variance, pair.second_variance], float)
        column[result.labels.get_indexer(labels)] = abs(variances) ** 0.5
        column[result.labels.get_loc(labels[0])] *= np.sign(pair.correlation)
    pattern = _main_loadings(result) | (matching.inclusion[:, :q] > SURE) | in_groups.any(axis=0)
    loadings = np.column_stack([matching.mean[:, :q], *columns])
    common = LowRank(loadings, np.zeros(len(loadings)), matching.mean_correlation)
    return pattern, replace(common, sigma2=(1.0 - common.common).clip(0.05))


def _main_loadings(result: Result) -> np.ndarray:
    sizes = result.matching.probable_sizes[:, result.kinds.correlated]
    return (sizes > 0) & (sizes == sizes.max(axis=1, keepdims=True))
