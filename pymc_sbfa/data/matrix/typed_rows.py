"""The matrices of SPSS and SAS, in which a column says what each row holds.

Their matrix files call it ``ROWTYPE_`` or ``_TYPE_``, and have rows of means, of counts and of
correlations. SPSS's printed tables have a correlation, a p-value and a count for each variable.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pymc_sbfa.data.matrix.printed import USE_N_OBSERVATIONS, read_number
from pymc_sbfa.data.matrix.reading import read_size
from pymc_sbfa.data.messages import name_labels, warn
from pymc_sbfa.data.read.labels import as_text

_HEADERS = ("rowtype_", "_type_")
_CORRELATIONS = ("corr", "pearson correlation", "correlation coefficient", "correlation")
_COVARIANCES = ("cov", "covariance")
_COUNTS = ("n", "n_scalar", "n_vector", "n_matrix")


class TypedRows(NamedTuple):
    """A matrix, and the counts of observations that came with it."""

    matrix: pd.DataFrame
    counts: NDArray[np.float64]

    def size(self, given: float | None) -> float:
        """Return the number of observations: the user's, or else the least that the file states."""
        if not len(self.counts):
            if given is None:
                raise ValueError(
                    "The data are a correlation or covariance matrix as SPSS or SAS writes it, "
                    f"with no row of type N. {USE_N_OBSERVATIONS}"
                )
            return given
        low, high = float(self.counts.min()), float(self.counts.max())
        stated = f"N = {low:,.10g}" if low == high else f"an N from {low:,.10g} to {high:,.10g}"
        if given is None and low < high:
            warn(
                f"The matrix comes with {stated}, as after pairwise deletion, and the least is "
                "used. Pass n_observations= to choose another."
            )
        elif given is not None and not low - 1 <= read_size(given) <= high + 1:
            warn(
                f"The matrix comes with {stated}, but n_observations={given:g} is used. Leave it "
                "out to use the file's, or drop the rows of type N."
            )
        return low if given is None else given


def find_typed_rows(frame: pd.DataFrame) -> TypedRows | None:
    """Take the matrix out of such a frame, and return None for any other."""
    if not 0 < len(frame) <= 100 * frame.shape[1]:  # A column has a few types in each group.
        return None
    axes = [frame.index.get_level_values(level) for level in range(frame.index.nlevels)]
    axes += [frame.iloc[:, j] for j, dtype in enumerate(frame.dtypes[:8]) if dtype.kind in "OS"]
    texts = [(_plain(x.name), pd.Index(list(map(_plain, x)))) for x in axes if x.dtype.kind in "OS"]
    for header, types in texts:
        for kinds in _CORRELATIONS, _COVARIANCES:
            if (rows := types.isin(kinds)).sum() < 3:
                continue
            names = [names[rows] for _, names in texts if names is not types]
            if (columns := _find_variables(frame, rows, names, header)) is None:
                continue
            matrix = frame.iloc[rows, np.sort(columns)].set_axis(frame.columns[columns], axis=0)
            cells = frame.iloc[types.isin(_COUNTS), columns].to_numpy(object).ravel()
            counts = np.asarray(pd.to_numeric(list(map(read_number, cells)), "coerce"), float)
            return TypedRows(matrix, counts[counts > 0])
        if header == _HEADERS[0]:
            raise ValueError(
                "The data are a matrix file of SPSS, but it has fewer than 3 rows of type CORR or "
                f"COV, among the {name_labels('type', types.unique().str.upper())}. Save the "
                "correlations, as with CORRELATIONS /MATRIX=OUT, or pass the observations."
            )
    return None


def _find_variables(
    frame: pd.DataFrame, rows: NDArray[np.bool_], candidates: list[pd.Index], header: str
) -> NDArray[np.intp] | None:
    """Return the column of the variable that each row of the matrix belongs to."""
    places = {_plain(label): j for j, label in enumerate(frame.columns)}
    for names in candidates:
        if names.isin(list(places)).sum() < 3:
            continue
        if not names.is_unique:
            raise ValueError(
                "The data hold several matrices, as for the groups of a split file. Select the "
                "rows of one, as in frame[frame['group'] == 1]."
            )
        kept = names.isin(list(places))
        numbers = frame.iloc[rows].select_dtypes("number")
        spare = [label for label in numbers if _plain(label) not in names]
        if not kept.all() and (spare := [x for x in spare if numbers[x].nunique() > 1]):
            raise ValueError(
                f"The matrix has no column for {name_labels('row', names[~kept])}, and no row for "
                f"{name_labels('column', spare)}. Label both alike."
            )
        rows[np.flatnonzero(rows)[~kept]] = False  # The user has dropped their columns.
        return np.array([places[name] for name in names[kept]])
    numeric = np.flatnonzero([dtype.kind in "iuf" for dtype in frame.dtypes])
    numeric = numeric[frame.iloc[rows, numeric].notna().any().to_numpy()]
    return numeric if header in _HEADERS and len(numeric) == rows.sum() else None


def _plain(label: object) -> str:
    """These programs pad their text, and ignore its case."""
    return as_text(label).strip().casefold()
