"""The posterior of a classical rotation, as exploratory factor analysis reports it."""

import warnings
from dataclasses import dataclass
from numbers import Integral

import numpy as np
import pandas as pd
import scipy

from pymc_sbfa.compat import InferenceData
from pymc_sbfa.covariance import LowRank
from pymc_sbfa.docstrings import shared_parameters
from pymc_sbfa.numerics import PROB
from pymc_sbfa.pilot import rotation
from pymc_sbfa.posterior.draws.arrays import WORKING_COPIES
from pymc_sbfa.posterior.draws.intervals import ENOUGH_DRAWS, describe, tails, thin
from pymc_sbfa.posterior.draws.result import Draws, Result, chunks, read_result
from pymc_sbfa.posterior.matched.congruence import unit
from pymc_sbfa.posterior.matched.matching import PROBABLE, name_columns

# Each method's criterion, and whether it is minimised over oblique rotations.
_METHODS: dict[str, tuple[rotation.Criterion, bool]] = {
    "varimax": (rotation.varimax, False),
    "promax": (rotation.varimax, False),  # Its oblique part is a regression.
    "oblimin": (rotation.quartimin, True),
    "geomin": (rotation.geomin, True),
}
_N_STARTS = 30  # as in lavaan, for geomin's many local optima
# Draws are thinned to this many loadings (8 MB), which bounds the time on large problems.
_MAX_ENTRIES = 2**20


@dataclass(frozen=True, repr=False)
class Rotation:
    """Rotated factors, sorted by the variance that they explain. See `rotate`.

    Attributes
    ----------
    method : str
        The rotation.
    loadings, loadings_lower, loadings_upper : pandas.DataFrame
        The standardised pattern matrix, variables by factors: its mean and its interval.
    correlations, correlations_lower, correlations_upper : pandas.DataFrame
        The correlations of the factors: their mean and their interval.
    variance_share : pandas.DataFrame
        The ``mean``, ``lower`` and ``upper`` of each factor's share of the total variance.
    prob : float
        The probability of the intervals.
    n_draws : int
        The number of draws that were rotated.
    """

    method: str
    loadings: pd.DataFrame
    loadings_lower: pd.DataFrame
    loadings_upper: pd.DataFrame
    correlations: pd.DataFrame
    correlations_lower: pd.DataFrame
    correlations_upper: pd.DataFrame
    variance_share: pd.DataFrame
    prob: float
    n_draws: int

    def __repr__(self) -> str:
        if self.loadings.empty:
            return "No factors to rotate."
        return (
            f"Loadings ({self.method}, mean of {self.n_draws:,} draws)\n"
            f"{self.loadings.round(2) + 0.0}\n\n"
            f"Correlations of the factors\n{self.correlations.round(2) + 0.0}"
        )


