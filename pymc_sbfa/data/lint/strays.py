"""Values far outside their column: codes for a missing value, slips, and other units.

A gap's *surprise* is minus the logarithm of the chance that the tail before it leaves such a gap.
A light tail is taken to thin out exponentially, and any other as a power of the distance.
"""

import re
from collections.abc import Hashable, Iterator
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pymc_sbfa.data.lint import FEW_ROWS, LONGEST_SCALE, RARE, SMALL_GROUP
from pymc_sbfa.data.messages import MAX_NAMED, name_labels
from pymc_sbfa.data.read.table import Table

_CHOSEN = re.compile(r"(0\.0*)?(9\.?9\.?9|888|777|666)")  # As are -999.25 and 0.999.
_CODE = re.compile(r"-[1-9]|[89]|-?(9+[7-9]|99+\d|77+|88+|9+\.9+)|-(9\d|66+|1111*|3276[78])")
_SURPRISE = np.log(1000)  # For a customary code, and for all other values of a table together.
_TAIL = 40  # The mean excess of so many cells is known to a sixth.


class Stray(NamedTuple):
    """Far values of one kind, where they are, and the limits of the rest of their column."""

    kind: Literal["code", "slip", "part"]
    values: list[float]
    rows: NDArray[np.intp]
    column: Hashable
    low: float
    high: float


def find_strays(table: Table, fitted: NDArray[np.float64] | None = None) -> list[Stray]:
    """Return the values far outside their columns, but for those that have a natural cause."""
    pooled = table
    if fitted is not None:
        values = np.vstack([fitted, table.values])
        pooled = Table(values, pd.RangeIndex(len(values)), table.columns)
    strays, limits = [], find_limits(pooled)
    for j, (low, high) in limits.items():
        if table.columns[j] in table.categories:
            continue  # The user gave labels, and not these numbers.
        cells = table.values[:, j]
        far = np.unique(cells[(cells < low) | (cells > high)]).tolist()
        others = [value for value in far if not is_code(value)]
        parts = [far] if len(others) > MAX_NAMED else [[value] for value in far]
        for part in parts:
            rows = np.flatnonzero(np.isin(cells, part))
            recurs = (pooled.values[:, j] == part[0]).sum() > 1
            kind: Literal["code", "slip", "part"] = "part" if part[1:] else "slip"
            if kind == "slip" and _is_limit(part[0], recurs, pooled):
                continue
            if kind == "slip" and (recurs or is_code(part[0])):
                kind = "code"
            is_plain = kind == "code" and (recurs or part[0].is_integer())
            if is_plain or not _stand_out(table.values[rows], list(limits), pooled):
                strays.append(Stray(kind, part, rows, table.columns[j], low, high))
    return strays


@np.errstate(all="ignore")
def _stand_out(rows: NDArray[np.float64], stray_columns: list[int], table: Table) -> bool:
    """Tell whether many sound columns set these rows apart too, as with a crash or a group."""
    scores = np.nansum((rows - table.statistics.mean) / table.statistics.std, axis=0)
    n_far = (np.abs(np.delete(scores, stray_columns)) > 3 * np.sqrt(len(rows))).sum()
    return bool(n_far >= max(3, len(scores) / 10))


def _is_limit(value: float, recurs: bool, table: Table) -> bool:
    """Tell whether a value is a limit of detection: it recurs, yet nobody would choose it."""
    if value.is_integer() or is_code(value) or _CHOSEN.match(f"{abs(value):.7g}"):
        return False
    return recurs or ((table.statistics.low == value) | (table.statistics.high == value)).sum() > 1


def stray_findings(table: Table, fitted: NDArray[np.float64] | None = None) -> Iterator[str]:
    """Name codes, slips and far parts, judging new rows together with the fitted ones."""
    strays = find_strays(table, fitted)
    if codes := [stray for stray in strays if stray.kind == "code"]:
        numbers = ", ".join(dict.fromkeys(f"{code.values[0]:.15g}" for code in codes))
        where = list(dict.fromkeys(code.column for code in codes))
        yield (
            f"Found what look like codes for a missing value in {name_labels('column', where)}: "
            f"{_describe(codes, table.rows, 2)}. They will be read as numbers. Mark them as "
            f"missing in such columns with column.replace([{numbers}], np.nan), or with na_values= "
            "in read_csv."
        )
    if slips := [stray for stray in strays if stray.kind == "slip"]:
        yield (
            f"Found what look like typing errors: {_describe(slips, table.rows, MAX_NAMED)}. One "
            "such value can hide all that a variable shares with the others. Correct it, or mark "
            "it as missing with frame.loc[row, column] = np.nan."
        )
    if parts := [stray for stray in strays if stray.kind == "part"]:
        yield (
            f"Found a column that falls in two far parts: {_describe(parts, table.rows, 2)}. They "
            "may be typing errors or in other units, as is a year of birth among ages, and will "
            "outweigh the rest. Convert them, or mark them as missing."
        )


