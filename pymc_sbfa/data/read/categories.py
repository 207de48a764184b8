"""Ordered categories with text labels, and how a model stores them."""

import json
from collections.abc import Hashable, Mapping
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from pymc_sbfa.data.read.labels import as_text

#: For each column of text categories, its labels from rank 0 up.
Categories = Mapping[Hashable, tuple[str, ...]]

REAL = (Real, Decimal, np.bool_)


def category_label(level: object) -> str:
    """Spell a category as a result stores it. Files differ in whether they hold 2 or 2.0."""
    if isinstance(level, float | np.floating) and level.is_integer():
        level = int(level)
    return as_text(level)


def text_levels(column: pd.Series) -> tuple[str, ...]:
    """Return the labels of a column that is read by rank, and nothing for any other."""
    dtype = column.dtype
    if not isinstance(dtype, pd.CategoricalDtype) or not dtype.ordered:
        return ()
    if all(isinstance(level, REAL) for level in dtype.categories):
        return ()
    return tuple(map(category_label, dtype.categories))


def pack(content: object) -> NDArray[np.uint8]:
    """Encode lists and text as the bytes of their JSON, since a PyMC model holds only numbers."""
    return np.frombuffer(json.dumps(content).encode(), dtype=np.uint8).copy()


def unpack(packed: ArrayLike) -> Any:
    """Undo `pack`."""
    return json.loads(np.asarray(packed).astype(np.uint8).tobytes())


def pack_categories(categories: Categories, columns: pd.Index) -> NDArray[np.uint8]:
    """Encode `Table.categories` for the constant ``<name>_categories``.

    That is a list of scales, each with its labels and the positions of the columns that use it.
    """
    scales: dict[tuple[str, ...], list[int]] = {}
    for position, column in enumerate(columns):
        if column in categories:
            scales.setdefault(categories[column], []).append(position)
    return pack(list(scales.items()))


def unpack_categories(packed: ArrayLike | None, columns: pd.Index) -> Categories:
    """Undo `pack_categories`, given the result's variables. None stands for no categories."""
    if packed is None:
        return {}
    return {columns[j]: tuple(levels) for levels, positions in unpack(packed) for j in positions}
