"""Cluster the columns of the draws around reference factors, by their congruence."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
import scipy

from pymc_sbfa.numerics import evenly_spaced
from pymc_sbfa.pilot.order import MIN_Z
from pymc_sbfa.posterior.draws.arrays import Draws
from pymc_sbfa.posterior.draws.columns import Columns

#: The least cosine of a match. At √½, a column cannot match two orthogonal references.
MIN_CONGRUENCE = 0.7

# Enough draws to see a factor of the least listed presence forty times.
_TRAINING_DRAWS = 400
# The references of real fits stop changing after two or three rounds.
_ROUNDS = 4
# A reference that attracts fewer of the training draws is a stray column.
_MIN_SUPPORT = 0.02
# Room for each of several chains to have factors of its own, which bounds time and memory.
_REFERENCES_PER_COLUMN = 8


def unit(columns: np.ndarray) -> np.ndarray:
    """Scale the columns of matrices to length one, and leave those that are zero."""
    lengths = np.sqrt(np.einsum("...ij,...ij->...j", columns, columns))
    return columns / np.where(lengths > 0, lengths, 1)[..., None, :]


def directions(
    result: Columns, block: Draws, loadings: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield each draw's columns that need matching, and their directions: (column, variable)."""
    is_wanted = result.is_matched[block]
    is_wanted[:, result.kinds.correlated] = False
    within, columns = np.nonzero(is_wanted)
    # Single precision is ample for a cosine, and twice as fast.
    values = (loadings[within, :, columns] / result.deviations).astype(np.float32)
    values /= np.sqrt(np.vecdot(values, values))[:, None]
    for start, end in pairwise(np.searchsorted(within, np.arange(len(loadings) + 1)).tolist()):
        yield columns[start:end], values[start:end]


def assign(congruence: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Match the rows of a matrix of congruences to its columns, by the Hungarian method.

    Returns the row, the column and the sign of each match.
    """
    gain = np.abs(congruence)
    gain *= gain >= MIN_CONGRUENCE
    rows, columns = scipy.optimize.linear_sum_assignment(gain, maximize=True)
    found = gain[rows, columns].nonzero()
    rows, columns = rows[found], columns[found]
    return rows, columns, np.sign(congruence[rows, columns])


def find_references(result: Columns) -> np.ndarray:
    """Return the directions of the factors that recur, with axes (factor, variable).

    Each round assigns some evenly spaced usable draws to the references, and replaces each
    reference by the mean of its columns. A column that matches nothing founds a new one.
    """
    chains, draws = np.nonzero(result.usable)
    size = min(len(draws), _TRAINING_DRAWS)
    chosen = evenly_spaced(len(draws), size)
    # The chains take turns, latest draws first, so that none fills the room for references.
    chosen = chosen[np.argsort(-draws[chosen], kind="stable")]
    references = np.zeros((0, len(result.labels)), np.float32)
    is_needed = size and result.is_matched[..., result.kinds.independent].any()
    for remaining in reversed(range(_ROUNDS if is_needed else 0)):
        references = _refine(result, (chains[chosen], draws[chosen]), references, remaining > 0)
    return references


def correlated_signs(result: Columns) -> np.ndarray:
    """Return the signs that make each correlated factor's marker load positively, by draw.

    A marker holds its factor in one column, so nothing needs matching. Only a marker whose loading
    cannot be told from zero has no sign to give, and the steadiest loading then takes its place.
    """
    q = result.n_correlated
    signs = np.ones((*result.identified.shape, q), np.int8)
    if not q:
        return signs
    moments, factors = np.zeros((2, len(result.labels), q)), np.arange(q)
    for _, loadings in result.blocks(result.all_draws()):
        sizes = np.abs(loadings[..., result.kinds.correlated])
        moments += sizes.sum(axis=0), (sizes**2).sum(axis=0)
    mean, square = moments / result.identified.size
    spread, markers = np.sqrt((square - mean**2).clip(0)), result.markers
    margins = (mean - MIN_Z * spread) / result.deviations[:, None]
    anchors = np.where(margins[markers, factors] > 0, markers, margins.argmax(axis=0))
    anchors = np.where(margins[anchors, factors] > 0, anchors, markers)
    for block, loadings in result.raw.blocks(result.all_draws()):
        signs[block] = np.where(loadings[:, anchors, factors] < 0, -1, 1)
    return signs


def _refine(result: Columns, draws: Draws, references: np.ndarray, may_add: bool) -> np.ndarray:
    room = _REFERENCES_PER_COLUMN * (int(result.is_matched.sum(axis=-1).max()) + 1)
    sums, present = np.zeros((room, len(result.labels))), np.zeros((len(draws[0]), room), bool)
    each = (one for block in result.blocks(draws) for _, one in directions(result, *block))
    for is_present, values in zip(present, each, strict=True):
        columns, factors, signs = assign(values @ references.T)
        sums[factors] += signs[:, None] * values[columns]
        is_present[factors] = True
        if may_add and len(columns) < len(values) and (n := len(references)) < room:
            references = np.vstack([references, np.delete(values, columns, axis=0)[: room - n]])
            sums[n : len(references)], is_present[n : len(references)] = references[n:], True
    references = unit(sums[: len(references)].T).T.astype(np.float32)
    return references[_distinct(references, present[:, : len(references)])]


def _distinct(references: np.ndarray, present: np.ndarray) -> list[int]:
    """Drop the rare references, and those that share one factor's draws with a commoner one.

    Two factors may be alike, as a general factor and a large group factor are. But then they
    appear together, whereas two references to one factor take turns.
    """
    together = present.T.astype(float) @ present
    visits = together.diagonal()
    alike = np.abs(references @ references.T) >= MIN_CONGRUENCE
    kept: list[int] = []
    for factor in np.argsort(-visits, kind="stable"):
        is_copy = alike[factor, kept] & (together[factor, kept] < visits[factor] / 2)
        if visits[factor] >= _MIN_SUPPORT * len(present) and not is_copy.any():
            kept.append(int(factor))
    return kept
