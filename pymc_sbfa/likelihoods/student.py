"""Multivariate t rows: each is Gaussian given a Gamma weight of its own."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pymc_sbfa.covariance import LowRank
from pymc_sbfa.data.messages import warn
from pymc_sbfa.data.statistics import sampled_rows
from pymc_sbfa.kernels.latent.tails import Distances, TailPrior, draw_tails
from pymc_sbfa.likelihoods.base import ALL, Likelihood, Observations
from pymc_sbfa.likelihoods.products import Counts
from pymc_sbfa.likelihoods.tempering import precision_trace
from pymc_sbfa.likelihoods.working import Values, WorkingData, draw_holes, rescale, total_effects
from pymc_sbfa.pilot.completion import BoundedRows, fit_dense_model
from pymc_sbfa.pilot.roots import Floats
from pymc_sbfa.pilot.saturated import ROWS_PER_VARIABLE, Scatter, estimate_scatter, radial_logp
from pymc_sbfa.priors.hyperparameters import Gamma, read_hyperparameter

NU_PRIOR = Gamma(2.0, 0.1)
"""Juárez and Steel's (2010) prior has a mean of 20, and room for Cauchy rows and normal ones."""
COLLAPSED = 1e-3
"""A t fit may close in on a few rows that hold much of the weight. Its scale then falls below this
share of the median deviation."""


class TailedRows(WorkingData):
    """Rows times the roots of their weights, which each refresh draws along with ν.

    A complete row's density may have any power p: its weight is then Gamma(p (ν + m) / 2,
    p (ν + q) / 2), and it counts as p rows. A row with holes must have the power one.
    """

    def __init__(self, joint: Floats, powers: Floats, size: float, inputs: Values) -> None:
        n, m = len(joint), len(inputs["scale"])
        missing = np.isnan(joint[:, :m])
        order = np.argsort(~missing.any(axis=1), kind="stable")  # The incomplete rows first.
        self._values, self._filled = joint[order, :m], np.nan_to_num(joint[order])
        self._missing, self._inputs = missing[missing.any(axis=1)], inputs
        self._rows = _distances(np.zeros(n), self._values, powers[order])
        # Until the first refresh no row may be an outlier, or the start would be fitted to it.
        lengths = np.vecdot(self._filled[:, :m], self._filled[:, :m])
        shrunk = np.minimum(np.median(lengths) / np.maximum(lengths, np.finfo(float).tiny), 1.0)
        start = shrunk if np.median(lengths) else 1.0
        super().__init__(np.sqrt(self._rows.powers * start)[:, None] * self._filled, size, m)
        self.refresh_cost = 60_000.0 + n * (400.0 + 10.0 * m + 0.05 * m * min(m, n))
        self.refresh_cost += len(self._missing) * (1000.0 + 10.0 * m)
        # A row's cells pin down its weight, the more so the more there are.
        self.latent_share = min(10.0 / (10.0 + m) + missing.mean(), 1.0)

    def refresh(self, rng: np.random.Generator, draw: Values) -> None:
        inputs, sigma2, rows = self._inputs, draw["sigma2"], self._measure(draw)
        # Every proper slab is one for β / σ, which a change of size leaves as it is.
        shape, rate = inputs["noise_shape"].sum(), (inputs["noise_scale"] / sigma2).sum()
        if self.added_squares:
            rate += self.added_squares * precision_trace(draw) / 2.0
        nu, size = _update(rng, rows, (float(shape), float(rate)), draw, inputs)
        rescale(draw, np.full(len(sigma2), np.sqrt(size)))
        squares, growth = rows.squares, np.sqrt(size) - 1.0
        if len(rows.crosses):
            squares = squares + growth * (growth * rows.offsets - 2.0 * rows.crosses)
        gammas = rng.standard_gamma(rows.powers * (nu + rows.n_cells) / 2.0)
        scaled = np.sqrt(2.0 * gammas / (nu + squares / size))[:, None] * self._filled
        if len(self._missing):
            draw_holes(rng, scaled, self._missing, draw)
        self.replace(scaled)

    def _measure(self, draw: Values) -> Distances:
        """Return the rows' distances, and how they change as ΛAx grows with the size of Ω."""
        covariates = self._filled[:, self.n_variables :]
        if not covariates.size:
            return self._rows._replace(squares=squared_distances(self._values, draw))
        effects = total_effects(draw)
        residuals = self._values - covariates @ effects.T
        growing = covariates @ (effects - draw["direct_effects"]).T + 0.0 * self._values
        pulls = -LowRank.of(draw).logp(growing)[1]
        crosses, offsets = (np.vecdot(pulls, np.nan_to_num(x)) for x in (residuals, growing))
        squares = squared_distances(residuals, draw)
        return self._rows._replace(squares=squares, crosses=crosses, offsets=offsets)


