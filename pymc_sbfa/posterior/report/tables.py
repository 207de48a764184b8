"""The table of matched loadings with their intervals, as it goes into a paper."""

from dataclasses import dataclass
from os import PathLike
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from pymc_sbfa.compat import InferenceData
from pymc_sbfa.docstrings import shared_parameters
from pymc_sbfa.posterior.draws.intervals import tails
from pymc_sbfa.posterior.draws.result import read_result
from pymc_sbfa.posterior.matched.matching import PROBABLE, Matching, match_factors
from pymc_sbfa.posterior.report import export
from pymc_sbfa.posterior.report.rendering import Page, Section

#: A path, or an open file.
Target: TypeAlias = str | PathLike | Any

_STATISTICS = ("mean", "lower", "upper", "inclusion")
_MAX_TRACE_ENTRIES = 2**24
_MAX_PRINTED_ROWS = 200


@dataclass(frozen=True, eq=False, repr=False)
class LoadingsTable:
    """What `loadings_table` returns. It prints as text, and displays as HTML in a notebook.

    Labels stay text in every format. Each method writes to a path or an open file; all but
    `to_excel` return the text if they are given none.

    Attributes
    ----------
    mean, lower, upper, inclusion : pandas.DataFrame
        Variables by factors: the mean loadings, the ends of their intervals, and the
        probabilities that they are not zero.
    explained : pandas.Series
        R², the share of each variable's variance that the factors explain.
    prob : float
        The probability of the intervals.
    """

    mean: pd.DataFrame
    lower: pd.DataFrame
    upper: pd.DataFrame
    inclusion: pd.DataFrame
    explained: pd.Series
    prob: float

    def to_frame(self) -> pd.DataFrame:
        """Return all the numbers, under columns such as ``"USD mean"`` and ``"USD lower"``."""
        columns = [
            getattr(self, statistic).iloc[:, j].rename(f"{factor} {statistic}")
            for j, factor in enumerate(self.mean.columns)
            for statistic in _STATISTICS
        ]
        return pd.concat([*columns, self.explained.rename("R2")], axis=1).rename_axis("variable")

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

    def __repr__(self) -> str:
        return self._page().to_text()

    def _repr_html_(self) -> str:
        return self._page().to_html()

    def _cells(self, decimals: int, limit: int | None = None) -> tuple[list[str], list[list[str]]]:
        def number(value: float) -> str:
            return f"{value:z.{decimals}f}"

        values = np.stack([getattr(self, statistic) for statistic in _STATISTICS], axis=-1)
        rows = []
        for i, label in enumerate(self.mean.index[:limit]):
            cells = [
                f"{number(mean)} [{number(low)}, {number(high)}]" if inclusion >= PROBABLE else ""
                for mean, low, high, inclusion in values[i]
            ]
            rows.append([str(label), *cells, number(self.explained.iloc[i])])
        return ["", *map(str, self.mean.columns), "R²"], rows

    def _page(self) -> Page:
        header, rows = self._cells(2, _MAX_PRINTED_ROWS)
        caption = (
            f"Mean loadings with {100 * self.prob:g}% intervals. A blank is probably zero, and R² "
            "is the share of a variable's variance that the factors explain."
        )
        cut = f"These are the first {len(rows)} of {len(self.mean):,} variables."
        note = cut if len(rows) < len(self.mean) else ""
        return Page(sections=[Section(caption, header, [rows], note)])


@shared_parameters
def loadings_table(
    idata: InferenceData, *, name: str | None = None, prob: float = 0.9, sort: bool = True
) -> LoadingsTable:
    """Tabulate the loadings of the probable factors, with intervals.

    The means are those of `Summary.factor_loadings`. Like them, the intervals come from the
    usable draws that have the factor, and a loading that is zero in a draw counts as zero.

    Parameters
    ----------
    {idata}
    {name}
    {prob}
    sort : bool
        Whether to group the variables by factor, strongest first, or keep the data's order.

    Returns
    -------
    LoadingsTable

    Examples
    --------
    >>> sbfa.posterior.loadings_table(idata).to_excel("loadings.xlsx")  # doctest: +SKIP
    """
    result = read_result(idata, name)
    result.usable_draws()
    matching = match_factors(result)
    rows = matching.grouping() if sort else slice(None)
    reported = matching.frame(matching.mean)
    lower, upper = (
        pd.DataFrame(ends, reported.index, reported.columns)
        for ends in loading_intervals(matching, prob)
    )
    tables = reported, lower, upper, matching.frame(matching.inclusion)
    mean, lower, upper, inclusion = (table.iloc[rows] for table in tables)
    explained = result.by_variable(result.explained, "explained").iloc[rows]
    return LoadingsTable(mean, lower, upper, inclusion, explained, prob)


def loading_intervals(matching: Matching, prob: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the ends of the loadings' intervals, with axes (variable, reported factor)."""
    quantiles, inclusion = (
        tails(prob),
        matching.inclusion[:, matching.reported],
    )
    ends = np.zeros((2, *inclusion.shape))
    # The interval of a loading that is hardly ever there is the point zero.
    factors, variables = np.nonzero(quantiles[0] <= inclusion.T)
    step = max(_MAX_TRACE_ENTRIES // matching.result.usable.size, 1)
    for start in range(0, len(factors), step):
        rows, columns = variables[start : start + step], factors[start : start + step]
        traces = matching.traces(rows, columns)
        for factor in np.unique(columns):
            draws = traces[..., columns == factor][matching.columns[..., factor] >= 0]
            ends[:, rows[columns == factor], factor] = np.quantile(draws, quantiles, axis=0)
    return ends[0] + 0.0, ends[1] + 0.0
