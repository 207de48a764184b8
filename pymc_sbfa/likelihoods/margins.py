"""Each column's distribution, and the normal quantiles that it gives the cells."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from pymc_sbfa.likelihoods.products import Counts
from pymc_sbfa.pilot.completion import BoundedRows, DenseModel, fit_dense_model
from pymc_sbfa.pilot.roots import Floats

MAX_HIDDEN_VARIANCE = 0.01
"""A column whose ties hide less of its latent variance counts as continuous. That shrinks its
correlations by half a percent at most, and takes some twenty well-used levels."""
LEAST_SHARE = 1e-9
"""A level gets this share however small its weight, so that its interval is never empty."""
SAME_LEVEL = 0.01
"""A value within this share of the gap from a level is that level, in another precision."""
MAX_ROUNDS = 5
TOLERANCE = 0.25
"""The rounds end when no share moves by so many standard errors of a share of one half."""
N_BINS = 32
N_POINTS = 64
"""A column's predicted distribution is a mixture of so many normals, taken at so many points."""


class Cells(NamedTuple):
    """The latent values of some rows, each field with axes (row, variable)."""

    lower: Floats
    upper: Floats
    """The bounds are infinite in a hole, and equal in a continuous column."""
    scores: Floats
    """A score is the mean within the bounds, or NaN in a hole."""
    log_slopes: Floats
    """The slope is that of the score against the value. In a discrete column its log is zero."""


class Margins(NamedTuple):
    """The fields are stored with a result under these names."""

    levels: Floats
    """(m, L): a column's distinct values in rising order, padded with the last."""
    cumulative: Floats
    """(m, L): the share of the column at or below each level."""
    resolution: Floats
    """(m,): the share of one observation."""
    discrete: np.ndarray
    """(m,): one where a cell is an interval, and zero where it is a point."""

    def thresholds(self, i: int) -> Floats:
        """Return the latent values between the levels of a column."""
        return ndtri(self.cumulative[i][self.cumulative[i] < 1.0])

    def cells(self, values: Floats) -> Cells:
        """Read any rows, with or without values that the margins lack."""
        lower, upper = np.full(values.shape, -np.inf), np.full(values.shape, np.inf)
        scores, log_slopes = np.full(values.shape, np.nan), np.zeros(values.shape)
        for i, column in enumerate(values.T):
            seen, shares = ~np.isnan(column), self.cumulative[i]
            edges = np.concatenate([[0.0], shares[shares < 1.0], [1.0]])
            levels = self.levels[i, : len(edges) - 1]
            if self.discrete[i]:
                low, high = _shares(column[seen], levels, edges, self.resolution[i])
                lower[seen, i], upper[seen, i] = ndtri(low), ndtri(high)
                scores[seen, i] = interval_moments(low, high)[0]
            else:
                scores[seen, i], log_slopes[seen, i] = _scores(column[seen], levels, edges)
                lower[seen, i] = upper[seen, i] = scores[seen, i]
        return Cells(lower, upper, scores, log_slopes)

    def values(self, latent: Floats, variables: np.ndarray) -> Floats:
        """Return the levels in which latent cells fall. Their last axis is that of `variables`."""
        values = ndtr(latent)
        for i in np.unique(variables):
            own = variables == i
            values[..., own] = self.levels[i, self.cumulative[i].searchsorted(values[..., own])]
        return values


def fit_margins(values: Floats, counts: Counts, covariates: Floats | None = None) -> Margins:
    """Tabulate each column with its weights, and share out its holes as the rows predict them.

    The holes may lie mostly at one end. So a dense factor model says where the levels are on the
    latent scale and where the holes are, and is then fitted again to the new margins.
    """
    seen = margins = _tabulate(values, counts)
    if not counts.incomplete.any():
        return seen
    values, fit = values[counts.weights > 0], None
    given = np.zeros((len(counts.weights), 0)) if covariates is None else covariates
    given, weights = given[counts.weights > 0], counts.weights[counts.weights > 0]
    for _ in range(MAX_ROUNDS):
        bounded = BoundedRows.around_mean(*margins.cells(values)[:2], given, weights)
        fit, previous = fit_dense_model(bounded, start=fit), margins.cumulative
        margins = seen._replace(cumulative=_share_out(seen.cumulative, fit, bounded))
        if 2.0 * abs(margins.cumulative - previous).max() * math.sqrt(counts.size) < TOLERANCE:
            break
        fit = fit.standardized(given, weights)
    return margins


def _share_out(cumulative: Floats, fit: DenseModel, bounded: BoundedRows) -> Floats:
    """Add the holes to the seen cells' cumulative shares.

    A level lies where the fit puts as many seen cells below it as there are.
    """
    parts = [(means, (roots**2).sum(axis=1)) for _, means, roots in fit.predict(bounded)]
    means, variances = (np.vstack(part).T for part in zip(*parts, strict=True))
    shared, weights, seen = cumulative.copy(), bounded.weights, bounded.seen.T
    for i in np.flatnonzero(seen.any(axis=1) & ~seen.all(axis=1)):
        cells = np.stack([means[i], variances[i] + fit.sigma2[i], weights])
        reach = 5.0 * np.sqrt(cells[1].max())
        points = np.linspace(means[i].min() - reach, means[i].max() + reach, N_POINTS)
        of_seen, of_holes = (_mixture_scores(points, *cells[:, own]) for own in (seen[i], ~seen[i]))
        below = cumulative[i][cumulative[i] < 1.0]
        holes = ndtr(np.interp(ndtri(below), of_seen, of_holes))
        edges = below + np.average(~seen[i], weights=weights) * (holes - below)
        total = np.maximum(np.diff(edges, prepend=0.0, append=1.0), LEAST_SHARE).cumsum()
        shared[i, : len(total)] = total / total[-1]
    return shared


