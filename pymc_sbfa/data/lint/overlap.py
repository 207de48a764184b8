"""Sets of variables that were never observed together."""

from collections.abc import Iterator

import numpy as np
import scipy
from numpy.typing import NDArray

from pymc_sbfa.data.lint import FEW_ROWS
from pymc_sbfa.data.messages import name_labels
from pymc_sbfa.data.read.table import Table

_FEW = 2  # Two rows give no correlation, and two variables do not define a factor.


def overlap_findings(table: Table) -> Iterator[str]:
    """Name sets of variables that no row joins, or that only a few rows or variables do."""
    if (table.statistics.seen_in_row == len(table.columns)).sum() > _FEW:
        return
    sample = table.sample
    stands_for_table = len(sample.rows) < len(table.rows) and sample.statistics.counts.all()
    if stands_for_table and not any(overlap_findings(sample)):
        return  # What some rows join, all of them do.
    present = ~np.isnan(table.values)
    for link, cells, least in _weakenings(table, present):
        sets = _joined_sets(cells)
        if len(sets) > 1 and len(sets[1]) >= least:
            first, second = (name_labels("column", table.columns[s]) for s in sets[:2])
            more = f" There are {len(sets)} such sets in all." * (len(sets) > 2)
            amount = "little" if least > 1 else "nothing"
            yield (
                f"{link} {first} to {second}.{more} The data say {amount} of the correlations "
                "between such sets, so those in the result come from the prior. Fit each set on "
                "its own, or add rows that hold both. If the sets are the same variables under "
                "other names, merge them."
            )
            return


def _weakenings(
    table: Table, present: NDArray[np.bool_]
) -> Iterator[tuple[str, NDArray[np.bool_], int]]:
    """Yield the cells, and then without their fullest rows or columns, with the least set size."""
    yield "No row joins", present, 1
    if len(present) < _FEW * FEW_ROWS:  # Two rows are then a fair part of the data.
        return
    for axis, noun, labels in (0, "row", table.rows), (1, "column", table.columns):
        fullest = np.argsort(-present.sum(axis=1 - axis), kind="stable")
        for n in range(1, _FEW + 1):
            cells = present.copy()
            cells.swapaxes(0, axis)[fullest[:n]] = False
            yield f"Nothing but {name_labels(noun, labels[fullest[:n]])} joins", cells, 2


def _joined_sets(present: NDArray[np.bool_]) -> list[NDArray[np.intp]]:
    """Return the sets of columns that chains of rows connect, the largest first."""
    used = np.flatnonzero(present.any(axis=0))
    # Nearly always, the rows that hold the fullest column reach all others.
    if present[present[:, present.sum(axis=0).argmax()]].any(axis=0).sum() == len(used):
        return [used]
    rows, columns = np.nonzero(present)
    m = present.shape[1]
    edges = np.ones(len(rows), dtype=bool), (columns, present.argmax(axis=1)[rows])
    graph = scipy.sparse.coo_array(edges, (m, m))
    _, component = scipy.sparse.csgraph.connected_components(graph, directed=False)
    sets = [used[component[used] == label] for label in np.unique(component[used])]
    return sorted(sets, key=len, reverse=True)
