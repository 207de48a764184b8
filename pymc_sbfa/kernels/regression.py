"""Each variable's conjugate regression on its factors, with β_i and σ_i² integrated out."""

import math

from numpy.random import Generator

from pymc_sbfa.kernels.jit import inline, kernel
from pymc_sbfa.kernels.linalg import cholesky, dot
from pymc_sbfa.kernels.pattern import toggle
from pymc_sbfa.kernels.random import gamma, normal
from pymc_sbfa.kernels.state import Data, Floats, Pattern, Prior, Regressions


@inline
def ridge(fit: Regressions, j: int, i: int) -> float:
    """Return a loading's prior precision. The floor keeps a flat prior's system regular."""
    return max(1.0 / fit.variance[j, i], 1e-12)


@inline
def clear(fit: Regressions, data: Data, i: int) -> None:
    """Start variable ``i`` again with no regressors."""
    fit.n_members[i] = 0
    fit.residual[i] = dot(data.values[i], data.values[i], data.values.shape[1])


@inline
def partial_out(fit: Regressions, j: int, i: int) -> tuple[float, float]:
    """Return f_j'f_j and f_j'y_i net of the row's regressors, of which ``j`` is not one.

    The coefficients of f_j on those regressors are left in ``fit.gain``.
    """
    square, cross = fit.gram[j, j], fit.cross[j, i]
    for a in range(fit.n_members[i]):
        gain = 0.0
        for b in range(fit.n_members[i]):
            gain += fit.inverse[a, b, i] * fit.gram[j, fit.members[b, i]]
        fit.gain[a] = gain
        overlap = fit.gram[j, fit.members[a, i]]
        square -= overlap * gain
        cross -= overlap * fit.coefficients[a, i]
    return max(square, 0.0), cross


@inline
def position(fit: Regressions, j: int, i: int) -> int:
    """Return where column ``j`` stands among the row's regressors, or -1."""
    for a in range(fit.n_members[i]):
        if fit.members[a, i] == j:
            return a
    return -1


@inline
def include(fit: Regressions, j: int, i: int) -> None:
    square, cross = partial_out(fit, j, i)
    q, variance = fit.n_members[i], 1.0 / (square + ridge(fit, j, i))
    for a in range(q):
        weight = fit.gain[a] * variance
        for b in range(q):
            fit.inverse[a, b, i] += weight * fit.gain[b]
        fit.inverse[a, q, i] = fit.inverse[q, a, i] = -weight
        fit.coefficients[a, i] -= weight * cross
    fit.inverse[q, q, i] = variance
    fit.coefficients[q, i] = variance * cross
    fit.residual[i] = max(fit.residual[i] - variance * cross * cross, 0.0)
    fit.members[q, i] = j
    fit.n_members[i] = q + 1


@inline
def exclude(fit: Regressions, p: int, i: int) -> None:
    """Drop the regressor at position ``p``; the last one takes its place."""
    last = fit.n_members[i] - 1
    precision, coefficient = 1.0 / fit.inverse[p, p, i], fit.coefficients[p, i]
    fit.residual[i] += abs(precision) * coefficient * coefficient
    for a in range(last + 1):
        fit.gain[a] = fit.inverse[p, a, i]
    for a in range(last):
        old_a = last if a == p else a
        weight = fit.gain[old_a] * precision
        fit.coefficients[a, i] = fit.coefficients[old_a, i] - weight * coefficient
        for b in range(last):
            old_b = last if b == p else b
            fit.inverse[a, b, i] = fit.inverse[old_a, old_b, i] - weight * fit.gain[old_b]
    fit.members[p, i] = fit.members[last, i]
    fit.n_members[i] = last


@kernel
def toggle_regressor(fit: Regressions, j: int, i: int) -> None:
    p = position(fit, j, i)
    if p < 0:
        include(fit, j, i)
    else:
        exclude(fit, p, i)


@inline
def flip(pattern: Pattern, fit: Regressions, j: int, i: int) -> None:
    """Flip an indicator in both the pattern and the regression."""
    toggle(pattern, j, i)
    toggle_regressor(fit, j, i)


@kernel
def fit_all(data: Data, pattern: Pattern, fit: Regressions) -> None:
    """Regress every variable on the active factors that it loads on."""
    m = len(pattern.taken)
    for i in range(m):
        clear(fit, data, i)
    for j in range(len(pattern.size)):
        if pattern.size[j] > 1:
            for i in range(pattern.pivot[j], m):
                if pattern.indicators[j, i]:
                    include(fit, j, i)


@inline
def noise_posterior(
    data: Data, prior: Prior, i: int, count: int, residual: float
) -> tuple[float, float]:
    """Return c_T and C_iT of σ_i². A row without loadings spends no fraction on a prior."""
    share = 0.5 * (1.0 - prior.fraction) if count else 0.5
    shape = prior.noise_shape[i] + share * data.n_observations
    return shape, prior.noise_scale[i] + share * residual


@inline
def log_bayes_factor(
    data: Data,
    prior: Prior,
    i: int,
    counts: tuple[int, int],
    residuals: tuple[float, float],
    occam: float,
) -> float:
    """Return the log marginal likelihood ratio of a larger regression to one nested in it.

    ``counts`` and ``residuals`` are those of the smaller and the larger one. ``occam`` is the
    determinant of the added loadings' posterior precision over that of their prior precision.
    """
    old_shape, old_scale = noise_posterior(data, prior, i, counts[0], residuals[0])
    shape, scale = noise_posterior(data, prior, i, counts[1], max(residuals[1], 0.0))
    log_ratio = shape * math.log(old_scale / scale)
    if prior.fraction == 0.0:
        return log_ratio - 0.5 * math.log(occam)
    if counts[0] == 0:
        log_ratio += math.lgamma(shape) - math.lgamma(old_shape)
        log_ratio += (old_shape - shape) * math.log(2.0 * math.pi * old_scale)
    return log_ratio + 0.5 * (counts[1] - counts[0]) * math.log(prior.fraction)


@inline
def log_odds(data: Data, prior: Prior, fit: Regressions, j: int, i: int) -> float:
    """Return O_ij, the log likelihood ratio of δ_ij = 1 to δ_ij = 0."""
    p, q, residual = position(fit, j, i), fit.n_members[i], fit.residual[i]
    if p < 0:
        square, cross = partial_out(fit, j, i)
        precision = square + ridge(fit, j, i)
        residuals = (residual, residual - cross * cross / precision)
    else:
        q -= 1
        precision = max(1.0 / fit.inverse[p, p, i], ridge(fit, j, i))
        residuals = (residual + precision * fit.coefficients[p, i] ** 2, residual)
    occam = precision * fit.variance[j, i]
    return log_bayes_factor(data, prior, i, (q, q + 1), residuals, occam)


@kernel
def draw_row(
    rng: Generator, data: Data, prior: Prior, fit: Regressions, i: int, loadings: Floats
) -> float:
    """Draw a row's loadings into ``loadings``, at their columns, and return its variance."""
    q = fit.n_members[i]
    shape, scale = noise_posterior(data, prior, i, q, fit.residual[i])
    sigma2 = scale / gamma(rng, shape)
    for a in range(q):
        fit.gain[a] = math.sqrt(sigma2) * normal(rng)
        for b in range(a + 1):
            fit.root[a, b] = fit.inverse[a, b, i]
    cholesky(fit.root, q, 0.0)
    for a in range(q):
        loading = fit.coefficients[a, i]
        for b in range(a + 1):
            loading += fit.root[a, b] * fit.gain[b]
        loadings[fit.members[a, i]] = loading
    return sigma2
