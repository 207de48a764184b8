"""The Gaussian copula: each cell is an interval of a latent normal, or its normal score."""

from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import log_softmax, ndtr, ndtri

from pymc_sbfa.covariance import LowRank
from pymc_sbfa.data.messages import warn
from pymc_sbfa.data.statistics import less_effects
from pymc_sbfa.kernels.latent.cells import Intervals, draw_cells
from pymc_sbfa.kernels.latent.rectangles import REACH, STEPS, Rule, rectangle_logp
from pymc_sbfa.likelihoods.base import ALL, Likelihood, Observations
from pymc_sbfa.likelihoods.margins import Cells, Margins, fit_margins
from pymc_sbfa.likelihoods.polychoric import polychoric_products
from pymc_sbfa.likelihoods.products import Counts, Products
from pymc_sbfa.likelihoods.working import Values, WorkingData, rescale, total_effects
from pymc_sbfa.pilot.completion import normal_nodes
from pymc_sbfa.pilot.factors import Pilot
from pymc_sbfa.pilot.roots import Floats

LATENT_NOISE = (2.5, 0.9)
"""This prior has the shape of `HeywoodPrior`, and a typical item's uniqueness as its mean, 0.6."""
MAX_LATENT_MEAN = 1.0
"""Normal scores average zero, so a mean that averages more than this is in other units."""
PROBED_SHAPE, MAX_LOST_EFFECT = (4_000, 100), 0.08
"""If normal scores take this share of a simulated effect, they have taken more of the true one."""
NODES = 64
"""A row's factors are integrated over so many nodes. docs/likelihoods.md has the error."""
WIDENING = 1.0
"""This over r is added to the nodes' spread. Extreme answers leave the factors a tail as wide as
the prior's, and the fewer the factors, the less a wider net costs in the other rows."""
FIRST_SWEEPS = 20
"""So many Gibbs sweeps take the cells from the middles of their intervals to a typical draw."""
CELLS_PER_DRAW = 100_000
SWEEPS_PER_DRAW = (2, 20)
"""For scores, the latent cells follow the draws by some Gibbs sweeps each. Two suffice in a large
table, whose draws hardly differ. Fewer cells get more, as the time allows."""


