"""The cells of a frame as floats, with ordered categories by rank, or why they cannot be."""

import json
import re
from collections import defaultdict
from collections.abc import Hashable, Mapping
from datetime import date, time, timedelta
from decimal import Decimal
from numbers import Complex, Real
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from pymc_sbfa.data.messages import MAX_NAMED, name_labels, refuse_unsplit_file
from pymc_sbfa.data.read.containers import check_size
from pymc_sbfa.data.read.labels import as_text
from pymc_sbfa.data.statistics import row_blocks

_NUMBER_WITH_COMMA = re.compile(r"[-+]?[\d.]*,[\d.,]+([eE][-+]?\d+)?")
_SET_ASIDE = "Drop such a column, or make it the row labels with set_index or index_col=."
#: For each column of text categories, its labels from rank 0 up.
Categories = Mapping[Hashable, tuple[str, ...]]

REAL = (Real, Decimal, np.bool_)


class _NotNumeric(Exception):
    """A column cannot be read. The arguments are what it holds, an example and the remedy."""


def as_floats(frame: pd.DataFrame) -> NDArray[np.float64]:
    """Copy a frame with unique column labels into a C-ordered array, NaN where missing."""
    check_size(frame.shape, copies=1)
    values = np.empty(frame.shape)
    is_numeric = np.array([dtype.kind in "biuf" for dtype in frame.dtypes], dtype=bool)
    faults = defaultdict(list)
    for position in np.flatnonzero(~is_numeric):
        label = frame.columns[position : position + 1].tolist()[0]
        try:
            values[:, position] = _read_column(frame.iloc[:, position])
        except _NotNumeric as fault:
            content, example, remedy = fault.args
            faults[content, remedy].append((label, example))
    if faults:
        refuse_unsplit_file(frame.index, frame.columns)
        lines = [
            f"Found {content} in {name_labels('column', dict(found))}, such as "
            f"{found[0][1]!r:.60}. {remedy}"
            for (content, remedy), found in faults.items()
        ]
        raise ValueError("\n".join(lines[:MAX_NAMED]))

    # A frame lies in memory by columns. Turning it block by block takes no second copy.
    numeric = slice(None) if is_numeric.all() else np.flatnonzero(is_numeric)
    infinite = np.zeros(len(is_numeric), dtype=bool)
    for rows in row_blocks(values, 8192):  # With fewer rows, pandas is slower to cut than to copy.
        values[rows, numeric] = frame.iloc[rows].iloc[:, numeric].to_numpy(float, na_value=np.nan)
        if (cells := np.isinf(values[rows])).any():
            infinite |= cells.any(axis=0)
    if infinite.any():
        raise ValueError(
            f"Found infinite values in {name_labels('column', frame.columns[infinite])}. Correct "
            "them, or mark them as missing with frame.replace([np.inf, -np.inf], np.nan)."
        )
    return values


def _read_column(column: pd.Series) -> NDArray[np.float64]:
    present = column.notna().to_numpy()
    cells = column[present]
    if isinstance(column.dtype, pd.CategoricalDtype) and present.any():
        cells = _category_scores(cells)
    is_numeric = cells.dtype.kind in "iuf"
    if not is_numeric and not all(issubclass(kind, REAL) for kind in set(map(type, cells))):
        raise _diagnose(cells.tolist())
    values = np.full(len(column), np.nan)
    values[present] = cells.to_numpy(dtype=float if is_numeric else object)
    return values


def _category_scores(cells: pd.Series) -> pd.Series:
    """Score ordered categories by their value if they are numbers, or else by their rank."""
    if not cells.cat.ordered:
        raise _NotNumeric(
            "unordered categories",
            cells.tolist()[0],
            "Drop such a column, or order it with cat.reorder_categories([...], ordered=True). "
            "For the codes behind an SPSS file's labels, read it with convert_categoricals=False.",
        )
    return cells.cat.codes if text_levels(cells) else cells


def _diagnose(cells: list[object]) -> _NotNumeric:
    """Say what a column holds in place of numbers, given its cells that are not missing."""
    others = [cell for cell in cells if not isinstance(cell, REAL)]
    first = others[0]
    if isinstance(first, date | time | timedelta | pd.Period):
        return _NotNumeric("dates or times", str(first), _SET_ASIDE)
    if isinstance(first, Complex):
        return _NotNumeric("complex numbers", first, "Pass the real part or the modulus.")
    if not isinstance(first, str):
        return _NotNumeric("values that are not numbers", first, "Put one number in each cell.")

    text = pd.Series([str(cell) for cell in others], dtype=object)
    words = text[pd.to_numeric(text, errors="coerce").isna()].tolist()
    if not words:
        return _NotNumeric("numbers stored as text", first, "Convert them with pd.to_numeric.")
    if commas := [word for word in words if _NUMBER_WITH_COMMA.fullmatch(word.strip())]:
        return _NotNumeric(
            "numbers written with commas",
            commas[0],
            "Read the file with decimal=',' or thousands=',', whichever the comma means.",
        )
    if len(words) < len(cells):
        return _NotNumeric(
            "text among the numbers",
            words[0],
            "Correct it, or read the file with na_values= if it marks a missing value, or with "
            "skiprows= or skipfooter= if its line is not data.",
        )
    return _NotNumeric(
        "text",
        first,
        f"If it holds names or dates: {_SET_ASIDE.lower()} If it holds a variable: convert it to "
        "plain numbers or to an ordered categorical.",
    )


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
