"""Update one variable's whole row with the factors integrated out ("Marginal move").

Given all other variables, the factors are N(M_t, V), so y_i is a regression on M with variance
ψ = σ_i² + β_i'V β_i. Were the prior on (β_i, ψ) and not on (β_i, σ_i²), that regression would be
conjugate. We take a reversible step in that surrogate, and accept on the ratio of the priors.

Spurious columns carry a loading Ξ meanwhile, so the same flips give births and deaths. Unlike
those given the factors, they weigh a weak factor on all the evidence, however large T is.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from pymc_sbfa.kernels.core.factors import information
from pymc_sbfa.kernels.core.linalg import add_multiple, clear, dot, dots, invert
from pymc_sbfa.kernels.core.pattern import (
    is_locked,
    log_column_prior,
    next_loading,
    shuffle_nonzero,
    toggle,
)
from pymc_sbfa.kernels.core.random import accept, uniform
from pymc_sbfa.kernels.core.regression import Regressions, clear_all, flip, include, log_odds
from pymc_sbfa.kernels.core.slab import (
    Slab,
    gaussian_twin,
    log_birth_weight,
    slab_exponent,
    slab_variance,
    split_variance,
)
from pymc_sbfa.kernels.core.state import Data, Floats, Ints, Parameters, Pattern
from pymc_sbfa.kernels.core.tally import MARGINAL, record
from pymc_sbfa.kernels.moves.loadings import RowScratch, draw_row, new_row_scratch
from pymc_sbfa.kernels.runtime.jit import inline, kernel

MIN_NOISE_SHARE = 1e-3
"""The move neither enters nor leaves states with a smaller σ_i² / ψ, where rounding would tell."""


class MarginalScratch(NamedTuple):
    """The factors' conditional given the variables absorbed. The regressions' F'F holds M'M."""

    surrogate: Slab
    columns: Ints  # (k,): 0, 1, ...
    order: Ints  # (k,): in which a row's columns are visited
    flipped: Ints  # (k,)
    weighted: Floats  # β'Σ⁻¹Y' = V⁻¹M', (k, n)
    covariance: Floats  # V, (k, k)
    means: Floats  # M', (k, n), as the pass begins
    weighted_cross: Floats  # V⁻¹M'y_i, (k,)
    cross: Floats  # M'y_i, (k,)
    gain: Floats  # (k,): Kalman's
    overlap: Floats  # (k,): of the means with the variable's prediction errors
    old_row: Floats  # β_i, (k,)
    row: RowScratch


def new_marginal_scratch(slab: Slab, k: int, n: int) -> MarginalScratch:
    vectors = ("weighted_cross", "cross", "gain", "overlap", "old_row")
    return MarginalScratch(
        surrogate=gaussian_twin(slab),
        columns=np.arange(k, dtype=np.int64),
        order=np.zeros(k, np.int64),
        flipped=np.zeros(k, np.int64),
        weighted=np.zeros((k, n)),
        covariance=np.zeros((k, k)),
        means=np.zeros((k, n)),
        **{name: np.zeros(k) for name in vectors},
        row=new_row_scratch(k),
    )


@kernel
def _absorb_all(data: Data, params: Parameters, gram: Floats, own: MarginalScratch, n: int) -> None:
    """Condition the first n factors on all variables, as in (4.1)."""
    n_rows = data.values.shape[1]
    information(data, params, own.columns, n, own.covariance, own.weighted)
    invert(own.covariance, n)
    for a in range(n):
        clear(own.means[a])
        for b in range(n):
            add_multiple(own.means[a], own.covariance[a, b], own.weighted[b], n_rows)
        for b in range(a + 1):
            gram[a, b] = gram[b, a] = dot(own.means[a], own.means[b], n_rows)


@kernel
def _absorb(
    data: Data, params: Parameters, gram: Floats, own: MarginalScratch, n: int, i: int, noise: float
) -> None:
    """Condition the factors on variable ``i``, as in a Kalman filter. Negative noise undoes it."""
    gain, overlap = own.gain, own.overlap
    for j in range(n):
        gain[j], overlap[j] = 0.0, own.cross[j]
    for j in range(n):
        loading = params.loadings[j, i]
        if loading != 0.0:
            add_multiple(gain, loading, own.covariance[j], n)
            add_multiple(overlap, -loading, gram[j], n)
            add_multiple(own.weighted[j], loading / noise, data.values[i], data.lengths[i])
    # With e the errors of predicting y_i from M: their variance, e'y_i and e'e.
    variance, error_cross, explained = noise, data.squares[i], 0.0
    for j in range(n):
        variance += params.loadings[j, i] * gain[j]
        error_cross -= params.loadings[j, i] * own.cross[j]
        explained += params.loadings[j, i] * overlap[j]
    for j in range(n):
        gain[j] /= variance
        overlap[j] += 0.5 * (error_cross - explained) * gain[j]
        own.cross[j] += error_cross * gain[j]
    for a in range(n):
        gain_a, overlap_a, products, covariance = gain[a], overlap[a], gram[a], own.covariance[a]
        for b in range(n):
            products[b] += overlap_a * gain[b] + gain_a * overlap[b]
            covariance[b] -= variance * gain_a * gain[b]


@kernel
def _uncertainty(params: Parameters, covariance: Floats, n: int, i: int) -> float:
    """Return β_i'V β_i."""
    total = 0.0
    for a in range(n):
        if params.loadings[a, i] != 0.0:
            for b in range(n):
                total += params.loadings[a, i] * covariance[a, b] * params.loadings[b, i]
    return total


