"""Blocks of one value that stand where there are no data.

Zeros for a closed market, or for a part of a questionnaire that was never reached, come all or
none. The true zeros of counts and of ratings come by degrees: where many rows have only zeros in
some columns, about as many have all but one.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from pymc_sbfa.data.lint.ordinary_range import is_code
from pymc_sbfa.data.messages import name_labels
from pymc_sbfa.data.read.table import Table
from pymc_sbfa.data.statistics import SAMPLED_ROWS

Mask = NDArray[np.bool_]

_MIN_COLUMNS = 3
_FEW_ROWS, _MIN_ROWS = 3, 8  # For a value that occurs nowhere else, and for any other.
_ALL_OR_NONE = 10  # Rows with the whole block, for each one with two thirds of it or more.
_COMMON, _MAX_ELSEWHERE = 0.1, 1 / 3  # Shares of the value in a block's columns, outside its rows.
_RARE = 0.02  # Of the rows. So many people give one answer throughout of their own accord.
_ABSENT = 0.05  # So many may truly lack a feature, and be at the floor of all its measures.
_SEEDS = 6  # The commonest patterns of a row, from which a block is looked for.
_CONTINUOUS = 20  # Distinct values. A rating has fewer.
_MIN_RUN = 20
_BY_CHANCE = 1e-6
_MAX_STALE = 1 / 3  # Weekends and holidays. More are rows that were repeated on purpose.
_HARM = "Fitted as data, filler makes a factor of its own, and distorts the tails."


def filler_findings(table: Table) -> Iterator[str]:
    """Name rows and blocks of filler, long runs of zeros, and rows that were carried forward."""
    values, statistics = table.sample.values, table.statistics
    n_levels, modes = _levels_and_modes(values)
    is_continuous = n_levels >= min(_CONTINUOUS, max(len(values) / 2, 12))
    found = []
    for filler in np.zeros(len(modes)), modes, statistics.low, statistics.high:
        # Binary items cannot show filler, and codes for a missing value have their own finding.
        usable = (n_levels > 2) & ~np.array([is_code(value) for value in filler.tolist()])
        blocks = list(_find_blocks(values, np.where(usable, filler, np.nan), is_continuous))
        found.append((sum(map(np.sum, blocks)), blocks, filler))
    _, blocks, filler = max(found, key=lambda entry: entry[0])
    if blocks:
        yield from (_describe(table, columns, filler[columns]) for columns in blocks[:2])
        return
    is_signed = is_continuous & (statistics.low < 0) & (statistics.high > 0)
    if (padded := _has_run_of_zeros(values) & is_signed).any():
        yield (
            f"Found a long run of zeros in {name_labels('column', table.columns[padded])}, which "
            f"seldom holds one otherwise, as before a series begins. {_HARM} If nothing was "
            "measured there, mark it as missing with column.replace(0, np.nan)."
        )
    elif is_continuous.sum() >= _MIN_COLUMNS:
        yield from _stale_findings(table, is_continuous)


def _levels_and_modes(values: NDArray[np.float64]) -> tuple[NDArray[np.intp], NDArray[np.float64]]:
    """Return each column's number of distinct values, and the commonest of them."""
    ordered = np.sort(values, axis=0)
    steps = np.diff(ordered, axis=0)
    modes = ordered[_run_lengths(steps == 0).argmax(axis=0), np.arange(values.shape[1])]
    return (steps > 0).sum(axis=0) + 1, modes


def _run_lengths(marked: Mask) -> NDArray[np.intp]:
    """Count the marked cells that end at each place, down the columns."""
    places = np.arange(1, len(marked) + 1)[:, None]
    return places - np.maximum.accumulate(np.where(marked, 0, places), axis=0)


def _find_blocks(
    values: NDArray[np.float64], filler: NDArray[np.float64], is_continuous: Mask
) -> Iterator[Mask]:
    """Yield the columns of each block in which every column holds its filler."""
    filled, seen = values == filler, ~np.isnan(values)
    candidates = filled[filled.sum(axis=1) >= _MIN_COLUMNS]
    packed = np.packbits(candidates, axis=1)
    patterns = np.ascontiguousarray(packed).view(f"V{packed.shape[1]}").ravel()
    _, first, counts = np.unique(patterns, return_index=True, return_counts=True)
    order = np.lexsort((-candidates[first].sum(axis=1), -counts))
    taken = np.zeros(len(filler), dtype=bool)
    for seed in candidates[first[order[:_SEEDS]]]:
        rows = filled[:, seed].mean(axis=1) > 0.8
        columns = filled[rows].sum(axis=0) > 0.9 * seen[rows].sum(axis=0)
        if columns.sum() < _MIN_COLUMNS or (columns & taken).any():
            continue
        is_whole = bool((columns | ~seen[rows].any(axis=0)).all())
        least = _least_rows(values[:, columns], filler[columns], is_continuous[columns], is_whole)
        if _is_block(filled[:, columns], seen[:, columns], least):
            taken |= columns
            yield columns


