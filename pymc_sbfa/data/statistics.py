"""Passes over a tall table that take little time and no copy of it."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

SAMPLED_ROWS = 10_000
"""So many rows show the shape of a table as well as all of them do."""
_BLOCK_CELLS = 65_536  # These and a temporary fit in a processor's cache.


def row_blocks(values: NDArray[np.float64], least: int = 256) -> Iterator[slice]:
    """Cut the rows into blocks, so that several operations on each read the memory once."""
    step = max(_BLOCK_CELLS // max(values.shape[1], 1), least)
    return (slice(start, start + step) for start in range(0, len(values), step))


def sampled_rows(shape: tuple[int, ...], count: int = SAMPLED_ROWS) -> slice | NDArray[np.intp]:
    """Select all rows, or of a tall table always the same few, in their order.

    They are drawn at random, since even steps may keep time with a season or a design.
    """
    count = max(count, 2 * shape[1])
    if shape[0] <= count:
        return slice(None)
    return np.sort(np.random.default_rng(0).choice(shape[0], count, replace=False, shuffle=False))


def less_effects(
    values: NDArray[np.float64], covariates: NDArray[np.float64] | None
) -> NDArray[np.float64]:
    """Return what each column's regression on any covariates leaves of it. Holes stay holes."""
    if covariates is None:
        return values
    design = np.linalg.qr(np.c_[np.ones(len(values)), covariates - covariates.mean(axis=0)]).Q
    centred = values - np.fmax.reduce(values)
    products = np.stack([~np.isnan(values).T @ (design * x[:, None]) for x in design.T], axis=1)
    effects = (
        np.linalg.pinv(products, hermitian=True) @ (np.nan_to_num(centred).T @ design)[..., None]
    )
    return centred - design @ effects[..., 0].T


class Statistics:
    """Unweighted statistics of the cells that are not missing.

    Each column has its `counts`, `low`, `high` and `mean`, and each row its `seen_in_row`.
    """

    def __init__(self, values: NDArray[np.float64]) -> None:
        n_rows, m = values.shape
        self._values = values
        self.counts, self.seen_in_row = np.full(m, n_rows), np.full(n_rows, m, dtype=np.int32)
        self.low, self.high, total = np.full(m, np.nan), np.full(m, np.nan), np.zeros(m)
        with np.errstate(all="ignore"):
            for rows in row_blocks(values):
                block = values[rows]
                self.low = np.fmin(self.low, _reduce(np.fmin, block))
                self.high = np.fmax(self.high, _reduce(np.fmax, block))
                if np.isnan(sums := _reduce(np.add, block)).any():
                    holes = np.isnan(block)
                    self.counts -= holes.sum(axis=0)
                    self.seen_in_row[rows] -= holes.sum(axis=1, dtype=np.int32)
                    sums = _reduce(np.add, np.where(holes, 0, block))
                total += sums
            self.mean = total / self.counts

    @property
    def is_complete(self) -> bool:
        return bool((self.counts == len(self._values)).all())

    @property
    def is_constant(self) -> NDArray[np.bool_]:
        """Whether each column's values differ by rounding at most."""
        return self.high - self.low <= 8 * np.finfo(float).eps * np.maximum(-self.low, self.high)

    @cached_property
    def std(self) -> NDArray[np.float64]:
        """Each column's standard deviation, with one degree of freedom for its mean."""
        squares = np.zeros(len(self.mean))
        for rows in row_blocks(self._values):
            block = self._values[rows] - self.mean
            squares += _reduce(np.add, np.fmax(np.square(block, out=block), 0, out=block))
        return np.sqrt(squares / (self.counts - 1))


def _reduce(operation: np.ufunc, block: NDArray[np.float64]) -> NDArray[np.float64]:
    """Reduce each column. NumPy is slow on short rows, so the block is folded in half first."""
    while len(block) > 32:
        half, odd = divmod(len(block), 2)
        folded = operation(block[:half], block[half : 2 * half])
        if odd:
            operation(folded[0], block[-1], out=folded[0])
        block = folded
    return operation.reduce(block, axis=0)
