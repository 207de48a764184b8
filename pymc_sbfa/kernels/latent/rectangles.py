"""The probability that a row of N(0, ββ' + Σ) lies in a rectangle (docs/likelihoods.md, "LOO").

Given the factors the cells are independent, so this is an integral over r dimensions. Expectation
propagation (Minka 2001) finds a normal close to the integrand, and quasi-Monte Carlo corrects it.
"""

import math
from typing import NamedTuple

import numpy as np

from pymc_sbfa.kernels.core.linalg import add_multiple, cholesky, dot
from pymc_sbfa.kernels.core.state import Floats
from pymc_sbfa.kernels.runtime.jit import entry, inline, kernel

PASSES = 2
"""Of expectation propagation over a row. A third changes the result by less than its error."""
REACH = 24.0
STEPS = 128.0
"""Φ is interpolated in a table from -REACH to REACH, with so many entries for each unit. That is
ten times as fast as erfc, and has a relative error below 0.0005 within eight units."""
TINY = 1e-130
"""About Φ(-REACH): the least probability of a cell. Its square is still a float."""


class Rule(NamedTuple):
    """∫ g(x) dx / (2π)^(r/2) ≈ Σ_s exp(log_weights_s) g(nodes_s), for g near a standard normal."""

    nodes: Floats  # (r, n)
    log_weights: Floats  # (n,)


class Approximation(NamedTuple):
    """The approximation to one row's factors, and each cell's share in it."""

    mean: Floats  # (r,)
    covariance: Floats  # (r, r)
    site_precision: Floats  # (m,), of β_i'f
    site_shift: Floats  # (m,): that precision times a mean
    gain: Floats  # (r,), scratch


@inline
def _cdf(table: Floats, x: float) -> float:
    position = (min(max(x, -REACH), REACH) + REACH) * STEPS
    index = np.uint64(position)
    return table[index] + (position - index) * (table[index + np.uint64(1)] - table[index])


@kernel
def _truncated_moments(low: float, high: float) -> tuple[float, float]:
    """Return the mean and the variance of a standard normal between two bounds."""
    sign = 1.0
    if low + high > 0.0:  # Φ is precise in its lower tail only.
        sign, low, high = -1.0, -high, -low
    if high - low < 1e-3:
        return sign * high, 0.0
    if high < -REACH:
        return sign * high, 0.0
    mass, at_high = math.erfc(-high / math.sqrt(2.0)), math.exp(-0.5 * high * high)
    first, second = -at_high, -high * at_high
    if low > -np.inf:
        at_low = math.exp(-0.5 * low * low)
        mass -= math.erfc(-low / math.sqrt(2.0))
        first, second = first + at_low, second + low * at_low
    weight = math.sqrt(2.0 / math.pi) / mass
    return sign * first * weight, min(max(1.0 + second * weight - (first * weight) ** 2, 0.0), 1.0)


@kernel
def _propagate(
    lower: Floats, upper: Floats, loadings: Floats, sigma2: Floats, fit: Approximation
) -> None:
    """Match the moments of the factors to each cell in turn, given the other cells' sites."""
    m, r = loadings.shape
    fit.mean[:] = 0.0
    fit.covariance[:] = 0.0
    fit.site_precision[:] = 0.0
    fit.site_shift[:] = 0.0
    for a in range(r):
        fit.covariance[a, a] = 1.0
    for sweep in range(PASSES):
        for i in range(m):
            if (lower[i] == -np.inf and upper[i] == np.inf) or (sweep and lower[i] == upper[i]):
                continue
            fit.gain[:] = 0.0
            for a in range(r):
                if loadings[i, a] != 0.0:
                    add_multiple(fit.gain, loadings[i, a], fit.covariance[a], r)
            mean, variance = dot(loadings[i], fit.mean, r), dot(loadings[i], fit.gain, r)
            # The cavity: β_i'f without this cell's site.
            left = 1.0 - variance * fit.site_precision[i]
            cavity_mean, cavity = (mean - variance * fit.site_shift[i]) / left, variance / left
            spread = math.sqrt(cavity + sigma2[i])
            error, kept = _truncated_moments(
                (lower[i] - cavity_mean) / spread, (upper[i] - cavity_mean) / spread
            )
            divisor = sigma2[i] + cavity * kept
            precision = (1.0 - kept) / divisor
            shift = precision * cavity_mean + error * spread / divisor
            more_precision = precision - fit.site_precision[i]
            more_shift = shift - fit.site_shift[i]
            fit.site_precision[i], fit.site_shift[i] = precision, shift
            damping = 1.0 / (1.0 + more_precision * variance)
            add_multiple(fit.mean, (more_shift - more_precision * mean) * damping, fit.gain, r)
            for a in range(r):
                weight = -more_precision * damping * fit.gain[a]
                for b in range(r):
                    fit.covariance[a, b] += weight * fit.gain[b]


