"""Where the ordinary values of each column end, judged by the gaps beyond them.

If a tail thins out exponentially, the gap before its last value is exponential too, and its mean
is the mean excess of the values before it. A gap's *surprise* is minus the logarithm of its tail
probability under that model. A customary code needs less of it than any other value does.
"""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pymc_sbfa.data.read.table import Table
from pymc_sbfa.data.statistics import row_blocks

_CODE = re.compile(r"-[1-9]|[89]|-?(9+[7-9]|99+\d|77+|88+|9+\.9+)|-(9\d|66+|1111*|3276[78])")
_MIN_REST = 15  # Fewer cells than this do not show where a column ends.
_MAX_STRAYS = 8  # Distinct ones in a column. More are a tail, or a second group.
_TAIL = 40  # The mean excess of so many cells is known to a sixth.
_SPIKE = 5  # So many equal cells beyond an empty stretch are no part of a thinning tail.
_LONGEST_SCALE = 10  # From 0 to 10.
_FULL_END = 0.02  # The least share of the last step of a scale. Counts just thin out.
_FALSE_ALARMS = 1e-3  # For each code, and for all other values of a table together.
_LIGHT_KURTOSIS = 4.5  # That of Student's t with 8 degrees of freedom.
# The least gap before a value that is no customary code, over the range of the rest.
_APART = 0.5
_APART_IN_HEAVY_TAILS = 8.0  # Student's t with 3 degrees of freedom passes it in 1 of 5,000.
_APART_AMONG_JUMPS = 25.0  # Daily stock returns with their splits left in stay below this.


