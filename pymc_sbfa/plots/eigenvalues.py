"""The scree plot."""

from typing import Any

from pymc_sbfa.docstrings import shared_parameters
from pymc_sbfa.plots.canvas import Axes, colour, new_axes, whole_ticks
from pymc_sbfa.posterior.report.rendering import MAX_LISTED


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
