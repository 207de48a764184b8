"""Complete the holes of a table under a dense factor model, one with no zero loadings.

Where earlier answers decide who is asked, the seen cells of a column are no fair sample of it.
Maximum likelihood is not misled by that. EM finds it quickly here, because it integrates the holes
out, takes only the factors as latent, and standardises them in each step (Liu, Rubin and Wu 1998).
Cells that are known as intervals enter by expectation propagation.
"""

import math
from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np
import scipy
from scipy.special import ndtr, ndtri

from pymc_sbfa.covariance import LowRank
from pymc_sbfa.pilot.factors import MAX_FACTORS
from pymc_sbfa.pilot.roots import BLOCK_ENTRIES, Floats, compress, weigh
from pymc_sbfa.pilot.saturated import bound_precisions, estimate_nu

ITERATIONS = (15, 200)
WORK = 2e9
"""Within those bounds, the iterations end after about so many multiplications. It is the least
of many factors that converge slowly, and they hardly change what is expected of a hole."""
TOLERANCE = 0.01
"""EM ends when no mean or spread moves by so many standard errors, times its share of holes."""
SEARCH_SLACK = 5
"""While factors are being added, the tolerance is so many times wider and the steps fewer."""
LEAST_ROWS = 2_000
"""A longer table is fitted by a sample, which grows with the share of holes until it is whole."""
PASSES = 3
"""Rows that the fit has not met get so many passes of expectation propagation."""
SHRINKAGE = 0.25
"""A slope over σ has this prior precision, which steadies a variable that is rarely seen."""


