"""A forest plot of the loadings: their means and intervals, factor by factor."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pymc_sbfa.compat import InferenceData
from pymc_sbfa.docstrings import shared_parameters
from pymc_sbfa.plots.canvas import (
    MAX_LABELS,
    PLAIN_TEXT,
    as_text,
    blank,
    colour,
    labels_that_fit,
    new_axes,
    room_for,
    setting,
)
from pymc_sbfa.plots.factors import choose_factors, strongest
from pymc_sbfa.posterior.draws.intervals import describe, tails
from pymc_sbfa.posterior.draws.result import read_result
from pymc_sbfa.posterior.matched.matching import PROBABLE, Matching
from pymc_sbfa.posterior.pivots.selection import Pivots

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@shared_parameters
def loading_intervals(
    idata: InferenceData,
    *,
    name: str | None = None,
    factors: Pivots | None = None,
    prob: float = 0.9,
    ax: Axes | None = None,
) -> Axes:
    """Plot the probably non-zero loadings of the matched factors, with their intervals.

    If there is no room for all, each factor shows its strongest.

    Parameters
    ----------
    {idata}
    {name}
    factors : name or sequence of names, optional
        The factors to show; by default all that are probably present.
    {prob}
    {ax}

    Returns
    -------
    matplotlib.axes.Axes
    """
    tails(prob)
    matching, chosen = choose_factors(read_result(idata, name), factors)
    sizes = (np.abs(matching.standardized) * (matching.inclusion >= PROBABLE))[:, chosen]
    n_loadings = np.count_nonzero(sizes)
    if not n_loadings:
        return blank(ax, "No factors")
    room = MAX_LABELS if ax is None else labels_that_fit(ax, "y")
    # A factor takes a line for its name, and needs another to show anything.
    sizes[:, max(room // 2, 1) :] = 0
    shown = strongest(sizes, max(room - sizes.any(axis=0).sum(), 1))
    ax = ax or new_axes(height=room_for(shown.sum() + shown.any(axis=0).sum()) + 0.7)

    texts: list[str] = []
    headings = []
    groups = np.flatnonzero(shown.any(axis=0)).tolist()
    for index in groups:
        table = _intervals(matching, np.flatnonzero(shown[:, index]), chosen[index], prob)
        headings.append(len(texts))
        rows = len(texts) + 1 + np.arange(len(table))
        texts += as_text(matching.names[[chosen[index]]]) + as_text(table.index)
        ax.axhline(headings[-1], color=colour(index), linewidth=0.5, alpha=0.5)
        ax.hlines(rows, table["lower"], table["upper"], color=colour(index))
        ax.plot(table["mean"], rows, "o", markersize=4, color=colour(index))
    ax.axvline(0, color=setting("text.color"), linewidth=0.8)
    ax.set_yticks(range(len(texts)), texts, **PLAIN_TEXT)
    labels = ax.get_yticklabels()
    for row, index in zip(headings, groups, strict=True):
        labels[row].set(fontweight="bold", color=colour(index))
    ax.tick_params(axis="y", which="both", length=0)
    ax.grid(False, axis="y")
    ax.set(ylim=(len(texts) - 0.25, -0.75), xlabel=f"loading, with its {100 * prob:g}% interval")
    if shown.sum() < n_loadings:
        ax.set_ylabel(f"strongest {shown.sum()} of {n_loadings:,}")
    return ax


def _intervals(matching: Matching, variables: np.ndarray, factor: int, prob: float) -> pd.DataFrame:
    draws = matching.traces(variables, np.full(len(variables), factor))
    table = describe(
        draws[matching.columns[..., factor] >= 0], matching.result.labels[variables], prob
    )
    return table.sort_values("mean", ascending=False)
