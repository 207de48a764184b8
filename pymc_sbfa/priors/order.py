"""Read the order of the variables, on which the prior of the pattern depends.

An order is held as ``places``: the place of each of the user's variables, counted from 0.
"""

from collections.abc import Iterable, Mapping, Set
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pymc_sbfa.data.messages import name_labels
from pymc_sbfa.data.read.labels import storable_labels
from pymc_sbfa.pilot.order import lead_with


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
    return lead_with(find_variables("order", order, labels), np.arange(len(labels)))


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
