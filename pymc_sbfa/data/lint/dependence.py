"""Rows that depend on each other: copies, levels that wander, and neighbours that are alike."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import ndtri

from pymc_sbfa.data.lint import FALSE_ALARMS, FEW_ROWS, RARE, SMALL_GROUP
from pymc_sbfa.data.lint.filler import outnumber
from pymc_sbfa.data.messages import name_labels
from pymc_sbfa.data.read.table import Table
from pymc_sbfa.data.statistics import SAMPLED_ROWS, row_blocks

Floats = NDArray[np.float64]

# The least correlation of neighbours, by whether labels make them so. Below 0.2 the intervals of
# a series are hardly too narrow, and 0.25 can come from rows that are sorted into a dozen groups.
_ALIKE = {True: 0.2, False: 0.25}
_UNIT_ROOT = 15  # A random walk keeps T (1 - autocorrelation) below this, 24 times in 25.
_TIME = re.compile(r"date|time|year|quarter|month|week|day|period", re.IGNORECASE)
_DATE = re.compile(r"(1[6-9]|20)\d\d[-/ ]?[-/QM]\d.*|\d\d?[./]\d\d?[./]\d{4}")


def dependence_findings(table: Table) -> Iterator[str]:
    """Give the strongest sign that the rows are not independent, if there is one."""
    if len(table.rows) < 2 * FEW_ROWS:
        return
    keys = _row_keys(table.values)
    if _has_copies(table.values, keys):
        yield from _copy_findings(table, keys)
    elif finding := _describe_levels(table) or _describe_neighbours(table):
        yield finding


def _row_keys(values: Floats, first: int = 0) -> NDArray[np.uint64]:
    """Give equal rows equal numbers, which are sums of a term for each cell."""
    weights = np.random.default_rng(0).integers(2**63, size=first + values.shape[1], dtype="u8")
    blocks = (np.ascontiguousarray(values[rows]).view("u8") for rows in row_blocks(values))
    return np.concatenate([(bits ^ (bits >> 32)) @ (weights[first:] | 1) for bits in blocks])


def _has_copies(values: Floats, keys: NDArray[np.uint64]) -> bool:
    """Tell whether more rows are repeated than chance explains."""
    ordered = np.sort(keys)
    if (ordered[1:] == ordered[:-1]).mean() < RARE:
        return False
    sizes = np.unique(keys, return_counts=True)[1]
    if np.gcd.reduce(sizes) > 1 and 0.5 ** len(sizes) < FALSE_ALARMS:
        return True  # Every row stands twice, or thrice.
    n_near, m = 0.0, values.shape[1]  # Rows that agree by chance more often differ in one cell.
    for j in (tried := range(0, m, m // FEW_ROWS + 1)):
        n_near += (len(sizes) - len(pd.unique(keys - _row_keys(values[:, [j]], j)))) / len(tried)
        if not outnumber((sizes > 1).sum(), n_near * m):
            return False
    return True


def _copy_findings(table: Table, keys: NDArray[np.uint64]) -> Iterator[str]:
    is_copy = pd.Index(keys).duplicated()
    follows = np.append(False, keys[1:] == keys[:-1])
    is_uneven = np.ptp(np.unique(keys, return_counts=True)[1]) > 0
    if is_uneven and (follows & table.rows.duplicated())[is_copy].all():
        return  # Each row was repeated by its frequency, with its label.
    source, cause = "an earlier row", "after a merge or when a file is appended twice"
    if follows.sum() > 0.9 * is_copy.sum():
        source, cause = "the row before", "after a merge or when filler is carried forward"
    yield (
        f"Found duplicates in {is_copy.sum():,} of {len(keys):,} rows: "
        f"{name_labels('row', table.rows[is_copy])} repeat {source}, as {cause}. They will count "
        "as new observations, so all intervals will be too narrow. Drop them with "
        "frame.drop_duplicates(), or at their source if rows can be equal by chance."
    )


def _describe_levels(table: Table) -> str | None:
    """Name the columns that follow a trend or a random walk down the rows, if they are many."""
    values, m = table.sample.values, len(table.columns)
    least = max(min(3, m - 1), m / 4)  # Macroeconomic tables hold a few levels on purpose.
    scores = (values - table.statistics.mean) / table.statistics.std
    step = _mean(np.diff(scores, axis=0) ** 2) / 2  # It is 1 less the autocorrelation.
    if (step < 2 / 3).sum() < least:
        return None
    counts = (~np.isnan(values)).sum(axis=0)
    wanders = (step < 0.3) & (counts * step < _UNIT_ROOT)
    time = np.where(np.isnan(values), np.nan, np.arange(len(values))[:, None])
    time -= _mean(time)
    explained = _mean(time * scores) ** 2 / _mean(time**2)
    trends = explained > 0.5
    if not _is_dated(table.rows):  # Rows that were sorted by a score or a group are smooth too.
        wanders &= _mean((scores[4:] - scores[:-4]) ** 2) / 2 > 2 * step
        trends = (explained > 0.8) & (not _is_sorted(values))
    moves = (np.abs(np.diff(values, axis=0)) > 0).sum(axis=0) > counts / 4
    levels = (wanders | trends) & moves & (counts >= 2 * FEW_ROWS)
    if levels.sum() < least:
        return None
    return (
        f"The data look like prices or other levels: {levels.sum()} of {m} columns trend or "
        f"wander from row to row, namely {name_labels('column', table.columns[levels])}. The "
        "model takes the rows to be independent, so even unrelated series will seem to share "
        "factors. Fit their differences, with frame.diff().dropna(), or their returns, with "
        "np.log(frame).diff().dropna()."
    )


def _describe_neighbours(table: Table) -> str | None:
    """Say so if rows are like their neighbours, in the table or among those of one label."""
    values, labels = table.values[:SAMPLED_ROWS], table.rows[:SAMPLED_ROWS]
    scores = ((values - table.statistics.mean) / table.statistics.std).clip(-3, 3)
    scores[np.isnan(scores)] = 0
    lag = max(len(values) // 20, 2)
    for order, is_labelled in _orders(labels):
        rows = scores[order]
        products = np.einsum("ij,ij->i", rows[:-lag], rows[1 : 1 - lag])
        if not is_labelled:  # Sorting by a score or by a few groups makes distant rows alike too.
            products -= np.einsum("ij,ij->i", rows[:-lag], rows[lag:])
        correlation = products.mean() * len(rows) / np.vdot(rows, rows)
        by_chance = -ndtri(FALSE_ALARMS) * products.std() / np.sqrt(len(products))
        if correlation < _ALIKE[is_labelled] or not products.mean() > by_chance:
            continue
        if is_labelled or not _is_sorted(values):
            which = "neighbouring rows" if isinstance(order, slice) else "rows that share a label"
            return (
                f"The rows are not independent: {which} correlate by about {correlation:.2f}, as "
                "in a diary, a panel or a time series. Intervals will be too narrow, and what "
                "persists may show as factors. Centre the rows within each person or group, or "
                "fit their means. To model the groups or the time, fit the rows as they are, and "
                "then give the factors a model of their own with sbfa.Measurement."
            )
    return None


def _orders(labels: pd.Index) -> Iterator[tuple[slice | NDArray[np.intp], bool]]:
    """Yield orders of the rows, and whether labels give them: dates, or persons who recur."""
    yield slice(None), _is_dated(labels)
    if labels.inferred_type == "string" and "/" in labels[0]:
        labels = labels.str.split("/", expand=True)  # That is how a MultiIndex is stored.
    for level in range(labels.nlevels):
        codes, persons = labels.get_level_values(level).factorize()
        if SMALL_GROUP < len(persons) < len(labels):
            yield np.argsort(codes, kind="stable"), True


def _mean(values: Floats) -> Floats:
    """Average each column as `numpy.nanmean` does, but in silence if one is empty."""
    seen = ~np.isnan(values)
    return values.sum(axis=0, where=seen) / seen.sum(axis=0)


def _is_dated(rows: pd.Index) -> bool:
    if rows.inferred_type == "string":
        return bool(_DATE.fullmatch(rows[0]))
    is_time = rows.dtype.kind in "mM" or bool(_TIME.fullmatch(str(rows.name)))
    return is_time and (rows.is_monotonic_increasing or rows.is_monotonic_decreasing)


def _is_sorted(values: Floats) -> bool:
    """Tell whether the rows are in the order of a column, or of their totals."""
    steps = np.diff(np.column_stack([values, np.nansum(values, axis=1).round(9)]), axis=0)
    return bool(((steps > 0).any(axis=0) ^ (steps < 0).any(axis=0)).any())
