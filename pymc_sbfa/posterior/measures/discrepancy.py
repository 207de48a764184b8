"""The classical indices of fit: how far the implied correlations lie from the sample's."""

import numpy as np
import pandas as pd

from pymc_sbfa.compat import InferenceData
from pymc_sbfa.covariance import LowRank
from pymc_sbfa.docstrings import shared_parameters
from pymc_sbfa.numerics import PROB
from pymc_sbfa.posterior.draws.intervals import describe
from pymc_sbfa.posterior.draws.narrowing import narrow
from pymc_sbfa.posterior.draws.result import Result, read_result
from pymc_sbfa.posterior.measures.implied import sample_correlation

# Half a million pairs fix an average over pairs, and their matrix takes 8 MB.
_MAX_VARIABLES = 1_000
_SINGULAR = 1e-10  # An eigenvalue of a correlation matrix below this is a rounding error.


@shared_parameters
def fit_indices(
    idata: InferenceData, *, name: str | None = None, prob: float = PROB
) -> pd.DataFrame:
    """Return the SRMR and the RMSEA, on the scale on which lavaan reports them.

    Any one draw fits worse than a point estimate does, so the draws are centred on the fit of the
    posterior mean correlations: by shifting their χ², as in the BRMSEA, and by rescaling their
    SRMR. The intervals show the uncertainty of the parameters, given this sample.

    Parameters
    ----------
    {idata}
    {name}
    {prob}

    Returns
    -------
    pandas.DataFrame
        Rows ``srmr`` and ``rmsea``, with their ``mean``, ``lower`` and ``upper``. The RMSEA is NaN
        if the sample correlations are singular, as with fewer rows than variables.

    Notes
    -----
    The RMSEA counts all rows, whatever the `misfit`, and a parameter for each variance, pair and
    non-zero loading. Of more than 1,000 variables, about that many are compared, evenly spaced.

    References
    ----------
    Garnier-Villarreal and Jorgensen (2020), "Adapting fit indices for Bayesian structural equation
    modeling: Comparison to maximum likelihood".
    """
    result = narrow(read_result(idata, name), _MAX_VARIABLES)
    sample = sample_correlation(result)
    m, mean = len(sample), np.zeros_like(sample)
    squares, deviances, counts = [], [], []
    for _, covariance in result.covariances(result.all_draws()):
        implied = covariance.standardized()
        squares.append(_squared_residuals(sample, implied))
        deviances.append(implied.log_determinant + implied.trace_of_solve(sample))
        counts.append(_count_parameters(result, implied.loadings))
        mean += implied.total(np.full(len(implied.sigma2), 1 / result.identified.size))
    np.fill_diagonal(mean, 1)

    n_moments = m * (m + 1) / 2
    distances = np.sqrt(np.maximum(np.concatenate(squares), np.finfo(float).tiny))
    srmr = distances / distances.mean() * np.linalg.norm(sample - mean) / np.sqrt(2 * n_moments)
    freedom = round(n_moments - np.concatenate(counts).mean())
    eigenvalues = np.linalg.eigvalsh(sample)
    if eigenvalues[0] < _SINGULAR:
        rmsea = np.full_like(srmr, np.nan)
    elif freedom <= 0:
        rmsea = np.zeros_like(srmr)
    else:
        at_mean = np.linalg.slogdet(mean).logabsdet + np.linalg.solve(mean, sample).trace()
        saturated = np.log(eigenvalues).sum() + m
        deviance = np.concatenate(deviances)
        discrepancy = deviance - deviance.mean() + at_mean - saturated
        rmsea = np.sqrt(np.maximum(discrepancy / freedom - 1 / result.n_observations, 0))
    return describe(np.column_stack([srmr, rmsea]), ["srmr", "rmsea"], prob)


def _count_parameters(result: Result, loadings: np.ndarray) -> np.ndarray:
    (m, k), q, sizes = loadings.shape[1:], result.n_correlated, np.count_nonzero(loadings, axis=1)
    # A pair's two loadings are one covariance.
    counts = np.where((sizes > 2) | (np.arange(k) < q), sizes, sizes == 2).sum(axis=1)
    return m + counts + q * (q - 1) // 2 * (result.key("correlation") in result.draws)


def _squared_residuals(sample: np.ndarray, implied: LowRank) -> np.ndarray:
    """Return ‖R - BB' - Σ‖² for each draw. The diagonal of R - BB' is Σ, and so cancels."""
    root, sigma2 = implied.root, implied.sigma2
    cross, gram = (root * (sample @ root)).sum(axis=(1, 2)), root.mT @ root
    return (sample**2).sum() - 2 * cross + (gram**2).sum(axis=(1, 2)) - np.vecdot(sigma2, sigma2)
