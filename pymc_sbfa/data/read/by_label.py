"""A labelled argument, such as a mean or replacement data, put in the order of the data."""

from typing import Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pymc_sbfa.data.messages import name_labels, warn
from pymc_sbfa.data.read.labels import find_labels, is_unlabelled, same_labels

_BY_POSITION = "Give both the same labels, or pass .to_numpy() to match by position."


def match_labels(
    given: pd.Index, wanted: pd.Index, argument: str, noun: Literal["row", "variable"]
) -> NDArray[np.intp]:
    """Return the positions to take from one axis of an argument, so that it follows the data.

    An axis that has every wanted label is matched by label. Any other stays as it is, and the
    caller checks its length, unless its labels show that this would be wrong.
    """
    as_given = np.arange(len(given))
    if same_labels(given, wanted):
        return as_given
    positions = find_labels(given, wanted)
    found = positions >= 0
    if found.all():
        if len(given) != len(wanted) and is_unlabelled(wanted):
            return as_given  # The data may have been renumbered since some were dropped.
        if is_unlabelled(given):
            warn(
                f"The {noun}s of {argument} are numbered 0, 1, 2, ... and are matched to the "
                "data's by those labels. To match them by position, pass .to_numpy()."
            )
        return positions
    if len(given) == 1 or is_unlabelled(given):
        return as_given

    lacks = f"{argument} has no single entry for {name_labels(noun, wanted[~found])}"
    is_jumbled = (np.diff(positions[found]) < 0).any()
    if is_unlabelled(wanted) and not is_jumbled:
        return as_given
    # Rows may be shifted on purpose, as for a mean that follows from the row before.
    is_shifted = noun == "variable" and (positions[found] != np.flatnonzero(found)).any()
    is_reshuffled = not given.is_unique and (find_labels(given.unique(), wanted) >= 0).all()
    is_wrong = (is_jumbled or is_shifted or is_reshuffled) and not is_unlabelled(wanted)
    if is_wrong or len(given) != len(wanted):
        raise ValueError(f"{lacks}, so its {noun}s cannot be matched to the data's. {_BY_POSITION}")
    warn(f"{lacks}, so its {noun}s are taken in the order in which they come. {_BY_POSITION}")
    return as_given


def find_rows(given: pd.Index, rows: pd.Index, argument: str) -> NDArray[np.intp]:
    """Return where each row of the data is in an argument that must hold them all by label."""
    if same_labels(given, rows):
        return np.arange(len(rows))
    positions = find_labels(given, rows)
    # Rows numbered 0, 1, 2, ... may have been renumbered since some were dropped.
    if (positions >= 0).all() and (len(given) == len(rows) or not is_unlabelled(rows)):
        return positions
    lacking = rows[positions < 0]
    found = (
        f"there is no single entry for {name_labels('row', lacking)}"
        if len(lacking)
        else f"there are {len(given)} entries for {len(rows)} rows"
    )
    raise ValueError(
        f"The labels of the {argument} do not match the data's: {found}. Give both the same "
        f"index, or pass {argument}.to_numpy() if they are in the same order."
    )
