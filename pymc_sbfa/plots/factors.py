"""Which factors a figure shows, and which loadings and variables if there is no room for all."""

from typing import Any

import numpy as np

from pymc_sbfa.plots.canvas import MAX_VARIABLES, Axes
from pymc_sbfa.posterior.draws.result import Result, narrow
from pymc_sbfa.posterior.matched.matching import Matching
from pymc_sbfa.posterior.pivots.selection import Pivots
from pymc_sbfa.posterior.predict.rows import distinct, read_rows


def shows_matched(result: Result, matched: bool | None, pivots: Pivots | None = None) -> bool:
    """Show matched factors if asked, if they have names or correlate, or if no others can be."""
    if matched and pivots is not None:
        raise ValueError("Matched factors have no pivots. Leave out pivots= or matched=True.")
    if matched is not None or pivots is not None:
        return bool(matched)
    return result.is_named or result.n_correlated > 0 or not result.identified.any()


def choose_factors(result: Result, factors: Pivots | None = None) -> tuple[Matching, np.ndarray]:
    """Return the matching, and the positions of the named factors or else of the probable ones."""
    result.usable_draws()
    matching = result.matching
    return matching, matching.locate(factors)


def group_variables(matching: Matching) -> np.ndarray:
    """Order the variables as the tables do; if they are many, by sign too, or colours blend."""
    rows = matching.grouping()
    if len(rows) <= MAX_VARIABLES or not len(matching.reported):
        return rows
    main_factor = matching.main_factor[rows]
    return rows[np.lexsort((matching.mean[rows, main_factor] < 0, main_factor, main_factor < 0))]


def strongest(sizes: np.ndarray, at_most: int) -> np.ndarray:
    """Mark at most so many positive entries, by letting the factors pick theirs in turn."""
    ranks = np.argsort(np.argsort(-sizes, axis=0, kind="stable"), axis=0)
    turns = np.argsort(np.where(sizes > 0, ranks, len(sizes)), axis=None, kind="stable")
    marked = np.zeros(sizes.shape, bool)
    marked.flat[turns[:at_most]] = True
    return marked & (sizes > 0)


def fewer_variables(result: Result, mu: Any = None) -> tuple[Result, Any]:
    """Return the result and the user's mean, both cut down if they are too wide to draw."""
    cut = narrow(result)
    if cut is result or mu is None or result.is_matrix:
        return cut, mu
    mean = distinct(read_rows(result, None, mu).mean)
    return cut, mean if mean.shape[-1] == 1 else mean[..., result.labels.get_indexer(cut.labels)]


def note_omissions(ax: Axes, n_shown: int, result: Result) -> Axes:
    """Say in the title if some variables are not shown."""
    if n_shown < len(result.labels):
        ax.set_title(f"{n_shown:,} of {len(result.labels):,} variables", size="medium")
    return ax
