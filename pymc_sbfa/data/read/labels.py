"""Row and column labels that survive a PyMC model and a netCDF file, and matching by them.

PyMC turns a coordinate into a tuple and then into a NumPy array, and netCDF stores integers,
floats, Booleans, text, durations and times without a zone. Anything else is converted here, so
that a result has the same labels before it is saved and after it is opened.
"""

from collections import Counter
from contextlib import suppress
from typing import Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pymc_sbfa.data.messages import name_labels, warn

_BY_POSITION = "Give both the same labels, or pass .to_numpy() to match by position."


def storable_labels(labels: pd.Index) -> pd.Index:
    """Return the labels as numbers or times where that keeps them apart, or else as text."""
    if isinstance(labels, pd.RangeIndex):
        return labels.copy()
    if not isinstance(labels, pd.MultiIndex) and not labels.hasnans:
        if labels.dtype in (np.int64, np.float64, np.dtype("M8[ns]")):
            return labels.copy()
        if labels.inferred_type == "string" and _is_plain(names := labels.tolist()):
            return pd.Index(names, name=labels.name)
        with suppress(ValueError, OverflowError):  # Out of range, or in several time zones.
            native = _as_native(labels)
            if native is not None and native.nunique() == labels.nunique():
                return native.rename(labels.name)
    return pd.Index([as_text(label) for label in labels], name=labels.name)


def unique_labels(labels: pd.Index) -> pd.Index:
    """Number repeated labels as `pandas.read_csv` does: ``a``, ``a.1``, ``a.2``."""
    if labels.is_unique:
        return labels
    names = [as_text(label) for label in labels]
    taken = set(names)
    repeats: Counter[str] = Counter()
    for position in labels.duplicated().nonzero()[0]:
        stem = names[position]
        while names[position] in taken:
            repeats[stem] += 1
            names[position] = f"{stem}.{repeats[stem]}"
        taken.add(names[position])
    return pd.Index(names, name=labels.name)


def relabel(frame: pd.DataFrame, columns: pd.Index) -> pd.DataFrame:
    """Return the same cells under other names. Before pandas 3, `set_axis` would copy them."""
    frame = frame.copy(deep=False)
    frame.columns = columns
    return frame


def is_unlabelled(labels: pd.Index) -> bool:
    """Whether the labels are just the positions 0, 1, 2, ..."""
    return labels.equals(pd.RangeIndex(len(labels)))


def same_labels(first: pd.Index, second: pd.Index) -> bool:
    """Whether two axes would be stored with the same labels in the same order."""
    return storable_labels(first).equals(storable_labels(second))


def find_labels(given: pd.Index, wanted: pd.Index) -> NDArray[np.intp]:
    """Return where each wanted label is among the given ones: -1 if it is not there just once."""
    given, wanted = storable_labels(given), storable_labels(wanted)
    if (given.inferred_type == "string") != (wanted.inferred_type == "string"):
        # One label of text, as on a spare column, has turned all of its axis into text.
        given, wanted = given.map(as_text), wanted.map(as_text)
    single = np.flatnonzero(~given.duplicated(keep=False))
    return np.append(single, -1)[given[single].get_indexer(wanted)]


def is_reordering(first: pd.Index, second: pd.Index) -> bool:
    """Whether two axes have the same labels, each once, in different orders."""
    if len(first) != len(second) or same_labels(first, second):
        return False
    return second.is_unique and bool((find_labels(first, second) >= 0).all())


def _is_plain(names: list[str]) -> bool:
    """Whether `as_text` would change none of these, which is quicker asked of all at once."""
    return set(map(type, names)) == {str} and as_text(joined := "".join(names)) == joined


def _as_native(labels: pd.Index) -> pd.Index | None:
    """Convert to a NumPy dtype that netCDF has, if one fits."""
    if labels.dtype.kind == "O" or isinstance(labels.dtype, pd.ArrowDtype):
        labels = pd.Index(labels.tolist(), tupleize_cols=False)
    match labels.inferred_type:
        case "integer":
            return pd.Index(labels.tolist(), dtype="int64")
        case "floating":
            return labels.astype("float64")
        case "boolean":
            return labels.astype("bool")
        case "datetime64" | "date":
            return pd.DatetimeIndex(labels).tz_localize(None).as_unit("ns")
        case "period":
            return pd.PeriodIndex(labels).to_timestamp().as_unit("ns")
        case "timedelta64":
            return pd.TimedeltaIndex(labels).as_unit("ns")
    return None


def as_text(label: object) -> str:
    """Spell a label in valid UTF-8 without NUL, as HDF5 requires."""
    if isinstance(label, tuple):
        return "/".join(map(as_text, label))
    if isinstance(label, bytes):
        label = label.decode(errors="backslashreplace")
    return str(label).encode(errors="backslashreplace").decode().replace("\0", r"\x00")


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
