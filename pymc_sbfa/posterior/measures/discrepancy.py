"""The classical indices of fit: how far the implied correlations lie from the sample's."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from pymc_sbfa.compat import InferenceData
from pymc_sbfa.covariance import LowRank, hole_patterns
from pymc_sbfa.docstrings import shared_parameters
from pymc_sbfa.likelihoods.base import Observations
from pymc_sbfa.likelihoods.copula import DiscreteCells
from pymc_sbfa.numerics import PROB, ROUNDING, evenly_spaced, kish_size
from pymc_sbfa.pilot.roots import matrix_root
from pymc_sbfa.posterior.draws.arrays import Draws
from pymc_sbfa.posterior.draws.intervals import ENOUGH_DRAWS, describe, thin
from pymc_sbfa.posterior.draws.result import Result, narrow, read_result
from pymc_sbfa.posterior.predict.rows import (
    observe_fitted,
    observe_rows,
    parameter_reader,
    read_rows,
    total_effects,
)

# Simulated tables are to hold this many correlations in all, which fixes their noise to 3%.
_SIMULATED_PAIRS, _N_TABLES = 2_000, (3, 50)


@shared_parameters
def fit_indices(
    idata: InferenceData, *, name: str | None = None, prob: float = PROB
) -> pd.DataFrame:
    """Return the SRMR and the RMSEA, on the scale on which lavaan reports them.

    Any one draw fits worse than a point estimate does, so the draws are centred on the fit of the
    posterior mean correlations: by shifting their χ², as in the BRMSEA, and by rescaling their
    SRMR. The intervals show the uncertainty of the parameters, given this sample. The rows ``srmr``
    and ``rmsea`` have a ``mean``, a ``lower`` and an ``upper``. The RMSEA is NaN if the sample
    correlations are singular.

    Notes
    -----
    The RMSEA counts all rows, whatever the `misfit`, and a parameter for each variance, pair,
    non-zero loading, correlation of factors and effect of a covariate. With missing values its χ²
    is that of full-information maximum likelihood, and variables that are never observed together
    are not compared. With discrete columns χ² is scaled by that of simulated tables. Of more than
    1,000 variables, about that many are compared, evenly spaced.

    References
    ----------
    Garnier-Villarreal and Jorgensen (2020), "Adapting fit indices for Bayesian structural equation
    modeling: Comparison to maximum likelihood".
    """
    result = narrow(read_result(idata, name))
    seen = observe_fitted(result)
    m, size, together = len(result.labels), result.n_observations, _share_together(seen)
    is_plain = not seen.has_many_rows or together.min() > result.constant("complete_enough", np.inf)
    has_holes = not is_plain and together.min() < 1 - ROUNDING
    is_coarse = not is_plain and isinstance(seen, DiscreteCells)

    sample = seen.saturated.correlations
    mean, variances, squares, deviances = np.zeros_like(sample), 0.0, [], []
    for joint in _joint_covariances(result, result.all_draws()):
        implied = joint.standardized()
        shares = np.full(len(joint.sigma2), 1 / result.identified.size)
        squares.append(_squared_residuals(sample, implied))
        deviances.append(implied.log_determinant + implied.trace_of_solve(sample))
        mean, variances = mean + implied.total(shares), variances + shares @ joint.diagonal
    np.fill_diagonal(mean, 1)

    residuals, n_unseen = sample - mean, np.count_nonzero(together == 0) // 2
    residuals[:m, :m] *= together > 0
    n_moments = len(sample) * (len(sample) + 1) / 2 - n_unseen
    distances = np.sqrt(np.maximum(np.concatenate(squares), np.finfo(float).tiny))
    srmr = distances / distances.mean() * np.linalg.norm(residuals) / np.sqrt(2 * n_moments)

    n_pairs, n_parameters = m * (m - 1) // 2 + m * (len(sample) - m), _count_parameters(result)
    freedom = round(n_pairs - n_unseen - n_parameters)
    if np.linalg.eigvalsh(sample)[0] < ROUNDING:
        rmsea = np.full_like(srmr, np.nan)
    elif freedom <= 0:
        rmsea = np.zeros_like(srmr)
    else:
        deviance = np.concatenate(deviances)
        chi2 = size * (deviance - deviance.mean() + _discrepancy(sample, mean))
        if is_coarse:
            chi2 /= size * _polychoric_noise(result, seen, n_pairs)
        elif has_holes:
            chi2 = _with_holes(result, seen, mean, np.asarray(variances))
        rmsea = np.sqrt(np.maximum(chi2 / freedom - 1, 0) / size)
    indices = {"srmr": srmr, "rmsea": rmsea}
    return pd.concat([describe(draws[:, None], [key], prob) for key, draws in indices.items()])


def _share_together(seen: Observations) -> np.ndarray:
    """Return the weighted share of the rows in which each two variables are both observed."""
    present = ~np.isnan(seen.data)
    if present.all():
        return np.ones((present.shape[1],) * 2)
    return np.asarray((present.T * seen.counts.weights) @ present / seen.counts.size)


def _count_parameters(result: Result) -> float:
    """Return the mean number of free parameters, but for the variances."""
    q, sizes = result.n_correlated, result.sizes[..., result.kinds.independent]
    # A pair's two loadings are one covariance.
    total = np.where(sizes > 2, sizes, sizes == 2).sum()
    total += result.sizes[..., result.kinds.correlated].sum()
    if q and result.key("correlation") in result.draws:
        total += q * (q - 1) // 2 * result.identified.size
    if len(result.covariates):
        keys = map(result.key, ("factor_effects", "direct_effects"))
        total += sum(int((result.draws[key] != 0).sum()) for key in keys if key in result.draws)
    return total / result.identified.size


def _squared_residuals(sample: np.ndarray, implied: LowRank) -> np.ndarray:
    """Return ‖R - BB' - Σ‖² for each draw. The diagonal of R - BB' is Σ, and so cancels."""
    root, sigma2 = implied.root, implied.sigma2
    cross, gram = (root * (sample @ root)).sum(axis=(1, 2)), root.mT @ root
    return (sample**2).sum() - 2 * cross + (gram**2).sum(axis=(1, 2)) - np.vecdot(sigma2, sigma2)


def _joint_covariances(result: Result, draws: Draws) -> Iterator[LowRank]:
    """Yield blocks of the implied covariance, in which a covariate is a factor that is observed."""
    rows = read_rows(result, None, None) if len(result.covariates) else None
    result = result.on_model_scale
    if rows is None or rows.covariates is None:
        yield from (covariance for _, covariance in result.covariances(draws))
        return
    weights = np.ones(len(rows.values)) if rows.weights is None else rows.weights
    weights = weights * ~rows.missing.all(axis=1)
    root = matrix_root((rows.covariates.T * weights) @ rows.covariates / weights.sum()).T
    p, effects = len(root), total_effects(result)
    for block, covariance in result.covariances(draws):
        slopes = effects[block]
        own = np.broadcast_to(root, (len(slopes), p, p))
        columns = [
            np.pad(covariance.loadings, [(0, 0), (0, p), (0, 0)]),
            np.concatenate([slopes @ root, own], axis=1),
        ]
        # A covariate's unique variance is zero, but has to be inverted.
        sigma2 = np.pad(covariance.sigma2, [(0, 0), (0, p)], constant_values=1e-6)
        yield LowRank(np.concatenate(columns, axis=2), sigma2, covariance.correlation)


def _with_holes(
    result: Result, seen: Observations, mean: np.ndarray, variances: np.ndarray
) -> np.ndarray:
    """Return draws of the χ² of full-information maximum likelihood, centred on that of `mean`.

    `mean` holds the posterior mean correlations, and `variances` the variances. As with complete
    rows, those are no part of the test: the sample's own serve if they fit better.
    """
    rows, weights = seen.stand_ins()
    rows, weights = rows[weights > 0], weights[weights > 0]
    saturated = seen.saturated.rows.T @ seen.saturated.rows
    scales = [np.sqrt(variances), np.sqrt(saturated.diagonal())]
    deviances = [_deviance(rows, weights, mean * np.outer(scale, scale)) for scale in scales]
    centre = min(deviances) - _deviance(rows, weights, saturated)

    rows, is_whole = rows / scales[np.argmin(deviances)], ~np.isnan(rows).any(axis=1)
    products = (rows[is_whole].T * weights[is_whole]) @ rows[is_whole]
    rest, parts = rows[~is_whole], []
    for joint in _joint_covariances(result, thin(result.all_draws(), ENOUGH_DRAWS)):
        implied = joint.standardized()
        whole = weights[is_whole].sum() * implied.log_determinant + implied.trace_of_solve(products)
        logp = [weights[~is_whole] @ implied[n].logp(rest)[0] for n in range(len(whole))]
        parts.append(whole - 2 * np.array(logp))
    draws = np.concatenate(parts)
    return np.asarray(draws - draws.mean() + centre)


def _polychoric_noise(result: Result, seen: Observations, n_pairs: int) -> float:
    """Return the discrepancy that chance gives each polychoric correlation: 1 / T for normal rows.

    It is found from complete tables that are simulated from the posterior, with a fixed seed.
    Holes add little to it, since the data's tables are completed under a factor model.
    """
    rows, rng, drawn = read_rows(result, None, None), np.random.default_rng(0), result.identified
    n_tables = int(np.clip(_SIMULATED_PAIRS // n_pairs, *_N_TABLES))
    draws = np.unravel_index(evenly_spaced(drawn.size, n_tables), drawn.shape)
    parameters, variables = parameter_reader(result, seen), np.arange(len(result.labels))
    blocks = _joint_covariances(result, draws)
    truths = (truth for joint in blocks for truth in joint.standardized().dense())
    weights, found = seen.counts.weights, []
    for chain, draw, truth in zip(*draws, truths, strict=True):
        cells = LowRank.of(parameters(chain, draw)).draw(rng, len(weights))
        values = seen.to_values(cells, rows.mean_at(chain, draw, slice(None)), variables)
        sample = observe_rows(result, replace(rows, values=values, weights=weights)).saturated
        found.append(_discrepancy(sample.correlations, truth))
    # A row with a frequency was simulated once, but stands for as many independent ones.
    return float(np.mean(found)) / n_pairs * min(kish_size(weights) / seen.counts.size, 1.0)


def _discrepancy(sample: np.ndarray, implied: np.ndarray) -> float:
    """Return what maximum likelihood minimises for complete normal rows: χ² for each row."""
    ratio = np.linalg.solve(implied, sample)
    return float(ratio.trace() - np.linalg.slogdet(ratio).logabsdet - len(ratio))


def _deviance(rows: np.ndarray, weights: np.ndarray, covariance: np.ndarray) -> float:
    """Return -2 log p(rows), less a constant. Only the holes' part of the precision is inverted."""
    precision, filled = np.linalg.inv(covariance), np.nan_to_num(rows)
    pulls = filled @ precision
    each = np.vecdot(pulls, filled) + np.linalg.slogdet(covariance).logabsdet
    for holes, same in hole_patterns(np.isnan(rows)):
        part, pull = precision[np.ix_(holes, holes)], pulls[np.ix_(same, holes)]
        each[same] += np.linalg.slogdet(part).logabsdet
        each[same] -= np.vecdot(pull, np.linalg.solve(part, pull.T).T)
    return float(weights @ each)
