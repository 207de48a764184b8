"""How findings about the data are worded and reported."""

import os
import sys
import warnings
from collections.abc import Iterable
from pathlib import Path

import pandas as pd

_PACKAGE = f"{Path(__file__).parents[1]}{os.sep}"
MAX_NAMED = 5


class DataWarning(UserWarning):
    """The data can be fitted, but are probably not what was meant."""


def warn(message: str, stacklevel: int = 1) -> None:
    """Issue a `DataWarning` at the line that called into this package.

    Python 3.11 cannot find that line, and goes by `stacklevel`, as `warnings.warn` does.
    """
    if sys.version_info >= (3, 12):
        warnings.warn(message, DataWarning, stacklevel=2, skip_file_prefixes=(_PACKAGE,))
    else:
        warnings.warn(message, DataWarning, stacklevel=stacklevel + 1)


def name_labels(noun: str, labels: Iterable[object]) -> str:
    """Name a few rows or columns, as in ``columns 'a', 'b' and 'c'``."""
    labels = labels if isinstance(labels, pd.Index) else list(labels)
    names = [repr(x) if isinstance(x, str) else str(x) for x in labels[: MAX_NAMED + 1]]
    if len(names) == 1:
        return f"{noun} {names[0]}"
    if len(labels) > MAX_NAMED + 1:
        names[MAX_NAMED:] = [f"{len(labels) - MAX_NAMED} more"]
    return f"{noun}s {', '.join(names[:-1])} and {names[-1]}"


def refuse_unsplit_file(rows: pd.Index, columns: pd.Index) -> None:
    """Raise if a lone column, or the index it became, is named by a file's whole header line."""
    if len(columns) > 1:
        return
    header = str(columns[0] if len(columns) else rows.name)
    separator = max(";\t|, ", key=header.count)
    if header.count(separator) >= 2:
        raise ValueError(
            "A factor model needs at least 3 variables, but the data have a single column, named "
            f"{header[:80]!r}. If that is the header of a file, read it with "
            f"pd.read_csv(..., sep={separator!r}), adding decimal=',' if it has decimal commas."
        )
