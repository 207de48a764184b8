"""The classical indices of fit: how far the implied correlations lie from the sample's."""

import numpy as np
import pandas as pd

from pymc_sbfa.compat import InferenceData
from pymc_sbfa.covariance import LowRank
from pymc_sbfa.docstrings import shared_parameters
from pymc_sbfa.likelihoods.base import Observations
from pymc_sbfa.likelihoods.copula import DiscreteCells
from pymc_sbfa.numerics import PROB, ROUNDING
from pymc_sbfa.posterior.draws.intervals import describe
from pymc_sbfa.posterior.draws.narrowing import narrow
from pymc_sbfa.posterior.draws.result import Result, read_result
from pymc_sbfa.posterior.measures import chi_square
from pymc_sbfa.posterior.measures.joint import joint_covariances
from pymc_sbfa.posterior.predict.rows import observe_fitted


@shared_parameters
def fit_indices(
    idata: InferenceData, *, name: str | None = None, prob: float = PROB
) -> pd.DataFrame:
    """Return the SRMR and the RMSEA, on the scale on which lavaan reports them.

    Any one draw fits worse than a point estimate does, so the draws are centred on the fit of the
    posterior mean correlations: by shifting their χ², as in the BRMSEA, and by rescaling their
    SRMR. The intervals show the uncertainty of the parameters, given this sample.

    Returns
    -------
    pandas.DataFrame
        Rows ``srmr`` and ``rmsea``, with their ``mean``, ``lower`` and ``upper``. The RMSEA is NaN
        if the sample correlations are singular, as with fewer rows than variables.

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
    for joint in joint_covariances(result, result.all_draws()):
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
        chi2 = size * (deviance - deviance.mean() + chi_square.discrepancy(sample, mean))
        if is_coarse:
            chi2 /= size * chi_square.polychoric_noise(result, seen, n_pairs)
        elif has_holes:
            chi2 = chi_square.with_holes(result, seen, mean, np.asarray(variances))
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
