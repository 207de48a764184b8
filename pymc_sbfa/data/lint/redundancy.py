"""Columns that follow from other columns, exactly or up to rounding."""

from collections.abc import Iterator
from itertools import islice, pairwise

import numpy as np
import pandas as pd
import scipy.linalg
import scipy.special
from numpy.typing import NDArray

from pymc_sbfa.data.messages import MAX_LISTED, name_labels
from pymc_sbfa.data.read.table import Table
from pymc_sbfa.data.statistics import sampled_rows

ROUNDING = 8 * np.finfo(np.float64).eps  # Relative differences up to this are not variation.
_TOLERANCE = 1e-4  # Residual s.d. over total s.d. A correlation of 0.999 leaves 0.045.
_SPARE_ROWS = 10  # With fewer rows than this to spare, an exact fit may be chance.

# The s.d. of a sum is compared with what it would be if the terms were uncorrelated.
_NEGLIGIBLE = 0.02  # What rounding to two significant digits leaves.
_ALL_CANCEL = 0.5  # The most for all columns: whole percentages of many small parts leave 0.3.
_SOME_CANCEL = 0.2  # For columns that were searched for. Rounding alone leaves 0.25 of a rating.
_BY_CHANCE = 1e-6
_SLACK = 1.5  # Over the s.d. of the rounding errors, for their own sampling error.
_MAX_PARTS = 200  # Equal parts then correlate by -0.005, as in normalised gene expression.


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
    complete = complete[sampled_rows((len(complete), len(columns)))]
    findings += islice(_sums(table.values[np.ix_(complete, rest)], columns[rest]), MAX_LISTED + 1)
    if len(findings) > MAX_LISTED:
        findings[MAX_LISTED:] = ["and there are more"]
    if findings:
        remedy = "Drop them"
        if any("add up to" in finding for finding in findings):
            remedy = "Drop one of each set, or for shares fit the logarithms of their ratios to it"
        yield (
            f"Some columns follow from others: {'; '.join(findings)}. {remedy}, or they will "
            "add spurious factors and drive idiosyncratic variances towards zero."
        )


def _copies(values: NDArray[np.float64]) -> Iterator[tuple[int, int]]:
    """Yield (copy, original) for perfectly correlated columns, without comparing all pairs."""
    varies = np.fmax.reduce(values) > np.fmin.reduce(values)
    candidates = np.flatnonzero(varies & ((~np.isnan(values)).sum(axis=0) >= _SPARE_ROWS))
    if len(candidates) < 2:
        return
    unit = _unit_columns(values[:, candidates])
    # Copies have the same projection on any direction, so sorting by one puts them side by side.
    direction = np.random.default_rng(0).standard_normal(len(unit))
    projection = direction @ unit
    unit *= np.where(projection < 0, -1, 1)
    order = np.argsort(np.abs(projection))
    gaps = np.array([np.linalg.norm(unit[:, a] - unit[:, b]) for a, b in pairwise(order)])
    for group in np.split(candidates[order], np.flatnonzero(gaps > _TOLERANCE) + 1):
        original, *copies = sorted(group)
        yield from ((copy, original) for copy in copies)


def _sums(values: NDArray[np.float64], columns: pd.Index) -> Iterator[str]:
    """Describe the columns that the earlier ones explain, given complete rows."""
    if len(values) < _SPARE_ROWS:
        return
    varying = np.ptp(values, axis=0) > ROUNDING * np.abs(values).max(axis=0)
    values, columns = values[:, varying], columns[varying]
    if len(columns) < 2:
        return
    is_tall = len(values) >= len(varying) + _SPARE_ROWS
    if is_tall:
        # The diagonal of R is what is left of each column after regression on the earlier ones.
        triangle = np.asarray(np.linalg.qr(_unit_columns(values), mode="r"))
        explained = np.abs(triangle.diagonal()) < _TOLERANCE
        for total in np.flatnonzero(explained):
            earlier = np.flatnonzero(~explained[:total])
            weights = np.linalg.lstsq(triangle[:, earlier], triangle[:, total])[0]
            yield (
                f"{name_labels('column', columns[[total]])} is a weighted sum of "
                f"{name_labels('column', columns[earlier[np.abs(weights) > _TOLERANCE]])}"
            )
        if explained.any():
            return
    if _are_shares(values):
        yield _describe_shares(values, columns)
    elif is_tall:
        yield from _rounded_sums(values, columns, triangle)


def _are_shares(values: NDArray[np.float64]) -> bool:
    variances = (values / np.abs(values).max()).var(axis=0)
    n_parts = 1 / np.square(variances / variances.sum()).sum()
    return n_parts <= _MAX_PARTS and _cancel(values, _ALL_CANCEL)


def _describe_shares(values: NDArray[np.float64], columns: pd.Index) -> str:
    total = np.median(values.sum(axis=1))
    return f"{name_labels('column', columns)} add up to {total:.4g} in every row, up to rounding"


def _rounded_sums(
    values: NDArray[np.float64], columns: pd.Index, triangle: NDArray[np.float64]
) -> Iterator[str]:
    """Find totals, means and shares among the predictors that have like weights in a regression."""
    inverse = scipy.linalg.solve_triangular(triangle, np.eye(len(triangle)))
    errors = np.sqrt(np.cumsum(inverse**2, axis=1) / len(values))
    scale = values.std(axis=0)
    for last in range(2, len(columns)):
        weights = -inverse[:last, last] / inverse[last, last]
        certainty = np.abs(inverse[:last, last]) / errors[:last, last - 1]
        weights *= scale[last] / scale[:last]
        weight = weights[certainty.argmax()]
        parts = np.flatnonzero((certainty > 3) & (np.abs(weights - weight) < abs(weight) / 2))
        if len(parts) < 2:
            continue
        involved = np.append(parts, last)
        for kind, factor in ("shares", -1), ("the sum", 1), ("the mean", 1 / len(parts)):
            signs = np.append(np.full(len(parts), factor), -1)
            if abs(weight / factor - 1) > 0.5 or not _cancel(values[:, involved] * signs):
                continue
            if kind == "shares":
                yield _describe_shares(values[:, involved], columns[involved])
            else:
                yield (
                    f"{name_labels('column', columns[[last]])} is {kind} of "
                    f"{name_labels('column', columns[parts])}, up to rounding"
                )
            break


def _cancel(terms: NDArray[np.float64], most: float = _SOME_CANCEL) -> bool:
    """Whether the columns add up to a constant, but for what their rounding explains."""
    terms = terms / np.abs(terms).max()
    df = len(terms) - 1
    spread, uncorrelated = terms.sum(axis=1).std(), np.sqrt(terms.var(axis=0).sum())
    if spread > uncorrelated * most:
        return False
    if spread > uncorrelated * np.sqrt(scipy.special.chdtri(df, 1 - _BY_CHANCE) / df):
        return False
    gaps = np.diff(np.sort(terms, axis=0), axis=0)
    steps = np.where(gaps > 1e-12, gaps, np.inf).min(axis=0)
    rounding = np.linalg.norm(steps[np.isfinite(steps)]) / np.sqrt(12)
    return bool(spread <= max(_SLACK * rounding, _NEGLIGIBLE * uncorrelated))


def _unit_columns(values: NDArray[np.float64]) -> NDArray[np.float64]:
    """Centre the columns, put zero for missing values, and scale to length one."""
    unit = np.nan_to_num(values - np.nanmean(values, axis=0), copy=False)
    unit /= np.abs(unit).max(axis=0)  # First, so that the squares cannot overflow.
    unit /= np.linalg.norm(unit, axis=0)
    return unit
