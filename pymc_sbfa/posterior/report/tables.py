"""The table of loadings and of the factors' correlations, as it goes into a paper."""

from collections.abc import Sequence
from dataclasses import dataclass
from os import PathLike
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from pymc_sbfa.compat import InferenceData
from pymc_sbfa.docstrings import shared_parameters
from pymc_sbfa.numerics import PROB
from pymc_sbfa.posterior.draws.arrays import MAX_LOADED_ENTRIES
from pymc_sbfa.posterior.draws.intervals import tails
from pymc_sbfa.posterior.draws.result import Result, read_result
from pymc_sbfa.posterior.matched.matching import PROBABLE, Matching
from pymc_sbfa.posterior.measures.rotation import Rotation
from pymc_sbfa.posterior.report import export
from pymc_sbfa.posterior.report.export import Rows
from pymc_sbfa.posterior.report.rendering import Page, Printed, Section

#: A path, or an open file.
Target: TypeAlias = str | PathLike | Any

_STATISTICS = ("mean", "lower", "upper", "inclusion")


@dataclass(frozen=True, eq=False, repr=False)
class LoadingsTable(Printed):
    """What `loadings_table` returns. It prints as text, and displays as HTML in a notebook.

    Labels stay text in every format. Each method writes to a path or an open file; all but
    `to_excel` return the text if they are given none. If the factors correlate, rows such as
    ``correlation with USD`` follow those of the variables.

    Attributes
    ----------
    mean, lower, upper, inclusion : pandas.DataFrame
        Variables by factors: the mean loadings, the ends of their intervals, and the
        probabilities that they are not zero.
    explained : pandas.Series
        R², the share of each variable's variance that the factors explain.
    prob : float
        The probability of the intervals.
    correlations, correlations_lower, correlations_upper : pandas.DataFrame or None
        The correlations of the factors, unless they are independent: their mean and interval.
    """

    mean: pd.DataFrame
    lower: pd.DataFrame
    upper: pd.DataFrame
    inclusion: pd.DataFrame
    explained: pd.Series
    prob: float
    correlations: pd.DataFrame | None = None
    correlations_lower: pd.DataFrame | None = None
    correlations_upper: pd.DataFrame | None = None

    def to_frame(self) -> pd.DataFrame:
        """Return all the numbers, under columns such as ``"USD mean"`` and ``"USD lower"``."""
        columns = [f"{factor} {statistic}" for factor in self.mean for statistic in _STATISTICS]
        labels, values, explained = self._rows()
        table = pd.DataFrame(values.reshape(len(labels), -1), labels, columns)
        return table.assign(R2=explained).rename_axis("variable")

    def to_csv(self, path: Target = None) -> str | None:
        """Write all the numbers. An apostrophe precedes a label that would start a formula."""
        return export.write(export.csv(self.to_frame()), path)

    def to_excel(self, path: Target) -> None:
        """Write all the numbers to an ``.xlsx`` workbook. This needs openpyxl."""
        export.excel(self.to_frame(), path, sheet="Loadings")

    def to_markdown(self, path: Target = None, *, decimals: int = 2) -> str | None:
        """Write the means with their intervals, and leave probable zeros blank."""
        return export.write(export.markdown(*self._cells(decimals)), path)

    def to_latex(self, path: Target = None, *, decimals: int = 2) -> str | None:
        """Write what `to_markdown` does, as a ``tabular`` that needs the package booktabs."""
        return export.write(export.latex(*self._cells(decimals)), path)

    def _rows(self) -> tuple[pd.Index, np.ndarray, np.ndarray]:
        """Return the labels, the numbers with axes (row, factor, statistic), and R²."""
        values = np.stack([getattr(self, statistic) for statistic in _STATISTICS], axis=-1)
        if self.correlations is None or len(self.correlations) < 2:
            return self.mean.index, values, self.explained.to_numpy()
        names = pd.Index([f"correlation with {factor}" for factor in self.mean])
        blank = np.full(self.correlations.shape, np.nan)
        below = np.dstack(
            [self.correlations, self.correlations_lower, self.correlations_upper, blank]  # type: ignore[list-item]
        )
        labels = self.mean.index.append(names)
        return labels, np.vstack([values, below]), np.append(self.explained, blank[0])

    def _cells(self, decimals: int, limit: int | None = None) -> tuple[list[str], Sequence[Rows]]:
        """Return the header, and the rows in groups: the variables, then any correlations."""

        def number(value: float) -> str:
            return "" if np.isnan(value) else f"{value:z.{decimals}f}"

        def row(i: int) -> list[str]:
            cells = [
                "" if inclusion < PROBABLE else f"{number(mean)} [{number(low)}, {number(high)}]"
                for mean, low, high, inclusion in values[i]
            ]
            if i >= m:  # The upper triangle would only repeat the lower.
                cells[i - m :] = ["1", *[""] * (len(labels) - 1 - i)]
            return [str(labels[i]), *cells, number(explained[i])]

        (labels, values, explained), m = self._rows(), len(self.mean)
        groups = [
            [row(i) for i in rows] for rows in (range(m)[:limit], range(m, len(labels))) if rows
        ]
        return ["", *map(str, self.mean.columns), "R²"], groups

    def _compose(self) -> Page:
        header, groups = self._cells(2, 200)
        caption = (
            f"Mean loadings with {100 * self.prob:g}% intervals. A blank is probably zero, and R² "
            "is the share of a variable's variance that the factors explain."
        )
        if len(groups) > 1:
            caption += " The last rows have the correlations of the factors."
        cut = f"These are the first {len(groups[0])} of {len(self.mean):,} variables."
        note = cut if len(groups[0]) < len(self.mean) else ""
        return Page(sections=[Section(caption, header, groups, note)])


