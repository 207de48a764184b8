"""Prices and other levels that trend or wander, where their changes were meant."""

import re
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from pymc_sbfa.data.messages import name_labels
from pymc_sbfa.data.read.table import Table

_MIN_ROWS = 20
_SHARE = 0.25  # Of the columns. Macroeconomic tables hold a few persistent series on purpose.
# Von Neumann's ratio, of the mean squared step to the variance, is 2 for independent rows.
_SMOOTH = 0.6
_UNIT_ROOT = 30  # A random walk keeps T times that ratio below this, 24 times in 25.
_LAG = 4  # Over so many steps it moves twice as far as in one. Noise around a curve does not.
_TREND, _UNDATED_TREND = 0.5, 0.8  # The share of the variance that a straight line explains.
_TIME = re.compile(r"date|time|year|quarter|month|week|day|period", re.IGNORECASE)
_DATE = re.compile(r"(1[6-9]|20)\d\d[-/ ]?[-/QM]\d.*|\d\d?[./]\d\d?[./]\d{4}")


def trend_findings(table: Table) -> Iterator[str]:
    """Name the columns that follow a trend or a random walk down the rows, if they are many."""
    values, m = table.sample.values, len(table.columns)
    if len(values) < _MIN_ROWS:
        return
    with np.errstate(all="ignore"):
        unit = (values - table.statistics.mean) / (table.statistics.high - table.statistics.low)
        counts, steps = (~np.isnan(unit)).sum(axis=0), np.diff(unit, axis=0)
        step = _mean(steps**2)
        ratio = step / _mean(unit**2)
        wanders = (ratio < _SMOOTH) & (counts * ratio < _UNIT_ROOT)
        time = np.where(np.isnan(unit), np.nan, np.arange(len(unit))[:, None])
        time -= _mean(time)
        explained = _mean(time * unit) ** 2 / _mean(time**2) / _mean(unit**2)
        if _is_dated(table):
            trends = explained > _TREND
        else:  # Rows that were sorted by a score or a group are smooth too.
            wanders &= _mean((unit[_LAG:] - unit[:-_LAG]) ** 2) > _LAG / 2 * step
            trends = (explained > _UNDATED_TREND) & (not _is_sorted(values))
        moves = (np.abs(steps) > 0).sum(axis=0) > counts / 4
    levels = (wanders | trends) & moves & (counts >= _MIN_ROWS)
    if levels.sum() >= max(min(3, m - 1), _SHARE * m):
        yield (
            f"The data look like prices or other levels: {levels.sum()} of {m} columns trend or "
            f"wander from row to row, namely {name_labels('column', table.columns[levels])}. The "
            "model takes the rows to be independent, so even unrelated series will seem to share "
            "factors. Fit their differences, with frame.diff().dropna(), or their returns, with "
            "np.log(frame).diff().dropna()."
        )


def _mean(values: NDArray[np.float64]) -> NDArray[np.float64]:
    """Like `numpy.nanmean`, but silent about an empty column."""
    return np.nansum(values, axis=0) / (~np.isnan(values)).sum(axis=0)


def _is_dated(table: Table) -> bool:
    rows = table.rows
    if rows.inferred_type == "string":
        return bool(_DATE.fullmatch(rows[0]))
    is_time = rows.dtype.kind in "mM" or bool(_TIME.fullmatch(str(rows.name)))
    return is_time and (rows.is_monotonic_increasing or rows.is_monotonic_decreasing)


def _is_sorted(values: NDArray[np.float64]) -> bool:
    """Whether the rows are in the order of a column, or of their totals."""
    steps = np.diff(np.column_stack([values, np.nansum(values, axis=1).round(9)]), axis=0)
    return bool((~(steps > 0).any(axis=0) | ~(steps < 0).any(axis=0)).any())
