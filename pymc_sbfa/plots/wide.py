"""Figures of all pairs of variables show a sample of the variables, if there are thousands."""

from typing import Any

from pymc_sbfa.plots.canvas import Axes
from pymc_sbfa.posterior.draws.narrowing import narrow
from pymc_sbfa.posterior.draws.result import Result
from pymc_sbfa.posterior.predict.rows import read_rows


def fewer_variables(result: Result, mu: Any = None) -> tuple[Result, Any]:
    """Return the result and the user's mean, both cut down if they are too wide to draw."""
    cut = narrow(result)
    if cut is result or mu is None or result.is_matrix:
        return cut, mu
    mean = read_rows(result, None, mu).distinct_mean
    return cut, mean if mean.shape[-1] == 1 else mean[..., result.labels.get_indexer(cut.labels)]


def note_omissions(ax: Axes, n_shown: int, result: Result) -> Axes:
    """Say in the title if some variables are not shown."""
    if n_shown < len(result.labels):
        ax.set_title(f"{n_shown:,} of {len(result.labels):,} variables", size="medium")
    return ax
