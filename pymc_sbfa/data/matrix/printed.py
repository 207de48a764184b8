"""Correlation and covariance matrices as they are printed."""

import re

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pymc_sbfa.data.read.labels import as_text, is_unlabelled

USE_N_OBSERVATIONS = (
    "Pass it with n_observations=, the number of rows that it was computed from, or pass those "
    "rows."
)

_STATISTIC = re.compile(
    r"m|means?|averages?|s\.? ?d\.?|st(an)?d(ard)?\.? ?(dev\w*\.?)?|stdev|var(iance)?|n|count"
    r"|min|max|median|skew\w*|kurt\w*|(cronbach.?s? )?(alpha|α)|reliability",
    re.IGNORECASE,
)
_BLANK = re.compile(r"[-–—.]*|\(.*\)")  # Brackets on the diagonal hold reliabilities.


def without_padding(frame: pd.DataFrame) -> pd.DataFrame:
    """Drop the rows and columns without a name or a cell, which spreadsheets leave in a file."""
    unnamed = np.array([as_text(label).startswith("Unnamed: ") for label in frame.columns], bool)
    frame = frame.loc[:, ~(unnamed & frame.isna().all().to_numpy())]
    names_in_cells = frame.shape[1] > 0 and pd.api.types.infer_dtype(frame.iloc[:, 0]) == "string"
    nameless = frame.index.to_flat_index().isna() | (names_in_cells and is_unlabelled(frame.index))
    return frame.loc[~(nameless & frame.isna().all(axis=1).to_numpy())]


def strip_print(frame: pd.DataFrame) -> pd.DataFrame:
    """Move a first column of names to the index, and read cells such as ``-.45**`` as numbers."""
    frame = frame.apply(
        lambda x: x if x.dtype.kind in "biuf" else x.astype(object).map(read_number)
    )
    if frame.shape[1] > 1:
        first = frame.iloc[:, 0]
        repeats_header = first.map(as_text).tolist() == list(map(as_text, frame.columns[1:]))
        if repeats_header or all(isinstance(cell, str) for cell in first):
            frame = frame.iloc[:, 1:].set_axis(pd.Index(first.tolist()), axis="index")
    return frame.rename(index=_trim, columns=_trim).infer_objects()


def _trim(label: object) -> object:
    return label.strip() if isinstance(label, str) else label


def read_number(cell: object) -> object:
    """Read a cell as a journal prints it, and leave any other as it is."""
    if not isinstance(cell, str):
        return cell
    text = cell.strip().rstrip("*†‡ ")
    if _BLANK.fullmatch(text):
        return np.nan
    text = re.sub(r"^(-?0?|1(?=,0+$)),", r"\1.", re.sub("^[−–]", "-", text))
    try:
        return float(text)
    except ValueError:
        return cell


def statistics(labels: pd.Index, others: pd.Index) -> NDArray[np.bool_]:
    """Mark the labels such as ``mean`` and ``SD`` that the other axis does not have."""
    named = [bool(_STATISTIC.fullmatch(as_text(label))) for label in labels]
    return np.array(named, dtype=bool) & ~labels.isin(others)