class LatentCells(WorkingData):
    """Rows whose cells are known to lie within bounds, and are kept from refresh to refresh."""

    def __init__(self, cells: Cells, covariates: Floats, inputs: Values) -> None:
        self._start, self._design = np.ascontiguousarray(np.nan_to_num(cells.scores).T), covariates
        self._intervals = _intervals(cells, inputs["noise_shape"], inputs["noise_scale"])
        super().__init__(self._join(self._start), len(cells.scores), len(self._start))
        m, n = self._start.shape
        drawn = np.count_nonzero(cells.lower < cells.upper)
        self.refresh_cost = 30_000.0 + 30.0 * drawn + n * m * (5.0 + 0.05 * min(m, n))
        self.latent_share = drawn / (n * m)

    def refresh(self, rng: np.random.Generator, draw: Values) -> None:
        sweeps = 1
        if "cells" not in self.latent:
            self.latent["cells"], sweeps = self._start.copy(), FIRST_SWEEPS
        cells, intervals = self.latent["cells"], self._intervals
        intervals = intervals._replace(added_squares=self.added_squares)
        sweep = self._sweep_residuals if self._design.size else _sweep
        for _ in range(sweeps):
            sweep(rng, cells, intervals, draw)
        self.replace(self._join(cells))

    def _sweep_residuals(
        self, rng: np.random.Generator, cells: Floats, intervals: Intervals, draw: Values
    ) -> None:
        """A mean ΛAx is rescaled with its variable. One with a direct effect keeps its scale."""
        mean = total_effects(draw) @ self._design.T
        cut = np.where(draw["direct_effects"].any(axis=1), np.nan, intervals.cut)
        cells -= mean
        scales = _sweep(rng, cells, _around(intervals, mean)._replace(cut=cut), draw)
        cells += scales[:, None] * mean

    def _join(self, cells: Floats) -> Floats:
        return np.hstack([cells.T, self._design]) if self._design.size else cells.T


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

    def centred(self, mu: Floats, rows: Any = ALL) -> Floats:
        return self.cells.scores[rows] - np.broadcast_to(mu, self.data.shape)[rows]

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
        return self.counts.weights > 0

    @cached_property
    def products(self) -> Products:
        if not self.has_many_rows:
            return super().products
        return polychoric_products(self.cells, self.margins, self.counts.weights, self.covariates)

    @property
    def saturated(self) -> Pilot:  # type: ignore[override]
        return Pilot(*self.products[:2]) if self.has_many_rows else super().saturated

    @property
    def noise_size(self) -> float:
        """A column's scores have the share of the latent variance that lies between its levels."""
        scores, weights = self.cells.scores, self.counts.weights
        kept = weights @ np.nan_to_num(scores**2) / (weights @ ~np.isnan(scores))
        return max(self.products.size, self.counts.size * float(kept.mean()) ** 2)

    def noise_prior(self, noise: Any) -> tuple[Floats, Floats]:
        shape, scale = super().noise_prior(noise)
        if noise is None:
            discrete = self.margins.discrete.astype(bool)
            shape[discrete] = LATENT_NOISE[0]
            scale[discrete] = LATENT_NOISE[1] + (LATENT_NOISE[0] - 1.0) * self.ridge
        return shape, scale

    def check(self, random_mean: bool) -> None:
        if random_mean or self.inputs["mu"].any():
            raise ValueError(
                "GaussianCopula cannot take a mu= with discrete columns. Their thresholds are "
                "fixed for a latent mean of zero, and their latent cells live in the step, where "
                "no other sampler sees them. Use covariates=, or add them to the data as further "
                "columns."
            )
        super().check(random_mean)

    def working_data(self) -> WorkingData:
        self.check(random_mean=False)  # pm.do or pm.Data may have brought a mean.
        return super().working_data()

    def exact_data(self) -> WorkingData:
        cells = Cells(*(field.repeat(self.counts.repeats, axis=0) for field in self.cells))
        return LatentCells(cells, self.covariates.repeat(self.counts.repeats, axis=0), self.inputs)

    def row_logp(self, draw: Values) -> Floats:
        root = LowRank.of(draw).root
        loadings = np.ascontiguousarray(root[:, root.any(axis=0)])
        if not np.isfinite(loadings).all() or not (draw["sigma2"] > 0.0).all():
            return np.full(len(self.data), -np.inf)
        rules = _rule(loadings.shape[1]), _normal_table()
        mean = draw.get("mu", 0.0) + self.shifts(draw)
        lower, upper = (np.ascontiguousarray(bound - mean) for bound in self.cells[:2])
        logp = rectangle_logp(lower, upper, loadings, np.array(draw["sigma2"]), *rules)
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
        if np.any(mean := draw.get("mu", 0.0) + self.shifts(draw)):
            intervals = _around(intervals, np.broadcast_to(mean, self.data.shape).T)
        spread = np.where(self.margins.discrete, np.sqrt(covariance.diagonal), 1.0)[:, None]
        cells *= spread
        np.copyto(cells, intervals.lower, where=intervals.lower == intervals.upper)
        for _ in range(sweeps):
            draw_cells(rng, cells, intervals, loadings, sigma2)
        rows = np.where(np.isnan(self.data), np.nan, cells.T)
        cells /= spread
        return rows, np.ones(len(rows))