class BoundedRows(NamedTuple):
    """Rows whose cells lie within bounds: equal ones if known, and no finite one in a hole."""

    lower: Floats
    upper: Floats
    design: Floats
    """The rows' mean is linear in these d columns."""
    weights: Floats

    @classmethod
    def around_mean(
        cls, lower: Floats, upper: Floats, covariates: Floats | None, weights: Floats
    ) -> "BoundedRows":
        """Take an intercept and any covariates as the design."""
        ones = np.ones((len(weights), 1))
        return cls(lower, upper, ones if covariates is None else np.c_[ones, covariates], weights)

    @property
    def seen(self) -> np.ndarray:
        return np.isfinite(self.lower) | np.isfinite(self.upper)

    def take(self, rows: np.ndarray | slice) -> "BoundedRows":
        return BoundedRows(*(field[rows] for field in self))

    def blocks(self, r: int) -> Iterator[slice]:
        n, m = self.lower.shape
        step = max(BLOCK_ENTRIES // ((r + 1) * max(m, r)), 1)
        return (slice(start, start + step) for start in range(0, n, step))


class DenseModel(NamedTuple):
    """A dense factor model, in which a row has the mean ``effects @ design``."""

    effects: Floats
    loadings: Floats
    sigma2: Floats

    @property
    def spread(self) -> Floats:
        return np.sqrt(np.vecdot(self.loadings, self.loadings) + self.sigma2)

    def standardized(self, covariates: Floats, weights: Floats) -> "DenseModel":
        """Return a fit around an intercept, rescaled to means of zero and variances of one."""
        slopes = self.effects[:, 1:]
        products = covariates.T * (weights / weights.sum()) @ covariates
        total = np.sqrt(self.spread**2 + np.vecdot(slopes @ products, slopes))
        effects = np.c_[0.0 * total, slopes] / total[:, None]
        return DenseModel(effects, self.loadings / total[:, None], self.sigma2 / total**2)

    def predict(self, bounded: BoundedRows) -> Iterator[tuple[BoundedRows, Floats, Floats]]:
        """Yield blocks of rows, with what their cells would be without noise, given each row.

        That is a normal, with a mean of shape (n, m) and a root of shape (n, r, m).
        """
        for rows in bounded.blocks(self.loadings.shape[1]):
            block = FactorPosterior(bounded.take(rows))
            for _ in range(PASSES if block.censored.any() else 1):
                block.update(self)
            roots = np.linalg.cholesky(block.covariance).mT @ self.loadings.T
            yield block.bounded, block.means, roots

    def complete(self, bounded: BoundedRows, dense: bool = True) -> tuple[Floats, Floats]:
        """Return the rows with their holes expected, and the holes' weighted sum of covariances.

        That is a matrix if `dense`, and else its diagonal.
        """
        noise = bounded.weights @ ~bounded.seen * self.sigma2
        rows, covariance = [], np.diag(noise) if dense else noise
        for part, means, roots in self.predict(bounded):
            rows.append(np.where(part.lower == part.upper, part.lower, means))
            roots *= (np.sqrt(part.weights)[:, None] * ~part.seen)[:, None]
            flat = roots.reshape(-1, len(noise))
            covariance += flat.T @ flat if dense else np.vecdot(flat.T, flat.T)
        return np.vstack(rows), covariance

    def impute(self, bounded: BoundedRows) -> Floats:
        """Return the rows with their holes drawn, and always alike."""
        rows, rng = [], np.random.default_rng(0)
        for part, means, roots in self.predict(bounded):
            common = (rng.standard_normal(roots.shape[:2])[:, None] @ roots)[:, 0]
            drawn = rng.normal(means + common, np.sqrt(self.sigma2))
            rows.append(np.where(part.seen, part.lower, drawn))
        return np.vstack(rows)


def fit_dense_model(
    bounded: BoundedRows,
    precisely: bool = False,
    tails: bool = False,
    start: DenseModel | None = None,
) -> DenseModel:
    """Fit as many factors as stand out from noise, to rows that are normal or have `tails`.

    Unless `precisely`, the fit is only as good as the holes need it: the fewer, the rougher.
    """
    weights, m = bounded.weights, bounded.lower.shape[1]
    shares = np.ones(m) if precisely else weights @ ~bounded.seen / weights.sum()
    sensitivity = shares * math.sqrt(weights.sum())
    bounded = bounded.take(_sample(bounded, shares))
    most = min(MAX_FACTORS, (m - 1) // 2, int(weights.sum()) // 4)
    fit = _start(bounded) if start is None else start
    while start is None and (r := fit.loadings.shape[1]) < most:
        fit, blocks = _maximise(bounded, fit, sensitivity, tails, SEARCH_SLACK)
        # Few at a time, since under a poor fit the holes' pattern looks like a factor.
        more = _residual_components(blocks)[:, : min(max(r, 1), most - r)]
        if not more.size:
            break
        fit = fit._replace(loadings=np.hstack([fit.loadings, np.sqrt(fit.sigma2)[:, None] * more]))
    return _maximise(bounded, fit, sensitivity, tails)[0]


@cache
def normal_nodes(r: int, n: int) -> Floats:
    """Return n or more Sobol' points in pairs ±x, as columns, with a standard normal's moments."""
    if not r:
        return np.zeros((0, 1))
    half = max(n // 2, 2 ** int(np.ceil(np.log2(2 * r))))
    points = ndtri(scipy.stats.qmc.Sobol(r, seed=0).random(half)).T
    points = np.linalg.solve(np.linalg.cholesky(points @ points.T / half), points)
    return np.concatenate([points, -points], axis=1)


class FactorPosterior:
    """The factors of some rows, given their cells.

    An interval is replaced by the normal observation, or site, that has the same effect on the
    factors' first two moments, given the rest of its row (Minka 2001).
    """

    def __init__(self, bounded: BoundedRows) -> None:
        self.bounded, self.seen = bounded, bounded.seen
        self.known = self.seen & (bounded.lower == bounded.upper)
        self.censored = self.seen & ~self.known
        self._points = np.where(self.known, bounded.lower, 0.0)
        self._bounds = bounded.lower[self.censored], bounded.upper[self.censored]
        self.robust_weights = bounded.weights
        self._sites = np.zeros((2, self.censored.sum()))
        self._cavities: tuple[Floats, Floats] | None = None

    def update(self, fit: DenseModel, step: float = 1.0) -> None:
        """Make one pass of expectation propagation, which is exact if no cell is an interval.

        The sites go this share of the way. Many strong items overshoot together at a full `step`.
        """
        (m, r), n, censored = fit.loadings.shape, len(self.seen), self.censored
        offsets = self.bounded.design @ fit.effects.T
        outer = (fit.loadings[:, :, None] * fit.loadings[:, None]).reshape(m, r * r)
        precisions, shifts = self.known / fit.sigma2, self._points / fit.sigma2
        if has_intervals := len(self._bounds[0]) > 0:
            columns = np.nonzero(censored)[1]
            common = np.vecdot(fit.loadings, fit.loadings)
            mean, variance = self._cavities or (offsets[censored], common[columns])
            target = np.array(_sites(*self._bounds, mean, variance, fit.sigma2[columns]))
            self._sites = sites = step * target + (1.0 - step) * self._sites
            precisions[censored], shifts[censored] = sites
        self.covariance = np.linalg.inv(np.eye(r) + (precisions @ outer).reshape(n, r, r))
        pulls = (shifts - precisions * offsets) @ fit.loadings
        self.factors = (self.covariance @ pulls[..., None])[..., 0]
        self.means = offsets + self.factors @ fit.loadings.T
        self.variances = self.covariance.reshape(n, r * r) @ outer.T
        self.precisions, self.scores = precisions, shifts - precisions * self.means
        if has_intervals:
            variances = self.variances[censored]
            left = 1.0 - variances * sites[0]
            self._cavities = (self.means[censored] - variances * sites[1]) / left, variances / left

    def squares(self, sigma2: Floats) -> Floats:
        """Return each row's squared Mahalanobis distance."""
        return self.scores**2 @ sigma2 + np.vecdot(self.factors, self.factors)


def infer_factors(covariance: LowRank, bounded: BoundedRows) -> FactorPosterior:
    """Return the posterior of the independent factors behind rows that are around their mean."""
    model = DenseModel(np.zeros((len(covariance.sigma2), 0)), covariance.root, covariance.sigma2)
    posterior = FactorPosterior(bounded)
    # The first pass takes in the cells that are known. The others leave an error of about 0.001.
    for step in 0.0, *[0.8] * 8 * bool(posterior.censored.any()):
        posterior.update(model, step)
    return posterior


def _sites(
    lower: Floats, upper: Floats, mean: Floats, variance: Floats, sigma2: Floats
) -> tuple[Floats, Floats]:
    """Return the precision and the shift of the normals that act as these intervals do."""
    spread = np.sqrt(variance + sigma2)
    low, high = (lower - mean) / spread, (upper - mean) / spread
    sign = np.where(low > -high, -1.0, 1.0)  # Φ is precise in its lower tail only.
    low, high = np.minimum(sign * low, sign * high), np.maximum(sign * low, sign * high)
    high = high.clip(-30.0, 30.0)
    low = low.clip(-35.0, high - 1e-3)
    mass = math.sqrt(2.0 * math.pi) * (ndtr(high) - ndtr(low))
    at_low, at_high = np.exp(-0.5 * low**2) / mass, np.exp(-0.5 * high**2) / mass
    error = at_low - at_high
    kept = (1.0 + low * at_low - high * at_high - error**2).clip(0.0, 1.0)
    divisor = sigma2 + variance * kept
    precision = (1.0 - kept) / divisor
    return precision, precision * mean + sign * error * spread / divisor


def _sample(bounded: BoundedRows, shares: Floats) -> np.ndarray:
    """Choose rows enough that the fit's error, times a share of holes, is below the data's own."""
    rows = np.flatnonzero(bounded.weights)
    n = max(LEAST_ROWS, int(len(rows) * (5.0 * shares.max()) ** 2))
    # Not evenly spaced, since booklets are handed out in turns.
    return rows if n >= len(rows) else np.sort(np.random.default_rng(0).choice(rows, n, False))


def _start(bounded: BoundedRows) -> DenseModel:
    """Return independent variables, with the seen cells' regressions on the design."""
    lower, upper, design, weights = bounded
    known = bounded.seen & (lower == upper)
    points, counted = np.where(known, lower, 0.0), weights[:, None] * known
    effects = (counted * points).T @ design / np.maximum(counted.T @ design**2, 1e-300)
    squares = (counted * (points - design @ effects.T) ** 2).sum(axis=0)
    sigma2 = np.divide(squares, counted.sum(axis=0), np.ones(len(squares)), where=squares > 0)
    return DenseModel(effects, np.zeros((len(sigma2), 0)), sigma2)


def _maximise(
    bounded: BoundedRows, fit: DenseModel, sensitivity: Floats, tails: bool, slack: int = 1
) -> tuple[DenseModel, list[FactorPosterior]]:
    """Iterate to convergence, and return the rows of the last step as well."""
    blocks = [FactorPosterior(bounded.take(rows)) for rows in bounded.blocks(fit.loadings.shape[1])]
    # One threshold says nothing of the latent variance.
    highest = np.max(bounded.lower, axis=0, where=np.isfinite(bounded.lower), initial=-np.inf)
    has_scale = (bounded.upper < highest).any(axis=0)
    work = bounded.lower.size * (fit.loadings.shape[1] + 7) ** 2
    for step in range(int(np.clip(WORK / work, *ITERATIONS)) // slack):
        for block in blocks:
            block.update(fit)
        if tails:
            _downweight_outliers(blocks, fit, bounded.weights)
        previous, fit = fit, _step(blocks, fit, bounded.design, has_scale)
        moved = np.c_[fit.effects - previous.effects, fit.spread - previous.spread]
        if (
            sensitivity * abs(moved).max(axis=1) / fit.spread
        ).max() < slack * TOLERANCE and step > 1:
            break
    return fit, blocks


def _downweight_outliers(blocks: list[FactorPosterior], fit: DenseModel, weights: Floats) -> None:
    """Weigh t rows by their expected Gamma weights, scaled to a mean of one to speed up EM."""
    parts = [block.squares(fit.sigma2) for block in blocks]
    squares, n_cells = np.concatenate(parts), np.concatenate([b.seen.sum(axis=1) for b in blocks])
    nu = estimate_nu(squares, n_cells, weights / weights.sum())
    robust_weights = weights * bound_precisions((nu + n_cells) / (nu + squares), weights)
    robust_weights *= weights.sum() / robust_weights.sum()
    for block, own in zip(
        blocks, np.split(robust_weights, np.cumsum(list(map(len, parts)))), strict=False
    ):
        block.robust_weights = own


def _step(
    blocks: list[FactorPosterior], fit: DenseModel, design: Floats, has_scale: np.ndarray
) -> DenseModel:
    """Regress each variable's seen cells on the design and the factors, and standardise these."""
    (m, r), d = fit.loadings.shape, fit.effects.shape[1]
    curvature, gradient = np.zeros((m, d + r, d + r)), np.zeros((m, d + r))
    products, excess, n_seen, size = np.zeros((d + r, d + r)), np.zeros(m), np.zeros(m), 0.0
    for block in blocks:
        weights, precisions = block.bounded.weights, block.precisions
        regressors, n = np.hstack([block.bounded.design, block.factors]), len(weights)
        weighted = block.robust_weights[:, None] * regressors
        covariance = weights[:, None, None] * block.covariance
        moments = weighted[:, :, None] * regressors[:, None]
        moments[:, d:, d:] += covariance
        products += moments.sum(axis=0)
        curvature += (precisions.T @ moments.reshape(n, -1)).reshape(curvature.shape)
        gradient += block.scores.T @ weighted
        covariances = (precisions.T @ covariance.reshape(n, r * r)).reshape(m, r, r)
        gradient[:, d:] -= (covariances @ fit.loadings[..., None])[..., 0]
        excess += block.robust_weights @ block.scores**2
        excess -= weights @ (precisions * (1.0 - precisions * block.variances))
        n_seen, size = n_seen + weights @ block.seen, size + weights.sum()

    prior, is_slope = SHRINKAGE / fit.sigma2[:, None], np.ptp(design, axis=0) > 0.0
    slopes = np.hstack([is_slope * fit.effects, fit.loadings])
    curvature += prior[..., None] * np.eye(d + r)
    step = np.linalg.solve(curvature, (gradient - prior * slopes)[..., None])[..., 0]
    excess = fit.sigma2**2 * excess + SHRINKAGE * np.vecdot(slopes, slopes)
    sigma2 = fit.sigma2 + has_scale * excess / (n_seen + 1.0)
    effects, loadings = fit.effects + step[:, :d], fit.loadings + step[:, d:]
    means = np.linalg.lstsq(products[:d, :d], products[:d, d:])[0]
    root = np.linalg.cholesky((products[d:, d:] - products[d:, :d] @ means) / size)
    return DenseModel(effects + loadings @ means.T, loadings @ root, sigma2)


def _residual_components(blocks: list[FactorPosterior]) -> Floats:
    """Return the components of the residuals that noise would not give, largest first.

    The edge is Marchenko and Pastur's, for the row that says most.
    """
    scores = np.vstack([weigh(block.scores, block.robust_weights) for block in blocks])
    information = sum(block.bounded.weights @ block.precisions for block in blocks)
    lengths = np.maximum(np.maximum(information, np.vecdot(scores.T, scores.T)), 1e-300)
    _, singular, directions = np.linalg.svd(compress(scores / np.sqrt(lengths)), False)
    edge = 1.0 + math.sqrt(max((block.precisions @ (1.0 / lengths)).max() for block in blocks))
    large = singular > edge
    components = directions[large].T * np.sqrt(1.0 - 1.0 / singular[large] ** 2)
    # With signs that owe nothing to the columns' order or direction, fixed nodes mean the same.
    axes = components / np.sqrt(lengths)[:, None]
    skews = sum(block.robust_weights @ (block.scores @ axes) ** 3 for block in blocks)
    return components * np.where(skews < 0.0, -1.0, 1.0)
