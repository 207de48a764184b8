"""The correlations of the latent normals behind discrete columns, pair by pair (Olsson 1979)."""

import numpy as np
from scipy.special import ndtr, ndtri, owens_t

from pymc_sbfa.covariance import LowRank
from pymc_sbfa.data.matrix.reading import LEAST_EIGENVALUE
from pymc_sbfa.likelihoods.margins import Cells, Margins, interval_moments
from pymc_sbfa.likelihoods.products import Products
from pymc_sbfa.numerics import MAX_ITERATIONS
from pymc_sbfa.pilot.completion import BoundedRows, DenseModel, fit_dense_model, normal_nodes
from pymc_sbfa.pilot.roots import Floats, matrix_root, weigh

GRID = np.linspace(-2.4, 2.4, 15)
"""A column with more thresholds keeps those nearest to these, and 98% of its latent variance."""
MAX_STEP = 0.5
"""Fisher scoring moves atanh ρ no further. From a poor start, a full step can overshoot."""
MAX_ERROR = 0.2
"""A correlation with a larger standard error, as of an answer that almost nobody gave, is shrunk
towards zero. It would otherwise pass for a loading, and make the matrix indefinite."""
NODES = 16
"""The expected answers in a row's holes are averaged over so many values of its factors."""
SIMULATED_ROWS = (20_000, 200_000)
"""Within these bounds, ten for each row of the data show what skewed covariates do to a pair."""


def polychoric_products(
    cells: Cells, margins: Margins, weights: Floats, covariates: Floats
) -> Products:
    """Return the latent correlations, and the number of normal rows that they are worth.

    Those who answered both of a pair may be no fair sample, so a dense factor model completes the
    holes. It also gives the effects of the covariates, which need not be normal.
    """
    discrete, scores = margins.discrete.astype(bool), cells.scores
    cuts = [_coarsen(margins.thresholds(i)) for i in range(len(discrete))]
    incomplete = np.isnan(scores).any(axis=1) & (weights > 0)
    tables = _Tables(scores[~incomplete], weights[~incomplete], cuts, discrete)
    known = weigh(scores[np.ix_(~incomplete, ~discrete)], weights[~incomplete])
    products, effects, bias = known.T @ known, np.zeros((len(cuts), 0)), np.zeros(())
    if covariates.size or incomplete.any():
        bounded = BoundedRows.around_mean(cells.lower, cells.upper, covariates, weights)
        fit = fit_dense_model(bounded, precisely=covariates.size > 0)
    if covariates.size:
        effects = fit.standardized(covariates, weights).effects[:, 1:]
        bias = _bias(fit, bounded, cuts, discrete)
    if incomplete.any():
        bounded = bounded.take(incomplete)
        tables.expect(fit, bounded, scores[incomplete])
        filled, of_holes = fit.complete(bounded)
        filled = weigh(filled[:, ~discrete], bounded.weights)
        products += filled.T @ filled + of_holes[np.ix_(~discrete, ~discrete)]

    reliability = np.where(discrete, [_reliability(own) for own in cuts], 1.0)
    precision = weights.sum() * np.outer(reliability, reliability)
    correlation = (tables.correlations() - bias) * np.minimum(MAX_ERROR**2 * precision, 1.0)
    spread = np.sqrt(products.diagonal())
    correlation[np.ix_(~discrete, ~discrete)] = products / np.outer(spread, spread)
    np.fill_diagonal(correlation, 1.0)
    design = matrix_root(covariates.T * (weights / weights.sum()) @ covariates)
    return _as_rows(correlation, design, effects, reliability, weights.sum())


def _as_rows(
    correlation: Floats, design: Floats, effects: Floats, reliability: Floats, size: float
) -> Products:
    """Make the correlations positive definite, and join them to the covariates' `design`."""
    (m, p), explained = effects.shape, design @ effects.T
    values, vectors = np.linalg.eigh(correlation - explained.T @ explained)
    values = np.maximum(values, LEAST_EIGENVALUE)
    rows = np.concatenate([(vectors * np.sqrt(values)).T[::-1], explained])
    rows = np.hstack([rows / np.linalg.norm(rows, axis=0), np.pad(design, [(m, 0), (0, 0)])])
    # Cutting a variable into levels is like adding noise to what the others leave of it. Counted
    # as T normal rows, these correlations would turn their sampling error into factors.
    residual = 1.0 / (vectors**2 @ (1.0 / values))
    kept = residual / (residual + 1.0 / reliability - 1.0)
    return Products(rows, float(max(size * kept.mean() ** 2, m + p + 1.0)), np.zeros(m + p))


def _bias(
    fit: DenseModel, bounded: BoundedRows, cuts: list[Floats], discrete: np.ndarray
) -> Floats:
    """Return how far polychoric correlations err on rows that are simulated from a fit.

    They take each pair to be normal, which it is only given the covariates.
    """
    ends = bounded.weights.cumsum()
    n = int(np.clip(10 * ends[-1], *SIMULATED_ROWS))
    design = bounded.design[ends.searchsorted((np.arange(n) + 0.5) / n * ends[-1])]
    rows = design @ fit.effects.T + LowRank(*fit[1:]).draw(np.random.default_rng(0), n)
    scores = ndtri((rows.argsort(axis=0).argsort(axis=0) + 0.5) / n)
    return _Tables(scores, np.ones(n), cuts, discrete).correlations() - np.corrcoef(rows.T)