@shared_parameters
def rotate(
    idata: InferenceData,
    method: str,
    n_factors: int | None = None,
    *,
    name: str | None = None,
    normalize: bool = False,
    prob: float = PROB,
) -> Rotation:
    """Rotate the leading dimensions of each draw's common covariance, and summarise the draws.

    An oblique rotation describes the same covariance by correlated factors, as exploratory factor
    analysis does, and gives up the exact zeros. If the model's own factors are independent, it
    shrinks their correlations towards zero, and warns of that: ``FactorModel(correlated=...)``
    estimates them. The factors of such a fit can be rotated too, to compare with other programs.
    Each factor is named after its strongest variable, whose loading is positive.

    Parameters
    ----------
    method : {"varimax", "promax", "oblimin", "geomin"}
        Only varimax keeps the factors uncorrelated.
    n_factors : int, optional
        How many dimensions to keep; by default as many as `summary` reports factors. Draws that
        have fewer factors are left out.
    normalize : bool
        Whether to weigh all variables alike while rotating (Kaiser's normalisation). SPSS always
        does, psych does for varimax and promax, and GPArotation does not.

    Notes
    -----
    The variables are standardised, and pairs and clusters count as residual correlations. A draw
    with more than `n_factors` factors is reduced by maximum likelihood. The draws' consensus is
    rotated from 30 fixed starts, and each draw from the best of those. Large results are thinned.

    Examples
    --------
    >>> rotated = sbfa.posterior.rotate(idata, "oblimin", n_factors=5)  # doctest: +SKIP
    >>> rotated.loadings, rotated.correlations  # doctest: +SKIP
    """
    if method not in _METHODS:
        raise ValueError(f"method must be one of {', '.join(map(repr, _METHODS))}, not {method!r}.")
    quantiles = tails(prob)
    result = read_result(idata, name)
    n_factors, draws = _choose_draws(result, n_factors)
    if method != "varimax" and n_factors > 1 and not result.n_correlated:
        warnings.warn(
            "This rotation shrinks the factors' correlations, and their intervals, towards zero. "
            "The model's factors are independent, and its prior drops the small cross-loadings "
            "that would carry a correlation: a true 0.3 can come out as 0.03. To estimate them, "
            f"fit FactorModel(..., correlated={n_factors}) or correlated='auto'.",
            stacklevel=2,
        )
    loadings = _leading_dimensions(result, draws, n_factors)
    correlations = np.ones((len(loadings), n_factors, n_factors))
    consensus = _superimpose(loadings)
    if n_factors > 1:
        start, reference = _rotate_consensus(consensus, method, normalize)
        for part in chunks(len(loadings), WORKING_COPIES * consensus.size, "Rotating the draws"):
            starts = np.tile(start, (len(loadings[part]), 1, 1))
            _, rotations, _ = _rotate_each(loadings[part], starts, method, normalize)
            rotations = _arrange_like(reference, loadings[part], rotations)
            loadings[part] = rotation.apply(loadings[part], rotations)
            correlations[part] = rotations.mT @ rotations

    shares = np.vecdot(loadings.mT @ loadings, correlations) / len(result.labels)
    order = np.argsort(-shares.mean(axis=0), kind="stable")
    names, flips = name_columns(result, loadings.mean(axis=0)[:, order], np.ones(n_factors, bool))
    names = names.rename("factor")
    if method == "varimax":
        correlations[:] = np.eye(n_factors)  # without the rounding errors

    def frames(values: np.ndarray, index: pd.Index) -> list[pd.DataFrame]:
        summaries = [values.mean(axis=0), *np.quantile(values, quantiles, axis=0)]
        return [pd.DataFrame(summary + 0.0, index, names) for summary in summaries]

    mean, lower, upper = frames(loadings[..., order] * flips, result.labels)
    phi = frames(correlations[:, order][..., order] * np.outer(flips, flips), names)
    share = describe(shares[:, order], names, prob)
    return Rotation(method, mean, lower, upper, phi[0], phi[1], phi[2], share, prob, len(loadings))


