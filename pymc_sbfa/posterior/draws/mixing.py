"""R-hat and the effective sample size of thousands of quantities at once.

They are ArviZ's rank-normalised split R-hat and its effective sample size of the mean (Vehtari,
Gelman, Simpson, Carpenter and Bürkner 2021), which ArviZ computes one quantity at a time.
"""

import numpy as np
from scipy.special import ndtri

from pymc_sbfa.numerics import ROUNDING, autocovariance, geyer_terms
from pymc_sbfa.posterior.draws.arrays import WORKING_COPIES, chunks


def diagnose(values: np.ndarray) -> np.ndarray:
    """Return a row of R-hat and ESS for each quantity, from axes (chain, draw, quantity)."""
    n_chains, n_draws, n_quantities = values.shape
    table, half = np.full((n_quantities, 2), np.nan), n_draws // 2
    if half < 2:  # A variance needs two draws.
        return table
    for part in chunks(n_quantities, WORKING_COPIES * n_chains * n_draws, "Checking convergence"):
        series = np.moveaxis(values[..., part], -1, 0)
        halves = np.concatenate([series[..., :half], series[..., -half:]], axis=1, dtype=float)
        # A constant may differ by rounding, as the total variance does under the copula.
        varies = np.flatnonzero(np.ptp(halves, axis=(1, 2)) > 1e-12 * abs(halves[:, 0, 0]))
        if not len(varies):
            continue
        halves = np.ascontiguousarray(halves[varies])
        table[part][varies, 1] = _effective_size(halves)
        if n_chains > 1:
            folded = np.abs(halves - np.median(halves, axis=(1, 2), keepdims=True))
            # The folded half is NaN when two values are equally far from the median.
            table[part][varies, 0] = np.fmax(_rank_r_hat(halves), _rank_r_hat(folded))
    return table


def _rank_r_hat(values: np.ndarray) -> np.ndarray:
    scores, n = _normal_scores(values.reshape(len(values), -1)), values.shape[-1]
    scores = scores.reshape(values.shape)
    between, within = scores.mean(axis=2).var(axis=1, ddof=1), scores.var(axis=2, ddof=1)
    # Chains that are stuck at different values have no variance within them: R-hat is infinite.
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.sqrt(between / (within * (within > ROUNDING)).mean(axis=1) + (n - 1) / n)


def _normal_scores(rows: np.ndarray) -> np.ndarray:
    """Replace each row by the normal quantiles of its ranks, with the mean rank for ties."""
    n, order = rows.shape[1], rows.argsort(axis=1)
    ranked = np.take_along_axis(rows, order, axis=1)
    is_new = np.ones(rows.shape, bool)
    is_new[:, 1:] = ranked[:, 1:] != ranked[:, :-1]
    starts = np.flatnonzero(is_new)
    lengths = np.diff(starts, append=rows.size)
    quantiles = ndtri((np.arange(2 * n - 1) / 2 + 5 / 8) / (n + 1 / 4))
    tied = quantiles[2 * (starts % n) + lengths - 1].repeat(lengths)
    scores = np.empty(rows.shape)
    np.put_along_axis(scores, order, tied.reshape(rows.shape), axis=1)
    return scores


def _effective_size(values: np.ndarray) -> np.ndarray:
    n_chains, n = values.shape[1:]
    covariance = autocovariance(values).mean(axis=1)
    pooled = covariance[:, :1] + values.mean(axis=2, keepdims=True).var(axis=1, ddof=1)
    correlation = 1 - (covariance[:, :1] * n / (n - 1) - covariance) / pooled
    correlation[:, 0] = 1

    twos = geyer_terms(correlation[:, : max(n - 1, 2)])
    twos[:, -1] = 0
    after = correlation[np.arange(len(values)), 2 * (twos > 0).sum(axis=1)].clip(min=0)
    time = np.maximum(2 * twos.sum(axis=1) - 1 + after, 1 / np.log10(n_chains * n))
    return n_chains * n / time