def _mixture_scores(points: Floats, means: Floats, variances: Floats, weights: Floats) -> Floats:
    """Return Φ⁻¹ of a normal mixture's distribution function. Close normals are merged."""
    bins = np.digitize(means, np.linspace(means.min(), means.max(), N_BINS))
    bins = np.unique(bins, return_inverse=True)[1]
    mass = np.bincount(bins, weights)
    mean = np.bincount(bins, weights * means) / mass
    spread = np.sqrt(np.bincount(bins, weights * (variances + (means - mean[bins]) ** 2)) / mass)
    shares = ndtr((points[:, None] - mean) / spread) @ mass / mass.sum()
    return ndtri(shares.clip(1e-15, 1.0 - 1e-15))


def _tabulate(values: Floats, counts: Counts) -> Margins:
    """Return the margins of the seen cells."""
    m = values.shape[1]
    copies = counts.weights if counts.are_whole else np.ones(len(values))
    tables, resolution, discrete = [], np.empty(m), np.empty(m, np.int8)
    for i, column in enumerate(values.T):
        seen = ~np.isnan(column) & (counts.weights > 0)
        levels, codes = _find_levels(column[seen])
        mass = np.bincount(codes, counts.weights[seen])
        cumulative = np.maximum(mass / mass.sum(), LEAST_SHARE).cumsum()
        edges = np.concatenate([[0.0], cumulative / cumulative[-1]])
        hidden = np.diff(edges) * interval_moments(edges[:-1], edges[1:])[1]
        discrete[i] = hidden[np.bincount(codes, copies[seen]) > 1].sum() > MAX_HIDDEN_VARIANCE
        resolution[i] = 1.0 / max(mass.sum(), 2.0)
        tables.append(np.stack([levels, edges[1:]]))
    longest = max(table.shape[1] for table in tables)
    padded = [np.pad(table, [(0, 0), (0, longest - table.shape[1])], "edge") for table in tables]
    levels, cumulative = np.stack(padded, axis=1)
    return Margins(levels, cumulative, resolution, discrete)


def _find_levels(values: Floats) -> tuple[Floats, np.ndarray]:
    """Return the levels and each value's place. What single precision cannot part is one level."""
    levels, codes = np.unique(values, return_inverse=True)
    rounding = np.minimum(np.finfo(np.float32).eps * abs(levels), 1e-5 * np.ptp(levels))
    is_new = np.diff(levels, prepend=-np.inf) > rounding
    return levels[is_new], (is_new.cumsum() - 1)[codes]


def interval_moments(low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """Return the mean and the variance of a standard normal between two of its quantiles."""
    bounds = np.nan_to_num(ndtri([low, high]), posinf=40.0, neginf=-40.0)
    density = np.exp(-0.5 * bounds**2) / math.sqrt(2.0 * math.pi) / (high - low)
    mean = density[0] - density[1]
    return mean, 1.0 + bounds[0] * density[0] - bounds[1] * density[1] - mean**2


def _shares(values: Floats, levels: Floats, edges: Floats, rare: float) -> tuple[Floats, Floats]:
    """Return the shares below and up to each value. A new one counts as a single answer."""
    above = levels.searchsorted(values).clip(1, len(levels) - 1)
    slack = SAME_LEVEL * (levels[above] - levels[above - 1])
    for level in levels[above - 1], levels[above]:
        values = np.where(abs(values - level) <= slack, level, values)
    low, high = (edges[levels.searchsorted(values, side)] for side in ("left", "right"))
    new = low == high
    low[new] = np.clip(low[new] - rare / 2.0, 0.0, 1.0 - rare)
    high[new] = np.clip(high[new] + rare / 2.0, rare, 1.0)
    return low, high


def _scores(values: Floats, levels: Floats, edges: Floats) -> tuple[Floats, Floats]:
    """Return normal scores and the log of their slope, smoothed over about √L levels.

    Beyond the fitted range a score grows with the log of the excess, so no outlier dominates.
    """
    scores, steps = ndtri((edges[:-1] + edges[1:]) / 2.0), np.arange(len(levels))
    reach = math.ceil(math.sqrt(len(levels)) / 2.0)
    first, last = np.maximum(steps - reach, 0), np.minimum(steps + reach, len(levels) - 1)
    log_slopes = np.log((scores[last] - scores[first]) / (levels[last] - levels[first]))
    log_slope = np.interp(values, levels, log_slopes)
    excess = values - values.clip(levels[0], levels[-1])
    beyond = np.log1p(np.exp(log_slope) * abs(excess))
    return np.interp(values, levels, scores) + np.sign(excess) * beyond, log_slope - beyond
