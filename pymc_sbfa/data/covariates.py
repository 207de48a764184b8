"""Covariates, matched to the rows of a table, with their groups as contrasts."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from pymc_sbfa.data.lint import LONGEST_SCALE, NOTHING_LEFT, SMALL_GROUP
from pymc_sbfa.data.lint.strays import stray_findings
from pymc_sbfa.data.messages import name_labels, warn
from pymc_sbfa.data.read.cells import as_floats, category_label, pack, unpack
from pymc_sbfa.data.read.containers import as_column, as_frame, has_index
from pymc_sbfa.data.read.labels import as_text, find_rows, is_unlabelled, storable_labels
from pymc_sbfa.data.read.table import Table
from pymc_sbfa.data.statistics import sampled_rows

_MAX_LEVELS = 50


@dataclass(frozen=True, eq=False)
class Covariates:
    """Covariates as numbers, in the order of the data's rows."""

    values: NDArray[np.float64]
    """They are in their own units. A contrast is 1 in its group, and 0 elsewhere."""
    columns: pd.Index
    """Their names are text, such as ``age`` and ``school: Pasteur``."""
    coding: NDArray[np.uint8]
    """These bytes hold the names and the levels as given, so that new rows are coded alike."""


class _Term(NamedTuple):
    """A column as the user gave it. Its first level is the reference, and a number has none."""

    name: str
    levels: list[str]

    @property
    def labels(self) -> list[str]:
        return [f"{self.name}: {level}" for level in self.levels[1:]] or [self.name]


def read_covariates(
    frame: Any, table: Table, weights: NDArray[np.float64] | None = None
) -> Covariates:
    """Read the covariates of a table's rows: by label if both have labels, or else by position.

    A column of text or categories becomes one contrast for each level but the reference. That is
    a categorical's first level, the alphabet's first of two words, or the commonest of more.
    Each covariate must vary in its own way where the `weights` are positive.
    """
    if table.n_observations is not None:
        raise ValueError(
            "A matrix has no rows that covariates could describe. Pass the observations, or leave "
            "out covariates=."
        )
    frame = _in_row_order(frame, table.rows, table.has_index)
    _refuse_repeated(frame.columns)
    _refuse_incomplete(frame)
    terms = [_Term(str(name), _levels(column)) for name, column in frame.items()]
    columns = pd.Index([label for term in terms for label in term.labels])
    _refuse_repeated(columns)
    values = _encode(frame, terms)

    counted = (table.statistics.seen_in_row > 0) & (True if weights is None else weights > 0)
    _refuse_dependent(values[counted], columns)
    _refuse_variables(values, columns, table)
    is_contrast = np.array([bool(term.levels) for term in terms for _ in term.labels])
    numbers = Table(values[:, ~is_contrast], table.rows, columns[~is_contrast])
    for finding in covariate_findings(frame, numbers, is_weighted=weights is not None):
        warn(finding)
    return Covariates(values, columns, pack(terms))


def read_new_covariates(
    frame: Any, rows: pd.Index, columns: pd.Index, coding: ArrayLike, has_index: bool = True
) -> Covariates:
    """Code the covariates of new rows with the `columns` and the `coding` of the fitted ones.

    Spare columns are ignored. A plain value, as in ``{"group": "old"}``, holds for every row.
    """
    terms = [_Term(*term) for term in unpack(coding)]
    names = pd.Index([term.name for term in terms])
    frame = _in_row_order(_by_name(frame, names, len(rows)), rows, has_index, names)
    if len(lacking := names.difference(frame.columns, sort=False)):
        raise ValueError(
            f"The new rows lack the {name_labels('covariate', lacking)}. Pass covariates= with "
            f"the {name_labels('column', names)}, as in the fit."
        )
    frame = frame[names]
    _refuse_repeated(frame.columns)
    _refuse_incomplete(frame)
    return Covariates(_encode(frame, terms), pd.Index(columns), pack(terms))


def read_groups(groups: Any, table: Table) -> tuple[NDArray[np.intp], pd.Index, int]:
    """Read one column as a covariate, and return each row's group, the labels and the reference."""
    try:
        frame = _in_row_order(groups, table.rows, table.has_index)
    except (TypeError, ValueError) as error:
        raise type(error)(f"groups is read as a covariate is. {error}") from None
    if frame.shape[1] != 1:
        raise ValueError(f"groups has {frame.shape[1]} columns. Join them into one label a row.")
    if (holes := (column := frame.iloc[:, 0]).isna()).any():
        raise ValueError(
            f"The group is missing in {name_labels('row', frame.index[holes])}. Drop those rows "
            "from both, or give them a group of their own with fillna('unknown')."
        )
    codes, labels = pd.factorize(column, sort=True)
    is_given = isinstance(column.dtype, pd.CategoricalDtype) or len(labels) == 2
    return codes, storable_labels(labels), 0 if is_given else int(np.bincount(codes).argmax())


