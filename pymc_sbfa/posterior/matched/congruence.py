"""Cluster the columns of the draws around reference factors, by their congruence."""

import numpy as np
import scipy

from pymc_sbfa.numerics import evenly_spaced
from pymc_sbfa.posterior.draws.arrays import Draws
from pymc_sbfa.posterior.draws.columns import Columns

#: The least cosine of a match. At √½, a column cannot match two orthogonal references.
MIN_CONGRUENCE = 0.7
#: The standard deviations by which a loading must lie from zero, to give a factor its sign.
MIN_PIVOT_Z = 3.0

# Enough draws to see a factor of the least listed presence forty times.
_TRAINING_DRAWS = 400
# The references of real fits stop changing after two or three rounds.
_ROUNDS = 4
# A reference that attracts fewer of the training draws is a stray column.
_MIN_SUPPORT = 0.02
# Room for each of several chains to have factors of its own, which bounds time and memory.
_REFERENCES_PER_COLUMN = 8
# Draws that are assigned at once. A new reference voids the work on those that follow it.
_LOOK_AHEAD = 20


def unit(columns: np.ndarray) -> np.ndarray:
    """Scale the columns of matrices to length one, and leave those that are zero."""
    lengths = np.sqrt(np.einsum("...ij,...ij->...j", columns, columns))
    return columns / np.where(lengths > 0, lengths, 1)[..., None, :]


def unit_columns(result: Columns, block: Draws, loadings: np.ndarray) -> np.ndarray:
    """Return the directions of the independent columns, free of units. All others become zero."""
    directions = unit(loadings / result.deviations[:, None])
    directions *= result.is_matched[block][:, None, : loadings.shape[-1]]
    directions[..., : result.n_correlated] = 0
    return directions


def assign(directions: np.ndarray, references: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Match one to one, by the Hungarian method on absolute congruence.

    Returns the column (or -1) and the sign (or 0) for each draw and reference.
    """
    congruence = references.T @ directions
    gain = np.abs(congruence)
    gain[gain < MIN_CONGRUENCE] = 0
    columns = np.full(gain.shape[:2], -1, np.intp)
    signs = np.zeros(gain.shape[:2], np.int8)
    contested = ((gain > 0).sum(axis=1) > 1).any(axis=1) | ((gain > 0).sum(axis=2) > 1).any(axis=1)
    for draw in np.flatnonzero(contested):
        losers = np.ones(gain.shape[1:], bool)
        losers[scipy.optimize.linear_sum_assignment(gain[draw], maximize=True)] = False
        gain[draw, losers] = 0
    draws, factors, winners = np.nonzero(gain)
    columns[draws, factors] = winners
    signs[draws, factors] = np.sign(congruence[draws, factors, winners])
    return columns, signs


def find_references(result: Columns) -> np.ndarray:
    """Return the directions of the factors that recur, with axes (variable, factor).

    Each round assigns some evenly spaced usable draws to the references, and replaces each
    reference by the mean of its columns. A column that matches nothing founds a new one.
    """
    chains, draws = np.nonzero(result.usable)
    size = min(len(draws), _TRAINING_DRAWS)
    chosen = evenly_spaced(len(draws), size)
    # The chains take turns, latest draws first, so that none fills the room for references.
    chosen = chosen[np.argsort(-draws[chosen], kind="stable")]
    references = np.zeros((len(result.labels), 0))
    for remaining in reversed(range(_ROUNDS if size else 0)):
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
        sizes = np.abs(loadings[..., :q])
        moments += sizes.sum(axis=0), (sizes**2).sum(axis=0)
    mean, square = moments / result.identified.size
    margins = (mean - MIN_PIVOT_Z * np.sqrt((square - mean**2).clip(0))) / result.deviations[
        :, None
    ]
    markers = result.pivots[0, 0, :q]
    anchors = np.where(margins[markers, factors] > 0, markers, margins.argmax(axis=0))
    anchors = np.where(margins[anchors, factors] > 0, anchors, markers)
    for block, loadings in result.raw.blocks(result.all_draws()):
        signs[block] = np.where(loadings[:, anchors, factors] < 0, -1, 1)
    return signs


def _refine(result: Columns, draws: Draws, references: np.ndarray, found: bool) -> np.ndarray:
    room = _REFERENCES_PER_COLUMN * (int(result.is_matched.sum(axis=-1).max()) + 1)
    sums = np.zeros((room, len(references)))
    present = np.zeros((len(draws[0]), room), bool)
    done = 0
    for block, loadings in result.blocks(draws):
        waiting = unit_columns(result, block, loadings)
        while len(waiting):
            columns, signs, new = _assign_until_new(waiting[:_LOOK_AHEAD], references, room * found)
            references = np.hstack([references, new])
            within, factors = np.nonzero(columns >= 0)
            matched = waiting[within, :, columns[within, factors]]
            np.add.at(sums, factors, signs[within, factors, None] * matched)
            present[done + within, factors] = True
            waiting, done = waiting[len(columns) :], done + len(columns)
    references = unit(sums[: references.shape[1]].T)
    return references[:, _distinct(references, present[:, : references.shape[1]])]


def _assign_until_new(
    directions: np.ndarray, references: np.ndarray, room: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Like `assign`, up to the first draw whose columns found references, which are returned."""
    columns, signs = assign(directions, references)
    unmatched = directions.any(axis=1) & (room > references.shape[1])
    unmatched[np.nonzero(columns >= 0)[0], columns[columns >= 0]] = False
    last = unmatched.any(axis=1).argmax() if unmatched.any() else len(columns) - 1
    new = np.flatnonzero(unmatched[last])[: max(room - references.shape[1], 0)]
    added = np.full((last + 1, len(new)), -1)
    added[last] = new
    return (
        np.hstack([columns[: last + 1], added]),
        np.hstack([signs[: last + 1], added >= 0]),
        directions[last][:, new],
    )


def _distinct(references: np.ndarray, present: np.ndarray) -> list[int]:
    """Drop the rare references, and those that share one factor's draws with a commoner one.

    Two factors may be alike, as a general factor and a large group factor are. But then they
    appear together, whereas two references to one factor take turns.
    """
    together = present.T.astype(float) @ present
    visits = together.diagonal()
    alike = np.abs(references.T @ references) >= MIN_CONGRUENCE
    kept: list[int] = []
    for factor in np.argsort(-visits, kind="stable"):
        is_copy = alike[factor, kept] & (together[factor, kept] < visits[factor] / 2)
        if visits[factor] >= _MIN_SUPPORT * len(present) and not is_copy.any():
            kept.append(int(factor))
    return kept