def _describe(strays: list[Stray], labels: pd.Index, limit: int) -> str:
    parts = []
    for _, values, rows, column, low, high in strays[:limit]:
        found = f"{values[0]:g} to {values[-1]:g}" if values[1:] else f"{values[0]:.10g}"
        parts.append(
            f"{found} in {name_labels('row', labels[rows])} of {name_labels('column', [column])}, "
            f"whose other values lie between {low:g} and {high:g}"
        )
    return "; ".join(parts + [f"and {len(strays) - limit} more"] * (len(strays) > limit))


def is_code(value: float) -> bool:
    """Tell whether the value is customary for a missing one, as are -9, 99 and 9998."""
    return bool(_CODE.fullmatch(f"{value:.7g}" if value % 1 else f"{value:.0f}"))


@np.errstate(all="ignore")
def find_limits(table: Table) -> dict[int, tuple[float, float]]:
    """Return the least and the largest ordinary value of each column that has others."""
    limits, judge = {}, _Judge(table)
    for j in judge.suspects:
        cells = np.sort(table.values[:, j])[: table.statistics.counts[j]]
        for turn in range(3):  # The strays at one end may hide those at the other.
            if turn < 2 or j in limits:
                cells = judge.ordinary(cells)[::-1]
            if len(cells) < table.statistics.counts[j]:
                limits[j] = cells.min(), cells.max()
    return limits


def _with_gaps(table: Table) -> list[int]:
    """List the columns that have a wide gap, or a code at an end.

    A sample and the two extremes have every gap that the whole column has, if not wider ones.
    """
    low, high = table.statistics.low, table.statistics.high
    gaps = np.diff(np.sort(np.vstack([table.sample.values, low, high]), axis=0), axis=0)
    widest = np.fmax.reduce(gaps)
    is_uneven = widest >= 2 * np.where(gaps > 0, gaps, np.inf).min(axis=0)
    is_suspect = widest > (high - low) / 4
    for j in np.flatnonzero(is_uneven & ~is_suspect & ((low % 1 == 0) | (high % 1 == 0))):
        is_suspect[j] = is_code(low[j]) or is_code(high[j])
    # Even steps leave no gap, but -1 may be a code just below the zero of a count.
    is_suspect = np.where(is_uneven, is_suspect, (low == -1) & (high > LONGEST_SCALE / 2))
    is_balanced = (low == -high) & (high <= LONGEST_SCALE / 2)  # As is the scale -2, -1, 1, 2.
    return np.flatnonzero(is_suspect & ~is_balanced).tolist()


