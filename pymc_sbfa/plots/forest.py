"""Forest plots: the means and intervals of loadings, and of the effects of covariates."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from pymc_sbfa import posterior
from pymc_sbfa.compat import InferenceData
from pymc_sbfa.docstrings import shared_parameters
from pymc_sbfa.groups import Invariance
from pymc_sbfa.numerics import PROB
from pymc_sbfa.plots.canvas import (
    MAX_VARIABLES,
    Axes,
    blank,
    colour,
    labels_that_fit,
    new_axes,
    room_for,
    set_ticks,
    setting,
)
from pymc_sbfa.plots.factors import choose_factors, strongest
from pymc_sbfa.plots.labels import as_effect, as_text
from pymc_sbfa.posterior.draws.intervals import tails
from pymc_sbfa.posterior.draws.result import read_result
from pymc_sbfa.posterior.matched.effects import covariate_scales, direct_table
from pymc_sbfa.posterior.matched.matching import PROBABLE
from pymc_sbfa.posterior.pivots.selection import Pivots
from pymc_sbfa.posterior.report.tables import interval_ends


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
    factors : name or sequence of names, optional
        The factors to show; by default all that are probably present.
    """
    tails(prob)
    matching, chosen = choose_factors(read_result(idata, name), factors)
    sizes = matching.probable_sizes[:, chosen]
    n_loadings = np.count_nonzero(sizes)
    if not n_loadings:
        return blank(ax, "No factors")
    room = MAX_VARIABLES if ax is None else labels_that_fit(ax, "y")
    # A factor takes a line for its name, and needs another to show anything.
    sizes[:, max(room // 2, 1) :] = 0
    shown = strongest(sizes, max(room - sizes.any(axis=0).sum(), 1))
    columns, rows = np.nonzero(shown.T)
    values = np.dstack([matching.mean, *interval_ends(matching, (chosen[columns], rows), prob)])
    labels, groups = matching.result.labels, {}
    for index, heading in enumerate(as_text(matching.names[chosen], labels)):
        if len(own := rows[columns == index]):
            table = pd.DataFrame(values[own, chosen[index]], as_text(labels[own], labels))
            groups[heading] = table.sort_values(0, ascending=False)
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
    covariates : name or sequence of names, optional
        The covariates to show; by default all.
    standardized : bool
        Whether to show the effects of one standard deviation of a covariate, and not of one unit.
        That makes the effect of age comparable with that of a group.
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


@shared_parameters
def invariance(result: Invariance, *, ax: Axes | None = None) -> Axes:
    """Plot each group's factor means, and the loadings and intercepts that probably differ.

    Parameters
    ----------
    result : Invariance
        The result of `sbfa.invariance`.
    """
    means, groups = result.factor_means[result.comparable & result.factor_means.any(axis=1)], {}
    tables = {"factor means": means, "loadings": result.loadings, "intercepts": result.intercepts}
    for heading, table in tables.items():
        if "probability" in table:
            table = table[table["probability"] > PROBABLE].drop(columns="probability")
        shown = table[table["mean"].abs().rank(ascending=False) <= MAX_VARIABLES // 2]
        heading += f", the largest {len(shown)} of {len(table)}" * (len(shown) < len(table))
        if len(shown):
            parts = [as_text(shown.index.get_level_values(x)) for x in shown.index.names]
            labels = [f"{group}: {' on '.join(rest)}" for group, *rest in zip(*parts, strict=True)]
            groups[heading] = shown.set_axis(labels)
    if not groups:
        return blank(ax, "Nothing can be compared")
    xlabel = f"difference in standard deviations, with its {PROB:.0%} interval"
    return _forest(groups, xlabel, ax, numbers=True)


def _forest(
    groups: dict[str, pd.DataFrame], xlabel: str, ax: Axes | None, numbers: bool = False
) -> Axes:
    """Draw a heading for each table, and a line for each row: a mean and its interval."""
    texts = [text for heading, table in groups.items() for text in (heading, *table.index)]
    headings = np.cumsum([0, *(len(table) + 1 for table in groups.values())])[:-1].tolist()
    pages = max(len(texts) / MAX_VARIABLES, 1)
    ax = ax or new_axes(height=pages * room_for(min(len(texts), MAX_VARIABLES)) + 0.7)
    set_ticks(ax, "y", dict(enumerate(texts)), bold=headings)
    labels = ax.get_yticklabels()
    for index, (row, table) in enumerate(zip(headings, groups.values(), strict=True)):
        rows = row + 1 + np.arange(len(table))
        labels[row].set_color(colour(index))
        ax.axhline(row, color=colour(index), linewidth=0.5, alpha=0.5)
        mean, lower, upper = table.to_numpy().T
        ax.hlines(rows, lower, upper, color=colour(index))
        ax.plot(mean, rows, "o", markersize=4, color=colour(index))
        for y, values in zip(rows, table.to_numpy() if numbers else (), strict=False):
            text = "{} [{}, {}]".format(*(as_effect(value, max(abs(values))) for value in values))
            text = text if np.isfinite(values).all() else "not identified"
            ax.text(1.02, y, text, transform=ax.get_yaxis_transform(), va="center", size="small")
    ax.axvline(0, color=setting("text.color"), linewidth=0.8)
    ax.tick_params(axis="y", which="both", length=0)
    ax.grid(False, axis="y")
    ax.set(ylim=(len(texts) - 0.25, -0.75), xlabel=xlabel)
    return ax
