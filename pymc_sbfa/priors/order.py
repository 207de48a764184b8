"""The order of the variables, on which the prior of the pattern depends.

An order is held as ``places``: the place of each of the user's variables, counted from 0.
"""

from collections.abc import Iterable, Mapping, Set
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pymc_sbfa.data.messages import name_labels
from pymc_sbfa.data.read.labels import storable_labels
from pymc_sbfa.priors.pilot import Floats, Pilot

CROSS_LOADING_WEIGHT = 30.0
"""A marker's cross-loadings bend the rotation, and its noise does not, so they count far more."""
SALIENT = 0.25
MIN_Z = 3.0
"""A pilot's loading counts if it is salient, and this many standard errors from zero."""
MIN_CONGRUENCE = 0.9
"""A factor that a leading variable turns further than this is read as a different one."""


def is_auto(order: Any) -> bool:
    return isinstance(order, str) and order == "auto"


def read_order(order: Any, labels: pd.Index) -> NDArray[np.int64]:
    """Return the places if `order` lists the labels that come first, or is None."""
    if order is None:
        return np.arange(len(labels))
    if isinstance(order, str | Set | Mapping) or not isinstance(order, Iterable):
        raise (ValueError if isinstance(order, str) else TypeError)(
            f'order must be "auto" or a list of the labels that come first, not {order!r}.'
        )
    return _places(find_variables("order", order, labels), np.arange(len(labels)))


def find_variables(argument: str, listed: Iterable, labels: pd.Index) -> list:
    """Return the positions of the variables that an argument lists, each once."""
    wanted = [storable_labels(pd.Index([label], tupleize_cols=False))[0] for label in listed]
    # Labels of mixed types were turned into text.
    known = {str(label): i for i, label in enumerate(labels)} | {x: i for i, x in enumerate(labels)}
    first = [known.get(label, known.get(str(label))) for label in wanted]
    if unknown := [label for label, i in zip(wanted, first, strict=True) if i is None]:
        raise ValueError(
            f"{argument} names the {name_labels('variable', unknown)}, which the data lack. Choose "
            f"among the {name_labels('column', labels)}."
        )
    if (repeats := pd.Index(first).duplicated()).any():
        repeated = labels[np.unique(np.array(first)[repeats])]
        raise ValueError(
            f"{argument} repeats the {name_labels('variable', repeated)}. List each once."
        )
    return first


def choose_order(pilot: Pilot) -> NDArray[np.int64]:
    """Put one clean marker of each factor first, and then the others by rising uniqueness."""
    loadings = pilot.loadings
    markers: list[int] = []
    while loadings.shape[1]:
        merit = marker_merit(loadings, pilot.uniqueness, pilot.pairing)
        merit[markers] = -1.0
        variable, factor = np.unravel_index(merit.argmax(), merit.shape)
        markers.append(int(variable))
        loadings = np.delete(loadings, factor, axis=1)
    return lead_with(markers, pilot)


def marker_merit(loadings: Floats, uniqueness: Floats, pairing: Floats) -> Floats:
    """Rate each variable as the marker of each factor."""
    squares = loadings**2
    # A pair's column needs a pivot too, so it counts as a cross-loading.
    others = squares.sum(axis=1, keepdims=True) - squares + pairing[:, None]
    return squares / (uniqueness[:, None] + CROSS_LOADING_WEIGHT * others)


def lead_with(markers: list[int], pilot: Pilot) -> NDArray[np.int64]:
    """Return the places with these variables first, and the others by rising uniqueness."""
    # Rounded, so that the order of summation decides no tie.
    return _places(markers, np.lexsort((-pilot.strength, pilot.uniqueness.round(8))))


def find_misplaced(pilot: Pilot) -> NDArray[np.int8]:
    """Mark the variables that, in the given order, would be the first of two factors at once.

    A variable can be the pivot of one factor only, so the others must turn away from it.
    """
    sizes = abs(pilot.loadings)
    error = np.sqrt(pilot.uniqueness / pilot.n_observations)
    salient = sizes > np.maximum(SALIENT, MIN_Z * error)[:, None]
    misplaced, unled = np.zeros(len(sizes), np.int8), np.ones(sizes.shape[1], bool)
    for i in np.flatnonzero(salient.any(axis=1)):
        first = sizes[i] * (salient[i] & unled)
        if first.any():
            misplaced[i] = first.max() < MIN_CONGRUENCE * np.linalg.norm(first)
            unled[first.argmax()] = False
    return misplaced


def _places(first: list, ranking: NDArray[np.intp]) -> NDArray[np.int64]:
    sequence = np.concatenate([np.array(first, np.int64), ranking[~np.isin(ranking, first)]])
    return np.argsort(sequence).astype(np.int64)