def typical_rows(
    table: Table, covariates: Covariates | None, copies: NDArray[Any] | None
) -> tuple[Table, NDArray[np.float64] | None]:
    """Return rows that show the shape of the data, and their covariates.

    They are a sample of the table in which each row stands so many times.
    """
    rows = sampled_rows(table.values.shape)
    if copies is not None and table.n_observations is None:
        ends = copies.cumsum()
        places = sampled_rows((total := int(ends[-1]), len(table.columns)))
        rows = ends.searchsorted(np.arange(total) if isinstance(places, slice) else places, "right")
    return table.take(rows), None if covariates is None else covariates.values[rows]


def reference_levels(coding: ArrayLike) -> dict[str, str]:
    """Return the level with which each contrast compares its group, by the contrast's name."""
    terms = (_Term(*term) for term in unpack(coding))
    return {label: term.levels[0] for term in terms if term.levels for label in term.labels}


def _in_row_order(
    given: Any, rows: pd.Index, by_label: bool, names: pd.Index | None = None
) -> pd.DataFrame:
    """Return a frame with the data's rows. Columns without names get `names`, if as many."""
    frame = _as_columns(given, len(rows))
    if not frame.shape[1]:
        raise ValueError("The covariates have no columns. Give one, or leave out covariates=.")
    if by_label and has_index(given):
        frame = frame.iloc[find_rows(frame.index, rows, "covariates")]
    elif len(frame) != len(rows):
        raise ValueError(
            f"The covariates have {len(frame):,} rows, but the data have {len(rows):,}. Give one "
            "row for each row of the data."
        )
    if not is_unlabelled(frame.columns):
        names = frame.columns.map(as_text)
    elif names is None or len(names) != frame.shape[1]:
        names = pd.Index([f"covariate {j}" for j in frame.columns])
    return frame.set_axis(rows, axis="index").set_axis(names, axis="columns")


def _by_name(given: Any, names: pd.Index, n_rows: int) -> Any:
    """Return the covariates of a single row as a mapping, and anything else as it is."""
    if pd.api.types.is_scalar(given) and len(names) == 1:
        return {names[0]: given}
    if (column := as_column(given)) is not None:
        if names.isin(column.index.map(as_text)).all():
            return dict(column.items())
        if n_rows == 1 and len(column) == len(names) > 1 and not has_index(given):
            return dict(zip(names, column, strict=True))
    return given


def _as_columns(given: Any, n_rows: int) -> pd.DataFrame:
    if pd.api.types.is_scalar(given) or (isinstance(given, list) and not given):
        raise TypeError(
            f"covariates must hold the values themselves, not {given!r}. Pass frame[['age', "
            "'group']], and leave those columns out of the data."
        )
    if isinstance(given, Mapping):
        return as_frame(_from_mapping(given, n_rows))
    if isinstance(given, pd.MultiIndex):
        return given.to_frame(index=False)
    if (column := as_column(given)) is not None:
        return as_frame(column.to_frame())
    try:
        return as_frame(given)
    except ValueError as error:
        raise ValueError(f"The covariates cannot be read as a table. {error}") from None


def _from_mapping(given: Mapping, n_rows: int) -> pd.DataFrame:
    """Join columns by label if they have labels, and else by position."""
    columns = {}
    for name, values in given.items():
        is_plain = pd.api.types.is_scalar(values)
        if (column := as_column([values] * n_rows if is_plain else values)) is None:
            raise ValueError(
                f"The covariate {name!r} is neither a column nor a plain value. Give one value "
                "for each row, as a list, a 1-D array or a Series."
            )
        columns[name] = column if has_index(values) else column.array
    try:
        return pd.DataFrame(columns)
    except ValueError:
        lengths = ", ".join(f"{len(column):,} for {name!r}" for name, column in columns.items())
        raise ValueError(
            f"The covariates differ in their lengths ({lengths}) or in their row labels. Give "
            "each one value for each row of the data."
        ) from None


