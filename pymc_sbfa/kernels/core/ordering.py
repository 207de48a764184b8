"""Between PyMC's ordered point and the kernels' unordered state (Section 5).

The prior is exchangeable in the columns and symmetric in their signs, and so is every move.
Sorting the columns and fixing their signs therefore leaves the posterior as it is. The correlated
columns have the first variables as their pivots, and so keep their places.

The two layouts are transposed, which makes a full copy cost half a sweep. So both directions
clear their target in one run, and then visit the loadings alone.
"""

import numpy as np

from pymc_sbfa.kernels.core.pattern import toggle
from pymc_sbfa.kernels.core.slab import ScalePriors
from pymc_sbfa.kernels.core.state import FIXED, Ints, Parameters, Pattern, Point
from pymc_sbfa.kernels.runtime.jit import inline, kernel


@inline
def _fill(matrix: np.ndarray, value: float) -> None:
    for a in range(matrix.shape[0]):
        for b in range(matrix.shape[1]):
            matrix[a, b] = value


@kernel
def load(
    sequence: Ints, scales: ScalePriors, point: Point, pattern: Pattern, params: Parameters
) -> None:
    """Read the point, and put its variables in the model's order."""
    k, m = pattern.indicators.shape
    _fill(pattern.indicators, 0)
    _fill(params.loadings, 0.0)
    _fill(params.local_scale, point.local_scale[0, 0])  # A fixed scale is one number.
    for j in range(k):
        params.column_scale[j] = point.column_scale[j]
        pattern.size[j], pattern.pivot[j] = 0, m
    for i in range(m):
        source = sequence[i]
        pattern.taken[i], params.sigma2[i] = 0, point.sigma2[source]
        for j in range(k):
            if scales.local_scale.family != FIXED:
                params.local_scale[j, i] = point.local_scale[source, j]
            if point.indicators[source, j]:
                params.loadings[j, i] = point.loadings[source, j]
                toggle(pattern, j, i)
    pattern.alpha[()], pattern.gamma[()] = point.alpha[()], point.gamma[()]
    params.global_scale[()] = point.global_scale[()]


@kernel
def store(
    sequence: Ints,
    sort: bool,
    scales: ScalePriors,
    pattern: Pattern,
    params: Parameters,
    point: Point,
) -> None:
    """Write the point in the user's order, with its columns sorted and its pivots positive."""
    k, m = pattern.indicators.shape
    _fill(point.indicators, 0)
    _fill(point.loadings, 0.0)
    for i in range(m):
        point.sigma2[sequence[i]] = params.sigma2[i]
    for j in range(k):
        key, rank = (pattern.size[j] < 2) * m + pattern.pivot[j], 0
        for other in range(k):
            other_key = (pattern.size[other] < 2) * m + pattern.pivot[other]
            rank += other_key < key or (other_key == key and other < j)
        if not sort:
            rank = j
        sign = -1.0 if pattern.size[j] > 1 and params.loadings[j, pattern.pivot[j]] < 0.0 else 1.0
        point.column_scale[rank] = params.column_scale[j]
        for i in range(pattern.pivot[j], m):
            if pattern.indicators[j, i]:
                point.loadings[sequence[i], rank] = sign * params.loadings[j, i]
                point.indicators[sequence[i], rank] = 1
        if scales.local_scale.family != FIXED:
            for i in range(m):
                point.local_scale[sequence[i], rank] = params.local_scale[j, i]
    point.alpha[()], point.gamma[()] = pattern.alpha[()], pattern.gamma[()]
    point.global_scale[()] = params.global_scale[()]
