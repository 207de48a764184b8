"""Figures of draws: the chains' paths, replicated data, and factor scores."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_sbfa import posterior
from pymc_sbfa.compat import InferenceData
from pymc_sbfa.docstrings import shared_parameters
from pymc_sbfa.numerics import PROB
from pymc_sbfa.plots.canvas import (
    PLAIN_TEXT,
    Axes,
    blank,
    colour,
    label_ticks,
    legend_above,
    new_axes,
    say,
    setting,
    whole_ticks,
)
from pymc_sbfa.plots.factors import choose_factors, fewer_variables, note_omissions, shows_matched
from pymc_sbfa.plots.labels import as_text
from pymc_sbfa.posterior.draws.intervals import tails
from pymc_sbfa.posterior.draws.result import SAMPLE_DIMS, read_result
from pymc_sbfa.posterior.pivots.selection import Pivots, locate, with_pivots
from pymc_sbfa.posterior.predict.conditional import RandomSeed

_TAIL = 0.005
_MANY_POINTS = 2_000


@shared_parameters
def traces(
    idata: InferenceData,
    *,
    name: str | None = None,
    total: bool = False,
    ax: Sequence[Axes] | None = None,
) -> Sequence[Axes]:
    """Plot each chain's numbers of factors (r), spurious columns (r_sp) and loadings (d).

    All draws are shown, identified or not. Chains are shifted a little, so that none is hidden.

    Parameters
    ----------
    total : bool
        Whether to add a fourth panel for r + r_sp, the number of columns in use.
    ax : sequence of matplotlib.axes.Axes, optional
        Where to draw, one for each panel; a new figure by default.
    """
    result = read_result(idata, name)
    counted = "factors +\nclusters" if result.n_correlated else "factors"
    # Each panel's label, and the variables whose sum it shows.
    panels = {counted: ["n_factors"], "spurious": ["n_spurious"], "loadings": ["model_size"]}
    if total:
        panels[f"{counted} +\nspurious"] = ["n_factors", "n_spurious"]
    if ax is None:
        ax = new_axes(len(panels))
    elif np.shape(np.array(ax)) != (len(panels),):
        count = "four" if total else "three"
        raise ValueError(
            f"traces draws {count} panels. Pass {count} axes, as from plt.subplots({len(panels)})."
        )
    chains, draws = (result.draws.get_index(dim) for dim in SAMPLE_DIMS)
    shifts = 0.4 * (np.arange(len(chains)) - (len(chains) - 1) / 2) / len(chains)
    for panel, (label, roles) in zip(ax, panels.items(), strict=True):
        panel.set_ylabel(label)
        if any(result.key(role) not in result.draws for role in roles):
            say(panel, "Not in this result")
            panel.set_yticks([])
            continue
        counts = np.sum([result.array(role).astype(int) for role in roles], axis=0)
        for index, (chain, path) in enumerate(zip(chains, counts + shifts[:, None], strict=True)):
            ink = colour(index)
            panel.step(draws, path, where="mid", c=ink, alpha=0.8, lw=0.8, label=f"chain {chain}")
        panel.update_datalim([(draws[0], counts.min() - 0.5), (draws[0], counts.max() + 0.5)])
        panel.margins(x=0)
        whole_ticks(panel, "x")
        whole_ticks(panel, "y")
    legend_above(ax[0])
    ax[-1].set_xlabel("draw")
    return ax


@shared_parameters
def correlation_check(
    idata: InferenceData,
    *,
    name: str | None = None,
    mu: Any = None,
    random_seed: RandomSeed = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot each sample correlation against its mean in data simulated from the posterior.

    Crosses mark the pairs outside the central 99% of the replicates. If the model fits, the
    points follow the diagonal, and at most about one in a hundred is a cross.
    """
    result = read_result(idata, name)
    cut, mu = fewer_variables(result, mu)
    pairs = posterior.correlation_check(cut, mu=mu, random_seed=random_seed).dropna()
    outside = (pairs["p_value"] < _TAIL) | (pairs["p_value"] > 1 - _TAIL)
    ax = ax or new_axes()
    ax.axline((0, 0), slope=1, color=setting("text.color"), linewidth=0.8)
    kinds = [(pairs[~outside], "o", "within"), (pairs[outside], "x", "outside")]
    for index, (group, marker, where) in enumerate(kinds):
        label = f"{where} the 99% interval ({len(group):,})"
        _dots(ax, group["replicated"], group["observed"], marker, color=colour(index), label=label)
    # A fixed place: the search for the best one takes seconds among half a million points.
    for handle in filter(None, ax.legend(loc="upper left").legend_handles):
        handle.set(alpha=1, markersize=5)
    ax.set(xlabel="mean replicated correlation", ylabel="observed correlation")
    ax.margins(0.1)  # An equal aspect may narrow the limits.
    ax.set_aspect("equal", adjustable="datalim")
    return note_omissions(ax, len(cut.labels), result)