class EstimatedScatter(WorkingData):
    """Fixed cross products, beside which ν is drawn given the rows' distances in their metric."""

    def __init__(self, fixed: WorkingData, distances: Distances, inputs: Values) -> None:
        super().__init__(fixed.joint, fixed.n_observations, fixed.n_variables)
        self._distances, self._inputs = distances, inputs
        self.refresh_cost, self.latent_share = 20_000.0 + 100.0 * len(distances.squares), 0.01

    def refresh(self, rng: np.random.Generator, draw: Values) -> None:
        _update(rng, self._distances, (0.0, 0.0), draw, self._inputs)


class StudentObservations(Observations):
    parameters = ("nu",)
    is_gaussian = False

    @cached_property
    def _scatter(self) -> Scatter:
        nu = float(self.inputs["nu"]) if "nu" in self.inputs else None
        rows = self.centred(self.inputs["mu"])
        return estimate_scatter(rows, self.counts.weights, nu, False, self.covariates)

    @cached_property
    def _n_cells(self) -> np.ndarray:
        return (~np.isnan(self.data)).sum(axis=1)

    def stand_ins(self, rows: Any = ALL) -> tuple[Floats, Floats]:
        joint, weights = super().stand_ins(rows)
        return np.sqrt(self._scatter.precisions[rows, None]) * joint, weights

    def estimated_data(self) -> WorkingData:
        fixed = self.fixed_data()
        if "nu" in self.inputs:
            return fixed
        distances = _distances(self._scatter.squares, self.data, self.powers)
        return EstimatedScatter(fixed, distances, self.inputs)

    def exact_data(self) -> WorkingData:
        powers, size = self.powers, self.effective_rows()
        repeats = np.where(self.has_latent_cells, self.counts.repeats, powers > 0)
        powers = np.where(self.has_latent_cells, 1.0, powers).repeat(repeats)
        return TailedRows(self.joint().repeat(repeats, axis=0), powers, size, self.inputs)

    def row_logp(self, draw: Values) -> Floats:
        residuals = self.residuals(draw)
        radial = radial_logp(squared_distances(residuals, draw), self._n_cells, float(draw["nu"]))
        return LowRank.of(draw).logp(0.0 * residuals)[0] + radial + self.log_jacobian()

    def sampled_logp(self, draw: Values) -> float:
        total = super().sampled_logp(draw)
        if self.is_estimated:
            squares = self._scatter.squares
            radial = radial_logp(squares, self._n_cells, float(draw["nu"]))
            total += float(self.powers @ (radial + self._scatter.precisions * squares / 2.0))
        return total

    def gaussian_rows(self, rng: np.random.Generator, draw: Values) -> tuple[Floats, Floats]:
        residuals, nu = self.residuals(draw), draw["nu"]
        squares = squared_distances(residuals, draw)
        return residuals, np.sqrt((nu + squares) / rng.chisquare(nu + self._n_cells))

    def draw_spreads(self, rng: np.random.Generator, draw: Values, n: int) -> Floats:
        return np.sqrt(draw["nu"] / rng.chisquare(draw["nu"], n))


