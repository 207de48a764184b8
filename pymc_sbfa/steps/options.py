"""Check the options of the steps, and turn them into fields of a `Schedule`."""

from collections.abc import Sequence
from numbers import Integral, Real
from typing import Any

from pymc_sbfa.kernels.core.slab import ASIS, MDA, NO_BOOSTING, Boosting
from pymc_sbfa.kernels.moves.pivots import PivotMoves

_BOOSTING = {"asis": ASIS, "mda": MDA, None: NO_BOOSTING}


def read_count(name: str, value: Any) -> int:
    if not (isinstance(value, Integral) and int(value) >= 1):
        raise ValueError(f"{name} must be a whole number of at least 1, not {value!r}.")
    return int(value)


def read_boosting(boosting: str | None, working_prior: Any) -> dict[str, Any]:
    if boosting not in _BOOSTING:
        raise ValueError(f'boosting must be "asis", "mda" or None, not {boosting!r}.')
    if not _are(working_prior, 2, Real) or not all(0 < x < float("inf") for x in working_prior):
        raise ValueError(
            "working_prior must be the positive shape and scale of an inverse gamma, such as "
            f"(1.5, 1.5), not {working_prior!r}."
        )
    return {"boosting": Boosting(_BOOSTING[boosting], *map(float, working_prior))}


def read_pivot_moves(chances: Any) -> dict[str, Any]:
    if not (
        _are(chances, 3, Real)
        and min(chances) >= 0
        and chances[0] + chances[1] <= 1
        and 0 < chances[2] < 1
    ):
        raise ValueError(
            "pivot_moves must be the probabilities (shift, switch, add), with shift + switch at "
            f"most 1 and add strictly between 0 and 1, not {chances!r}."
        )
    return {"pivot_moves": PivotMoves(*map(float, chances))}


def read_start(start: Any) -> tuple[int, int] | None:
    if start is None:
        return None
    if not _are(start, 2, Integral) or min(start) < 0:
        raise ValueError(
            f"start must be the numbers of factors and of spurious columns, such as (2, 3), not "
            f"{start!r}. To start from given values, pass initvals= to pm.sample."
        )
    return int(start[0]), int(start[1])


def _are(values: Any, count: int, kind: type) -> bool:
    is_sized = isinstance(values, Sequence) and len(values) == count
    return is_sized and all(isinstance(value, kind) for value in values)
