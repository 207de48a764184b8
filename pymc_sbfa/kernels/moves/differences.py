"""Gibbs updates of which estimates differ between groups, with the differences integrated out."""

import math

from pymc_sbfa.kernels.core.state import Flags, Floats
from pymc_sbfa.kernels.runtime.jit import entry


@entry
def flip_differences(
    differs: Flags, precision: Floats, pull: Floats, thresholds: Floats, added: float
) -> None:
    """Set each indicator to whether its log Bayes factor passes its threshold, all in place.

    A one adds to the variance of its estimate. `precision` is the inverse covariance of each
    group's residuals, and `pull` is that times the residuals. Both follow the flips.
    """
    n_groups, n = differs.shape
    for g in range(n_groups):
        for j in range(n):
            sign = 1 - 2 * differs[g, j]
            growth = 1.0 + sign * added * precision[g, j, j]
            weight = sign * added / growth
            log_ratio = 0.5 * (weight * pull[g, j] ** 2 - math.log(growth))
            if (sign * log_ratio > thresholds[g, j]) != differs[g, j]:
                differs[g, j] += sign
                column, own = precision[g, j].copy(), pull[g, j]
                for a in range(n):
                    pull[g, a] -= weight * own * column[a]
                    for b in range(n):
                        precision[g, a, b] -= weight * column[a] * column[b]
