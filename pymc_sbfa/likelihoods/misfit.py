"""The effective number of rows of a model that is allowed to be slightly wrong."""

from numbers import Real
from typing import Any

import numpy as np

ABSURD_MISFIT = 1.0
"""An RMSEA of 0.1 already counts as poor, so anything beyond 1 is a slip, such as a percentage."""


def read_misfit(misfit: Any) -> float:
    if isinstance(misfit, bool) or not isinstance(misfit, Real):
        raise TypeError(f'misfit must be "auto" or a number, such as 0.05, not {misfit!r}.')
    if not 0.0 <= float(misfit) < ABSURD_MISFIT:
        raise ValueError(
            f"misfit is {misfit}, but must be at least 0 and below 1. It is on the scale of the "
            "RMSEA, where 0.05 is a close fit and 0.08 a fair one."
        )
    return float(misfit)


def effective_rows(size: Any, misfit: Any, m: int, k: int, math: Any = np) -> Any:
    """Return T / (1 + T ε²) for T = `size`, but no less than m + 1 and no more than T.

    Within k of m it is rounded up, as the working data require. `math` is NumPy or PyTensor.
    """
    rows = math.maximum(size / (1.0 + size * misfit**2), math.minimum(size, m + 1.0))
    return math.where(rows < m + k, math.ceil(rows), rows)
