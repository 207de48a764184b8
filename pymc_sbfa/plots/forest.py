"""Forest plots: the means and intervals of loadings, and of the effects of covariates."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pymc_sbfa import posterior
from pymc_sbfa.compat import InferenceData
from pymc_sbfa.docstrings import shared_parameters
from pymc_sbfa.numerics import PROB
from pymc_sbfa.plots.canvas import (
    MAX_LABELS,
    blank,
    colour,
    labels_that_fit,
    new_axes,
    room_for,
    set_ticks,
    setting,
)
from pymc_sbfa.plots.factors import choose_factors, probable_sizes, strongest
from pymc_sbfa.plots.spelling import as_effect, as_text
from pymc_sbfa.posterior.draws.intervals import describe, tails
from pymc_sbfa.posterior.draws.result import read_result
from pymc_sbfa.posterior.matched.effects import covariate_scales, direct_table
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
    prob: float = PROB,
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
    sizes = probable_sizes(matching)[:, chosen]
    n_loadings = np.count_nonzero(sizes)
    if not n_loadings:
        return blank(ax, "No factors")
    room = MAX_LABELS if ax is None else labels_that_fit(ax, "y")
    # A factor takes a line for its name, and needs another to show anything.
    sizes[:, max(room // 2, 1) :] = 0
    shown = strongest(sizes, max(room - sizes.any(axis=0).sum(), 1))
    names, groups = as_text(matching.names[chosen], matching.result.labels), {}
    for index in np.flatnonzero(shown.any(axis=0)):
        variables = np.flatnonzero(shown[:, index])
        groups[names[index]] = _intervals(matching, variables, chosen[index], prob)
    ax = _forest(groups, f"loading, with its {100 * prob:g}% interval", ax)
    if shown.sum() < n_loadings:
        ax.set_ylabel(f"strongest {shown.sum()} of {n_loadings:,}")
    return ax


@shared_parameters
def effects(
    idata: InferenceData,
    *,
    name: str | None = None,
    covariates: str | Sequence[str] | None = None,
    standardized: bool = False,
    prob: float = PROB,
    ax: Axes | None = None,
) -> Axes:
    """Plot each covariate's effects on the factors, and its probable direct effects on variables.

    The numbers are those of ``factor_effects`` and ``direct_effects``, and stand on the right.

    Parameters
    ----------
    {idata}
    {name}
    covariates : name or sequence of names, optional
        The covariates to show; by default all.
    standardized : bool
        Whether to show the effects of one standard deviation of a covariate, and not of one unit.
        That makes the effect of age comparable with that of a group.
    {prob}
    {ax}

    Returns
    -------
    matplotlib.axes.Axes
    """
    result = read_result(idata, name)
    on_factors, direct = posterior.factor_effects(result, prob=prob), direct_table(result, prob)
    known = result.covariates
    wanted = known if covariates is None else pd.Index(np.atleast_1d(covariates)).unique()
    if wanted.empty or not wanted.isin(known).all():
        raise ValueError(f"covariates={covariates!r} must be among: {', '.join(map(str, known))}.")
    groups = {}
    for heading, covariate in zip(as_text(wanted, known), wanted, strict=True):
        main, items = on_factors.loc[covariate], direct.loc[covariate]
        items = items[items["inclusion"] > PROBABLE].sort_values("mean", ascending=False)
        labels = as_text(main.index, result.labels)
        labels += [f"{text}, directly" for text in as_text(items.index, result.labels)]
        unit = covariate_scales(result)[known.get_loc(covariate)] if standardized else 1
        groups[heading] = unit * pd.concat([main, items])[main.columns].set_axis(labels)
    per = "standard deviation" if standardized else "unit"
    xlabel = f"effect of one {per}, with its {100 * prob:g}% interval"
    return _forest(groups, xlabel, ax, numbers=True)


def _intervals(matching: Matching, variables: np.ndarray, factor: int, prob: float) -> pd.DataFrame:
    draws = matching.traces(variables, np.full(len(variables), factor))
    labels = as_text(matching.result.labels[variables], matching.result.labels)
    table = describe(draws[matching.columns[..., factor] >= 0], labels, prob)
    return table.sort_values("mean", ascending=False)


def _forest(
    groups: dict[str, pd.DataFrame], xlabel: str, ax: Axes | None, numbers: bool = False
) -> Axes:
    """Draw a heading for each table, and a line for each of its rows."""
    texts = [text for heading, table in groups.items() for text in (heading, *table.index)]
    headings = np.cumsum([0, *(len(table) + 1 for table in groups.values())])[:-1].tolist()
    pages = max(len(texts) / MAX_LABELS, 1)
    ax = ax or new_axes(height=pages * room_for(min(len(texts), MAX_LABELS)) + 0.7)
    set_ticks(ax, "y", dict(enumerate(texts)), bold=headings)
    labels = ax.get_yticklabels()
    for index, (row, table) in enumerate(zip(headings, groups.values(), strict=True)):
        rows = row + 1 + np.arange(len(table))
        labels[row].set_color(colour(index))
        ax.axhline(row, color=colour(index), linewidth=0.5, alpha=0.5)
        ax.hlines(rows, table["lower"], table["upper"], color=colour(index))
        ax.plot(table["mean"], rows, "o", markersize=4, color=colour(index))
        for y, values in zip(rows, table.to_numpy() if numbers else (), strict=False):
            text = "{} [{}, {}]".format(*(as_effect(value, max(abs(values))) for value in values))
            text = text if np.isfinite(values).all() else "not identified"
            ax.text(1.02, y, text, transform=ax.get_yaxis_transform(), va="center", size="small")
    ax.axvline(0, color=setting("text.color"), linewidth=0.8)
    ax.tick_params(axis="y", which="both", length=0)
    ax.grid(False, axis="y")
    ax.set(ylim=(len(texts) - 0.25, -0.75), xlabel=xlabel)
    return ax