@inline
def _merge_variance(params: Parameters, j: int, i: int) -> None:
    params.sigma2[i] += params.loadings[j, i] ** 2
    params.loadings[j, i] = 0.0


@kernel
def _log_prior_odds(slab: Slab, pattern: Pattern, params: Parameters, j: int, i: int) -> float:
    """Return the log prior odds of δ_ij = 1, or NaN if a flip would leave the prior's support."""
    loads, pivot = pattern.indicators[j, i], pattern.pivot[j]
    size = pattern.size[j] - loads
    if is_locked(pattern, j, i):
        return math.nan
    if i == pivot:
        pivot = next_loading(pattern, j, i)
        if pattern.taken[pivot]:
            return math.nan
    elif i < pivot and pattern.taken[i]:
        return math.nan
    odds = log_column_prior(pattern, j, min(i, pivot), size + 1)
    odds -= log_column_prior(pattern, j, pivot, size)
    if math.isinf(odds):  # The column is as large or as small as it may be.
        return math.nan
    if size == 1:
        odds += log_birth_weight(slab, pattern, params, j, pivot)
    return odds


@kernel
def _log_correction(slab: Slab, params: Parameters, fit: Regressions, i: int, psi: float) -> float:
    """Return the log of the true prior of a row over the surrogate's."""
    sigma2, squares = params.sigma2[i], 0.0
    if not sigma2 > MIN_NOISE_SHARE * psi:
        return math.nan
    for a in range(fit.n_members[i]):
        j = fit.members[i, a]
        squares += params.loadings[j, i] ** 2 / fit.variance[j, i]
    power, scale = slab.noise_shape[i] + 1.0 + 0.5 * fit.n_members[i], slab.noise_scale[i]
    true_scale = scale + slab_exponent(slab, squares)
    return power * math.log(psi / sigma2) - true_scale / sigma2 + (scale + 0.5 * squares) / psi


@kernel
def _update_row(
    rng: Generator,
    data: Data,
    slab: Slab,
    pattern: Pattern,
    params: Parameters,
    fit: Regressions,
    own: MarginalScratch,
    n: int,
    i: int,
    skip: int,
) -> bool:
    """Update row ``i``, which the factors are not conditioned on, in all columns but ``skip``."""
    for j in range(n):
        fit.cross[j, i], fit.variance[j, i] = own.cross[j], slab_variance(params, j, i)
        own.old_row[j] = params.loadings[j, i]
        if pattern.indicators[j, i] and j != skip:
            include(fit, j, i)
    old_sigma2 = params.sigma2[i]
    psi = old_sigma2 + _uncertainty(params, own.covariance, n, i)
    log_ratio = -_log_correction(slab, params, fit, i, psi)
    n_flips, backwards = 0, uniform(rng) < 0.5  # Either direction, for a reversible scan.
    for a in range(n):
        j = own.order[n - 1 - a if backwards else a]
        params.loadings[j, i] = 0.0
        odds = math.nan if j == skip else _log_prior_odds(slab, pattern, params, j, i)
        if math.isnan(odds):
            continue
        odds += log_odds(data, own.surrogate, fit, j, i)
        if accept(rng, -odds if pattern.indicators[j, i] else odds):
            flip(pattern, fit, j, i)
            own.flipped[n_flips] = j
            n_flips += 1
    draw_row(rng, data, own.surrogate, params, fit, own.row, i)
    psi = params.sigma2[i]
    params.sigma2[i] = psi - _uncertainty(params, own.covariance, n, i)
    if accept(rng, log_ratio + _log_correction(slab, params, fit, i, psi)):
        return True
    params.sigma2[i] = old_sigma2
    for j in range(n):
        params.loadings[j, i] = own.old_row[j]
    for a in range(n_flips):
        toggle(pattern, own.flipped[a], i)
    return False


@kernel
def update_rows(
    rng: Generator,
    data: Data,
    slab: Slab,
    pattern: Pattern,
    params: Parameters,
    fit: Regressions,
    own: MarginalScratch,
    tally: Ints,
) -> None:
    """Update the indicators, loadings and variance of each variable in turn ("Marginal move")."""
    m, n = len(data.values), shuffle_nonzero(rng, pattern, own.order)
    for j in range(n):
        if pattern.size[j] == 1:
            split_variance(rng, params, j, pattern.pivot[j])
    _absorb_all(data, params, fit.gram, own, n)
    clear_all(data, fit)
    for i in range(m):
        # Given all variables, 1 - β'Vβ / σ² is the noise share, so a row can be spared unseen.
        noise, spurious = params.sigma2[i], n  # The row's own spurious column, if below n.
        share = 1.0 - _uncertainty(params, own.covariance, n, i) / noise
        dots(own.weighted, own.columns, n, data.values[i], data.lengths[i], own.weighted_cross)
        for j in range(n):
            if pattern.pivot[j] == i and pattern.size[j] == 1:
                spurious, share = j, share * (1.0 + params.loadings[j, i] ** 2 / noise)
        if not share > MIN_NOISE_SHARE:
            continue
        dots(own.covariance, own.columns, n, own.weighted_cross, n, own.cross)
        _absorb(data, params, fit.gram, own, n, i, -noise)
        if spurious < n:
            _merge_variance(params, spurious, i)
        accepted = _update_row(rng, data, slab, pattern, params, fit, own, n, i, spurious)
        record(tally[MARGINAL], accepted)
        if spurious < n:
            split_variance(rng, params, spurious, i)
        _absorb(data, params, fit.gram, own, n, i, params.sigma2[i])
    for j in range(n):
        if pattern.size[j] == 1:
            _merge_variance(params, j, pattern.pivot[j])
