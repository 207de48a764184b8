"""Data from a sparse factor model whose parameters are known."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

_MAX_COMMUNALITY = 0.9
_ANSWER_SPAN = 4.0
"""The levels of an answer share so many standard deviations evenly, the tails apart."""


@dataclass(frozen=True, eq=False)
class Simulation:
    """Simulated data, and the truth behind them.

    Attributes
    ----------
    data : pandas.DataFrame
        Observations by variables. Each variable has population mean 0 and variance 1, within the
        first group and before it is cut into levels.
    loadings : pandas.DataFrame
        β, variables by factors, with the columns in pivot order and positive at the pivot.
        Factors that share a pivot are in the order of their blocks' first rows.
    sigma2 : pandas.Series
        The idiosyncratic variance of each variable.
    factors : pandas.DataFrame
        Observations by factors.
    pivots : tuple of int
        The 0-based row of each factor's first non-zero loading. They increase strictly, unless
        ``cross_loadings_anywhere`` lets two factors begin in the same row.
    correlation : pandas.DataFrame
        Φ, the correlations of the factors within a group.
    covariates : pandas.DataFrame
        The column ``group``, 0 or 1, if any effect was given.
    """

    data: pd.DataFrame
    loadings: pd.DataFrame
    sigma2: pd.Series
    factors: pd.DataFrame
    pivots: tuple[int, ...]
    correlation: pd.DataFrame | None = None
    covariates: pd.DataFrame | None = None

    @property
    def n_factors(self) -> int:
        """The number of factors, r."""
        return len(self.pivots)


def simulate(
    n_observations: int,
    n_variables: int,
    n_factors: int,
    *,
    block_size: int | None = None,
    cross_loading_share: float = 0.0,
    cross_loadings_anywhere: bool = False,
    loading_range: tuple[float, float] = (0.5, 0.9),
    shuffle: bool = False,
    missing_share: float = 0.0,
    correlation: ArrayLike = 0.0,
    levels: int | None = None,
    factor_effects: ArrayLike | None = None,
    direct_effects: Mapping[str, float] | None = None,
    random_seed: int | np.random.Generator | None = None,
) -> Simulation:
    """Draw data from a sparse factor model in which each factor has its own block of variables.

    The loadings always pass the 3579 counting rule. By default they also have distinct pivots, so
    they are identified and can be compared with a posterior entry by entry.

    Parameters
    ----------
    n_observations, n_variables, n_factors : int
        T, m and r. With no factors the data are pure noise.
    block_size : int, optional
        The number of variables in each block, from 3 up to the default of m // r. Variables
        beyond the blocks are pure noise.
    cross_loading_share : float, default 0
        The share of the variables in blocks that also load on a second factor. Such a row is
        scaled down where its idiosyncratic variance would fall below 0.1. By default the second
        factor is one whose pivot lies above the row, so rows that have none (all of the first
        block, unless shuffled) are left out, which caps the share.
    cross_loadings_anywhere : bool, default False
        Let the second factor be any other, as in real data. Two factors may then share their
        first row, and in the given order the model can only represent a rotation of them: fit
        with ``order="auto"``, and match its factors to these by congruence, not by position.
    loading_range : (float, float), default (0.5, 0.9)
        Magnitudes are uniform on this range, within (0, 1). Signs are random.
    shuffle : bool, default False
        Put the variables in random order instead of block by block.
    missing_share : float, default 0
        The probability that a value is missing, independently of everything else.
    correlation : float or array of shape (r, r), default 0
        The correlation of every two factors, or their whole matrix.
    levels : int, optional
        Cut each variable into so many ordered answers, from 1 up, as in a questionnaire.
    factor_effects : float or array of length r, optional
        Put the rows into two groups at random, and raise the factors of the second by so many
        standard deviations.
    direct_effects : mapping, optional
        Raise variables of the second group beyond what the factors do, as in ``{"y3": 0.4}``.
    random_seed : int or numpy.random.Generator, optional
        The source of randomness.

    Examples
    --------
    >>> truth = simulate(200, 12, 3, random_seed=1)
    >>> truth.data.shape, truth.pivots
    ((200, 12), (0, 4, 8))
    """
    if n_observations < 1 or n_variables < 1 or n_factors < 0:
        raise ValueError("n_observations and n_variables must be positive, and n_factors >= 0.")
    if block_size is None:
        block_size = max(3, n_variables // max(n_factors, 1))
    if block_size < 3 or n_factors * block_size > n_variables:
        raise ValueError(
            "block_size must be at least 3, and n_factors * block_size at most n_variables, but "
            f"got {n_factors} blocks of {block_size} for {n_variables} variables."
        )
    if not 0 < loading_range[0] <= loading_range[1] < 1:
        raise ValueError(f"loading_range must have 0 < low <= high < 1, but got {loading_range}.")
    if not 0 <= cross_loading_share <= 1:
        raise ValueError(f"cross_loading_share must be in [0, 1], but got {cross_loading_share}.")
    if not 0 <= missing_share < 1:
        raise ValueError(f"missing_share must be in [0, 1), but got {missing_share}.")
    if levels is not None and (levels < 2 or levels % 1):
        raise ValueError(f"levels must be a whole number of at least 2, but got {levels}.")
    variables = pd.Index([f"y{i}" for i in range(n_variables)])
    phi = _read_correlation(correlation, n_factors)
    on_factors, on_variables = _read_effects(factor_effects, direct_effects, n_factors, variables)

    rng, root = np.random.default_rng(random_seed), np.linalg.cholesky(phi).astype(float)
    indicators = np.zeros((n_variables, n_factors), dtype=bool)
    indicators[: n_factors * block_size] = np.eye(n_factors).repeat(block_size, axis=0)
    if shuffle:
        rng.shuffle(indicators)
        indicators = indicators[:, np.argsort(indicators.argmax(axis=0))]
    _add_cross_loadings(indicators, cross_loading_share, cross_loadings_anywhere, rng)
    indicators = indicators[:, np.argsort(indicators.argmax(axis=0), kind="stable")]
    pivots = indicators.argmax(axis=0)
    loadings = _draw_loadings(indicators, pivots, root, loading_range, rng)
    sigma2 = 1 - ((loadings @ root) ** 2).sum(axis=1)

    has_groups = factor_effects is not None or direct_effects is not None
    group = rng.integers(2, size=n_observations) if has_groups else np.zeros(n_observations)
    factors = rng.standard_normal((n_observations, n_factors)) @ root.T + np.outer(
        group, on_factors
    )
    data = rng.normal(factors @ loadings.T + np.outer(group, on_variables), np.sqrt(sigma2))
    if levels is not None:
        data = np.clip(np.ceil((data / _ANSWER_SPAN + 0.5) * levels), 1, levels)
    data[rng.random(data.shape) < missing_share] = np.nan

    return Simulation(
        data=pd.DataFrame(data, columns=variables),
        loadings=pd.DataFrame(loadings, index=variables),
        sigma2=pd.Series(sigma2, index=variables),
        factors=pd.DataFrame(factors),
        pivots=tuple(pivots.tolist()),
        correlation=pd.DataFrame(phi),
        covariates=pd.DataFrame({"group": group}) if has_groups else None,
    )


def _read_correlation(correlation: ArrayLike, r: int) -> NDArray[np.float64]:
    phi = np.asarray(correlation, float)
    if not phi.ndim:
        phi = np.where(np.eye(r, dtype=bool), 1.0, phi)
    is_matrix = phi.shape == (r, r) and np.allclose(phi, phi.T) and np.allclose(phi.diagonal(), 1)
    if not is_matrix or (np.linalg.eigvalsh(phi) <= 1e-12).any():
        raise ValueError(
            f"correlation must be a number, or a {r} × {r} matrix, that gives {r} factors a "
            f"positive definite correlation matrix, but got {correlation!r}."
        )
    return phi


def _read_effects(
    on_factors: ArrayLike | None, direct: Mapping[str, float] | None, r: int, variables: pd.Index
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    effects = np.asarray(0.0 if on_factors is None else on_factors, float)
    if effects.shape not in ((), (r,)):
        raise ValueError(f"factor_effects must be one number or {r}, but got {on_factors!r}.")
    direct = direct or {}
    if unknown := [label for label in direct if label not in variables]:
        raise ValueError(
            f"direct_effects names {unknown}, but the variables are 'y0' to {variables[-1]!r}."
        )
    return np.broadcast_to(effects, r), np.array([direct.get(label, 0.0) for label in variables])


def _add_cross_loadings(
    indicators: NDArray[np.bool_], share: float, anywhere: bool, rng: np.random.Generator
) -> None:
    """Give a share of the loaded rows a second factor, in place."""
    loaded = indicators.sum(axis=1) > 0
    free = loaded[:, None] & ~indicators
    if not anywhere:
        free &= np.arange(len(indicators))[:, None] > indicators.argmax(axis=0)
    candidates = np.flatnonzero(free.any(axis=1))
    for row in rng.permutation(candidates)[: round(share * loaded.sum())]:
        indicators[row, rng.choice(np.flatnonzero(free[row]))] = True


def _draw_loadings(
    indicators: NDArray[np.bool_],
    pivots: NDArray[np.intp],
    root: NDArray[np.float64],
    loading_range: tuple[float, float],
    rng: np.random.Generator,
) -> NDArray[np.float64]:
    signs = rng.choice([-1, 1], size=indicators.shape)
    signs[pivots, np.arange(len(pivots))] = 1
    loadings = np.where(indicators, signs * rng.uniform(*loading_range, size=signs.shape), 0.0)
    communality = ((loadings @ root) ** 2).sum(axis=1)
    excessive = (indicators.sum(axis=1) > 1) & (communality > _MAX_COMMUNALITY)
    loadings[excessive] *= np.sqrt(_MAX_COMMUNALITY / communality[excessive, None])
    return loadings
