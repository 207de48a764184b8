"""The warning of `summary` that independent factors stand for traits that correlate."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from pymc_sbfa.covariance import LowRank
from pymc_sbfa.numerics import evenly_spaced, to_correlation
from pymc_sbfa.pilot.count import count_traits
from pymc_sbfa.pilot.factors import Pilot
from pymc_sbfa.pilot.traits import fit_traits
from pymc_sbfa.posterior.draws.narrowing import MAX_CHECKED
from pymc_sbfa.posterior.draws.result import Result

#: A smaller correlation of two traits, or of their less reliable scores, is seldom worth a word.
MIN_CORRELATION, MIN_SCORE_CORRELATION = 0.2, 0.15
#: The standard errors by which scores must correlate. Hundreds of pairs may be looked at.
MIN_Z = 4.0
#: The least share of the common variance in cross-loadings that is worth explaining.
MIN_OVERLAP = 0.03
#: Traits must do away with a third of that share, and keep most of the common variance.
MAX_OVERLAP_LEFT, MIN_VARIANCE_KEPT = 2 / 3, 0.75
_MAX_ROWS = 2_000


def check_independence(result: Result) -> Iterator[str]:
    """Warn if the loadings make up for correlations of the factors, or if the fit omits them."""
    matching = result.matching
    if result.n_correlated or result.is_confirmatory or len(matching.reported) < 2:
        return
    loaded = np.flatnonzero(matching.main_factor >= 0)
    chosen = loaded[evenly_spaced(len(loaded), min(len(loaded), MAX_CHECKED))]
    deviations = np.sqrt(result.variances.mean(axis=(0, 1)))
    loadings = (matching.mean[:, matching.reported] / deviations[:, None])[chosen]
    # Mean loadings of factors that take turns can add up to more than the variance.
    model = LowRank(loadings, (1 - np.vecdot(loadings, loadings)).clip(min=0.01))
    sign = _find_simpler_traits(model, result.effective_rows)
    if sign := sign or _find_correlated_scores(model, result, chosen):
        yield (
            f"These independent factors look like traits that correlate: {sign}. If the variables "
            'are meant to measure such traits, fit them with FactorModel(..., correlated="auto").'
        )


def _find_simpler_traits(model: LowRank, size: float) -> str:
    """Ask whether an oblique rotation does away with the cross-loadings."""
    overlap = _overlap(model.loadings)
    if overlap < MIN_OVERLAP or np.isnan(size):
        return ""
    pilot = Pilot(np.linalg.cholesky(model.standardized().dense()).T, size)
    if (q := count_traits(pilot, size).best) < 2:
        return ""
    traits = fit_traits(pilot, q)
    largest = np.abs(np.triu(traits.correlation, 1)).max()
    is_simpler = _overlap(traits.loadings) < MAX_OVERLAP_LEFT * overlap
    is_whole = (1 - traits.uniqueness).sum() > MIN_VARIANCE_KEPT * model.common.sum()
    if largest < MIN_CORRELATION or not (is_simpler and is_whole):
        return ""
    return (
        f"many variables load on several of them, where {q} traits that correlate would give "
        "most variables a single loading"
    )


def _overlap(loadings: np.ndarray) -> float:
    squares = loadings**2
    return float(1 - squares.max(axis=1).sum() / squares.sum())


@np.errstate(invalid="ignore")  # A factor may load on none of these variables.
def _find_correlated_scores(model: LowRank, result: Result, variables: np.ndarray) -> str:
    """Ask whether scores correlate more than the fit implies, as weak correlations leave them."""
    if not result.has_data or result.is_matrix or result.weights is not None:
        return ""
    if result.key("mu") in result.draws or np.ndim(result.constant("mu")) > 1:
        return ""  # What the means explain would pass for a correlation.
    observed = result.observed
    data = observed[evenly_spaced(len(observed), min(len(observed), _MAX_ROWS)), variables]
    # Ranks keep heavy tails from passing for a correlation.
    ranks = pd.DataFrame(data.to_numpy()).rank()
    rows = ((ranks - ranks.mean()) / ranks.std()).fillna(0).to_numpy()
    seen, implied = (
        to_correlation(model.weighted.T @ matrix @ model.weighted)
        for matrix in (rows.T @ rows, model.dense())
    )
    excess = np.nan_to_num(np.abs(seen) - np.abs(implied))
    pair = np.unravel_index(excess.argmax(), excess.shape)
    if excess[pair] < max(MIN_SCORE_CORRELATION, MIN_Z / np.sqrt(len(rows))):
        return ""
    first, second = result.matching.names[sorted(pair)]
    return (
        f"the scores on {first} and {second} correlate by {seen[pair]:.2f}, where the fit implies "
        f"{implied[pair]:z.2f}"
    )
