"""The Gaussian copula: each cell is an interval of a latent normal, or its normal score."""

from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np
import scipy
from scipy.special import log_softmax, ndtr, ndtri

from pymc_sbfa.covariance import LowRank
from pymc_sbfa.kernels.latent.cells import Intervals, draw_cells
from pymc_sbfa.kernels.latent.rectangles import REACH, STEPS, Rule, rectangle_logp
from pymc_sbfa.likelihoods.base import Likelihood, Observations, Sketch, mirror
from pymc_sbfa.likelihoods.counts import Counts
from pymc_sbfa.likelihoods.margins import Cells, Margins, fit_margins
from pymc_sbfa.likelihoods.polychoric import polychoric_sketch
from pymc_sbfa.likelihoods.working import Floats, Values, WorkingData, rescale

LATENT_NOISE = (2.5, 0.9)
"""The shape of `HeywoodPrior`, with a mean of 0.6: what a typical item has of its own."""
MAX_LATENT_MEAN = 1.0
"""Normal scores average zero, so a mean that averages more than this is in other units."""
NODES = 64
"""Of the quasi-Monte Carlo integral over a row's factors. docs/likelihoods.md has its error."""
WIDENING = 1.0
"""Over r, added to the nodes' spread. Extreme answers leave the factors a tail as wide as the
prior's, and the fewer the factors, the less a wider net costs in the other rows."""
FIRST_SWEEPS = 20
"""Gibbs sweeps that take the cells from the middles of their intervals to a typical draw."""
CELLS_PER_DRAW = 100_000
SWEEPS_PER_DRAW = (2, 20)
"""For scores, the latent cells follow the draws by some Gibbs sweeps each. Two suffice in a large
table, whose draws hardly differ. Fewer cells get more, as the time allows."""


class LatentCells(WorkingData):
    """Rows whose cells are known to lie within bounds, and are kept from refresh to refresh."""

    def __init__(self, cells: Cells, inputs: Values) -> None:
        self._start = np.ascontiguousarray(np.nan_to_num(cells.scores).T)
        self._intervals = _intervals(cells, inputs["noise_shape"], inputs["noise_scale"])
        super().__init__(self._start.T, len(cells.scores))
        m, n = self._start.shape
        drawn = np.count_nonzero(cells.lower < cells.upper)
        self.refresh_cost = 30_000.0 + 30.0 * drawn + n * m * (5.0 + 0.05 * min(m, n))
        self.latent_share = drawn / (n * m)

    def refresh(self, rng: np.random.Generator, draw: Values) -> None:
        sweeps = 1
        if "cells" not in self.latent:
            self.latent["cells"], sweeps = self._start.copy(), FIRST_SWEEPS
        cells = self.latent["cells"]
        for _ in range(sweeps):
            scales = draw_cells(rng, cells, self._intervals, LowRank.of(draw).root, draw["sigma2"])
            rescale(draw, scales)
        self.replace(cells.T)


class NormalScores(Observations):
    """Continuous columns only: the normal likelihood of their scores."""

    constants = Margins._fields
    has_latent_scale = True

    @cached_property
    def margins(self) -> Margins:
        return Margins(*(self.inputs[role] for role in Margins._fields))

    @cached_property
    def cells(self) -> Cells:
        return self.margins.cells(self.data)

    def centred(self, mu: Floats) -> Floats:
        return self.cells.scores - mu

    def scores(self, _: Values) -> Floats:
        return self.cells.scores

    def log_jacobian(self, _: Values | None = None) -> Floats:
        return self.cells.log_slopes.sum(axis=1)

    def check(self, random_mean: bool) -> None:
        super().check(random_mean)
        if abs(np.atleast_2d(self.inputs["mu"]).mean(axis=0)).max() > MAX_LATENT_MEAN:
            raise ValueError(
                "Under GaussianCopula, mu= is the mean of the normal scores, which average zero, "
                "but it looks to be in the data's units. Leave it out: the margins hold the means."
            )

    def to_values(self, cells: Floats, mu: Floats, variables: np.ndarray) -> Floats:
        return self.margins.values(mu + cells, variables)