def _least_rows(
    values: NDArray[np.float64], filler: NDArray[np.float64], is_continuous: Mask, is_whole: bool
) -> float:
    """Return how many rows of filler it takes, in these columns, to rule out a natural cause."""
    filled = values == filler
    others = np.ma.masked_array(values, filled | np.isnan(values))
    is_floor = (others.min(axis=0) > filler) | (others.max(axis=0) < filler)
    is_floor &= np.abs(others - filler).min(axis=0) < others.std(axis=0)
    # Amid continuous values, or far from them, even one row of equal cells is no chance.
    shares = (filled[:, is_continuous & ~is_floor].sum(axis=0) + 1) / len(values)
    if is_whole and np.log(len(values)) + np.log(shares).sum() < np.log(_BY_CHANCE):
        return 1
    if not is_continuous.all():
        is_off_scale = not filled[~_filled_rows(filled, ~np.isnan(values))].any()
        return _FEW_ROWS if is_off_scale else max(_MIN_ROWS, _RARE * len(values))
    return max(_MIN_ROWS, _ABSENT * len(values)) if is_floor.any() and not is_whole else _MIN_ROWS


def _filled_rows(filled: Mask, seen: Mask) -> Mask:
    return (filled == seen).all(axis=1) & (filled.sum(axis=1) >= _MIN_COLUMNS)


def _is_block(filled: Mask, seen: Mask, least: float) -> bool:
    rows = _filled_rows(filled, seen)
    rest, n_seen = filled[~rows], seen[~rows]
    if not rows.any() or not n_seen.any() or rest.sum() > _MAX_ELSEWHERE * n_seen.sum():
        return False
    if (elsewhere := rest.any(axis=0)).sum() >= max(_MIN_COLUMNS, rest.shape[1] / 2):
        rest, n_seen = rest[:, elsewhere], n_seen[:, elsewhere]  # A total has no "all but one".
    # People give up at different places, and so leave filler from there to the end.
    gave_up = (rest[:, 1:] >= rest[:, :-1]).all(axis=1)
    nearly = (1.5 * rest.sum(axis=1) >= np.maximum(n_seen.sum(axis=1), _MIN_COLUMNS)) & ~gave_up
    doubt = nearly.sum() + (rest.mean() > _COMMON)  # Then it may be luck that they are so few.
    return bool(rows.sum() >= least + _ALL_OR_NONE * doubt)


def _describe(table: Table, columns: Mask, filler: NDArray[np.float64]) -> str:
    cells = table.values[:, columns]
    rows = table.rows[_filled_rows(cells == filler, ~np.isnan(cells))]
    content = "the same values" if np.ptp(filler) else f"{filler[0]:g}" if filler[0] else "zeros"
    found = f"Found what looks like filler in {len(rows):,} of {len(table.rows):,} rows"
    if columns.all():
        drop = "~frame.duplicated(keep=False)"
        if not np.ptp(filler):
            drop = f"(frame.fillna({filler[0]:.15g}) != {filler[0]:.15g}).any(axis=1)"
        return (
            f"{found}: there is nothing but {content} in {name_labels('row', rows)}. {_HARM} If "
            f"nothing was measured there, as on a holiday, drop such rows with frame[{drop}]."
        )
    return (
        f"{found}: {name_labels('column', table.columns[columns])} hold nothing but {content} in "
        f"{name_labels('row', rows)}. {_HARM} If that part was never answered or measured, mark "
        "it as missing with frame.loc[rows, columns] = np.nan."
    )


def _has_run_of_zeros(values: NDArray[np.float64]) -> Mask:
    """Mark the columns in which one long run holds nearly all of the zeros."""
    zeros = values == 0
    longest, total = _run_lengths(zeros).max(axis=0), zeros.sum(axis=0)
    is_long = longest >= max(_MIN_RUN, _RARE * len(values))
    return is_long & (total - longest <= 0.05 * (len(values) - longest))


def _stale_findings(table: Table, is_continuous: Mask) -> Iterator[str]:
    """Find rows that copy the one before far more often than they copy the one before that."""
    values = table.values[:SAMPLED_ROWS]
    enough = (~np.isnan(values[:, is_continuous])).sum(axis=1) >= _MIN_COLUMNS

    def repeats(lag: int) -> Mask:
        later, earlier = values[lag:], values[:-lag]
        same = (later == earlier) | (np.isnan(later) & np.isnan(earlier))
        return same.all(axis=1) & enough[lag:]

    stale = repeats(1)
    least = max(_MIN_ROWS, _RARE * len(values)) + _ALL_OR_NONE * repeats(len(values) // 2).sum()
    if least <= stale.sum() <= _MAX_STALE * len(values):
        rows = name_labels("row", table.rows[1 : len(values)][stale])
        yield (
            f"Found what looks like filler: {rows} repeat the row before, as when values are "
            "carried forward over days without data. They will count as new observations. Drop "
            "them with frame.drop_duplicates()."
        )
