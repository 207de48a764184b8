"""Settle every choice of a factor model, and check them all, before the model is touched."""

from collections.abc import Iterable, Mapping, Set
from dataclasses import dataclass
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pymc_sbfa.data import advise_likelihood, check_means, typical_rows
from pymc_sbfa.data.messages import name_labels, warn
from pymc_sbfa.likelihoods import Likelihood, Normal
from pymc_sbfa.likelihoods.base import Observations
from pymc_sbfa.likelihoods.tempering import effective_rows
from pymc_sbfa.model.inputs import Arguments, Input, find_variables, is_auto, read_order
from pymc_sbfa.model.preparation import Prepared, prepare, set_misfit
from pymc_sbfa.pilot.count import count_traits
from pymc_sbfa.pilot.factors import MAX_FACTORS
from pymc_sbfa.pilot.misfit import estimate_misfit
from pymc_sbfa.pilot.order import Traits, choose_order, find_misplaced, fit_traits, lead_with
from pymc_sbfa.priors import FractionalSlab, PaisleyCarin, TwoParameterBeta
from pymc_sbfa.priors.slabs import Slab, default_slab
from pymc_sbfa.priors.sparsity import MANY_VARIABLES, Sparsity

SPARE_COLUMNS = 8
"""These hold pairs and spurious columns, beyond twice the factors that the pilot finds."""
ROWS_PER_VARIABLE = 10
"""A misfit lowers the pilot's size no further. It adds no noise, and so the sampler still finds
factors of a few variables that the edge for dense ones would hide."""


class Correlated(NamedTuple):
    names: pd.Index
    constraints: np.ndarray
    """(m, q): 1 where a variable always loads, 0 where it never does, and else -1."""
    places: np.ndarray
    """Each variable has this place in the prior's order, which begins with the markers."""
    traits: Traits
    runner_up: int | None
    """The rule nearly chose this other number of factors."""


def settle_correlated(
    correlated: Any, order: Any, labels: pd.Index, seen: Observations
) -> Correlated:
    """Read the argument, and take from a pilot fit whatever it leaves open."""
    named, runner_up = None, None
    if isinstance(correlated, Mapping):
        named = _read_markers(correlated, labels)
        q = len(named)
    elif is_auto(correlated):
        q, runner_up = count_traits(seen.pilot, seen.noise_size)
        if not q:
            warn(
                "The variables have no common factor: they correlate no more than noise would. One "
                "is fitted all the same, and means little. Leave out correlated= to allow none."
            )
        q = max(q, 1)
    elif isinstance(correlated, Integral) and not isinstance(correlated, bool):
        q = int(correlated)
    else:
        error = ValueError if isinstance(correlated, str) else TypeError
        raise error(
            f'correlated must be a number of factors, "auto", or {{name: [markers]}}, not '
            f"{correlated!r}."
        )
    _check_count(q, len(labels), seen.pilot.size)

    given = None if order is None or is_auto(order) else np.argsort(read_order(order, labels))
    markers = None if named is None else list(named.values())
    if markers is None and given is not None:
        markers = _leading(given, q, order)
    traits = fit_traits(seen.pilot, q, markers)
    places = traits.places if given is None else lead_with(traits.markers, given)

    # Markers that load on no other factor rule out every oblique rotation. Were they only pivots,
    # a chain would drift into states where one factor takes in all of another's variables.
    constraints = np.full((len(labels), q), -1, np.int8)
    constraints[traits.markers] = np.eye(q)
    for j, listed in enumerate(markers or ()):
        constraints[listed, j] = 1
    names = pd.RangeIndex(q) if named is None else pd.Index(list(named))
    return Correlated(names, constraints, places, traits, runner_up)


def _read_markers(correlated: Mapping, labels: pd.Index) -> dict[str, list[int]]:
    named: dict[str, list[int]] = {}
    for key, listed in correlated.items():
        name = str(key)
        if isinstance(listed, Set | Mapping):
            raise TypeError(f"The first marker of {name!r} is special, so give them as a list.")
        if isinstance(listed, str) or not isinstance(listed, Iterable):
            listed = [listed]
        if name in named:
            raise ValueError(f"correlated has two factors called {name!r}. Rename one.")
        positions = find_variables(f"correlated[{key!r}]", listed, labels)
        if not positions:
            raise ValueError(f"correlated lists no marker for {name!r}. Name one or more.")
        for other, theirs in named.items():
            if both := sorted(set(positions) & set(theirs)):
                raise ValueError(
                    f"correlated lists the {name_labels('variable', labels[both])} for both "
                    f"{other!r} and {name!r}, but a marker belongs to one factor. List it once: "
                    "unless it is first in its list, it can still load on the other."
                )
        named[name] = positions
    return named


