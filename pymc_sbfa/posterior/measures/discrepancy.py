"""The classical indices of fit: how far the implied correlations lie from the sample's."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from pymc_sbfa.compat import InferenceData
from pymc_sbfa.docstrings import shared_parameters
from pymc_sbfa.posterior.draws.intervals import describe
from pymc_sbfa.posterior.draws.narrowing import narrow
from pymc_sbfa.posterior.draws.result import Result, read_result
from pymc_sbfa.posterior.measures.implied import sample_correlation

# Half a million pairs fix an average over pairs, and their matrix takes 8 MB.
_MAX_VARIABLES = 1_000
_SINGULAR = 1e-10  # An eigenvalue of a correlation matrix below this is a rounding error.


@shared_parameters
def fit_indices(
    idata: InferenceData, *, name: str | None = None, prob: float = 0.9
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
    for loadings, sigma2 in _standardized_blocks(result):
        squares.append(_squared_residuals(sample, loadings, sigma2))
        deviances.append(_deviance(sample, loadings, sigma2))
        sizes = np.count_nonzero(loadings, axis=1)
        # A pair's two loadings are one covariance.
        counts.append(m + np.where(sizes > 2, sizes, sizes == 2).sum(axis=1))
        columns = loadings.mT[sizes > 0]
        mean += columns.T @ columns / result.identified.size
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


def _standardized_blocks(result: Result) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield the loadings and variances of every draw, since all identify the correlations."""
    for block, loadings in result.blocks(result.all_draws()):
        variances = result.variances[block]
        yield loadings / np.sqrt(variances)[..., None], result.sigma2[block] / variances


def _squared_residuals(sample: np.ndarray, loadings: np.ndarray, sigma2: np.ndarray) -> np.ndarray:
    """Return ‖R - ββ' - Σ‖² for each draw. The diagonal of R - ββ' is Σ, and so cancels."""
    cross = _trace_of_product(loadings, sample @ loadings)
    gram = loadings.mT @ loadings
    return (sample**2).sum() - 2 * cross + _trace_of_product(gram, gram) - np.vecdot(sigma2, sigma2)


def _deviance(sample: np.ndarray, loadings: np.ndarray, sigma2: np.ndarray) -> np.ndarray:
    """Return log|Ω| + tr(Ω⁻¹R) for each draw, by the determinant lemma and Woodbury's identity."""
    weighted = loadings / sigma2[..., None]
    core = np.eye(loadings.shape[-1]) + weighted.mT @ loadings
    explained = _trace_of_product(np.linalg.inv(core), weighted.mT @ (sample @ weighted))
    return np.linalg.slogdet(core).logabsdet + (np.log(sigma2) + 1 / sigma2).sum(axis=1) - explained


def _trace_of_product(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.einsum("nij,nij->n", first, second)
