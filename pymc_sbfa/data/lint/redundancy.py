"""Columns that follow from other columns, exactly or up to rounding."""

from collections.abc import Iterator
from itertools import islice

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.linalg import solve_triangular
from scipy.special import chdtri

from pymc_sbfa.data.lint import FALSE_ALARMS, FEW_ROWS, NOTHING_LEFT, SMALL_GROUP
from pymc_sbfa.data.messages import MAX_NAMED, name_labels
from pymc_sbfa.data.read.table import Table
from pymc_sbfa.data.statistics import sampled_rows

Floats = NDArray[np.float64]


def redundancy_findings(table: Table) -> Iterator[str]:
    """Name the columns that copy another one, sum others, or add up to a constant."""
    columns = table.columns
    copies = dict(sorted(_copies(table.sample.values)))
    if len(table.sample.rows) < len(table.rows):  # Rare events may coincide in a sample.
        copies = {a: b for a, b in copies.items() if any(_copies(table.values[:, [a, b]]))}
    findings = [
        f"{name_labels('column', columns[[copy]])} duplicates "
        f"{name_labels('column', columns[[original]])} up to sign and units"
        for copy, original in copies.items()
    ]
    rest = np.delete(np.arange(len(columns)), list(copies))
    complete = np.flatnonzero(table.statistics.seen_in_row == len(columns))
    values = table.values[complete[sampled_rows((len(complete), len(columns)))]]
    if len(complete) < len(columns) + FEW_ROWS <= len(table.rows):
        values = table.sample.values  # A sum needs only its own columns to be complete.
    least = 1 if table.statistics.is_complete else SMALL_GROUP  # Rare events coincide by chance.
    findings += islice(_sums(values.take(rest, axis=1), columns[rest], least), MAX_NAMED + 1)
    if len(findings) > MAX_NAMED:
        findings[MAX_NAMED:] = ["and there are more"]
    if findings:
        remedy = "Drop them"
        if any("add up to" in finding for finding in findings):
            remedy = "Drop one of each set, or for shares fit the logarithms of their ratios to it"
        yield (
            f"Some columns follow from others: {'; '.join(findings)}. {remedy}, or they will "
            "add spurious factors and drive idiosyncratic variances towards zero."
        )


def _copies(values: Floats) -> Iterator[tuple[int, int]]:
    """Yield (copy, original) for perfectly correlated columns, without comparing all pairs."""
    unit = _unit_columns(values)
    # Copies have the same projection on any direction, so sorting by one puts them side by side.
    projections = np.random.default_rng(0).standard_normal((4, len(unit))) @ unit
    projections *= np.sign(projections[0])
    is_long = (~np.isnan(values)).sum(axis=0) >= FEW_ROWS
    usable = np.flatnonzero(is_long & (_n_varying(values) >= SMALL_GROUP))
    order = usable[np.argsort(projections[0, usable])]
    is_same = np.abs(np.diff(projections[:, order])).max(axis=0) < 5 * NOTHING_LEFT
    for i in np.flatnonzero(is_same):
        is_same[i] = abs(unit[:, order[i]] @ unit[:, order[i + 1]]) > 1 - NOTHING_LEFT**2 / 2
    for group in np.split(order, np.flatnonzero(~is_same) + 1) if is_same.any() else ():
        yield from ((copy, group.min()) for copy in np.sort(group)[1:])


def _sums(values: Floats, columns: pd.Index, least: int) -> Iterator[str]:
    """Describe the columns that others explain, among those that vary in at `least` some rows."""
    if len(values) < FEW_ROWS:
        return
    varies = _n_varying(values) >= least
    values, columns = values.compress(varies, axis=1), columns[varies]
    if is_tall := len(values) >= len(varies) + FEW_ROWS and len(columns) > 1:
        # The diagonal of R is what is left of each column after regression on the earlier ones.
        triangle = np.asarray(np.linalg.qr(_unit_columns(values), mode="r"))
        explained = np.abs(triangle.diagonal()) < NOTHING_LEFT
        for total in np.flatnonzero(explained):
            earlier = np.flatnonzero(~explained[:total])
            weights = np.linalg.lstsq(triangle[:, earlier], triangle[:, total])[0]
            yield (
                f"{name_labels('column', columns[[total]])} is a weighted sum of "
                f"{name_labels('column', columns[earlier[np.abs(weights) > NOTHING_LEFT]])}"
            )
        if explained.any():
            return
    if _cancel(values, most=0.5):  # Whole percentages of many small parts leave 0.3.
        yield _describe_shares(values, columns)
    elif is_tall:
        yield from _rounded_sums(values, columns, triangle)