class DiscreteCells(NormalScores):
    """Some columns are discrete."""

    is_gaussian = False
    _followed: tuple[Floats, Intervals] | None = None

    @property
    def has_latent_cells(self) -> np.ndarray:
        return np.ones(len(self.data), bool)

    @cached_property
    def sketch(self) -> Sketch:
        if not self.has_many_rows:
            return super().sketch
        return polychoric_sketch(self.cells.scores, self.margins, self.counts.weights)

    def stand_ins(self) -> tuple[Floats, Floats]:
        if not self.has_many_rows:
            return super().stand_ins()
        return mirror(self.sketch.rows, self.counts.size)

    def default_noise(self, shape: Floats, scale: Floats) -> tuple[Floats, Floats]:
        discrete = self.margins.discrete
        return np.where(discrete, LATENT_NOISE[0], shape), np.where(
            discrete, LATENT_NOISE[1], scale
        )

    def check(self, random_mean: bool) -> None:
        if random_mean or self.inputs["mu"].any():
            raise ValueError(
                "GaussianCopula cannot take a mu= with discrete columns. Their thresholds are "
                "fixed for a latent mean of zero, and their latent cells live in the step, where "
                "no other sampler sees them. Add the covariates to the data as further columns."
            )
        super().check(random_mean)

    def working_data(self) -> WorkingData:
        self.check(random_mean=False)  # pm.do or pm.Data may have brought a mean.
        return super().working_data()

    def exact_data(self) -> WorkingData:
        cells = Cells(*(field.repeat(self.counts.repeats, axis=0) for field in self.cells))
        return LatentCells(cells, self.inputs)

    def row_logp(self, draw: Values) -> Floats:
        root = LowRank.of(draw).root
        loadings = np.ascontiguousarray(root[:, root.any(axis=0)])
        if not np.isfinite(loadings).all() or not (draw["sigma2"] > 0.0).all():
            return np.full(len(self.data), -np.inf)
        rules = _rule(loadings.shape[1]), _normal_table()
        logp = rectangle_logp(*self.cells[:2], loadings, np.array(draw["sigma2"]), *rules)
        return logp + self.log_jacobian()

    def gaussian_rows(self, rng: np.random.Generator, draw: Values) -> tuple[Floats, Floats]:
        covariance = LowRank.of(draw)
        loadings, sigma2 = np.array(covariance.root, order="C"), np.array(covariance.sigma2)
        sweeps = int(np.clip(CELLS_PER_DRAW // max(self.data.size, 1), *SWEEPS_PER_DRAW))
        if self._followed is None:
            fixed = _intervals(self.cells, sigma2, sigma2)._replace(cut=np.nan * sigma2)
            start = np.ascontiguousarray(np.nan_to_num(self.cells.scores).T)
            self._followed, sweeps = (start, fixed), FIRST_SWEEPS
        # They are kept standardised, since a binary variable's scale wanders between draws.
        cells, intervals = self._followed
        spread = np.sqrt(covariance.diagonal)[:, None]
        spread[self.margins.discrete == 0] = 1.0
        cells *= spread
        for _ in range(sweeps):
            draw_cells(rng, cells, intervals, loadings, sigma2)
        rows = np.where(np.isnan(self.data), np.nan, cells.T)
        cells /= spread
        return rows, np.ones(len(rows))


@dataclass(frozen=True)
class GaussianCopula(Likelihood):
    """Binary, ordinal, count and skewed columns, in any mix.

    The factor model holds for latent normal variables, of which each column is a rising function
    that its empirical distribution gives. So only the order of a column's values matters.
    Loadings are reported standardised, and predictions are values that the data hold.
    """

    code = 2
    label = "copula"
    observations = NormalScores

    @classmethod
    def read(cls, inputs: Values) -> Observations:
        return (DiscreteCells if inputs["discrete"].any() else NormalScores)(inputs)

    def locate(self, values: Floats, counts: Counts) -> tuple[Floats, Floats]:
        return np.zeros(values.shape[1]), np.ones(values.shape[1])

    def describe(self, values: Floats, counts: Counts) -> dict[str, Any]:
        return fit_margins(values, counts)._asdict()


def _intervals(cells: Cells, noise_shape: Floats, noise_scale: Floats) -> Intervals:
    lower, upper = (np.ascontiguousarray(bounds.T) for bounds in cells[:2])
    bounds = np.concatenate([lower, upper], axis=1)
    least = bounds.min(axis=1, where=np.isfinite(bounds), initial=np.inf)
    most = bounds.max(axis=1, where=np.isfinite(bounds), initial=-np.inf)
    cut = np.where((least == most) & (lower < upper).all(axis=1), least, np.nan)
    is_latent = np.asarray((lower < upper).any(axis=1))
    return Intervals(lower, upper, is_latent, cut, noise_shape, noise_scale)


@cache
def _rule(r: int) -> Rule:
    """Return fixed Sobol' points in pairs ±x, weighted so that a normal integrand is exact."""
    if not r:
        return Rule(np.zeros((0, 1)), np.zeros(1))
    half = max(NODES // 2, 2 ** int(np.ceil(np.log2(2 * r))))
    points = ndtri(scipy.stats.qmc.Sobol(r, seed=0).random(half)).T
    points = np.linalg.solve(np.linalg.cholesky(points @ points.T / half), points)
    points = np.concatenate([points, -points], axis=1)
    nodes = np.ascontiguousarray((1.0 + WIDENING / r) * points)
    squares = (nodes**2).sum(axis=0)
    return Rule(nodes, log_softmax(((points**2).sum(axis=0) - squares) / 2.0) + squares / 2.0)


@cache
def _normal_table() -> Floats:
    return ndtr(np.arange(2 * REACH * STEPS + 2) / STEPS - REACH)