def _check_count(q: int, m: int, size: float) -> None:
    if q < 1:
        raise ValueError(
            f"correlated asks for {q} factors. Give at least one, or leave it out for independent "
            "factors."
        )
    if q > (bound := (m - 1) // 2):
        raise ValueError(
            f"correlated asks for {q} factors, but {m} variables can identify at most "
            f"(m - 1) // 2 = {bound}. Ask for fewer, or add variables."
        )
    if q + 1 >= size:
        raise ValueError(
            f"correlated asks for {q} factors, whose correlations {size:,.0f} rows cannot "
            "identify. Ask for fewer."
        )


def _leading(sequence: np.ndarray, q: int, order: Any) -> list[list[int]]:
    if hasattr(order, "__len__") and len(order) < q:
        raise ValueError(
            f"With {q} correlated factors, order must begin with a marker of each, but it lists "
            f"{len(order)}. List more, or leave it out."
        )
    return [[int(i)] for i in sequence[:q]]


class Layout(NamedTuple):
    """The frame of the loading matrix."""

    n_columns: int
    places: np.ndarray
    """Each variable has this place in the prior's order."""
    misplaced: np.ndarray | None = None
    """If the user chose no order, this marks the variables that stand too early in the data's."""


@dataclass(frozen=True, eq=False)
class Specification:
    """All that the declaration needs."""

    input: Input
    likelihood: Likelihood
    prepared: Prepared
    correlated: Correlated | None
    layout: Layout
    slab: Slab
    sparsity: Sparsity
    noise: tuple[np.ndarray, np.ndarray]
    """The shape and the scale of each variable's inverse gamma prior."""


def settle(arguments: Arguments, given: Input, least_misfit: float = 0.0) -> Specification:
    """Fill in the defaults, and make the choices that depend on the data.

    If ``misfit="auto"`` finds any, it comes to no less than `least_misfit`.
    """
    table = given.table
    likelihood = Normal() if arguments.likelihood is None else arguments.likelihood
    prepared = prepare(arguments, table, likelihood, given.covariates)
    seen = prepared.observations
    if arguments.likelihood is None:
        copies = seen.counts.weights if seen.counts.are_whole else seen.counts.weights > 0
        advise_likelihood(*typical_rows(table, given.covariates, copies))
    if arguments.mu is None and not arguments.standardize and not seen.has_latent_scale:
        check_means(table)

    correlated = None
    if arguments.correlated is not None:
        asked = arguments.correlated, arguments.order
        correlated = settle_correlated(*asked, table.columns, seen)
    if is_auto(arguments.misfit) and seen.has_many_rows:
        q = None if correlated is None else len(correlated.names)
        misfit = estimate_misfit(seen.pilot, q)
        set_misfit(prepared, table, misfit and max(misfit, least_misfit))
    if correlated is None:
        layout = _lay_out(arguments, table.columns, seen)
    else:
        layout = _lay_out_tiers(arguments, correlated)
    slab = arguments.slab
    if slab is None:
        slab = default_slab(float(seen.counts.size), seen.m)
    sparsity = TwoParameterBeta() if arguments.sparsity is None else arguments.sparsity
    _check_priors(slab, sparsity, seen, layout.n_columns)
    noise = seen.noise_prior(arguments.noise)
    return Specification(given, likelihood, prepared, correlated, layout, slab, sparsity, noise)


def _lay_out(arguments: Arguments, labels: pd.Index, seen: Observations) -> Layout:
    order, m = arguments.order, len(labels)
    k = _check_max_factors(arguments.max_factors, m)
    if order is not None and not is_auto(order):
        return Layout(k, read_order(order, labels))
    ridge = seen.ridge if seen.has_many_rows else 0.0  # Wide data would need an m × m matrix.
    pilot = seen.pilot.with_ridge(ridge) if ridge else seen.pilot
    tempered = float(effective_rows(pilot.size, seen.misfit, m, 0))
    size = min(pilot.size, max(tempered, ROWS_PER_VARIABLE * m))
    if order is None:
        return Layout(k, read_order(order, labels), find_misplaced(pilot, size))
    if arguments.max_factors is None and (m - 1) // 2 > MAX_FACTORS:
        most = min((m - 1) // 2, max(int(seen.counts.size) // 2, SPARE_COLUMNS))
        k = min(2 * pilot.fit(size=size).loadings.shape[1] + SPARE_COLUMNS, most)
    return Layout(k, choose_order(pilot, size, ridge))


def _lay_out_tiers(arguments: Arguments, correlated: Correlated) -> Layout:
    m, q = correlated.constraints.shape
    if isinstance(arguments.slab, FractionalSlab):
        raise ValueError(
            "The fractional slab has no joint density with the factors' correlations, and so "
            "cannot be combined with correlated=. Use a proper slab, such as the default."
        )
    if arguments.max_factors is None:
        if m > MANY_VARIABLES and arguments.sparsity is None:  # That prior is the clusters' alone.
            return Layout(q, correlated.places)
        return Layout(min((m - 1) // 2, q + MAX_FACTORS), correlated.places)
    if (k := _check_max_factors(arguments.max_factors, m)) < q:
        raise ValueError(
            f"max_factors is {k}, but it counts the {q} correlated factors as well as the "
            "clusters. Raise it, or leave it out."
        )
    return Layout(k, correlated.places)


def _check_max_factors(max_factors: int | None, m: int) -> int:
    bound = (m - 1) // 2
    if max_factors is None:
        return min(bound, MAX_FACTORS)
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
        raise TypeError(f"slab must be a slab prior, such as sbfa.LearnedSlab(), not {slab!r}.")
    if not isinstance(sparsity, Sparsity):
        raise TypeError(
            f"sparsity must be a prior such as sbfa.TwoParameterBeta(), not {sparsity!r}."
        )
    n_rows, m = seen.counts.size, seen.data.shape[1]
    if isinstance(slab, FractionalSlab) and not (seen.is_gaussian or seen.is_estimated):
        raise ValueError(
            "The fractional slab is a fraction of a normal likelihood. Under StudentT, and under "
            "GaussianCopula with discrete columns, it would be built from latent variables and "
            "change from draw to draw. Use a proper slab, such as the default."
        )
    if isinstance(slab, FractionalSlab) and n_rows <= m:
        raise ValueError(
            f"The fractional slab needs more rows than variables, but the data have {n_rows:g} "
            f"rows and {m} variables. Use a proper slab, such as the default."
        )
    if isinstance(sparsity, PaisleyCarin) and k == 1:
        raise ValueError(
            "PaisleyCarin is undefined for a single column. Use TwoParameterBeta(), or a "
            "max_factors of at least 2, which takes 5 variables."
        )