@shared_parameters
def scores(
    idata: InferenceData,
    data: Any = None,
    *,
    name: str | None = None,
    mu: Any = None,
    factors: Pivots | None = None,
    matched: bool | None = None,
    random_seed: RandomSeed = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot the mean scores of two factors against each other, or those of one row by row.

    One factor comes with 90% intervals, and as a time series if the rows are times in order.

    Parameters
    ----------
    factors : label, position or a pair of them, optional
        The names of the matched factors to show, or else their pivots; by default the first two.
    """
    result = read_result(idata, name)
    matched = shows_matched(result, matched)
    if matched:
        matching, positions = choose_factors(result, factors)
        chosen = matching.names[positions]
    else:
        pivots = with_pivots(result, None).pivots if factors is None else locate(result, factors)
        chosen = result.labels[list(pivots)]
    if factors is not None and len(chosen) not in (1, 2):
        raise ValueError(f"A figure shows one factor or two, but factors= names {len(chosen)}.")
    if (chosen := chosen[:2]).empty:
        return blank(ax, "No factors")

    drawn = posterior.factor_scores(
        result, data, mu=mu, factors=list(chosen), matched=matched, random_seed=random_seed
    )
    found = pd.Index(drawn[result.factor_dim if matched else result.key("pivot")].to_numpy())
    columns = [drawn[..., column] for column in found.get_indexer(chosen)]
    lead = "" if matched else "the factor led by "
    titles = [f"score on {lead}{text}" for text in as_text(chosen, result.labels)]
    ax = ax or new_axes()
    if len(columns) == 1:
        _by_row(ax, columns[0])
    else:
        first, second = (column.mean(SAMPLE_DIMS) for column in columns)
        _dots(ax, first, second, "o", color=colour(0))
        ax.set_xlabel(titles[0], **PLAIN_TEXT)
    ax.set_ylabel(titles[-1], **PLAIN_TEXT)
    return ax


def _by_row(ax: Axes, drawn: xr.DataArray) -> None:
    rows, mean = drawn.get_index(drawn.dims[-1]), drawn.mean(SAMPLE_DIMS)
    values = drawn.to_numpy()
    low, high = np.quantile(values[~np.isnan(values[..., 0])], tails(PROB), axis=0)
    band: dict[str, Any] = {"color": colour(0), "alpha": 0.3, "label": f"{PROB:.0%} interval"}
    if isinstance(rows, pd.DatetimeIndex) and rows.is_monotonic_increasing:
        ax.plot(rows, mean, color=colour(0), linewidth=1, label="mean")
        ax.fill_between(rows, low, high, linewidth=0, **band)
    else:
        numbered = pd.api.types.is_integer_dtype(rows) and (np.diff(rows) == 1).all()
        positions = rows.to_numpy() if numbered else np.arange(len(rows))
        _dots(ax, positions, mean, "o", color=colour(0), label="mean")
        ax.vlines(positions, low, high, linewidth=1, rasterized=len(rows) > _MANY_POINTS, **band)
        if numbered:
            whole_ticks(ax, "x")
        else:
            label_ticks(ax, "x", as_text(rows))
    legend_above(ax)


def _dots(ax: Axes, x: Any, y: Any, marker: str, **style: Any) -> None:
    """Scatter points, smaller and fainter the more there are."""
    many = len(x) > _MANY_POINTS
    size = float(np.clip(20 / max(len(x), 1) ** 0.28, 1, 6))
    ax.plot(x, y, marker, markersize=size, alpha=0.4 if many else 0.8, rasterized=many, **style)