class _Tables:
    """How often each level of a discrete variable meets each level of any variable."""

    def __init__(
        self, scores: Floats, weights: Floats, cuts: list[Floats], discrete: np.ndarray
    ) -> None:
        self._cuts, self._discrete = cuts, discrete
        self._sizes = np.array([len(own) + 1 for own in cuts])
        self._starts, total = self._sizes.cumsum() - self._sizes, self._sizes.sum()
        levels, weights = self._levels(scores[weights > 0]), weights[weights > 0]
        tiled, rows = np.tile(weights, len(cuts)), []
        for i in np.flatnonzero(discrete):
            cells = (levels[i] - self._starts[i]) * total + levels
            rows.append(np.bincount(cells.ravel(), tiled, self._sizes[i] * total))
        self._counts = np.concatenate(rows).reshape(-1, total).astype(float)

    def _levels(self, scores: Floats) -> np.ndarray:
        """Return each cell's place among the levels of all variables, with axes (variable, row)."""
        codes = [own.searchsorted(x) for own, x in zip(self._cuts, scores.T, strict=True)]
        return np.stack(codes) + self._starts[:, None]

    def expect(self, fit: DenseModel, bounded: BoundedRows, scores: Floats) -> None:
        """Add rows with holes. Given a row's factors, its holes are independent."""
        nodes, done = normal_nodes(fit.loadings.shape[1], NODES).T, 0
        is_discrete, noise = self._discrete.repeat(self._sizes), np.sqrt(fit.sigma2)
        for part, means, roots in fit.predict(bounded):
            own, done = self._levels(scores[done : done + len(means)]).T, done + len(means)
            chances, holes = np.zeros((len(means), len(is_discrete))), ~part.seen
            chances[np.nonzero(part.seen)[0], own[part.seen]] = 1.0
            columns = [(i, np.flatnonzero(holes[:, i])) for i in np.flatnonzero(holes.any(axis=0))]
            for node in nodes:
                for i, rows in columns:
                    mean = means[rows, i] + roots[rows, :, i] @ node
                    below = ndtr((self._cuts[i] - mean[:, None]) / noise[i])
                    levels = slice(self._starts[i], self._starts[i] + self._sizes[i])
                    chances[rows, levels] = np.diff(below, prepend=0.0, append=1.0)
                self._counts += chances[:, is_discrete].T * (part.weights / len(nodes)) @ chances

    def correlations(self) -> Floats:
        """Estimate every pair with a discrete member, and together those whose tables are alike."""
        m, sizes, cuts = len(self._cuts), self._sizes, self._cuts
        correlation = np.zeros((m, m))
        by_variable = np.split(self._counts, sizes[self._discrete].cumsum()[:-1])
        for i, counts in zip(np.flatnonzero(self._discrete), by_variable, strict=True):
            partners = np.flatnonzero((np.arange(m) > i) | ~self._discrete)
            for size in np.unique(sizes[partners]):
                group = partners[sizes[partners] == size]
                tables = counts[:, self._starts[group, None] + np.arange(size)].swapaxes(0, 1)
                found = _maximise(tables, cuts[i], np.stack([cuts[j] for j in group]))
                correlation[i, group] = correlation[group, i] = found
        return correlation


def _coarsen(cuts: Floats) -> Floats:
    if len(cuts) <= len(GRID):
        return cuts
    return cuts[np.unique(abs(cuts[:, None] - GRID).argmin(axis=0))]


def _reliability(cuts: Floats) -> float:
    """Return the share of the latent variance that lies between the levels."""
    edges = np.concatenate([[0.0], ndtr(cuts), [1.0]])
    return float(np.diff(edges) @ interval_moments(edges[:-1], edges[1:])[0] ** 2)


def _maximise(tables: np.ndarray, first: Floats, second: Floats) -> Floats:
    """Return ρ for each table, by Fisher scoring.

    A weak prior, ∝ √(1 - ρ²), keeps a table with an empty corner from giving ±1.
    """
    # Owen's formula divides by the thresholds.
    h, k = (np.where(cuts == 0.0, 1e-9, cuts) for cuts in (first[:, None], second[:, None, :]))
    cdf, totals = np.zeros(np.add(tables.shape, (0, 1, 1))), tables.sum(axis=(1, 2))
    cdf[:, 1:-1, -1], cdf[:, -1, 1:-1], cdf[:, -1, -1] = ndtr(first), ndtr(second), 1.0
    density, angle = np.zeros_like(cdf), np.zeros(len(tables))
    for _ in range(MAX_ITERATIONS):
        rho = np.tanh(angle)
        cdf[:, 1:-1, 1:-1], density[:, 1:-1, 1:-1] = _bivariate_normal(h, k, rho[:, None, None])
        mass, slope = (np.diff(np.diff(x, axis=1), axis=2) for x in (cdf, density))
        ratio, left = slope / np.maximum(mass, 1e-12), 1.0 - rho**2
        score = left * (tables * ratio).sum(axis=(1, 2)) - rho
        information = left**2 * totals * (slope * ratio).sum(axis=(1, 2)) + 1.0
        step = np.clip(score / information, -MAX_STEP, MAX_STEP)
        angle += step
        if abs(step).max() < 1e-4:
            break
    return np.tanh(angle)


def _bivariate_normal(h: Floats, k: Floats, rho: Floats) -> tuple[Floats, Floats]:
    """Return the distribution function, by Owen (1956), and the density, its derivative in ρ."""
    root = np.sqrt(1.0 - rho**2)
    wedges = owens_t(h, (k - rho * h) / (h * root)) + owens_t(k, (h - rho * k) / (k * root))
    cdf = (ndtr(h) + ndtr(k) - (h * k < 0.0)) / 2.0 - wedges
    return cdf, np.exp(-(h**2 - 2.0 * rho * h * k + k**2) / (2.0 * root**2)) / (2.0 * np.pi * root)