def _choose_draws(result: Result, n_factors: int | None) -> tuple[int, Draws]:
    """Return the number of dimensions, and usable draws that have as many factors or more."""
    counts = result.is_factor.sum(axis=-1)
    most = int(counts[result.usable_draws()].max())
    if n_factors is None:
        n_factors = min(len(result.matching.reported), most)
    elif isinstance(n_factors, bool) or not isinstance(n_factors, Integral) or n_factors < 0:
        raise ValueError(f"n_factors must be a whole number, 0 or more, not {n_factors!r}.")
    elif n_factors > most:
        raise ValueError(
            f"n_factors={n_factors} is more than any usable draw has. Ask for at most {most}, or "
            "leave it out. A smaller misfit= or a larger max_factors= may give the fit more."
        )
    keep = result.usable & (counts >= n_factors)
    if (share := keep.sum() / result.usable.sum()) < PROBABLE:
        warnings.warn(
            f"Only {keep.sum():,} draws ({share:.1%} of the usable ones) have {n_factors} factors "
            "or more, and the rotation rests on those. The data favour a smaller n_factors=.",
            stacklevel=3,
        )
    entries = len(result.labels) * max(n_factors, 1)
    return int(n_factors), thin(np.nonzero(keep), max(_MAX_ENTRIES // entries, ENOUGH_DRAWS))


def _leading_dimensions(result: Result, draws: Draws, n_factors: int) -> np.ndarray:
    """Return the standardised loadings of the `n_factors` dimensions that best fit each draw."""
    parts = []
    for block, covariance in result.covariances(draws):
        is_factor = result.is_factor[block][:, : covariance.loadings.shape[-1]]
        loadings = covariance.standardized().only(is_factor).root
        uniqueness = result.residual_variances[block] / result.variances[block]
        parts.append(_reduce(loadings, uniqueness[..., None], n_factors))
    return np.concatenate(parts)


def _reduce(loadings: np.ndarray, uniqueness: np.ndarray, n_factors: int) -> np.ndarray:
    """Fit fewer factors to the correlations ββ' + Ψ by maximum likelihood, without forming them.

    The leading eigenvectors of β'Ψ⁻¹β are the answer if Ψ is held fixed, and if nothing is dropped.
    EM steps (Rubin and Thayer 1982) then let Ψ take up the variance of the dropped dimensions.
    """
    vectors = np.linalg.eigh((loadings / uniqueness).mT @ loadings).eigenvectors
    kept = loadings @ vectors[..., ::-1][..., :n_factors]
    left = 1 - np.vecdot(kept, kept)
    for _ in range(20):  # Five times as many move a loading by about 0.001.
        reduced = LowRank(kept, left)
        spread = np.linalg.inv(reduced.factor_precision)
        regression = reduced.weighted @ spread
        cross = loadings @ (loadings.mT @ regression) + uniqueness * regression
        kept = cross @ np.linalg.inv(spread + regression.mT @ cross)
        left = 1 - np.vecdot(kept, cross)
    return kept


def _superimpose(loadings: np.ndarray) -> np.ndarray:
    """Rotate the draws, in place, to lie as close as they can to their mean, and return that."""
    mean = loadings[0].copy()
    for _ in range(3 if mean.size else 0):  # The first round does nearly all.
        loadings[:] = loadings @ rotation.nearest_orthogonal(loadings.mT @ mean)
        mean = loadings.mean(axis=0)
    return mean


def _rotate_consensus(
    consensus: np.ndarray, method: str, normalize: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Return the best minimum of the criterion, and the loadings that the method makes of it."""
    starts = rotation.fixed_starts(consensus.shape[1], _N_STARTS)
    copies = np.broadcast_to(consensus, (_N_STARTS, *consensus.shape))
    minima, rotations, values = _rotate_each(copies, starts, method, normalize)
    return minima[values.argmin()], rotation.apply(consensus, rotations[values.argmin()])


def _rotate_each(
    loadings: np.ndarray, starts: np.ndarray, method: str, normalize: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the minima, the rotations (which differ from them for promax), and the values."""
    if normalize:
        loadings = unit(loadings.mT).mT
    criterion, oblique = _METHODS[method]
    minima, values = rotation.minimise(criterion, loadings, starts, oblique=oblique)
    rotations = rotation.promax(loadings, minima) if method == "promax" else minima
    return minima, rotations, values


def _arrange_like(reference: np.ndarray, loadings: np.ndarray, rotations: np.ndarray) -> np.ndarray:
    """Permute and flip the factors of the draws in which the descent has exchanged some."""
    congruences = unit(reference).T @ unit(rotation.apply(loadings, rotations))
    for matrix, congruence in zip(rotations, congruences, strict=True):
        factors, columns = scipy.optimize.linear_sum_assignment(np.abs(congruence), maximize=True)
        matrix[:] = matrix[:, columns] * np.where(congruence[factors, columns] < 0, -1, 1)
    return rotations
