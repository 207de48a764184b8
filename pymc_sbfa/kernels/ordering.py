"""Between PyMC's ordered point and the kernels' unordered state.

The prior is exchangeable in the columns and symmetric in their signs, and so is every move.
Sorting the columns and fixing their signs therefore leaves the posterior as it is.
"""

from pymc_sbfa.kernels.jit import kernel
from pymc_sbfa.kernels.pattern import toggle
from pymc_sbfa.kernels.state import Parameters, Pattern, Point


@kernel
def load(point: Point, pattern: Pattern, params: Parameters) -> None:
    m, k = point.indicators.shape
    pattern.indicators[:] = pattern.taken[:] = pattern.size[:] = 0
    pattern.pivot[:] = m
    for i in range(m):
        params.sigma2[i] = point.sigma2[i]
    for j in range(k):
        params.column_scale[j] = point.column_scale[j]
        for i in range(m):
            params.loadings[j, i] = point.loadings[i, j]
            params.local_scale[j, i] = point.local_scale[i, j]
            if point.indicators[i, j]:
                toggle(pattern, j, i)
    for index in range(len(point.scalars)):
        params.scalars[index] = point.scalars[index]


@kernel
def store(pattern: Pattern, params: Parameters, point: Point) -> None:
    m, k = point.indicators.shape
    for i in range(m):
        point.sigma2[i] = params.sigma2[i]
    for j in range(k):
        key, rank = (pattern.size[j] < 2) * m + pattern.pivot[j], 0
        for other in range(k):
            other_key = (pattern.size[other] < 2) * m + pattern.pivot[other]
            rank += other_key < key or (other_key == key and other < j)
        negative = pattern.size[j] > 1 and params.loadings[j, pattern.pivot[j]] < 0.0
        point.column_scale[rank] = params.column_scale[j]
        for i in range(m):
            loading = params.loadings[j, i]
            point.loadings[i, rank] = 0.0 - loading if negative else loading  # Never -0.0.
            point.indicators[i, rank] = pattern.indicators[j, i]
            point.local_scale[i, rank] = params.local_scale[j, i]
    for index in range(len(point.scalars)):
        point.scalars[index] = params.scalars[index]
