"""How often each row counts, and the means and cross products that the rows then have."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from pymc_sbfa.data.statistics import row_blocks
from pymc_sbfa.numerics import kish_size
from pymc_sbfa.pilot.completion import BoundedRows, fit_dense_model
from pymc_sbfa.pilot.roots import Floats, compress, compress_blocks, matrix_root, weigh

MAX_REPEATED_CELLS = 20_000_000
"""Frequencies repeat the rows that have latent cells. Beyond this, one draw would take seconds."""
#: From a slice or a mask to those rows.
Reader = Callable[[Any], Floats]


class Counts(NamedTuple):
    """The rows' weights, which sum to the number of observations T. An empty row has none."""

    weights: np.ndarray
    size: float
    are_whole: bool
    """Whether the rows stand for so many copies of themselves, and not for a survey's design."""
    incomplete: np.ndarray
    """These rows count, and have a hole."""
    is_floored: bool = False
    """Whether T is above Kish's effective size, because that is below the data's rank."""

    @property
    def repeats(self) -> np.ndarray:
        return self.weights.astype(np.intp)

    def spread(self, squares: np.ndarray) -> np.ndarray:
        """Return the standard deviations for these sums of squares around the means."""
        # A survey's weights may amount to less than two observations.
        return np.sqrt(squares / max(self.size - 1.0, self.size / 2.0))


def count_rows(
    values: np.ndarray,
    weights: np.ndarray | None,
    are_frequencies: Any = None,
    n_covariates: int = 0,
) -> Counts:
    """Keep frequencies, and scale survey weights to sum to Kish's (Σw)² / Σw².

    Unless `are_frequencies` says otherwise, whole numbers are frequencies.
    """
    given = np.ones(len(values)) if weights is None else weights
    if given.shape != values.shape[:1]:
        raise ValueError(
            f"There are {len(given):,} weights for {len(values):,} rows. Build a new model for "
            "new rows, with their own weights."
        )
    n_holes = np.zeros(len(values), np.intp)
    for block in row_blocks(values):
        if (missing := np.isnan(values[block])).any():
            n_holes[block] = missing.sum(axis=1)
    kept = given * (n_holes < values.shape[1])
    incomplete = (n_holes > 0) & (kept > 0)
    if are_frequencies is None:
        are_frequencies = weights is None or (given == given.round()).all()
    if are_frequencies:
        return Counts(kept, float(kept.sum()), True, incomplete)
    kish, least = kish_size(kept), min(np.count_nonzero(kept), values.shape[1] + n_covariates + 1)
    size = float(max(kish, least))
    return Counts(size * (kept / kept.sum()), size, False, incomplete, bool(kish < least - 1))


class Products(NamedTuple):
    """The mean products of the variables and the covariates, as the cross products of rows."""

    rows: Floats
    size: float
    """So many Gaussian rows would give as precise an estimate."""
    mean: Floats
    """The products are around zero, and not around these means of the columns."""


def column_moments(
    values: Floats, counts: Counts, covariates: Floats | None = None
) -> tuple[Floats, Floats]:
    """Return each column's mean and standard deviation, as they would be without the holes."""
    weights, incomplete = counts.weights * ~counts.incomplete, counts.incomplete
    filled, of_holes = values[:0], np.zeros(values.shape[1])
    if incomplete.any():
        bounded = BoundedRows.around_mean(values, values, covariates, counts.weights)
        filled, of_holes = fit_dense_model(bounded).complete(bounded.take(incomplete), dense=False)

    def blocks() -> Iterator[tuple[Floats, Floats]]:
        for block in row_blocks(values):
            kept = slice(None) if weights[block].all() else weights[block] > 0
            yield weights[block][kept], values[block][kept]
        yield counts.weights[incomplete], filled

    mean = np.sum([own @ rows for own, rows in blocks()], axis=0) / counts.size
    squares = of_holes + sum(own @ (rows - mean) ** 2 for own, rows in blocks())
    return mean, counts.spread(squares)


def cross_products(read: Reader, data: Floats, weights: Floats, most: int) -> Floats:
    """Return the weighted rows, or if they exceed `most` a triangle with their cross products."""
    if np.count_nonzero(weights) <= most:
        return weigh(read(weights > 0), weights[weights > 0])
    return compress_blocks(
        lambda: (weigh(read(rows), weights[rows]) for rows in row_blocks(data, 4 * most))
    )


def mean_products(read: Reader, data: Floats, counts: Counts, width: int, tails: bool) -> Products:
    """Return the products of rows that have the holes of `data`, and then the covariates.

    In wide data each hole is drawn once, so that no m × m matrix is formed. There, rows that stand
    in for others may still have `tails`.
    """
    m, incomplete, shares = data.shape[1], counts.incomplete, counts.weights / counts.size

    def with_ones(rows: Any) -> Floats:
        joint = read(rows)
        return np.hstack([joint, np.ones((len(joint), 1))])

    rows = cross_products(with_ones, data, shares * ~incomplete, width)
    rows, mean = rows[:width, :width], rows[:, width] @ rows[:, :width]
    if not incomplete.any():
        return Products(np.ascontiguousarray(rows), counts.size, mean)
    joint = read(slice(None))
    bounded = BoundedRows(joint[:, :m], joint[:, :m], joint[:, m:], counts.weights)
    is_tall = counts.size > width + 1
    fit = fit_dense_model(bounded, tails=tails and not is_tall)
    joint, bounded = joint[incomplete], bounded.take(incomplete)
    joint[:, :m], of_holes = fit.complete(bounded) if is_tall else (fit.impute(bounded), 0.0)
    rows = np.concatenate([rows, weigh(joint, shares[incomplete])])
    if is_tall:
        rows = matrix_root(rows.T @ rows + np.pad(of_holes, (0, width - m)) / counts.size)
    return Products(compress(rows), counts.size, mean + shares[incomplete] @ joint)
