"""The covariance matrix Ω = βΦβ' + Σ that the draws imply, and each factor's share of it."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_sbfa.compat import InferenceData
from pymc_sbfa.docstrings import shared_parameters
from pymc_sbfa.numerics import PROB
from pymc_sbfa.posterior.draws.intervals import describe
from pymc_sbfa.posterior.draws.result import SAMPLE_DIMS, Draws, Result, read_result
from pymc_sbfa.posterior.matched.matching import PROBABLE
from pymc_sbfa.posterior.pivots.selection import Pivots, with_factors, with_pivots
from pymc_sbfa.posterior.predict.stacking import stack_chains


@shared_parameters
def implied_covariance(
    idata: InferenceData, *, name: str | None = None, without: Pivots = (), stacking: bool = False
) -> pd.DataFrame:
    """Return the posterior mean of the covariance matrix, in the data's units.

    Under `StudentT` it is ν / (ν - 2) times the scatter matrix, at the median of ν. Under
    `GaussianCopula` it is the correlation matrix of the latent variables. With covariates it is the
    covariance among rows that have the same ones. It excludes the variance that a ridge adds. The
    mean is over the identified draws. If those are under half, or with `stacking`, it is over all,
    since Ω needs no identification.
    """
    result = read_result(idata, name)
    if np.isinf(spread := variance_of_spread(result)):
        raise ValueError(
            "With ν at 2 or below, the tails are so heavy that the rows have no covariance. "
            "implied_correlation gives the correlations of their scatter matrix."
        )
    mean = _mean_matrix(result, without, stacking, normalize=result.likelihood == "copula")
    mean *= np.outer(result.scale, result.scale) * spread
    return pd.DataFrame(mean, index=result.labels, columns=result.labels)


@shared_parameters
def implied_correlation(
    idata: InferenceData, *, name: str | None = None, without: Pivots = (), stacking: bool = False
) -> pd.DataFrame:
    """Return the posterior mean of the correlation matrix.

    It averages the draws that `implied_covariance` uses.
    """
    result = read_result(idata, name)
    mean = _mean_matrix(result, without, stacking, normalize=True)
    return pd.DataFrame(mean, index=result.labels, columns=result.labels)


@shared_parameters
def covariance_functionals(idata: InferenceData, *, name: str | None = None) -> xr.Dataset:
    """Return scalar functions of Ω for every draw, to judge convergence by.

    They depend on neither the rotation nor the number of factors, so they are defined for
    unidentified draws too. Ω is on the model's (standardised) scale. They are ``trace``,
    ``log_determinant`` and ``precision_sum``, which is 1'Ω⁻¹1.
    """
    result = read_result(idata, name)
    trace, log_determinant, precision_sum = np.empty((3, *result.identified.shape))
    for block, covariance in result.on_model_scale.covariances(result.all_draws()):
        # The folded R-hat has a tie that rounding decides, so the order of these sums matters.
        sigma2, sums = covariance.sigma2, covariance.weighted.mT.sum(axis=-1)
        common = np.einsum("nij,nij->n", covariance.structure, covariance.loadings)
        solved = np.linalg.solve(covariance.factor_precision, sums[..., None])[..., 0]
        trace[block] = common + sigma2.sum(axis=-1)
        log_determinant[block] = covariance.log_determinant
        precision_sum[block] = (1 / sigma2).sum(axis=-1) - np.vecdot(sums, solved)
    series = {"trace": trace, "log_determinant": log_determinant, "precision_sum": precision_sum}
    return xr.Dataset({key: (SAMPLE_DIMS, draws) for key, draws in series.items()}, result.coords())


@shared_parameters
def information_trace(idata: InferenceData, *, name: str | None = None) -> xr.DataArray:
    """Return tr(β'Σ⁻¹β) for every draw, the paper's measure of how well the loadings mix.

    It depends on neither the rotation nor the units of the variables, and is 0 without factors.
    With correlated factors it is tr(Φβ'Σ⁻¹β). The array is ready for ``az.ess``.
    """
    result = read_result(idata, name)
    trace = np.empty(result.identified.shape)
    for block, covariance in result.covariances(result.all_draws()):
        trace[block] = (covariance.common / covariance.sigma2).sum(axis=-1)
    return xr.DataArray(trace, result.coords(), SAMPLE_DIMS, name="information_trace")


def variance_of_spread(result: Result) -> float:
    """Return what takes Ω to a covariance: ν / (ν - 2) for t rows, which may be infinite."""
    if result.likelihood != "student_t":
        return 1.0
    # The mean of ν / (ν - 2) is infinite as long as the prior allows ν = 2.
    nu = float(np.median(result.drawn_or_fixed("nu")))
    return nu / (nu - 2.0) if nu > 2.0 else np.inf


def _mean_matrix(result: Result, without: Pivots, stacking: bool, normalize: bool) -> np.ndarray:
    keep, columns = _choose_draws(result, without, stacking)
    counts = keep.sum(axis=1)
    shares = (stack_chains(result, None) if stacking else counts) * (counts > 0)
    each = shares / shares.sum() / np.maximum(counts, 1)
    total = np.zeros((len(result.labels),) * 2)
    for block, covariance in result.on_model_scale.covariances(np.nonzero(keep)):
        if columns is not None:
            covariance = covariance.given(columns(block))
        total += (covariance.standardized() if normalize else covariance).total(each[block[0]])
    return total


def _choose_draws(
    result: Result, without: Pivots, stacking: bool
) -> tuple[np.ndarray, Callable[[Draws], np.ndarray] | None]:
    """Mark the draws to average, and return what finds the columns of `without` in them."""
    given: Any = np.ravel(np.asarray(without)) if hasattr(without, "__array__") else without
    wanted = list(given) if pd.api.types.is_list_like(given) else [given]
    if not wanted:
        # If most draws are not identified, the model needs its pairs, and they count as well.
        is_enough = result.identified.mean() >= PROBABLE and not stacking
        return result.identified | (not is_enough), None
    if result.n_correlated and set(wanted) <= set(result.matching.names):
        columns = result.matching.columns.take(result.matching.locate(wanted), axis=-1)
        return columns.min(axis=-1) >= 0, lambda block: columns[block]
    selection = with_factors(result, wanted)
    return selection.keep, selection.columns


@shared_parameters
def variance_explained(
    idata: InferenceData, *, name: str | None = None, prob: float = PROB
) -> pd.DataFrame:
    """Return the share of the standardised variables' total variance that each factor explains.

    Returns
    -------
    pandas.DataFrame
        A row for each factor of `Summary.factor_loadings`, from the usable draws that have it:
        ``sum_of_squares`` of its standardised loadings, its ``share``, and the ``cumulative``
        share of the factors up to it. The last two have ``_lower`` and ``_upper`` bounds. What
        correlated factors explain together is divided as in psych, by the diagonal of ΦΛ'Λ.
    """
    result = read_result(idata, name)
    matching = result.matching
    draws, reported, m = result.usable_draws(), matching.reported, len(result.labels)
    parts = [
        matching.of_reported(block, covariance.shares.mean(axis=1))
        for block, covariance in result.covariances(draws)
    ]
    shares = np.concatenate(parts)
    totals = np.where(np.isnan(shares), np.nan, np.nancumsum(shares, axis=1))
    columns = {}
    for key, values in {"share": shares, "cumulative": totals}.items():
        table = describe(values, matching.names[reported], prob)
        columns[key] = table["mean"]
        columns |= {f"{key}_{bound}": table[bound] for bound in ("lower", "upper")}
    return pd.DataFrame({"sum_of_squares": m * columns["share"]} | columns)


@shared_parameters
def structure_matrix(idata: InferenceData, *, name: str | None = None) -> pd.DataFrame:
    """Return the correlation of each variable with each factor.

    It is ΛΦ for the standardised loadings Λ, and so equals them if the factors are independent. It
    is laid out and averaged as `Summary.factor_loadings` is.
    """
    result = read_result(idata, name)
    draws, matching = result.usable_draws(), result.matching
    total = sum(
        matching.arrange(block, covariance.standardized().structure).sum(axis=0)
        for block, covariance in result.covariances(draws, matching.mean.size)
    )
    return matching.frame(total / (matching.columns >= 0).sum(axis=(0, 1)))


@shared_parameters
def uniquenesses(
    idata: InferenceData, *, name: str | None = None, prob: float = PROB
) -> pd.DataFrame:
    """Return the share of each variable's variance that the factors leave unexplained.

    What a variable shares within a pair or a cluster counts as unique. Each variable has a
    ``mean``, a ``lower`` and an ``upper``, from the usable draws.
    """
    result = read_result(idata, name)
    draws = result.usable_draws()
    return describe(result.residual_variances[draws] / result.variances[draws], result.labels, prob)


@shared_parameters
def variance_decomposition(
    idata: InferenceData, *, name: str | None = None, pivots: Pivots | None = None
) -> pd.DataFrame:
    """Return the paper's table of mean loadings, communalities R_ij² and variances σ_i².

    Returns
    -------
    pandas.DataFrame
        A row for each variable, from the identified draws with these pivots. The columns have two
        levels: ``loading`` and ``communality`` hold a column for each pivot, and ``sigma2`` one.
        Communalities are shares, where the paper prints percentages.
    """
    result = read_result(idata, name)
    selection = with_pivots(result, pivots).warn_if_few()
    parts = {
        "loading": selection.mean(),
        "communality": selection.shares(),
        "sigma2": pd.DataFrame({"": result.sigma2[selection.draws].mean(axis=0)}, result.labels),
    }
    return pd.concat(parts, axis=1, names=[None, "pivot"])
