"""The checks that every table passes before a factor model is fitted to it."""

from collections.abc import Callable, Iterator

from pymc_sbfa.data.lint import layout
from pymc_sbfa.data.lint.diagonal import diagonal_findings
from pymc_sbfa.data.lint.filler import filler_findings
from pymc_sbfa.data.lint.long_format import long_format_findings
from pymc_sbfa.data.lint.overlap import overlap_findings
from pymc_sbfa.data.lint.ranks import no_answer_findings, rank_findings
from pymc_sbfa.data.lint.redundancy import redundancy_findings
from pymc_sbfa.data.lint.refusals import refuse_unfit
from pymc_sbfa.data.lint.strays import stray_findings
from pymc_sbfa.data.lint.trends import trend_findings
from pymc_sbfa.data.messages import warn
from pymc_sbfa.data.read.table import Table

Check = Callable[[Table], Iterator[str]]

# If the table is of another kind altogether, whatever else could be said of it would mislead.
_OF_KIND: tuple[Check, ...] = (layout.matrix_findings, long_format_findings)
_OF_LAYOUT: tuple[Check, ...] = (
    layout.empty_row_findings,
    layout.transposition_findings,
    layout.header_findings,
    layout.total_findings,
    layout.row_number_findings,
    no_answer_findings,
    rank_findings,
    overlap_findings,
)
# These read the table without its row of totals, if it has one.
_OF_VALUES: tuple[Check, ...] = (
    stray_findings,
    filler_findings,
    trend_findings,
    redundancy_findings,
)


def check_table(table: Table) -> None:
    """Refuse data that cannot be fitted, and warn of data that look like a mistake.

    Raises
    ------
    ValueError
        If the table is too small or too large, is a covariance matrix, or has a column without
        a usable variance.

    Warns
    -----
    DataWarning
        For each finding of the checks that this module lists.
    """
    for finding in _findings(table):
        warn(finding, stacklevel=2)


def _findings(table: Table) -> Iterator[str]:
    if table.n_observations is not None:
        yield from diagonal_findings(table)
        return
    refuse_unfit(table)
    for check in _OF_KIND:
        if findings := list(check(table)):
            yield from findings
            return
    for check in _OF_LAYOUT:
        yield from check(table)
    body = table.take(slice(-1)) if layout.ends_in_totals(table) else table
    for check in _OF_VALUES:
        yield from check(body)