@dataclass(frozen=True)
class GaussianCopula(Likelihood):
    """Binary, ordinal, count and skewed columns, in any mix.

    The factor model holds for latent normal variables, of which each column is a rising function
    that its distribution gives. So only the order of a column's values matters.
    Loadings are reported standardised, and predictions are values that the data hold.
    """

    code = 2
    label = "copula"
    observations = NormalScores

    @classmethod
    def read(cls, inputs: Values) -> Observations:
        return (DiscreteCells if inputs["discrete"].any() else NormalScores)(inputs)

    def locate(
        self, values: Floats, counts: Counts, covariates: Floats | None = None
    ) -> tuple[Floats, Floats]:
        return np.zeros(values.shape[1]), np.ones(values.shape[1])

    def describe(
        self, values: Floats, counts: Counts, covariates: Floats | None = None
    ) -> dict[str, Any]:
        margins = fit_margins(values, counts, covariates)
        if covariates is not None and covariates.size:
            _check_effects(margins, values, covariates, counts)
        return margins._asdict()


def _check_effects(margins: Margins, values: Floats, covariates: Floats, counts: Counts) -> None:
    """Simulate columns from their regressions, and warn if their normal scores lose the effects.

    A binary column has no shape to lose, and its scale is free.
    """
    rng, (n, m) = np.random.default_rng(0), PROBED_SHAPE
    rows = rng.choice(len(values), n, p=counts.weights / counts.weights.sum())
    columns = rng.permutation(np.flatnonzero((margins.cumulative < 1.0).sum(axis=1) > 1))[:m]
    scores = Margins(*(x[columns] for x in margins)).cells(values[np.ix_(rows, columns)]).scores

    def left(frame: pd.DataFrame) -> pd.DataFrame:
        return pd.DataFrame(less_effects(frame.to_numpy(), covariates[rows]))

    noise = left(pd.DataFrame(scores))
    simulated = scores - noise + rng.standard_normal((n, 1)) * noise.std().to_numpy()
    scored = ndtri(simulated.rank() / (simulated.count() + 1))
    before, after = (np.sqrt(abs(x.var() / left(x).var() - 1.0)) for x in (simulated, scored))
    if (before - after > MAX_LOST_EFFECT * np.maximum(before, 0.5)).any():
        warn(
            "The covariates move some rows far from the others, as a skewed covariate or a distant "
            "group does. GaussianCopula gives each column one normal shape over all rows, so such "
            "effects come out too small, and their intervals too narrow. Take the log of a skewed "
            "covariate. Or transform the columns yourself, and pass likelihood=sbfa.Normal()."
        )


def _sweep(rng: np.random.Generator, cells: Floats, intervals: Intervals, draw: Values) -> Floats:
    scales = draw_cells(rng, cells, intervals, LowRank.of(draw).root, draw["sigma2"])
    rescale(draw, scales)
    return scales


def _around(intervals: Intervals, mean: Floats) -> Intervals:
    """Return the bounds of the cells less their mean."""
    lower, upper = (np.ascontiguousarray(bound - mean) for bound in intervals[:2])
    return intervals._replace(lower=lower, upper=upper)


def _intervals(cells: Cells, noise_shape: Floats, noise_scale: Floats) -> Intervals:
    lower, upper = (np.ascontiguousarray(bounds.T) for bounds in cells[:2])
    bounds = np.concatenate([lower, upper], axis=1)
    least = bounds.min(axis=1, where=np.isfinite(bounds), initial=np.inf)
    most = bounds.max(axis=1, where=np.isfinite(bounds), initial=-np.inf)
    cut = np.where((least == most) & (lower < upper).all(axis=1), least, np.nan)
    is_latent = np.asarray((lower < upper).any(axis=1))
    return Intervals(lower, upper, is_latent, cut, noise_shape, noise_scale, 0.0)


@cache
def _rule(r: int) -> Rule:
    """Return fixed nodes, weighted so that a normal integrand is exact."""
    points = normal_nodes(r, NODES)
    nodes = np.ascontiguousarray((1.0 + WIDENING / max(r, 1)) * points)
    squares = (nodes**2).sum(axis=0)
    return Rule(nodes, log_softmax(((points**2).sum(axis=0) - squares) / 2.0) + squares / 2.0)


@cache
def _normal_table() -> Floats:
    return ndtr(np.arange(2 * REACH * STEPS + 2) / STEPS - REACH)
