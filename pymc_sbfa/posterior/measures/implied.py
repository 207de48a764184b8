"""The covariance matrix Ω = ββ' + Σ that the draws imply."""

import numpy as np
import pandas as pd
import xarray as xr

from pymc_sbfa.compat import InferenceData
from pymc_sbfa.docstrings import shared_parameters
from pymc_sbfa.posterior.draws.result import SAMPLE_DIMS, Result, read_result
from pymc_sbfa.posterior.pivots.selection import Pivots, Selection, locate, with_factors
from pymc_sbfa.posterior.predict.rows import observe_fitted, scalar_draws
from pymc_sbfa.posterior.predict.stacking import stack_chains

MIN_IDENTIFIED = 0.5
"""Where fewer of the draws are identified, the model needs its pairs, and they count as well."""


@shared_parameters
def implied_covariance(
    idata: InferenceData, *, name: str | None = None, without: Pivots = (), stacking: bool = False
) -> pd.DataFrame:
    """Return the posterior mean of the covariance matrix, in the data's units.

    Under `StudentT` it is ν / (ν - 2) times the scatter matrix, at the median of ν. Under
    `GaussianCopula` it is the correlation matrix of the latent variables.

    Parameters
    ----------
    {idata}
    {name}
    without : label, position or sequence of them, optional
        The pivots of factors to take out. Only the draws that have these factors are used.
    stacking : bool
        Weight the chains by `stacking_weights`, for chains that stay in different modes.

    Returns
    -------
    pandas.DataFrame
        Variables by variables: the mean over the identified draws. If those are under half, or
        with `stacking`, it is over all draws, since Ω needs no identification.
    """
    result = read_result(idata, name)
    mean = _mean_matrix(result, without, stacking, normalize=result.likelihood == "copula")
    mean *= np.outer(result.scale, result.scale) * _variance_of_spread(result)
    return pd.DataFrame(mean, index=result.labels, columns=result.labels)


@shared_parameters
def implied_correlation(
    idata: InferenceData, *, name: str | None = None, without: Pivots = (), stacking: bool = False
) -> pd.DataFrame:
    """Return the posterior mean of the correlation matrix.

    Parameters
    ----------
    {idata}
    {name}
    without : label, position or sequence of them, optional
        The pivots of factors to take out, such as a market factor, to see the correlation that
        remains. Only the draws that have these factors are used.
    stacking : bool
        As in `implied_covariance`.

    Returns
    -------
    pandas.DataFrame
        Variables by variables: the mean of the correlation matrices of the draws that
        `implied_covariance` uses.
    """
    result = read_result(idata, name)
    mean = _mean_matrix(result, without, stacking, normalize=True)
    return pd.DataFrame(mean, index=result.labels, columns=result.labels)


@shared_parameters
def covariance_functionals(idata: InferenceData, *, name: str | None = None) -> xr.Dataset:
    """Return scalar functions of Ω for every draw, to judge convergence by.

    They depend on neither the rotation nor the number of factors, so they are defined for
    unidentified draws too. Ω is on the model's (standardised) scale.

    Parameters
    ----------
    {idata}
    {name}

    Returns
    -------
    xarray.Dataset
        ``trace``, ``log_determinant`` and ``precision_sum`` (1'Ω⁻¹1), with dims (chain, draw).
    """
    result = read_result(idata, name)
    trace, log_determinant, precision_sum = np.empty((3, *result.identified.shape))
    for block, loadings in result.blocks(result.all_draws()):
        sigma2 = result.sigma2[block]
        weighted = (loadings / sigma2[..., None]).mT
        # The determinant lemma and the Woodbury identity need only this r × r matrix.
        core = np.eye(loadings.shape[-1]) + weighted @ loadings
        sums = weighted.sum(axis=-1)
        explained = np.vecdot(sums, np.linalg.solve(core, sums[..., None])[..., 0])
        trace[block] = np.einsum("nij,nij->n", loadings, loadings) + sigma2.sum(axis=-1)
        log_determinant[block] = np.linalg.slogdet(core).logabsdet + np.log(sigma2).sum(axis=-1)
        precision_sum[block] = (1 / sigma2).sum(axis=-1) - explained
    return xr.Dataset(
        {
            "trace": (SAMPLE_DIMS, trace),
            "log_determinant": (SAMPLE_DIMS, log_determinant),
            "precision_sum": (SAMPLE_DIMS, precision_sum),
        },
        coords={dim: result.draws[dim].to_numpy() for dim in SAMPLE_DIMS},
    )


def sample_correlation(result: Result) -> np.ndarray:
    """Return the (m, m) correlations of the data, with which a measure of fit compares Ω.

    They are weighted, and as the likelihood estimates them: by EM with holes, those of the scatter
    matrix for t rows, and polychoric for the copula.
    """
    rows = observe_fitted(result).sketch.rows
    rows = rows / np.linalg.norm(rows, axis=0)
    return rows.T @ rows


def _variance_of_spread(result: Result) -> float:
    if result.likelihood != "student_t":
        return 1.0
    # The mean of ν / (ν - 2) is infinite as long as the prior allows ν = 2.
    nu = float(np.median(scalar_draws(result, "nu")))
    if nu <= 2.0:
        raise ValueError(
            f"With ν = {nu:.2g} the tails are so heavy that the rows have no covariance. "
            "implied_correlation gives the correlations of their scatter matrix."
        )
    return nu / (nu - 2.0)


def _mean_matrix(result: Result, without: Pivots, stacking: bool, normalize: bool) -> np.ndarray:
    result = result.raw
    if locate(result, without) or (result.identified.mean() >= MIN_IDENTIFIED and not stacking):
        removed = with_factors(result, without)
    else:
        removed = Selection(result, (), np.ones_like(result.identified))
    counts = removed.keep.sum(axis=1)
    shares = (stack_chains(result, None) if stacking else counts) * (counts > 0)
    each = shares / shares.sum() / np.maximum(counts, 1)
    m = len(result.labels)
    total = np.zeros((m, m))
    for block, loadings in result.blocks(removed.draws):
        np.put_along_axis(loadings, removed.columns(block)[:, None], 0.0, axis=-1)
        sigma2, weights = result.sigma2[block], each[block[0], None]
        if normalize:
            weights = weights / (np.vecdot(loadings, loadings) + sigma2)
        loadings *= np.sqrt(weights)[..., None]
        # A sum of ββ' over draws is one product of all their columns, stacked.
        columns = loadings.mT[loadings.any(axis=1)]
        total += columns.T @ columns
        total[np.diag_indices(m)] += (weights * sigma2).sum(axis=0)
    return total
