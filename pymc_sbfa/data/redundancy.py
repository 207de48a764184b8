"""Columns that follow exactly from other columns."""

from collections.abc import Iterator
from itertools import islice, pairwise

import numpy as np
from numpy.typing import NDArray

from pymc_sbfa.data.messages import MAX_LISTED, name_labels, warn
from pymc_sbfa.data.table import Table

ROUNDING = 8 * np.finfo(np.float64).eps  # Relative differences up to this are not variation.
_TOLERANCE = 1e-4  # Residual s.d. over total s.d. A correlation of 0.999 leaves 0.045.
_SPARE_ROWS = 10  # With fewer rows than this to spare, an exact fit may be chance.


def check_redundancy(table: Table) -> None:
    """Warn of columns that copy another one or are a weighted sum of others."""
    columns = table.columns
    copies = dict(sorted(_copies(table.values)))
    findings = [
        f"{name_labels('column', columns[[copy]])} duplicates "
        f"{name_labels('column', columns[[original]])} up to sign and units"
        for copy, original in copies.items()
    ]
    rest = np.delete(np.arange(len(columns)), list(copies))
    findings += [
        f"{name_labels('column', columns[rest[[total]]])} is a weighted sum of "
        f"{name_labels('column', columns[rest[parts]])}"
        for total, parts in islice(_sums(table.values[:, rest]), MAX_LISTED + 1)
    ]
    if len(findings) > MAX_LISTED:
        findings[MAX_LISTED:] = ["and there are more"]
    if findings:
        warn(
            f"Some columns follow from others: {'; '.join(findings)}. Drop them, or they will "
            "add spurious factors and drive idiosyncratic variances towards zero."
        )


def _copies(values: NDArray[np.float64]) -> Iterator[tuple[int, int]]:
    """Yield (copy, original) for perfectly correlated columns, without comparing all pairs."""
    candidates = np.flatnonzero((~np.isnan(values)).sum(axis=0) >= _SPARE_ROWS)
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


def _sums(values: NDArray[np.float64]) -> Iterator[tuple[int, NDArray[np.intp]]]:
    """Yield (total, parts) for columns that the earlier ones explain on the complete rows."""
    complete = values[~np.isnan(values).any(axis=1)]
    if len(complete) < values.shape[1] + _SPARE_ROWS:
        return
    varying = np.flatnonzero(np.ptp(complete, axis=0) > ROUNDING * np.abs(complete).max(axis=0))
    # The diagonal of R is what is left of each column after regression on the earlier ones.
    triangle = np.asarray(np.linalg.qr(_unit_columns(complete[:, varying]), mode="r"))
    explained = np.abs(triangle.diagonal()) < _TOLERANCE
    for total in np.flatnonzero(explained):
        earlier = np.flatnonzero(~explained[:total])
        weights = np.linalg.lstsq(triangle[:, earlier], triangle[:, total])[0]
        yield varying[total], varying[earlier[np.abs(weights) > _TOLERANCE]]


def _unit_columns(values: NDArray[np.float64]) -> NDArray[np.float64]:
    """Centre the columns, put zero for missing values, and scale to length one."""
    unit = np.nan_to_num(values - np.nanmean(values, axis=0), copy=False)
    unit /= np.abs(unit).max(axis=0)  # First, so that the squares cannot overflow.
    unit /= np.linalg.norm(unit, axis=0)
    return unit
