"""Each group's means and covariances, and how much less they say than complete normal rows.

A variable with holes or a few levels is worth as much as a complete normal one with some noise
added. So the second stage sees every kind of data as moments with such noise on the diagonal.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from pymc_sbfa.likelihoods.base import Observations
from pymc_sbfa.likelihoods.copula import NormalScores
from pymc_sbfa.likelihoods.polychoric import GRID
from pymc_sbfa.numerics import ROUNDING
from pymc_sbfa.pilot.factors import Pilot
from pymc_sbfa.pilot.roots import Floats, matrix_root


class Moments(NamedTuple):
    """The arrays lead with (group, variable), in standard deviations within the groups."""

    size: Floats
    seen: np.ndarray
    """Where a group did not see a variable, the pooled moments stand in, with a vast noise."""
    mean: Floats
    covariance: Floats
    noise: Floats
    scale_error: Floats
    """Thresholds give an ordinal variable's spread only roughly. This is the error of its log."""
    pivot: Floats
    """That error stretches the variable around this point."""
    pooled: Floats
    """These are the correlations within the groups, with axes (variable, variable)."""


def read_moments(groups: Sequence[Observations], seen: np.ndarray) -> Moments:
    """Estimate the moments of groups, each of which holds the variables that it has `seen`."""
    size, (n_groups, m) = np.array([group.counts.size for group in groups]), seen.shape
    mean, pivot, scale_error, counts = np.zeros((4, n_groups, m))
    spread, reliability = np.ones((2, n_groups, m))
    correlations = np.zeros((n_groups, m, m))
    for g, (group, own) in enumerate(zip(groups, seen, strict=True)):
        mean[g, own], spread[g, own] = group.inputs["mu"], group.inputs["scale"]
        counts[g, own] = group.counts.weights @ ~np.isnan(group.data)
        correlations[g][np.ix_(own, own)] = group.saturated.correlations
    if latent := [group.margins for group in groups if isinstance(group, NormalScores)]:
        for i, own in enumerate(seen.T):
            tables = [
                (latent[g].levels[j], latent[g].cumulative[j])
                for g, j in zip(np.flatnonzero(own), seen[own, :i].sum(axis=1), strict=True)
            ]
            found = _place_on_thresholds(_common_shares(tables), counts[own, i])
            mean[own, i], spread[own, i], pivot[own, i], scale_error[own, i] = found[:4]
            reliability[own, i] = found[4]

    weights = size[:, None] * seen / (size @ seen)
    centre, unit = (weights * mean).sum(axis=0), np.sqrt((weights * spread**2).sum(axis=0))
    mean, pivot, spread = seen * (mean - centre) / unit, (pivot - centre) / unit, spread / unit
    spread, together = np.where(seen, spread, 1.0), seen[:, None] & seen[..., None]
    pooled = np.einsum("g,gij->ij", size, correlations) / (size * together.T).sum(axis=-1).clip(1)
    pilot = Pilot(matrix_root(pooled), size.sum())
    covariance = np.where(together, correlations, pooled) * spread[:, None] * spread[..., None]
    # A hole loses what its row's other cells do not tell.
    unique, share = pilot.unexplained * spread**2, (counts / size[:, None]).clip(1e-6)
    noise = (unique + spread**2 * (1.0 / reliability - 1.0)) / share - unique
    return Moments(size, seen, mean, covariance, noise, scale_error, pivot, pilot.correlations)


def _common_shares(tables: list[tuple[Floats, Floats]]) -> Floats:
    """Return each group's shares of the answers that any group gave. Many levels are merged."""
    values = np.unique(np.concatenate([levels for levels, _ in tables]))[:-1]
    below = np.array([np.r_[0.0, own][x.searchsorted(values, "right")] for x, own in tables])
    if len(values) > len(GRID):
        below = below[:, np.unique(abs(ndtri(below.mean(axis=0)) - GRID[:, None]).argmin(axis=1))]
    return np.diff(below, prepend=0.0, append=1.0)


def _place_on_thresholds(shares: Floats, counts: Floats) -> tuple[Floats, ...]:
    """Fit thresholds that all groups share, and each group's latent mean and standard deviation.

    A group's normal quantiles z lie on a line through the thresholds t. The lines and t are fitted
    in turn, by generalised least squares. Also return the fields `pivot` and `scale_error`, and
    the share of a normal variable's information on the mean that the levels keep.
    """
    shares = shares + 0.5 / shares.shape[1] / counts[:, None]  # So that no quantile is infinite.
    shares /= shares.sum(axis=1, keepdims=True)
    z = ndtri(shares.cumsum(axis=1)[:, :-1])
    steps = np.diff(np.eye(z.shape[1]), axis=0, prepend=0.0, append=0.0)
    slopes = steps * np.exp(-0.5 * z**2)[:, None] / np.sqrt(2.0 * np.pi)
    precision = counts[:, None, None] * slopes.mT @ (slopes / shares[..., None])
    pulls, t = precision.sum(axis=1), np.average(z, axis=0, weights=counts)
    total = pulls.sum(axis=1)
    for _ in range(20):
        pivot, level = pulls @ t / total, np.vecdot(pulls, z) / total
        lever = np.vecdot(precision, (t - pivot[:, None])[:, None])
        information = lever @ t + ROUNDING  # One threshold has none on the slope, which is then 1.
        slope = (np.vecdot(lever, z) + 1.0) / (information + 1.0)
        targets = np.vecdot(precision, (z - (level - slope * pivot)[:, None])[:, None])
        t = np.linalg.solve(np.einsum("g,gij->ij", slope**2, precision), slope @ targets)
    error = 1.0 / np.sqrt(1.0 + abs(information) * slope**2)
    return pivot - level / slope, 1.0 / slope, pivot, error, total / counts
