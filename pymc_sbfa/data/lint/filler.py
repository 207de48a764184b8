"""Rows and blocks of cells that the rest of the table cannot have produced.

Filler comes all or none, as do zeros for a closed market or for a form that was never opened.
True answers come by degrees: where many rows hold one value throughout, many more nearly do.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray
from scipy.special import betainc, betaln, expit, ndtri

from pymc_sbfa.data.lint import FALSE_ALARMS, FEW_ROWS, LONGEST_SCALE, RARE
from pymc_sbfa.data.lint.strays import is_code
from pymc_sbfa.data.messages import name_labels
from pymc_sbfa.data.read.table import Table

Mask = NDArray[np.bool_]
Floats = NDArray[np.float64]

_SEEDS = 24  # So many columns, evenly spread, start a search for a block.
_HARM = "Fitted as data, filler makes a factor of its own, and distorts the tails."


def outnumber(n_exact: float, n_near: float) -> bool:
    """Tell whether exact matches are too many, if chance gives two near misses for each."""
    return n_exact > 0 and betainc(n_exact, n_near + 1, 1 / 3) < FALSE_ALARMS


def filler_findings(table: Table) -> Iterator[str]:
    """Name blocks of filler, or else rows with one answer throughout, or long runs of zeros."""
    values, statistics = table.sample.values, table.statistics
    ordered = np.sort(values, axis=0)
    runs = _run_lengths(ordered[1:] == ordered[:-1])
    runs[np.abs(ordered[1:] - statistics.mean) < 1e-9 * statistics.std] *= len(values)
    modes = ordered[runs.argmax(axis=0), np.arange(values.shape[1])]
    n_levels = (ordered[1:] > ordered[:-1]).sum(axis=0) + 1
    modes = np.where(n_levels > 2, modes, statistics.low)
    fillers = np.array([np.zeros(len(modes)), modes, statistics.low, statistics.high])
    blocks = []
    for i, filler in enumerate(fillers):
        if not (filler == fillers[:i]).all(axis=1).any():
            blocks += [(columns, filler) for columns in _find_blocks(table, filler)]
    blocks.sort(key=lambda block: (-block[0].sum(), -(values == block[1])[:, block[0]].sum()))
    findings, taken = [], np.zeros(len(modes), dtype=bool)
    for columns, filler in blocks:
        if not (columns & taken).any():
            taken |= columns
            findings.append(_describe(table, columns, filler[columns]))
    flat = _flat_row_findings(table, n_levels, taken)
    yield from flat or findings[:2] or _run_findings(table, n_levels)


def _run_lengths(marked: Mask) -> NDArray[np.int32]:
    """Count the marked cells that end at each place, down the columns."""
    places = np.arange(1, len(marked) + 1, dtype=np.int32)[:, None]
    return places - np.maximum.accumulate(places * ~marked, axis=0)


def _find_blocks(table: Table, filler: Floats) -> Iterator[Mask]:
    """Yield the columns of each block whose rows hold too much of the filler."""
    values = table.sample.values
    filled = values == filler
    usable = filled.sum(axis=0) >= (3 if filler.any() else 1)
    usable &= ~np.isin(filler, [*filter(is_code, set(filler[usable].tolist()))])
    if usable.sum() < 3:
        return
    for found in _search(filled[:, usable], ~np.isnan(values[:, usable])):
        columns = usable.copy()
        columns[usable] = found
        if found.sum() >= 3 and _is_filler(table, columns, filler[columns]):
            yield columns


def _search(filled: Mask, seen: Mask) -> list[Mask]:
    """Return sets of columns that tend to hold their filler in the same rows.

    From each seed, keep the rows with filler in the chosen columns, and add the columns in which
    those rows most lack other values: first one at a time, and then all that lack half of them.
    """
    other, m = (seen & ~filled).astype(np.float32), filled.shape[1]
    seeds = np.unique(np.linspace(0, m - 1, _SEEDS).astype(int))
    chosen, share = seeds[:, None] == np.arange(m), other.mean(axis=0)
    at_seeds = filled[:, seeds].T
    for step in range(5):
        rows = (at_seeds & (chosen.astype(np.float32) @ other.T == 0)).astype(np.float32)
        ratio = (rows @ other + 0.1) / (rows.sum(axis=1, keepdims=True) * share + 0.1)
        if step < 2:
            chosen[np.arange(len(seeds)), np.where(chosen, np.inf, ratio).argmin(axis=1)] = True
        else:
            chosen = ratio < 1 / 2
    misses = chosen.astype(np.float32) @ other.T
    chosen = chosen[2 * (misses == 0).sum(axis=1) > (misses == 1).sum(axis=1)]
    return list({columns.tobytes(): columns for columns in chosen}.values())


def _is_filler(table: Table, columns: Mask, filler: Floats) -> bool:
    """Tell whether the rows with filler in all these columns are more than the others explain."""
    cells, n = table.sample.values[:, columns], len(table.sample.rows)
    filled, seen = cells == filler, ~np.isnan(cells)
    rows = _full_rows(filled, seen)
    rest, misses = filled[~rows], (seen & ~filled).sum(axis=1)
    if (rest[:, 1:] >= rest[:, :-1]).all() and rest.mean() < 1 / 3:
        misses = np.where(rows, 0, seen.sum(axis=1))  # People give up at different places.
    if rows.all() or rows.sum() <= 2 * (misses == 1).sum():
        return False
    others = np.where(filled, np.nan, cells - filler)
    low, high = np.fmin.reduce(others), np.fmax.reduce(others)
    is_near = rest.any(axis=0) | (np.fmin.reduce(np.abs(others)) < (high - low) / LONGEST_SCALE)
    is_floor = (low * high > 0) & is_near
    is_whole = np.isnan(table.sample.values[rows][:, ~columns]).all()
    # Where hardly another cell has the value, and it is no floor, even one full row is no chance.
    is_rare = ~is_floor & (rest.mean(axis=0) < RARE) & (high > low)
    chance = n * ((rest.sum(axis=0) + 1) / n)[is_rare].prod()
    is_telling = not np.ptp(filler) or np.allclose(filler, table.statistics.mean[columns], 1e-9, 0)
    if chance ** min(rows.sum(), 2) < FALSE_ALARMS / 100 and is_telling:
        return bool(is_whole or rows.sum() >= max(3, n * RARE / 4))
    if is_whole and not (high > low).all():
        return False  # Many people may truly say no to every item.
    # One in twenty may truly lack a feature, and be at the floor of all its measures.
    if rows.sum() < max(FEW_ROWS - 2, n * (0.05 if is_floor.any() and not is_whole else RARE)):
        return False
    log_subsets = -np.log(len(columns) + 1) - betaln(len(filler) + 1, (~columns).sum() + 1)
    if _evidence_of_excess(misses, seen.sum(axis=1)) > log_subsets - np.log(FALSE_ALARMS):
        return True
    shares = np.nan_to_num(filled.sum(axis=1) / seen.sum(axis=1))
    outside = table.sample.values[:, ~columns]
    return len(filler) > 3 and is_floor.all() and _are_ordinary(outside, rows, shares)


def _evidence_of_excess(misses: NDArray[np.intp], trials: NDArray[np.intp]) -> float:
    """Return the log likelihood ratio for an excess of rows in which no cell misses the filler.

    The misses are beta-binomial if each row has a chance of its own. Since that model is rough,
    the odds of no miss may be twice what it says, and only more than that are an excess.
    """
    pairs, counts = np.unique(misses + 1j * trials, return_counts=True)
    k, n = pairs.real, pairs.imag
    # Loadings near 1 can fill both ends alone, but then do not make two misses commoner than one.
    least = 1 if 1.5 * (misses == 1).sum() <= (misses == 2).sum() else 0.3
    share = expit(np.linspace(-7, 7, 57))[:, None, None]
    size = np.geomspace(least, 200, 14)[:, None]
    a, b = share * size, (1 - share) * size
    fit = (betaln(k + a, n - k + b) - betaln(a, b)) @ counts
    none = np.exp(betaln(a, n + b) - betaln(a, b))
    fits = [
        (fit + counts[k == 0].sum() * np.log(odds) - np.log1p((odds - 1) * none) @ counts).max()
        for odds in (1, 2, 4, 8, 16, 50, 200, 1e3, 1e4, 1e6)
    ]
    return float(max(fits) - max(fits[:2]))


def _are_ordinary(outside: Floats, rows: Mask, shares: Floats) -> bool:
    """Tell whether the full rows are too ordinary outside the block for their floor to be true.

    The other columns follow each row's share of filler, and true full rows keep to that line,
    within half a standard deviation.
    """
    scores = np.nan_to_num((outside - np.nanmean(outside, axis=0)) / np.nanstd(outside, axis=0))
    centred = shares - shares.mean()
    score = scores @ (centred @ scores)
    contrast = rows - rows.mean() - centred * (centred @ rows) / (centred @ centred)
    by_chance = -ndtri(FALSE_ALARMS / _SEEDS) * np.linalg.norm(contrast * score)
    return bool(-contrast @ score > max(by_chance, score.std() / 2 * contrast @ contrast))


def _full_rows(filled: Mask, seen: Mask) -> Mask:
    return (filled == seen).all(axis=1) & (filled.sum(axis=1) >= 3)


def _describe(table: Table, columns: Mask, filler: Floats) -> str:
    cells = table.values[:, columns]
    rows = table.rows[_full_rows(cells == filler, ~np.isnan(cells))]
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


def _flat_row_findings(table: Table, n_levels: NDArray[np.intp], taken: Mask) -> list[str]:
    """Name rows that give one answer to all the items of a scale, each row its own."""
    typical = np.quantile(n_levels, 0.5, method="nearest")
    items = (np.abs(n_levels - typical) <= 1) | (typical > LONGEST_SCALE + 1)
    values = table.sample.values[:, items]
    is_flat = _are_flat(values)
    if is_flat.mean() < RARE or is_flat.all():
        return []
    answers, sizes = np.unique(np.nanmax(values[is_flat], axis=1), return_counts=True)
    if taken[items].all() and sizes.max() > 0.9 * sizes.sum():
        return []  # They are one block of filler.
    rest, n_exact, n_near = values[~is_flat], 0, 0.0
    n_seen = (~np.isnan(rest)).sum(axis=1)
    for answer, size in zip(answers, sizes, strict=True):
        shares = (rest == answer).sum(axis=1) / n_seen
        near = np.e * (shares**n_seen)[shares < 1].sum()  # A row that misses by one counts as 1.
        is_end = not np.nanmin(rest) < answer < np.nanmax(rest)
        if not is_end or (near < 1 and (shares.any() or not is_code(answer))):
            n_exact, n_near = n_exact + size, n_near + near
    if n_exact < RARE * len(values) or not outnumber(n_exact, n_near):
        return []
    rows = table.rows[_are_flat(table.values[:, items])]
    where = "every column" if items.all() else name_labels("column", table.columns[items])
    return [
        f"Found the same answer in {where} in {len(rows):,} of {len(table.rows):,} rows, as when "
        f"people tick one box throughout: {name_labels('row', rows)}. Such filler distorts the "
        "correlations of all items and factors. If they are not true answers, drop such rows with "
        f"frame[frame{'' if items.all() else '[columns]'}.nunique(axis=1) > 1]."
    ]


def _are_flat(values: Floats) -> Mask:
    is_long = (~np.isnan(values)).sum(axis=1) > max(4, values.shape[1] / 2)
    return is_long & (np.fmin.reduce(values, axis=1) == np.fmax.reduce(values, axis=1))


def _run_findings(table: Table, n_levels: NDArray[np.intp]) -> list[str]:
    """Name the columns of signed measurements in which one long run holds nearly all zeros."""
    zeros, statistics = table.sample.values == 0, table.statistics
    n, total, least = len(zeros), zeros.sum(axis=0), max(2 * FEW_ROWS, RARE * len(zeros))
    padded = (statistics.low < 0) & (statistics.high > 0) & (n_levels > 2 * LONGEST_SCALE)
    padded &= total >= least
    longest = _run_lengths(zeros[:, padded]).max(axis=0)
    padded[padded] = (longest >= least) & (total[padded] - longest <= 0.05 * (n - longest))
    if not padded.any():
        return []
    return [
        f"Found a long run of zeros in {name_labels('column', table.columns[padded])}, which "
        f"seldom holds one otherwise, as before a series begins. {_HARM} If nothing was "
        "measured there, mark it as missing with column.replace(0, np.nan)."
    ]