@kernel
def _weigh_interval(
    table: Floats, low: float, high: float, common: Floats, spread: float, weights: Floats
) -> None:
    """Multiply each node's weight by the probability of one cell."""
    inverse = 1.0 / spread
    if low + high > 2.0 * common[0]:  # Φ is precise in its lower tail only.
        inverse, low, high = -inverse, high, low
    if abs(low) == np.inf:
        for s in range(len(weights)):
            weights[s] *= _cdf(table, (high - common[s]) * inverse)
    else:
        for s in range(len(weights)):
            above = _cdf(table, (high - common[s]) * inverse)
            weights[s] *= max(above - _cdf(table, (low - common[s]) * inverse), TINY)


@entry
def rectangle_logp(
    lower: Floats, upper: Floats, loadings: Floats, sigma2: Floats, rule: Rule, table: Floats
) -> Floats:
    """Return each row's log probability, with a density for each cell whose bounds are equal.

    The bounds are (T, m), and the loadings (m, r). `table` holds Φ on the grid that REACH and
    STEPS describe, with one entry to spare.
    """
    (m, r), n = loadings.shape, len(rule.log_weights)
    fit = Approximation(np.zeros(r), np.zeros((r, r)), np.zeros(m), np.zeros(m), np.zeros(r))
    factors, common, logp = np.zeros((r, n)), np.zeros(n), np.zeros(len(lower))
    weights, logs = np.zeros(n), np.zeros(n)
    for t in range(len(lower)):
        _propagate(lower[t], upper[t], loadings, sigma2, fit)
        root, total = fit.covariance, 0.0
        cholesky(root, r, 1e-300)
        for s in range(n):
            weights[s], logs[s] = 1.0, rule.log_weights[s]
        for a in range(r):
            factors[a] = fit.mean[a]
            for b in range(a + 1):
                add_multiple(factors[a], root[a, b], rule.nodes[b], n)
            total += math.log(root[a, a])
            for s in range(n):
                logs[s] -= 0.5 * factors[a, s] ** 2
        for i in range(m):
            low, high = lower[t, i], upper[t, i]
            if low == -np.inf and high == np.inf:
                continue
            common[:] = 0.0
            for a in range(r):
                if loadings[i, a] != 0.0:
                    add_multiple(common, loadings[i, a], factors[a], n)
            if low == high:
                total -= 0.5 * math.log(2.0 * math.pi * sigma2[i])
                weight = 0.5 / sigma2[i]
                for s in range(n):
                    logs[s] -= weight * (low - common[s]) ** 2
                continue
            _weigh_interval(table, low, high, common, math.sqrt(sigma2[i]), weights)
            if weights[0] < TINY:  # Move the products to the logs before they underflow.
                for s in range(n):
                    logs[s], weights[s] = logs[s] + math.log(weights[s]), 1.0
        top, mean = -np.inf, 0.0
        for s in range(n):
            logs[s] += math.log(weights[s])
            top = max(top, logs[s])
        for s in range(n):
            mean += math.exp(logs[s] - top)
        logp[t] = total + top + math.log(mean)
    return logp