@dataclass(frozen=True)
class _Column:
    """The distinct values of a column, rising or falling, and how often each occurs.

    Its *end* is its last value.
    """

    levels: NDArray[np.float64]
    counts: NDArray[np.intp]

    def __getitem__(self, part: slice) -> "_Column":
        return _Column(self.levels[part], self.counts[part])

    @cached_property
    def size(self) -> int:
        return int(self.counts.sum())

    @property
    def span(self) -> float:
        return float(abs(self.levels[-1] - self.levels[0]))

    @property
    def is_usable(self) -> bool:
        return len(self.levels) >= 2 and self.size >= _MIN_REST

    @property
    def is_scale(self) -> bool:
        """Whether the values could be steps of a rating scale."""
        return self.span <= _LONGEST_SCALE and not (self.levels % 1).any()

    @cached_property
    def kurtosis(self) -> float:
        shares = self.counts / self.size
        square = np.square((self.levels - shares @ self.levels) / self.span)
        return float(shares @ np.square(square) / (shares @ square) ** 2)

    def surprise(self, gap: float, n_at_end: int = 0) -> float:
        """Judge one cell at this distance beyond the end, where `n_at_end` lie in all columns."""
        depths = np.abs(self.levels[::-1] - self.levels[-1])
        k = min(_TAIL, self.size // 3)
        tail = np.repeat(depths[: k + 1], self.counts[::-1][: k + 1].clip(max=k + 1))[: k + 1]
        # Ties hide the excess. But n cells at one step and none at the next bound the decay.
        step = np.diff(depths[: k + 1]).min()
        tied = step / np.log1p(max(self.counts[-1], n_at_end))
        excess = tied if n_at_end else max(tail[-1] - tail[:-1].mean(), tied)
        return float(k * np.log1p(gap / (k * excess)))  # The excess is itself an estimate.


class _Scales:
    """What the columns of whole numbers in a table have in common."""

    def __init__(self, columns: Iterable[_Column], m: int) -> None:
        runs = [run for run in map(_longest_run, columns) if run is not None]
        self._steps = Counter(level for run in runs for level in run.levels)
        self._ends: dict[tuple[float, bool], int] = {}
        for end in 0, -1:
            for level, n in Counter(run.levels[end] for run in runs).items():
                if n < max(3, m / 2):
                    continue
                alike = [run for run in runs if run.levels[end] == level]
                cells = int(sum(run.counts[end] for run in alike))
                if cells >= _FULL_END * sum(run.size for run in alike):
                    self._ends[level, end == -1] = cells

    def n_at_end(self, column: _Column) -> int:
        """Count the table's cells at the column's end, if most columns end there, or give 0."""
        levels = column.levels
        return self._ends.get((levels[-1], bool(levels[-1] > levels[0])), 0)

    def is_step(self, value: float) -> bool:
        """Whether the value is an ordinary answer or count in some other column."""
        return abs(value) <= _LONGEST_SCALE and value in self._steps


class _Standard(NamedTuple):
    """What a table asks of a value that is no customary code, before it counts as a stray.

    That is some surprise, and in a column without a light tail a gap of `far` times its range.
    """

    scales: _Scales
    surprise: float
    far: float
    is_calm: bool


def is_code(value: float) -> bool:
    """Whether the value is customary for a missing one, as are -9, 99 and 9998."""
    return bool(_CODE.fullmatch(f"{value:.7g}" if value % 1 else f"{value:.0f}"))


@np.errstate(all="ignore")
def find_limits(table: Table) -> dict[int, tuple[float, float]]:
    """Return the least and largest ordinary value of each column that has others."""
    values, m = table.sample.values, len(table.columns)
    if not (suspects := _suspects(table)):
        return {}
    whole = np.flatnonzero(~(np.abs(values - values.round()) > 0).any(axis=0))
    scales = _Scales((_count(values[:, j]) for j in whole), m)
    rests = {j: _without_codes(column, scales) for j, column in suspects.items()}
    needed = np.log(2 * m / _FALSE_ALARMS)

    n_jumps = sum(np.diff(rest.levels).max() > rest.span / 2 for rest in rests.values())
    far = _APART_AMONG_JUMPS if n_jumps >= max(3, m / 10) else _APART_IN_HEAVY_TAILS

    def find_cores(is_calm: bool) -> dict[int, _Column]:
        standard = _Standard(scales, needed, far, is_calm)
        return {j: _find_core(rest, standard) for j, rest in rests.items()}

    # One extreme return among heavy-tailed columns is no slip, even if its own column is calm.
    cores, kurtosis = find_cores(is_calm=True), _kurtosis(values)
    for j, core in cores.items():
        kurtosis[j] = kurtosis[j] if core is suspects[j] else core.kurtosis
    if (kurtosis <= _LIGHT_KURTOSIS).mean() < 2 / 3:
        rests = {j: rest for j, rest in rests.items() if cores[j] is not suspects[j]}
        cores = find_cores(is_calm=False)
    return {j: (c.levels[0], c.levels[-1]) for j, c in cores.items() if c is not suspects[j]}


def _count(cells: NDArray[np.float64]) -> _Column:
    levels, counts = np.unique(cells, return_counts=True)
    return _Column(levels, counts)[: len(levels) - int(np.isnan(levels[-1]))]


def _longest_run(column: _Column) -> _Column | None:
    """Return the consecutive whole numbers that hold the most cells, if there are two."""
    starts = np.flatnonzero(np.diff(column.levels, prepend=-np.inf) != 1)
    stops = np.append(starts[1:], len(column.levels))[: len(starts)]
    if not (stops - starts > 1).any():
        return None
    best = (np.add.reduceat(column.counts, starts) * (stops - starts > 1)).argmax()
    return column[starts[best] : stops[best]]


def _suspects(table: Table) -> dict[int, _Column]:
    """Count the values of the columns that have a wide gap, or a code at an end.

    A sample and the two extremes have every gap that the whole column has, if not wider ones.
    """
    statistics = table.statistics
    if not (usable := (statistics.counts > _MIN_REST) & (statistics.high > statistics.low)).any():
        return {}
    sketch = np.sort(np.vstack([table.sample.values, statistics.low, statistics.high]), axis=0)
    suspects = np.flatnonzero(usable & _may_have_strays(sketch)).tolist()
    if suspects and len(table.sample.rows) < len(table.rows):  # Heavy tails fill their gaps.
        columns, tails = _beyond_sample(table)
        closer = {j: np.sort(np.append(sketch[:, j], tails[columns == j])) for j in suspects}
        suspects = [j for j in suspects if _may_have_strays(closer[j][:, None])]
    return {j: _count(table.values[:, j]) for j in suspects}


def _beyond_sample(table: Table) -> tuple[NDArray[np.intp], NDArray[np.float64]]:
    """Return the column and the value of each cell that lies outside the range of the sample."""
    seen, values = table.sample.statistics, table.values
    places = np.concatenate(
        [
            np.flatnonzero((values[rows] < seen.low) | (values[rows] > seen.high))
            + rows.start * values.shape[1]
            for rows in row_blocks(values)
        ]
    )
    return places % values.shape[1], values.take(places)


def _may_have_strays(ordered: NDArray[np.float64]) -> NDArray[np.bool_]:
    low, high, gaps = ordered[0], np.fmax.reduce(ordered), np.diff(ordered, axis=0)
    widest = np.fmax.reduce(gaps)
    is_uneven = widest >= 2 * np.where(gaps > 0, gaps, np.inf).min(axis=0)
    has_code = [is_code(a) or is_code(b) for a, b in zip(low.tolist(), high.tolist(), strict=True)]
    has_gap = widest > (high - low) / 4
    # Even steps leave no gap, but -1 may be a code just below the zero of a count.
    return np.where(is_uneven, has_gap | has_code, has_code & (low < 0) & (low != -high))


def _kurtosis(values: NDArray[np.float64]) -> NDArray[np.float64]:
    present = ~np.isnan(values)
    count = present.sum(axis=0)
    deviations = np.where(present, values - np.nansum(values, axis=0) / count, 0)
    square = (deviations / np.abs(deviations).max(axis=0, initial=0)) ** 2
    return count * (square * square).sum(axis=0) / square.sum(axis=0) ** 2


def _without_codes(column: _Column, scales: _Scales) -> _Column:
    """Take the customary codes off both ends."""
    if np.array_equal(column.levels, -column.levels[::-1]):
        return column  # A scale such as -2, -1, 1, 2.
    rest = column
    for _ in range(2):
        n, n_codes = len(rest.levels), 0
        while n_codes < min(_MAX_STRAYS, n) and is_code(rest.levels[-1 - n_codes]):
            n_codes += 1
        cuts = range(n - n_codes, n)
        rest = rest[: next((at for at in cuts if _are_codes(rest[at:], rest[:at], scales)), n)]
        rest = rest[::-1]
    return column if len(rest.levels) == len(column.levels) else rest


def _are_codes(end: _Column, rest: _Column, scales: _Scales) -> bool:
    """Whether the customary codes that follow the rest are too far or too many to be its tail."""
    if not rest.is_usable:
        return False
    code, edge = end.levels[0], rest.levels[-1]
    gap, step = abs(code - edge), np.abs(np.diff(rest.levels[-_TAIL:])).min()
    is_amount = edge == 0 and rest.span > _LONGEST_SCALE / 2 and rest.counts[-1] >= _SPIKE
    if is_amount and code < 0 and len(end.levels) <= 3:
        return True  # More negative values would be the other half of a distribution.
    if gap < 2 * step or (scales.is_step(code) and end.counts.max() < 2 * _SPIKE):
        return False
    surprise = rest.surprise(gap, scales.n_at_end(rest))
    return surprise > 1 and surprise * end.counts.max() > -np.log(_FALSE_ALARMS)


def _find_core(column: _Column, standard: _Standard) -> _Column:
    """Cut the widest gap again and again, and return the least part that the rest is far from."""
    core = part = column
    cap = max(column.size // 10, 2)  # One code may outnumber all the answers.
    while len(part.levels) > 2:
        gaps = np.diff(part.levels)
        at = int(gaps.argmax()) + 1
        part = max(part[:at], part[at:], key=lambda side: np.minimum(side.counts, cap).sum())
        if len(column.levels) - len(part.levels) > _MAX_STRAYS or not part.is_usable:
            break
        if gaps[at - 1] < _APART * part.span:
            if gaps[at - 1] < _APART * part.span / 4:
                break  # Not even with the other end's strays gone.
            continue
        below, above = np.searchsorted(column.levels, part.levels[[0, -1]])
        ends = (column[above + 1 :], part), (column[:below][::-1], part[::-1])
        if all(_stands_apart(*end, standard) for end in ends if end[0].size):
            core = part
    return core


def _stands_apart(end: _Column, rest: _Column, standard: _Standard) -> bool:
    """Whether the values that follow the rest are far from it, and no group of their own."""
    first, edge, repeats = end.levels[0], rest.levels[-1], end.counts[0]
    gap = abs(first - edge)
    common = end.levels[end.counts > max(2, rest.size / 100)]
    if gap < _APART * rest.span or sum(not is_code(value) for value in common) > 1:
        return False
    if standard.scales.is_step(first) or gap < 2 * np.abs(np.diff(rest.levels)).min():
        return False
    n_at_end = standard.scales.n_at_end(rest)
    if rest.surprise(gap, n_at_end) * repeats < standard.surprise:
        return False
    is_bounded = n_at_end > 0 or repeats >= _SPIKE or first < 0 <= edge
    is_rating = rest.is_scale and rest.counts[-1] >= _SPIKE
    is_light = (standard.is_calm or is_rating) and rest.kurtosis <= _LIGHT_KURTOSIS
    return bool(is_bounded or is_light or gap > standard.far * rest.span)
