"""Each group's loadings and intercepts, with the covariance of their errors.

Every group gets the pooled pattern, with factor correlations, pairs and residual variances of its
own. Laplace's method integrates those out, and leaves a likelihood that is normal.
"""

from typing import NamedTuple

import numpy as np

from pymc_sbfa.covariance import LowRank
from pymc_sbfa.groups.moments import Moments
from pymc_sbfa.numerics import MAX_ITERATIONS
from pymc_sbfa.pilot.roots import Floats


class Estimates(NamedTuple):
    """Each array leads with the groups."""

    values: Floats
    """These are the pattern's loadings and then the intercepts, given the last two fields."""
    covariance: Floats
    means: Floats
    sds: Floats
    """The factors would have these means and standard deviations if no item differed."""


def estimate(moments: Moments, pooled: LowRank, pattern: np.ndarray, reference: int) -> Estimates:
    """Fit each group, and take out its factors' scales and their means beside the reference's.

    The columns of `pooled` are the factors of the `pattern`, and then the pairs and clusters.
    """
    fits = [_fit_group(moments, g, pooled, pattern) for g in range(len(moments.size))]
    values, covariance = map(np.array, zip(*fits, strict=True))
    (variables, factors), (m, q) = pattern.nonzero(), pattern.shape
    n, start = len(factors), pooled.loadings[:, :q]
    weights = 1.0 / covariance.diagonal(axis1=1, axis2=2)
    pulls = (weights[:, :n] * start[pattern])[:, None] * (factors == np.arange(q)[:, None])
    sds = np.clip(np.vecdot(pulls, values[:, None, :n]) / (pulls @ start[pattern]), 0.1, None)
    weighted = start.T / (1.0 / weights[:, None, n:] + 1.0 / weights[reference, n:])
    weighted /= pooled.sigma2
    gaps = (values[:, n:] - values[reference, n:])[..., None]
    means = (np.linalg.pinv(weighted @ start, 1e-4) @ weighted @ gaps)[..., 0]
    linear = np.tile(np.eye(n + m), (len(values), 1, 1))
    linear[:, range(n), range(n)] = 1.0 / sds[:, factors]
    linear[:, n + variables, range(n)] = -(means / sds)[:, factors]
    values = np.vecdot(linear, values[:, None])
    values[:, n:] -= means @ (start * ~pattern).T
    return Estimates(values, linear @ covariance @ linear.mT, means, sds)


def _fit_group(
    moments: Moments, g: int, pooled: LowRank, pattern: np.ndarray
) -> tuple[Floats, Floats]:
    """Return a group's loadings and means, and their covariance, by Fisher scoring.

    The parameters are the loadings, Φ, and the logs of the pairs' and clusters' sizes, of the
    residual variances, and of the errors of scale. Each changes Ω by uv' + vu' for two vectors.
    """
    (variables, factors), (m, q), size = pattern.nonzero(), pattern.shape, moments.size[g]
    (first, second), others, identity = np.tril_indices(q, -1), pooled.loadings[:, q:], np.eye(m)
    phi, error, noise = np.array(pooled.correlation), moments.scale_error[g], moments.noise[g]
    # A binary item has no scale, so the groups are taken to share its residual variance.
    freedom = np.where(((moments.scale_error > 0.99) | ~moments.seen).all(axis=0), 0.1, 1.0)
    priors: list[tuple[Floats, float | Floats]] = [
        (pooled.loadings[:, :q][pattern], 0.5),
        (phi[first, second], 0.5),
        (np.zeros(others.shape[1]), 0.5),
        (np.log(pooled.sigma2), freedom),
        (np.zeros(m), error.clip(1e-4)),
    ]
    centre = np.concatenate([x for x, _ in priors])
    prior = np.concatenate([sd**-2.0 + 0.0 * x for x, sd in priors])
    n, ends, theta = len(factors), np.cumsum([len(x) for x, _ in priors]), centre.copy()
    sample, loadings = moments.covariance[g] + np.diag(noise), pooled.loadings[:, :q].copy()
    for step in range(MAX_ITERATIONS):
        loadings[pattern], phi[first, second], *logs = np.split(theta, ends[:-1])
        phi[second, first], (sizes, sigma2, stretch) = phi[first, second], map(np.exp, logs)
        a, c = stretch[:, None] * loadings, stretch[:, None] * others * sizes
        implied = a @ phi @ a.T + c @ c.T + np.diag(stretch**2 * sigma2)
        u = np.hstack([(identity * stretch)[:, variables], a[:, first], c, identity, identity])
        v = [(a @ phi)[:, factors], a[:, second], c, identity * stretch**2 * sigma2 / 2, implied]
        precision = np.linalg.inv(implied + np.diag(noise))
        left, right = precision @ u, precision @ np.hstack(v)
        cross = left.T @ np.hstack(v)
        information = size * ((left.T @ u) * (right.T @ np.hstack(v)) + cross * cross.T)
        score = size * ((left * (sample @ right)).sum(axis=0) - cross.diagonal())
        score -= prior * (theta - centre)
        change = np.linalg.solve(information + np.diag(prior), score)
        if abs(change).max() < 1e-4:
            break
        # Short steps keep Ω positive definite, and ever shorter ones end any swinging.
        theta += change * min(0.9 ** (step // 10), 0.2 / abs(change).max())

    # The loadings' prior only steadied the search. Take it out again, as the second stage has one.
    score[:n] += (prior * (theta - centre))[:n]
    prior[:n] *= 1e-4
    covariance = np.linalg.inv(information + np.diag(prior))
    theta += covariance @ score
    offsets = (moments.mean[g] - moments.pivot[g]) / stretch
    slopes = np.zeros((n + m, len(theta)))
    slopes[:n, :n], slopes[n:, -m:] = np.eye(n), -np.diag(offsets)
    covariance = slopes @ covariance @ slopes.T
    covariance[n:, n:] += (implied + np.diag(noise)) / np.outer(stretch, stretch) / size
    means = moments.pivot[g] + offsets * (1.0 + np.log(stretch) - theta[-m:])
    return np.concatenate([theta[:n], means]), covariance
