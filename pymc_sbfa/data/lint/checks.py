"""The checks that every table passes before a factor model is fitted to it."""

from collections.abc import Iterator

import numpy as np

from pymc_sbfa.data.lint.dependence import dependence_findings
from pymc_sbfa.data.lint.diagonal import diagonal_findings
from pymc_sbfa.data.lint.filler import filler_findings
from pymc_sbfa.data.lint.layout import ends_in_totals, layout_findings, matrix_findings
from pymc_sbfa.data.lint.long_format import long_format_findings
from pymc_sbfa.data.lint.overlap import overlap_findings
from pymc_sbfa.data.lint.ranks import no_answer_findings, rank_findings
from pymc_sbfa.data.lint.redundancy import redundancy_findings
from pymc_sbfa.data.lint.refusals import refuse_unfit
from pymc_sbfa.data.lint.strays import stray_findings
from pymc_sbfa.data.messages import warn
from pymc_sbfa.data.read.table import Table


def check_table(table: Table) -> None:
    """Refuse data that cannot be fitted, and warn of data that look like a mistake."""
    with np.errstate(all="ignore"):  # A statistic of no cells is NaN, which finds nothing.
        findings = list(_findings(table))
    for finding in findings:
        warn(finding, stacklevel=2)


def _findings(table: Table) -> Iterator[str]:
    if table.n_observations is not None:
        yield from diagonal_findings(table)
        return
    refuse_unfit(table)
    if finding := next(matrix_findings(table), None) or next(long_format_findings(table), None):
        yield finding  # Whatever else could be said of a table of another kind would mislead.
        return
    for check in layout_findings, no_answer_findings, rank_findings, overlap_findings:
        yield from check(table)
    body = table.take(slice(-1)) if ends_in_totals(table) else table
    for check in stray_findings, filler_findings, dependence_findings, redundancy_findings:
        yield from check(body)