@dataclass(frozen=True)
class StudentT(Likelihood):
    """Multivariate t rows, for data in which whole rows are now and then extreme, as returns are.

    ββ' + Σ is then the scatter matrix, and the covariance is ν / (ν - 2) times it. The columns are
    standardised by a robust centre and scale.

    Parameters
    ----------
    nu : float or pm.Gamma.dist, optional
        ν, the degrees of freedom, or its prior. By default it is sampled under
        ``pm.Gamma.dist(2, 0.1)``.
    """

    nu: Any = None

    code = 1
    label = "student_t"
    observations = StudentObservations

    def __post_init__(self) -> None:
        if self.nu is not None:
            nu = read_hyperparameter("nu", self.nu)
            if not isinstance(nu, float | Gamma):
                raise TypeError(f"nu must be a number, None or pm.Gamma.dist(...), not {nu!r}.")
            object.__setattr__(self, "nu", nu)

    def locate(
        self, values: Floats, counts: Counts, covariates: Floats | None = None
    ) -> tuple[Floats, Floats]:
        if counts.incomplete.any():
            bounded = BoundedRows.around_mean(values, values, covariates, counts.weights)
            fit = fit_dense_model(bounded, precisely=True, tails=True)
            centre, scale = fit.effects[:, 0], fit.spread
        else:
            nu = self.nu if isinstance(self.nu, float) else None
            (centre, *_), matrix, *_ = estimate_scatter(
                values, counts.weights, nu, True, covariates
            )
            scale = np.sqrt(matrix.diagonal() if matrix.ndim == 2 else matrix)
        rows = np.flatnonzero(counts.weights)
        kept = pd.DataFrame(values[rows[sampled_rows((len(rows), values.shape[1]))]])
        if (scale < COLLAPSED * abs(kept - kept.median()).median()).any():
            return super().locate(values, counts, covariates)
        return centre, scale

    def describe(
        self, values: Floats, counts: Counts, covariates: Floats | None = None
    ) -> dict[str, Any]:
        needed, share = ROWS_PER_VARIABLE * values.shape[1], counts.weights.max() / counts.size
        if np.count_nonzero(counts.weights) > needed > 1.0 / share:
            warn(
                f"One row holds {share:.0%} of the weight, which is much for {values.shape[1]:,} "
                "variables. StudentT can then fit the heaviest rows closely and take the others "
                "for outliers, so that ν comes out too small and the implied covariance too large. "
                "Use flatter weights, fewer variables, or likelihood=sbfa.Normal()."
            )
        return {"nu": NU_PRIOR if self.nu is None else self.nu}


def squared_distances(residuals: Floats, draw: Values) -> Floats:
    """Return y_t'Ω⁻¹y_t over the observed cells of each row."""
    gradient = LowRank.of(draw).logp(residuals)[1]
    return np.maximum(-np.vecdot(gradient, np.where(np.isnan(residuals), 0.0, residuals)), 0.0)


def _distances(squares: Floats, residuals: Floats, powers: Floats) -> Distances:
    n_cells = (~np.isnan(residuals)).sum(axis=1)
    mass = np.bincount(n_cells, powers, residuals.shape[1] + 1)
    return Distances(squares, n_cells.astype(float), powers, mass.astype(float), *np.zeros((2, 0)))


def _update(
    rng: np.random.Generator,
    rows: Distances,
    sizes: tuple[float, float],
    draw: Values,
    inputs: Values,
) -> tuple[float, float]:
    """Move ν in `draw` unless it is given, and return it with the factor for Ω."""
    if "nu" in inputs:
        return draw_tails(rng, rows, TailPrior(0.0, 0.0, *sizes), float(inputs["nu"]))
    shape, rate = inputs["nu_prior"].tolist()
    nu, size = draw_tails(rng, rows, TailPrior(shape, rate, *sizes), float(draw["nu"]))
    draw["nu"][...] = nu
    return nu, size