class _Judge:
    """Judges the gaps of a column in the light of the other columns."""

    def __init__(self, table: Table) -> None:
        self._table, self.suspects = table, _with_gaps(table)
        self._needed = _SURPRISE + np.log(2 * len(table.columns))

    def ordinary(self, cells: NDArray[np.float64]) -> NDArray[np.float64]:
        """Return the sorted cells, rising or falling, up to the first unnatural gap."""
        gaps = np.abs(np.diff(cells))
        is_suspect = (gaps > 0) & (2 * gaps >= np.abs(cells[:-1] - cells[:3][-1]))
        if is_code(cells[-1]):
            last = np.flatnonzero(gaps)[-SMALL_GROUP:]
            is_suspect[last] |= np.array([*map(is_code, cells[last + 1].tolist())], bool)
        for cut in np.flatnonzero(is_suspect[FEW_ROWS:]) + FEW_ROWS + 1:
            rest, far = cells[:cut], cells[cut:]
            if _outweighs(rest, far) and self._is_apart(rest, far):
                return rest
        return cells

    def _is_apart(self, rest: NDArray[np.float64], far: NDArray[np.float64]) -> bool:
        """Tell whether the far cells cannot be the tail of the rest, which lead up to them."""
        rest = rest[2:] if rest[2] != rest[-1] else rest  # These may be slips at the other end.
        edge, first, statistics = rest[-1], far[0], self._table.statistics
        gap, span = abs(first - edge), abs(edge - rest[0])
        levels, counts = np.unique(far, return_counts=True)
        ties, n_at_edge = (far == first).sum(), (rest == edge).sum()
        is_coded = is_code(first) and ties > counts[[not is_code(x) for x in levels]].sum()
        is_negative = first < 0 <= edge and len(levels) <= 3
        if is_coded and is_negative and edge == 0 and span > LONGEST_SCALE / 2:
            return bool(n_at_edge >= SMALL_GROUP)  # Amounts start at zero.
        is_step = {first, first + np.sign(edge - first)} <= self._steps
        if not span or (is_step and not (is_coded and ties >= FEW_ROWS)):
            return False

        n_alike = ((statistics.high if first > edge else statistics.low) == edge).sum()
        ends_scale = n_alike >= max(3, len(statistics.low) / 2) and n_at_edge >= RARE * len(rest)
        surprise = _light_surprise(
            rest, gap, n_at_edge * (n_alike if ends_scale else 1), ends_scale
        )
        is_coded &= ties > 1 or not statistics.low.min() < first < statistics.high.max()
        if is_coded and surprise > 1 and surprise * ties > _SURPRISE:
            return True
        heaps = rest[SMALL_GROUP:][rest[SMALL_GROUP:] == rest[:-SMALL_GROUP]]
        step = np.abs(np.diff(heaps if edge in heaps else rest)).max(initial=0)
        if gap < max(span / 2, 2 * step) or surprise * len(far) < self._needed:
            return False
        if not ends_scale and (rest != np.median(rest)).sum() < FEW_ROWS:
            return False  # Nearly all are one value, which shows no tail.
        # Two samples, or the upper steps of an uneven scale, are apart by design.
        steps = np.diff(np.unique(rest))
        is_uneven = len(steps) < LONGEST_SCALE and (counts > 2).sum() + (np.ptp(steps) > 0) > 1
        if (is_uneven or len(far) > len(rest) / 2) and gap < 10 * span:
            return False
        # The tails of daily returns have a power of 3 to 4, and no tail has one below 1.
        log_ratio = np.log1p(2 * gap / span)
        if 3.5 * log_ratio > self._needed:
            return True
        if gap > max(span, np.ptp(far)) and min(len(far), FEW_ROWS) * log_ratio > self._needed:
            return True
        is_bounded = ends_scale or is_negative or ties >= SMALL_GROUP
        if surprise * ties < self._needed:
            return False
        return bool(is_bounded or (self._is_calm and _is_light(rest)))

    @cached_property
    def _is_calm(self) -> bool:
        """Tell whether most other tails are light. If not, a light one is so by luck."""
        is_light = _is_light(self._table.sample.values)
        is_light[self.suspects] = False
        return bool(is_light.sum() >= 2 / 3 * (len(is_light) - 1))

    @cached_property
    def _steps(self) -> set[float]:
        """Return the whole numbers in the table that a rating scale might have."""
        values = self._table.sample.values
        return set(
            np.unique(values[(np.abs(values) <= LONGEST_SCALE) & (values == values.round())])
        )


def _outweighs(rest: NDArray[np.float64], far: NDArray[np.float64]) -> bool:
    """Compare sizes with no value counting for over a tenth, as a code may outnumber the rest."""
    cap = (len(rest) + len(far)) // 10 + 1
    sizes = [len(part) - (part[cap:] == part[:-cap]).sum() for part in (rest, far)]
    return bool(sizes[0] >= sizes[1])


def _light_surprise(
    rest: NDArray[np.float64], gap: float, n_at_edge: int, ends_scale: bool
) -> float:
    """Judge one cell that lies `gap` beyond the rest, if their tail is exponential.

    The gap is then exponential too, and its mean is the mean excess of the cells before it.
    """
    k = min(_TAIL, len(rest) // 3)
    depths, steps = np.abs(rest[-k - 1 :] - rest[-1]), np.abs(np.diff(rest))
    step = steps[steps > 0][-k:].min()
    # Ties hide the excess. But many cells at one step, and none at the next, bound the decay.
    tied = step / np.log1p(n_at_edge)
    excess = tied if ends_scale else max(depths[0] - depths[1:].mean(), tied)
    return float(k * np.log1p(gap / (k * excess))) if gap >= 2 * step else 0.0


def _is_light(values: NDArray[np.float64]) -> NDArray[np.bool_]:
    """Mark the columns with less kurtosis than Student's t with 8 degrees of freedom."""
    counts = (~np.isnan(values)).sum(axis=0)
    deviations = np.nan_to_num(values - np.nansum(values, axis=0) / counts)
    squares = np.square(deviations / np.abs(deviations).max(axis=0))
    return counts * np.square(squares).sum(axis=0) <= 4.5 * squares.sum(axis=0) ** 2
