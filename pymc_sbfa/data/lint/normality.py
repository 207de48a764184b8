"""Columns that are far from the normal that a model assumes, and the likelihood that suits them."""

from typing import Literal, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import stdtrit

from pymc_sbfa.data.lint import FALSE_ALARMS
from pymc_sbfa.data.lint.strays import find_strays
from pymc_sbfa.data.matrix.printed import resembles_matrix
from pymc_sbfa.data.messages import name_labels, warn
from pymc_sbfa.data.read.table import Table
from pymc_sbfa.data.statistics import less_effects, sampled_rows

_SHARE = 0.25  # Of the columns. A few odd ones, such as covariates, do little harm.
_STRONG_SKEW = 1.4  # That of a Poisson count with mean 0.5. Personality items seldom pass 1.2.
_LOPSIDED = 2.5  # One tail's length over the other's, in a gamma variable of that skewness.
_HEAVY_KURTOSIS = 1.0  # The excess kurtosis of Student's t with 10 degrees of freedom.
_HARM = {
    "GaussianCopula": "variables of like shape form factors of their own, and loadings come out "
    "too small",
    "StudentT": "a few extreme rows can make a factor",
}


class Suggestion(NamedTuple):
    """The name of a likelihood, the reason for it in a few words, and what was found."""

    name: Literal["GaussianCopula", "StudentT"]
    reason: str
    finding: str


def advise_likelihood(table: Table, covariates: NDArray[np.float64] | None = None) -> None:
    """Point to `GaussianCopula` or `StudentT` if the data are far from normal."""
    if suggestion := suggest_likelihood(table, covariates):
        warn(
            f"The data are far from normal: {suggestion.finding}. Treated as normal, "
            f"{_HARM[suggestion.name]}. Pass likelihood=sbfa.{suggestion.name}(), or "
            "sbfa.Normal() to fit them as they are."
        )


def suggest_likelihood(
    table: Table, covariates: NDArray[np.float64] | None = None
) -> Suggestion | None:
    """Return the likelihood that the columns call for, or None if the normal will do.

    The model is for rows at equal covariates, so skew and tails are those of what these leave.
    """
    sample = table.sample
    covariates = None if covariates is None else covariates[sampled_rows(table.values.shape)]
    if table.n_observations is not None or not _departure(sample.values, table.columns, covariates):
        return None
    if resembles_matrix(table.values, table.rows, table.columns):
        return None
    values = sample.values.copy()  # Codes and slips have their own warning, and another remedy.
    for stray in find_strays(sample):
        values[stray.rows, table.columns.get_loc(stray.column)] = np.nan
    return _departure(values, table.columns, covariates)


def _departure(
    values: NDArray[np.float64], columns: pd.Index, covariates: NDArray[np.float64] | None
) -> Suggestion | None:
    if not values.size or not (varies := np.fmax.reduce(values) > np.fmin.reduce(values)).any():
        return None
    values, columns = values[:, varies], columns[varies]  # A sample may miss a rare answer.
    present = ~np.isnan(values)
    counts = present.sum(axis=0)
    at_ends = (values == np.nanmin(values, axis=0)) | (values == np.nanmax(values, axis=0))
    binary = (at_ends == present).all(axis=0) & (counts > 2)

    values = less_effects(values, covariates)
    with np.errstate(invalid="ignore"):  # Covariates may leave nothing of a column with few cells.
        standard = (values - np.nanmean(values, axis=0)) / np.nanstd(values, axis=0)
    square = standard * standard
    skewness, kurtosis = (np.nanmean(square * x, axis=0) for x in (standard, square))
    skewed = np.abs(skewness) > np.maximum(_STRONG_SKEW, 4 * np.sqrt(6 / counts))
    skewed[skewed] = _are_lopsided(values[:, skewed])
    heavy = ~binary & (kurtosis - 3 > _HEAVY_KURTOSIS + 2 * np.sqrt(24 / counts))

    coarse, m = binary | skewed, len(varies)
    if coarse.sum() >= max(3, _SHARE * m):
        kinds = {"binary": binary, "strongly skewed": skewed & ~binary}
        kind = " or ".join(kind for kind, which in kinds.items() if which.any())
        finding = f"{name_labels('column', columns[coarse])} are {kind}"
        return Suggestion("GaussianCopula", f"{coarse.sum()} of {m} columns are {kind}", finding)
    if heavy.sum() > m / 2:
        reason = f"{heavy.sum()} of {m} columns have heavy tails"
        finding = f"{reason} (the median excess kurtosis is {np.nanmedian(kurtosis) - 3:.1f})"
        return Suggestion("StudentT", reason, finding)
    return None


def _are_lopsided(values: NDArray[np.float64]) -> NDArray[np.bool_]:
    """Whether the bulk is skewed too, since heavy tails alone give a large skewness by chance."""
    # np.nanquantile would loop over the columns.
    ranks = np.outer([0.05, 0.5, 0.95], (~np.isnan(values)).sum(axis=0) - 1).round().astype(int)
    low, middle, high = np.take_along_axis(np.sort(values, axis=0), ranks, axis=0)
    tails = np.sort([middle - low, high - middle], axis=0)
    return tails[1] >= _LOPSIDED * tails[0]


def check_means(table: Table) -> None:
    """Warn of means far from zero, for a model that takes them to be zero."""
    if table.n_observations is not None:
        return
    counts = table.statistics.counts
    offsets = np.abs(table.statistics.mean) / table.statistics.std
    by_chance = -stdtrit(counts - 1, FALSE_ALARMS / 2 / len(counts)) / np.sqrt(counts)
    far = offsets > np.maximum(by_chance, 0.25)  # A smaller loading is not worth reporting.
    if far.any():
        warn(
            f"The means of {name_labels('column', table.columns[far])} lie up to "
            f"{offsets[far].max():.2g} standard deviations from zero, but standardize=False takes "
            "them to be zero, so they will show as a factor. Centre the data, or pass "
            "mu=data.mean(axis=0)."
        )
