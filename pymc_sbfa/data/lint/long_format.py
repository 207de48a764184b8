"""A table with one row for each answer, where one for each observation is needed."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pymc_sbfa.data.lint import FALSE_ALARMS, FEW_ROWS, RARE
from pymc_sbfa.data.messages import name_labels
from pymc_sbfa.data.read.table import Table
from pymc_sbfa.data.statistics import sampled_rows

_MAX_COLUMNS = 10  # The keys, the value, and some facts about the person or the item.
_COMPARED_ROWS = 50_000  # Enough to find two answers of one person among 100 million.


def long_format_findings(table: Table) -> Iterator[str]:
    """Name the columns of numbers that say whose answer to which item a row holds."""
    if len(table.columns) <= _MAX_COLUMNS:
        frame = pd.DataFrame(table.values, columns=table.columns, copy=False)
        if finding := describe_long_format(frame):
            yield finding


def describe_long_format(frame: pd.DataFrame) -> str | None:
    """Say how to pivot a frame if two or three of its columns identify the rows, and only jointly.

    Its cells may be of any kind, and a named index counts as a column.
    """
    if not 1 <= frame.shape[1] <= _MAX_COLUMNS or not frame.columns.is_unique:
        return None
    frame = frame.iloc[sampled_rows(frame.shape, _COMPARED_ROWS)]
    levels = [name for name in frame.index.names if name is not None and name not in frame.columns]
    is_indexed = bool(levels) and frame.shape[1] < 3 and frame.columns.nlevels == 1
    frame = frame.reset_index(levels) if is_indexed else frame
    codes = {name: key for name, column in frame.items() if (key := _as_key(column)) is not None}
    for names in (*combinations(codes, 2), *combinations(codes, 3)):
        if not _identify_rows([codes[name] for name in names]):
            continue
        # Items are more often named than numbered, and fewer than the persons.
        *index, item = sorted(names, key=lambda x: (_is_text(frame[x]), _rank(codes[x])))
        others = [name for name in frame.select_dtypes(["number", "bool"]) if name not in names]
        values = [name for name in others if not _follows_a_key(name, names, codes)]
        if not values:
            continue
        return (
            f"The data look like a table in long format: {name_labels('column', [*index, item])} "
            "together identify the rows. A factor model needs a row for each observation and a "
            f"column for each variable, so reshape it with frame{'.reset_index()' * is_indexed}"
            f".pivot(index={index if index[1:] else index[0]!r}, columns={item!r}, "
            f"values={values[0]!r})."
        ) + (len(values) >= 3) * (
            " If the other columns are the variables, as in a panel, use "
            f"frame.set_index({[*index, item]})."
        )
    return None


def _is_text(column: pd.Series) -> bool:
    return column.dtype.kind == "O"


def _rank(key: NDArray[np.intp]) -> float:
    """Sort the keys by how likely they are to be the item. One of two levels is an occasion."""
    return -np.inf if key.max() < 2 else -float(key.max())


def _as_key(column: pd.Series) -> NDArray[np.intp] | None:
    """Number the levels of a complete column of names, dates or whole numbers."""
    if column.hasnans or (column.dtype.kind == "f" and (column != column.round()).any()):
        return None
    codes = pd.factorize(column.astype(str) if column.dtype == object else column)[0]
    return codes if codes.any() else None


def _equal_pairs(*keys: NDArray[np.intp]) -> float:
    """Count the pairs of rows that agree in all of these keys."""
    joint = np.ravel_multi_index(keys, [key.max() + 1 for key in keys])
    counts = np.unique(joint, return_counts=True)[1]
    return float(counts @ (counts - 1) / 2)


def _identify_rows(keys: list[NDArray[np.intp]]) -> bool:
    """Tell whether rows all but never agree in every key, though by chance many would."""
    if max(key.max() for key in keys) + 1 < FEW_ROWS:
        return False  # The keys of a table of answer patterns have so few levels.
    pairs = len(keys[0]) * (len(keys[0]) - 1) / 2
    expected = pairs * np.prod([_equal_pairs(key) / pairs for key in keys])
    return bool(np.exp(-expected) < FALSE_ALARMS / 10 and _equal_pairs(*keys) <= RARE * expected)


def _follows_a_key(name: object, keys: tuple, codes: dict) -> bool:
    """Tell whether a column is a fact about the person or the item, such as an age."""
    return name in codes and any(
        _equal_pairs(codes[key], codes[name]) == _equal_pairs(codes[key]) for key in keys
    )