def _levels(column: pd.Series) -> list[str]:
    """Return the groups of a column, the reference first, or none if it is to hold numbers."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        levels = list(map(category_label, column.cat.remove_unused_categories().cat.categories))
    elif pd.api.types.infer_dtype(column) == "string":
        counts = column.value_counts().sort_index()
        if pd.to_numeric(counts.index, errors="coerce").notna().sum() > LONGEST_SCALE:
            return []  # These are refused as numbers stored as text.
        levels = list(map(category_label, counts.index))
        if len(levels) > 2:
            levels.insert(0, levels.pop(int(counts.argmax())))
    else:
        return []
    if len(levels) > max(2, min(_MAX_LEVELS, len(column) / 3)):
        raise ValueError(
            f"The covariate {column.name!r} has {len(levels):,} levels in {len(column):,} rows, "
            "like an identifier. If it names the rows, drop it or make it the index with "
            "set_index. If it holds groups, merge the rare ones."
        )
    return levels


def _encode(frame: pd.DataFrame, terms: list[_Term]) -> NDArray[np.float64]:
    parts = []
    for name, levels in terms:
        if not levels:
            parts.append(as_floats(frame[[name]]))
            continue
        codes, distinct = pd.factorize(frame[name])
        labels = pd.Index([category_label(level) for level in distinct])
        if len(unseen := labels.difference(levels)):
            raise ValueError(
                f"The covariate {name!r} has the {name_labels('level', unseen)}, but was fitted "
                f"with the {name_labels('level', levels)}. Use one of those, or fit again with "
                "rows of the new group."
            )
        parts.append(np.equal.outer(labels.to_numpy(object), levels[1:] or levels)[codes])
    return np.hstack(parts, dtype=np.float64)


def _refuse_repeated(names: pd.Index) -> None:
    if len(repeated := names[names.duplicated()].unique()):
        raise ValueError(
            f"The {name_labels('name', repeated)} is duplicated among the covariates. Drop or "
            "rename one of each."
        )


def _refuse_incomplete(frame: pd.DataFrame) -> None:
    if (holes := frame.isna().to_numpy()).any():
        raise ValueError(
            f"Found missing values in the {name_labels('covariate', frame.columns[holes.any(0)])}, "
            f"in {name_labels('row', frame.index[holes.any(1)])}. Covariates must be complete: "
            "drop those rows from both frames, fill them in, or give them a group of their own "
            "with fillna('unknown')."
        )


def _refuse_dependent(values: NDArray[np.float64], columns: pd.Index) -> None:
    spread = np.ptp(values, axis=0)
    if (constant := spread <= 1e-14 * np.abs(values).max(axis=0)).any():
        raise ValueError(
            f"Found a constant value in the {name_labels('covariate', columns[constant])}. What "
            "does not vary among the fitted rows explains no difference between them, so drop it."
        )
    if len(values) <= len(columns) + 1:
        raise ValueError(
            f"There are {len(columns)} covariates for {len(values)} rows. Use fewer covariates."
        )
    unit = (values - values.mean(axis=0)) / spread
    triangle = np.asarray(np.linalg.qr(unit / np.linalg.norm(unit, axis=0), mode="r"))
    if (explained := np.abs(triangle.diagonal()) < NOTHING_LEFT).any():
        j = explained.argmax()
        parts = columns[:j][
            np.abs(np.linalg.solve(triangle[:j, :j], triangle[:j, j])) > NOTHING_LEFT
        ]
        relation = "duplicates" if len(parts) == 1 else "is collinear with"
        raise ValueError(
            f"The covariate {columns[j]!r} {relation} the {name_labels('covariate', parts)}, so "
            "their effects cannot be told apart. Drop one of them."
        )


def _refuse_variables(values: NDArray[np.float64], columns: pd.Index, table: Table) -> None:
    """Refuse a covariate with the name of a variable, or with its values up to sign and units."""
    taken = sampled_rows(table.values.shape)
    data = table.values[taken]
    seen, data = ~np.isnan(data), np.nan_to_num(data - np.fmax.reduce(data))
    named = np.equal.outer(columns.to_numpy(object), table.columns.map(as_text).to_numpy(object))
    x, n = values[taken] - values.mean(axis=0), seen.sum(axis=0)
    with np.errstate(all="ignore"):  # The correlation of each pair, on the rows that have both.
        sums, totals = x.T @ seen, data.sum(axis=0)
        products = x.T @ data - sums * totals / n
        spreads = ((x * x).T @ seen - sums**2 / n) * ((data * data).sum(axis=0) - totals**2 / n)
        same = (np.abs(products**2 / spreads - 1) < NOTHING_LEFT**2) & (n >= 2 * SMALL_GROUP)
    # A group of a few rows can match a binary variable by chance.
    unusual = values[taken] != np.median(values[taken], axis=0)
    same &= unusual.T @ seen.astype(float) >= SMALL_GROUP
    for i, j in np.argwhere(named | same)[:1]:
        raise ValueError(
            f"The covariate {columns[i]!r} is also a variable of the data, as "
            f"{name_labels('column', table.columns[[j]])}, and would explain itself. Drop it from "
            "the data or from the covariates."
        )


def covariate_findings(given: pd.DataFrame, numbers: Table, is_weighted: bool) -> Iterator[str]:
    """Name far values among the covariates that are numbers, and tiny groups among all."""
    for finding in stray_findings(numbers):
        yield f"In the covariates: {finding[0].lower()}{finding[1:]}"
    small = []
    for name, column in given.items():
        sizes = column.value_counts().loc[lambda size: size > 0]
        if name not in numbers.columns or len(sizes) == 2:
            small += [f"{name}: {level}" for level in sizes.index[sizes < SMALL_GROUP]]
    if small and not is_weighted:
        yield (
            f"Fewer than {SMALL_GROUP} rows belong to the {name_labels('group', small)}, which is "
            "too few to show a difference. Merge rare levels, or drop their rows."
        )
