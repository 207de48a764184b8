"""Settle ``correlated=``: the number of correlated factors, their markers and their start."""

from collections.abc import Iterable, Mapping, Set
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pymc_sbfa.data.messages import name_labels
from pymc_sbfa.likelihoods.base import Observations
from pymc_sbfa.pilot.count import count_traits
from pymc_sbfa.pilot.order import lead_with
from pymc_sbfa.pilot.traits import Traits, fit_traits
from pymc_sbfa.priors.order import find_variables, is_auto, read_order

_FORMS = 'a number of factors, "auto", or {name: [markers]}'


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
    elif isinstance(correlated, Integral) and not isinstance(correlated, bool):
        q = int(correlated)
    else:
        error = ValueError if isinstance(correlated, str) else TypeError
        raise error(f"correlated must be {_FORMS}, not {correlated!r}.")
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