@shared_parameters
def loadings_table(
    idata: InferenceData | Rotation,
    *,
    name: str | None = None,
    prob: float = PROB,
    sort: bool = True,
) -> LoadingsTable:
    """Tabulate the loadings of the probable factors, and any correlations, with intervals.

    The means are those of `Summary.factor_loadings`. Like them, the intervals come from the
    usable draws that have the factor, and a loading that is zero in a draw counts as zero.

    Parameters
    ----------
    idata : InferenceData, DataTree or Rotation
        The result of ``pm.sample``, or that of `rotate`, which brings its own intervals.
    sort : bool
        Whether to group the variables by factor, strongest first, or keep the data's order.

    Examples
    --------
    >>> sbfa.posterior.loadings_table(idata).to_excel("loadings.xlsx")  # doctest: +SKIP
    """
    if isinstance(idata, Rotation):
        return _of_rotation(idata, prob, sort)
    result = read_result(idata, name)
    result.usable_draws()
    matching = result.matching
    rows = matching.grouping() if sort else slice(None)
    # The interval of a loading that is hardly ever there is the point zero.
    wanted = matching.frame(matching.inclusion).to_numpy() >= tails(prob)[0]
    ends = interval_ends(matching, np.nonzero(wanted.T), prob)
    tables = map(matching.frame, (matching.mean, *ends, matching.inclusion))
    mean, lower, upper, inclusion = (table.iloc[rows] for table in tables)
    explained = result.by_variable(result.explained, "explained").iloc[rows]
    correlations = correlation_frames(result, prob)
    return LoadingsTable(mean, lower, upper, inclusion, explained, prob, *correlations)


def correlation_frames(source: Result | Rotation, prob: float) -> list[pd.DataFrame]:
    """Return the mean of Φ and the ends of its intervals, or nothing for independent factors."""
    quantiles = tails(prob)
    if isinstance(source, Rotation):
        if prob not in (PROB, source.prob):
            raise ValueError(
                f"This rotation has {100 * source.prob:g}% intervals, and keeps no draws. For "
                f"others, call rotate(..., prob={prob})."
            )
        frames = [source.correlations, source.correlations_lower, source.correlations_upper]
        return [] if source.method == "varimax" else frames
    usable, matching = source.usable_draws(), source.matching
    if matching.correlation is None:
        return []
    draws, names = matching.correlation[usable], matching.names[source.kinds.correlated]
    statistics = draws.mean(axis=0), *np.quantile(draws, quantiles, axis=0)
    return [pd.DataFrame(statistic, names, names) for statistic in statistics]


def _of_rotation(rotation: Rotation, prob: float, sort: bool) -> LoadingsTable:
    pattern = rotation.loadings
    sizes, rows = pattern.abs().to_numpy(), np.arange(len(pattern))
    if sort and sizes.size:
        rows = np.lexsort((-sizes.max(axis=1), sizes.argmax(axis=1)))
    never_zero = pd.DataFrame(1.0, pattern.index, pattern.columns)
    tables = pattern, rotation.loadings_lower, rotation.loadings_upper, never_zero
    mean, lower, upper, inclusion = (table.iloc[rows] for table in tables)
    explained = (mean @ rotation.correlations * mean).sum(axis=1).rename("explained")
    correlations = correlation_frames(rotation, prob)
    return LoadingsTable(mean, lower, upper, inclusion, explained, rotation.prob, *correlations)


def interval_ends(matching: Matching, chosen: tuple[np.ndarray, ...], prob: float) -> np.ndarray:
    """Return (end, variable, factor), for loadings `chosen` by factor and variable, and else 0."""
    (factors, variables), quantiles = chosen, tails(prob)
    ends = np.zeros((2, *matching.mean.shape))
    step = max(MAX_LOADED_ENTRIES // matching.result.usable.size, 1)
    for start in range(0, len(factors), step):
        rows, columns = variables[start : start + step], factors[start : start + step]
        traces = matching.traces(rows, columns)
        for factor in np.unique(columns):
            draws = traces[..., columns == factor][matching.columns[..., factor] >= 0]
            ends[:, rows[columns == factor], factor] = np.quantile(draws, quantiles, axis=0)
    return ends + 0.0