def _rounded_sums(values: Floats, columns: pd.Index, triangle: Floats) -> Iterator[str]:
    """Find totals, means and shares among the predictors that have like weights in a regression."""
    # A total is better explained than its parts, and so comes after them in this order.
    order = np.argsort(np.square(solve_triangular(triangle, np.eye(len(triangle)))).sum(axis=1))
    inverse = solve_triangular(np.linalg.qr(triangle[:, order], mode="r"), np.eye(len(order)))
    errors = np.sqrt(np.cumsum(inverse**2, axis=1) / len(values))
    scale = np.nanstd(values, axis=0)[order]
    for last in np.flatnonzero(np.abs(inverse.diagonal()) > 2):
        weights = -inverse[:last, last] / inverse[last, last] * scale[last] / scale[:last]
        certainty = np.abs(inverse[:last, last]) / errors[:last, last - 1]
        weight = abs(weights[certainty.argmax()])
        found = np.flatnonzero((certainty > 3) & (np.abs(np.abs(weights) - weight) < weight / 2))
        found = found[np.argsort(order[found])]
        parts, signs, total = order[found], np.sign(weights[found]), order[[last]]
        # A near copy of one part is no sum, however close it is to their mean.
        closest = np.abs(triangle[:, parts].T @ triangle[:, total]).max(initial=0)
        if len(parts) < 2 or closest > 0.999:
            continue
        for kind, factor in ("the sum", 1), ("the mean", 1 / len(parts)):
            if abs(weight / factor - 1) > 0.5:
                continue
            if not _cancel(np.hstack([values[:, parts] * signs * factor, -values[:, total]]), 0.2):
                continue
            if kind == "the sum" and (signs < 0).all():
                involved = np.sort(np.append(parts, total))
                yield _describe_shares(values[:, involved], columns[involved])
            else:
                yield (
                    f"{name_labels('column', columns[total])} is {kind} of "
                    f"{name_labels('column', columns[parts])}, up to rounding"
                    + " and sign"
                    * bool((signs < 0).any())
                )
            break


def _describe_shares(values: Floats, columns: pd.Index) -> str:
    total = np.nanmedian(values.sum(axis=1))
    return f"{name_labels('column', columns)} add up to {total:.4g} in every row, up to rounding"


def _cancel(terms: Floats, most: float) -> bool:
    """Tell whether the columns add up to a constant, but for what their rounding explains.

    The s.d. of their sum may be at `most` this share of what uncorrelated terms would give.
    """
    terms = terms[~np.isnan(terms).any(axis=1)]
    if len(terms) < FEW_ROWS or not terms.size:
        return False
    terms /= np.abs(terms).max()
    variances, df = terms.var(axis=0), len(terms) - 1
    spread, uncorrelated = terms.sum(axis=1).std(), np.sqrt(variances.sum())
    if spread >= uncorrelated * min(most, np.sqrt(chdtri(df, 1 - FALSE_ALARMS / 100) / df)):
        return False
    if np.square(variances / variances.sum()).sum() < 1 / 200:  # As in normalised gene expression.
        return False
    gaps = np.diff(np.sort(terms, axis=0), axis=0)
    steps = np.where(gaps > 1e-12, gaps, np.inf).min(axis=0)
    rounding = np.linalg.norm(steps[np.isfinite(steps)]) / np.sqrt(12)
    # Allow for the sampling error of the rounding, and for two significant digits.
    return bool(spread <= max(1.5 * rounding, 0.02 * uncorrelated))


def _n_varying(values: Floats) -> NDArray[np.intp]:
    """Count the cells of each column that are off its floor, or off its ceiling if fewer."""
    above, below = values > np.fmin.reduce(values), values < np.fmax.reduce(values)
    return np.minimum(above.sum(axis=0), below.sum(axis=0))


def _unit_columns(values: Floats) -> Floats:
    """Centre the columns, put zero for missing values, and scale to length one if they vary."""
    unit = values - np.fmin.reduce(values)
    holes = np.isnan(unit)
    unit[holes] = 0
    unit /= unit.max(axis=0).clip(1e-300)  # First, so that the squares cannot overflow.
    unit -= unit.sum(axis=0) / (~holes).sum(axis=0).clip(1)
    unit[holes] = 0
    unit /= np.sqrt(np.einsum("ij,ij->j", unit, unit)).clip(1e-300)
    return unit
