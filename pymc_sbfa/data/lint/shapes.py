"""Columns whose distributions do not suit the options of the model."""

import numpy as np
import pandas as pd
import scipy.stats
from numpy.typing import NDArray

from pymc_sbfa.data.lint.ordinary_range import find_limits
from pymc_sbfa.data.matrix.printed import resembles_matrix
from pymc_sbfa.data.messages import name_labels, warn
from pymc_sbfa.data.read.table import Table

_FALSE_ALARMS = 1e-4  # The chance that a table with means of zero is warned of.
_LARGE_MEAN = 0.25  # In standard deviations: about the least loading that is worth reporting.

_SHARE = 0.25  # Of the columns. A few odd ones, such as covariates, do little harm.
_STRONG_SKEW = 1.4  # That of a Poisson count with mean 0.5. Personality items seldom pass 1.2.
_LOPSIDED = 2.5  # One tail's length over the other's, in a gamma variable of that skewness.
_HEAVY_KURTOSIS = 1.0  # The excess kurtosis of Student's t with 10 degrees of freedom.


def check_means(table: Table) -> None:
    """Warn of means far from zero, for a model that takes them to be zero."""
    if table.n_observations is not None:
        return
    values = table.values
    counts = (~np.isnan(values)).sum(axis=0)
    offsets = np.abs(np.nanmean(values, axis=0)) / np.nanstd(values, axis=0, ddof=1)
    by_chance = scipy.stats.t.isf(_FALSE_ALARMS / 2 / len(counts), counts - 1) / np.sqrt(counts)
    far = offsets > np.maximum(by_chance, _LARGE_MEAN)
    if far.any():
        warn(
            f"The means of {name_labels('column', table.columns[far])} lie up to "
            f"{offsets[far].max():.2g} standard deviations from zero, but standardize=False takes "
            "them to be zero, so they will show as a factor. Centre the data, or pass "
            "mu=data.mean(axis=0)."
        )


def advise_likelihood(table: Table) -> None:
    """Point to `GaussianCopula` or `StudentT` if the data are far from normal."""
    values, rows, columns = table.values, table.rows, table.columns
    if table.n_observations is not None or not _departure(values, columns):
        return
    if resembles_matrix(values, rows, columns):
        return
    values = values.copy()  # Codes and slips have their own warning, and another remedy.
    for j, (low, high) in find_limits(values).items():
        values[(values[:, j] < low) | (values[:, j] > high), j] = np.nan
    if finding := _departure(values, columns):
        warn(f"The data are far from normal: {finding}, or sbfa.Normal() to fit them as they are.")


def _departure(values: NDArray[np.float64], columns: pd.Index) -> str | None:
    """Say how the columns differ from normal ones, and which likelihood suits them."""
    present = ~np.isnan(values)
    counts = present.sum(axis=0)
    standard = (values - np.nanmean(values, axis=0)) / np.nanstd(values, axis=0)
    square = standard * standard
    skewness, kurtosis = (np.nanmean(square * x, axis=0) for x in (standard, square))

    at_ends = (values == np.nanmin(values, axis=0)) | (values == np.nanmax(values, axis=0))
    binary = (at_ends == present).all(axis=0) & (counts > 2)
    skewed = np.abs(skewness) > np.maximum(_STRONG_SKEW, 4 * np.sqrt(6 / counts))
    skewed[skewed] = _are_lopsided(values[:, skewed])
    heavy = ~binary & (kurtosis - 3 > _HEAVY_KURTOSIS + 2 * np.sqrt(24 / counts))

    coarse = binary | skewed
    if coarse.sum() >= max(3, _SHARE * len(counts)):
        kinds = {"binary": binary, "strongly skewed": skewed & ~binary}
        kind = " or ".join(kind for kind, which in kinds.items() if which.any())
        return (
            f"{name_labels('column', columns[coarse])} are {kind}. Treated as normal, "
            "variables of like shape form factors of their own, and loadings come out too small. "
            "Pass likelihood=sbfa.GaussianCopula()"
        )
    if heavy.mean() > 0.5:
        return (
            f"{heavy.sum()} of {len(counts)} columns have heavy tails (the median excess kurtosis "
            f"is {np.median(kurtosis) - 3:.1f}). Treated as normal, a few extreme rows can make a "
            "factor. Pass likelihood=sbfa.StudentT()"
        )
    return None


def _are_lopsided(values: NDArray[np.float64]) -> NDArray[np.bool_]:
    """Whether the bulk is skewed too, since heavy tails alone give a large skewness by chance."""
    # np.nanquantile would loop over the columns.
    ranks = np.outer([0.05, 0.5, 0.95], (~np.isnan(values)).sum(axis=0) - 1).round().astype(int)
    low, middle, high = np.take_along_axis(np.sort(values, axis=0), ranks, axis=0)
    tails = np.sort([middle - low, high - middle], axis=0)
    return tails[1] >= _LOPSIDED * tails[0]
