"""Figures of one number for each count of factors, or for each variable."""

from typing import Any

import numpy as np
import pandas as pd

from pymc_sbfa import posterior
from pymc_sbfa.compat import InferenceData
from pymc_sbfa.docstrings import shared_parameters
from pymc_sbfa.plots.canvas import (
    MAX_VARIABLES,
    Axes,
    colour,
    label_ticks,
    new_axes,
    room_for,
    say,
    whole_ticks,
)
from pymc_sbfa.plots.factors import shows_matched
from pymc_sbfa.plots.labels import as_text
from pymc_sbfa.posterior.draws.result import Result, read_result
from pymc_sbfa.posterior.report.rendering import MAX_LISTED


@shared_parameters
def n_factors(
    idata: InferenceData,
    *,
    name: str | None = None,
    matched: bool | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot the posterior of the number of factors, beside its prior if the result has one.

    The paper's view has the identified draws. With `matched` it is the usable ones, and neither
    a pair nor a cluster counts as a factor.

    Parameters
    ----------
    idata : InferenceData or DataTree
        The result of ``pm.sample``, to which those of ``pm.sample_prior_predictive`` may be added.
    """
    result = read_result(idata, name)
    matched = shows_matched(result, matched)
    after = _distribution(result, matched)
    before = None
    if result.key("identified") in result.groups.get("prior", ()):
        prior = read_result(idata, name, group="prior")
        if (prior.usable if matched else prior.in_pivot_view).any():
            before = _distribution(prior, matched)
    ax = ax or new_axes()
    if before is None:
        ax.bar(after.index, after, color=colour(0), label="posterior")
    else:
        ax.bar(after.index + 0.2, after, 0.4, color=colour(0), label="posterior")
        hollow: dict[str, Any] = {"edgecolor": colour(1), "fill": False, "hatch": "///", "lw": 1}
        ax.bar(before.index - 0.2, before, 0.4, label="prior", **hollow)
        ax.legend()
    both = pd.concat([before, after])
    likely = both.index[both >= 0.002]  # A lower bar cannot be seen.
    ax.set_xlim(max(likely.min() - 1, 0) - 0.6, likely.max() + 1.6)
    whole_ticks(ax, "x")
    counted = "factors and clusters" if result.n_correlated and not matched else "factors"
    ax.set(xlabel=f"number of {counted}", ylabel="probability")
    return ax


@shared_parameters
def pivot_probabilities(
    idata: InferenceData, *, name: str | None = None, ax: Axes | None = None
) -> Axes:
    """Plot the probability that each variable is the pivot of a factor.

    Of more than 70 variables, only the 70 likeliest pivots are shown, so that all have a label.
    """
    shown = probabilities = posterior.pivot_probabilities(idata, name=name)
    if len(probabilities) > MAX_VARIABLES:
        rank = probabilities.rank(method="first", ascending=False)
        shown = probabilities[(rank <= MAX_VARIABLES) & (probabilities > 0)]
    ax = _bars_by_variable(shown, "probability of being a pivot", ax, among=probabilities.index)
    if not probabilities.any():
        say(ax, "No factors")
    elif len(shown) < len(probabilities):
        ax.set_ylabel(f"likeliest {len(shown)} of {len(probabilities):,}")
    return ax


@shared_parameters
def communalities(
    idata: InferenceData,
    *,
    name: str | None = None,
    matched: bool | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot the share of each variable's variance that the factors explain."""
    result = read_result(idata, name)
    if shows_matched(result, matched):
        result.usable_draws()
        shares = result.by_variable(result.explained, "explained")
    else:
        shares = posterior.communalities(result)
    ax = _bars_by_variable(shares, "share of variance explained", ax)
    if not shares.any():
        say(ax, "No factors")
    return ax


def _distribution(result: Result, matched: bool) -> pd.Series:
    draws = result.usable_draws() if matched else result.identified_draws()
    counts = (result.is_factor if matched else result.is_matched)[draws].sum(axis=-1)
    return pd.Series(np.bincount(counts, minlength=result.pivots.shape[-1] + 1) / len(counts))


def _bars_by_variable(
    shares: pd.Series, xlabel: str, ax: Axes | None, among: pd.Index | None = None
) -> Axes:
    m = len(shares)
    ax = ax or new_axes(height=room_for(m) + 0.7)
    if m <= MAX_VARIABLES:
        ax.barh(np.arange(m), shares, color=colour(0))
    else:  # Bars thinner than a pixel would drop out at random.
        edges = np.arange(m + 1) - 0.5
        ax.stairs(shares, edges, orientation="horizontal", fill=True, color=colour(0), linewidth=0)
    ax.set(xlim=(0, 1), ylim=(max(m, 1) - 0.5, -0.5), xlabel=xlabel)
    ax.grid(False, axis="y")
    label_ticks(ax, "y", as_text(shares.index, among))
    return ax


@shared_parameters
def scree(report: Any, *, ax: Axes | None = None) -> Axes:
    """Plot the eigenvalues of the correlations, and the lines that they must pass to count.

    The legend gives the number of factors by each rule. Of many eigenvalues the first 30 are shown,
    or twice as many as any rule counts.

    Parameters
    ----------
    report : Factorability
        The result of ``sbfa.factorability``.
    """
    if not hasattr(report, "references"):
        raise TypeError(
            f"scree needs a report on the data, not a {type(report).__name__}. Call "
            "plots.scree(sbfa.factorability(data))."
        )
    counts, total = report.n_factors, len(report.eigenvalues)
    shown = report.eigenvalues.iloc[: 2 * max(MAX_LISTED, int(counts.max()))]
    ax = ax or new_axes()
    ax.plot(shown.index, shown, "o-", markersize=4, color=colour(0), label="the data", zorder=3)
    for index, (rule, count) in enumerate(counts.items(), start=1):
        label = f"{rule}: {count} factor{'s' * (count != 1)}"
        if rule in report.references:
            line = report.references[rule].loc[shown.index]
            ax.plot(line.index, line, "--" if index % 2 else "-.", color=colour(index), label=label)
        else:
            ax.axvline(count + 0.5, linestyle=":", color=colour(index), label=label)
    ax.legend(loc="upper right")
    first = f" (first {len(shown)} of {total:,})" if len(shown) < total else ""
    ax.set(xlabel=f"component{first}", ylabel="eigenvalue", xlim=(0.4, len(shown) + 0.6))
    ax.set_ylim(bottom=min(0, shown.min()))
    whole_ticks(ax, "x")
    return ax
