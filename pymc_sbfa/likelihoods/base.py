"""What a likelihood must answer, with the answers of normal rows and of their matrix."""

import copy
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from pymc_sbfa.covariance import LowRank
from pymc_sbfa.likelihoods.products import (
    MAX_REPEATED_CELLS,
    Counts,
    Products,
    column_moments,
    count_rows,
    cross_products,
    mean_products,
)
from pymc_sbfa.likelihoods.tempering import Ridged, effective_rows, precision_trace
from pymc_sbfa.likelihoods.working import IncompleteRows, Values, WorkingData, total_effects
from pymc_sbfa.pilot.factors import Pilot
from pymc_sbfa.pilot.roots import Floats, compress, matrix_root, weigh
from pymc_sbfa.pilot.saturated import estimate_scatter
from pymc_sbfa.priors.noise import default_noise, noise_parameters

SETTINGS = ("misfit", "weights", "are_frequencies", "ridge")
"""These constants of a model bear on its working data. Any may be absent."""
ALL = slice(None)


class Observations:
    """The data as a likelihood sees them: in the model, in the step and in a result alike.

    Parameters
    ----------
    inputs : mapping
        Arrays by role: ``data``, ``mu``, ``scale`` and the likelihood's own `constants`. A model
        adds ``max_factors`` and its `SETTINGS`, and a step the priors it needs. With standardised
        ``covariates``, no ``mu`` includes their effects: a draw brings those.
    """

    constants: ClassVar[tuple[str, ...]] = ()
    parameters: ClassVar[tuple[str, ...]] = ()
    """The roles that the likelihood adds: arrays by variable, and scalars that may be sampled."""
    is_gaussian = True
    """Whether the residuals are the Gaussian rows, with no latent variable but the holes."""
    has_latent_scale = False
    """Whether `to_values` is other than linear, so that the mean is not in the data's units."""

    def __init__(self, inputs: Values) -> None:
        self.inputs, self.data = inputs, np.asarray(inputs["data"], float)
        self.covariates = inputs.get("covariates", np.zeros((len(self.data), 0)))
        if len(self.covariates) != len(self.data):
            raise ValueError(
                f"There are covariates for {len(self.covariates):,} rows, but the data have "
                f"{len(self.data):,}. Build a new model for new rows, with their own covariates."
            )
        self.m, self.width = self.data.shape[1], self.data.shape[1] + self.covariates.shape[1]

    def reread(self, inputs: Values) -> "Observations":
        """Return the observations of other inputs, without estimating twice what is the same."""
        own = (*self.constants, *self.parameters)
        for role in ("mu", "scale", *own, *SETTINGS, "covariates", "data"):
            old, new = self.inputs.get(role), inputs.get(role)
            if old is not new and (old is None or new is None or not is_equal(old, new)):
                return type(self)(inputs)
        same = copy.copy(self)
        same.inputs = inputs
        return same

    @property
    def settings(self) -> dict[str, np.ndarray]:
        return {role: self.inputs[role] for role in SETTINGS if role in self.inputs}

    @property
    def misfit(self) -> float:
        return float(self.inputs.get("misfit", 0.0))

    @property
    def ridge(self) -> float:
        return float(self.inputs.get("ridge", 0.0))

    @property
    def is_tempered(self) -> bool:
        """Whether the sampled density is other than the product of the rows' densities."""
        return bool(self.misfit or self.ridge or "weights" in self.inputs)

    @cached_property
    def counts(self) -> Counts:
        weights, are_frequencies = self.inputs.get("weights"), self.inputs.get("are_frequencies")
        return count_rows(self.data, weights, are_frequencies, self.width - self.m)

    @property
    def has_many_rows(self) -> bool:
        """Whether the covariance can be estimated freely, and a misfit can have an effect."""
        return self.counts.size > self.width + 1

    @property
    def has_latent_cells(self) -> np.ndarray:
        """Mark the rows that count, and have a cell whose Gaussian value is unknown."""
        return self.counts.incomplete

    @property
    def is_estimated(self) -> bool:
        """Whether estimated cross products must stand in for the rows.

        A row with latent cells can be drawn once, or repeated, but not raised to another power.
        And latent variables that were drawn under a ridge's noise would pass it on to the data,
        which inflates the variances and the tails.
        """
        if self.ridge and self.has_many_rows:
            return not self.is_gaussian or bool(self.has_latent_cells.any())
        repeats = self.counts.weights[self.has_latent_cells]
        if not self.counts.are_whole or (self.misfit and self.has_many_rows):
            return bool(len(repeats))
        return self.has_many_rows and (repeats.sum() - len(repeats)) * self.m > MAX_REPEATED_CELLS

    def effective_rows(self, k: int | None = None) -> float:
        """Return T_eff for a model with k columns, by default ``max_factors``."""
        return self._discount(self.products.size if self.is_estimated else self.counts.size, k)

    def _discount(self, size: float, k: int | None = None) -> float:
        k = k or int(self.inputs["max_factors"])
        return float(effective_rows(size, self.misfit, self.width, k))

    @property
    def powers(self) -> Floats:
        """The power to which each row's density is raised."""
        return self.counts.weights * (self.effective_rows() / self.counts.size)

    def centred(self, mu: Floats, rows: Any = ALL) -> Floats:
        """Return some rows around a mean and on the model's scale, with NaN in the holes."""
        mu = np.broadcast_to(mu, self.data.shape)[rows]
        return (self.data[rows] - mu) / self.inputs["scale"]

    def joint(self, rows: Any = ALL) -> Floats:
        """Return some rows around the given mean, with their covariates as further columns."""
        centred = self.centred(self.inputs["mu"], rows)
        if self.width > self.m:
            centred = np.hstack([centred, self.covariates[rows]])
        return np.ascontiguousarray(centred)

    def stand_ins(self, rows: Any = ALL) -> tuple[Floats, Floats]:
        """Return some rows like those of `joint` that are about Gaussian, and their weights."""
        return self.joint(rows), self.counts.weights[rows]

    @cached_property
    def products(self) -> Products:
        """These are the cross products of `stand_ins`, from which all others start.

        They depend on the inputs alone, and on no earlier fit, since the model's ``logp`` estimates
        them anew and must get the same.
        """
        return mean_products(
            lambda x: self.stand_ins(x)[0], self.data, self.counts, self.width, not self.is_gaussian
        )

    @cached_property
    def pilot(self) -> Pilot:
        """The covariance of the variables given the covariates, in at most m rows."""
        rows, covariates = np.hsplit(self.products.rows, [self.m])
        if covariates.size:
            rows = compress(rows - covariates @ np.linalg.lstsq(covariates, rows)[0])
        return Pilot(rows, self.products.size)

    @property
    def noise_size(self) -> float:
        """The number of Gaussian rows whose correlations would stray as far from a true zero.

        It tells which factors stand out from noise. The pilot's size tells how well they fit.
        """
        return self.products.size

    @cached_property
    def saturated(self) -> Pilot:
        """The covariance of the variables and the covariates, under no factor model.

        That is what a fit is judged by. In wide data a hole counts as the mean.
        """
        if not self.counts.incomplete.any():
            return Pilot(self.products.rows, self.products.size)
        (rows, weights), size = self.stand_ins(), self.counts.size
        if self.has_many_rows:
            scatter = estimate_scatter(rows[weights > 0], weights[weights > 0], np.inf, False)
            return Pilot(matrix_root(scatter.matrix), size)
        return Pilot(compress(weigh(np.nan_to_num(rows), weights / size)), size)

    def noise_prior(self, noise: Any) -> tuple[Floats, Floats]:
        """Return the shape and the scale of each σ²'s prior, from the user's choice or None."""
        rows, size = self.pilot.rows, self.counts.size
        squares = np.vecdot(rows.T, rows.T)
        # A smaller share of the mean square cannot be told from rounding.
        centred = np.maximum(squares - self.products.mean[: self.m] ** 2, 1e-14 * squares)
        variances = self.counts.spread(size * centred) ** 2
        chosen = default_noise(size, self.m) if noise is None else noise
        return noise_parameters(chosen, rows, size, variances, self.ridge)

    def check(self, random_mean: bool) -> None:
        """Refuse what cannot be right."""
        if self.is_estimated and not self.has_many_rows:
            raise ValueError(
                f"The survey weights leave too few rows to estimate the cross products of "
                f"{self.m:,} variables, as missing values and discrete columns "
                "require. Leave out weights=, or fit fewer variables."
            )
        if self.is_estimated and random_mean:
            raise ValueError(
                "misfit=, ridge= and survey weights cannot be combined with both missing values "
                "and a random mu=, nor ridge= with both StudentT and a random mu=. The cross "
                "products are then estimated once, around a fixed mean. Give mu= as numbers, drop "
                "the incomplete rows, or leave out misfit=, ridge= and weights=."
            )

    def working_data(self) -> WorkingData:
        """Return what the kernels are to see."""
        working = self.estimated_data() if self.is_estimated else self.exact_data()
        if self.ridge:
            working = Ridged(working, self.ridge)
        if working.refresh_cost and not self.is_estimated:
            working.approximate = self._approximate_data
        return working

    def _approximate_data(self) -> WorkingData:
        """Wide data go without their ridge, which would need latent rows."""
        fixed = self.fixed_data()
        is_tall = fixed.n_observations >= self.width
        return Ridged(fixed, self.ridge) if self.ridge and is_tall else fixed

    def estimated_data(self) -> WorkingData:
        return self.fixed_data()

    def fixed_data(self) -> WorkingData:
        """Return the cross products, as so many Gaussian rows as they are worth."""
        size = self._discount(self.products.size)
        return WorkingData(np.sqrt(size) * self.products.rows, size, self.m)

    def exact_data(self) -> WorkingData:
        counts, incomplete = self.counts, self.has_latent_cells
        if not incomplete.any():
            return self.fixed_data()
        repeated = self.joint(incomplete).repeat(counts.repeats[incomplete], axis=0)
        complete = cross_products(self.joint, self.data, counts.weights * ~incomplete, self.width)
        return IncompleteRows(repeated, complete, counts, self.m)

    def residuals(self, draw: Values) -> Floats:
        """Return the rows around a draw's ``mu`` and its covariates' effects."""
        return self.centred(draw["mu"]) - self.shifts(draw)

    def shifts(self, draw: Values) -> Floats | float:
        """Return what the covariates add to each cell, on the model's scale."""
        return self.covariates @ total_effects(draw).T if self.width > self.m else 0.0

    def log_jacobian(self) -> Floats:
        """Return what takes each row's log density from the model's scale to the data's units."""
        return -(~np.isnan(self.data) @ np.log(self.inputs["scale"]))

    def row_logp(self, draw: Values) -> Floats:
        """Return each row's log density at a draw that has ``mu`` and the `parameters`."""
        return LowRank.of(draw).logp(self.residuals(draw))[0] + self.log_jacobian()

    def sampled_logp(self, draw: Values) -> float:
        """Return the log likelihood that the working data stand for."""
        size = self.effective_rows()
        penalty = self.ridge and size * self.ridge * precision_trace(draw) / 2.0
        if not self.is_estimated:
            return float(self.powers @ self.row_logp(draw) - penalty)
        rows, covariates = np.hsplit(self.products.rows, [self.m])
        if covariates.size:
            rows = rows - covariates @ total_effects(draw).T
        density = LowRank.of(draw).logp(np.concatenate([rows, np.zeros_like(rows[:1])]))[0]
        each = (density[:-1] - density[-1]).sum() + density[-1]
        return float(size * (each - np.log(self.inputs["scale"]).sum()) - penalty)

    def gaussian_rows(self, rng: np.random.Generator, draw: Values) -> tuple[Floats, Floats]:
        """Draw the latent variables, and return rows z_t ~ N(0, s_t² Ω) with holes, and the s_t."""
        return self.residuals(draw), np.ones(len(self.data))

    def draw_spreads(self, rng: np.random.Generator, draw: Values, n: int) -> Floats:
        """Draw s_t for so many new rows."""
        return np.ones(n)

    def to_values(self, cells: Floats, mu: Floats, variables: np.ndarray) -> Floats:
        """Undo `centred`, for cells whose last axis belongs to these variables."""
        return mu + self.inputs["scale"][variables] * cells


@dataclass(frozen=True)
class Likelihood:
    """The choice of a likelihood, as a user makes it."""

    code: ClassVar[int]
    """This stands for it in a stored result, and so must never change."""
    label: ClassVar[str]
    observations: ClassVar[type[Observations]] = Observations

    @staticmethod
    def from_code(code: int) -> type["Likelihood"]:
        return next(kind for kind in Likelihood.__subclasses__() if kind.code == code)

    @classmethod
    def read(cls, inputs: Values) -> Observations:
        return cls.observations(inputs)

    def locate(
        self, values: Floats, counts: Counts, covariates: Floats | None = None
    ) -> tuple[Floats, Floats]:
        """Return the centre and the scale by which each column is standardised."""
        return column_moments(values, counts, covariates)

    def describe(
        self, values: Floats, counts: Counts, covariates: Floats | None = None
    ) -> dict[str, Any]:
        """Return the constants and the parameters that it adds, or their priors, by role."""
        return {}


@dataclass(frozen=True)
class Normal(Likelihood):
    """Multivariate normal rows, as in the paper.

    This is the default. Naming it silences the advice to choose another likelihood.
    """

    code = 0
    label = "normal"


def is_equal(first: np.ndarray, second: np.ndarray) -> bool:
    """Compare without the copies that NumPy makes in order to match NaN."""
    if np.shape(first) != np.shape(second):
        return False
    differ = np.asarray(first != second)
    return bool(np.isnan([np.asarray(first)[differ], np.asarray(second)[differ]]).all())


class Covariances(Observations):
    """N rows around their own mean have the cross products (N - 1) S."""

    constants = ("n_observations",)

    @cached_property
    def counts(self) -> Counts:
        size = float(self.inputs["n_observations"])
        return Counts(np.zeros(len(self.data)), size, True, np.zeros(len(self.data), bool))

    @cached_property
    def products(self) -> Products:
        """N rows span at most N dimensions. Any further ones come from rounding, and are left."""
        size, scale = self.counts.size, self.inputs["scale"]
        rows = matrix_root(self.data / np.outer(scale, scale))[: int(size)]
        return Products(np.sqrt(1.0 - 1.0 / size) * rows, size, np.zeros(self.m))

    def exact_data(self) -> WorkingData:
        data = self.data
        if data.shape[0] != data.shape[1] or not np.allclose(data, data.T):
            raise ValueError("A matrix that replaces another must be whole and symmetric.")
        return self.fixed_data()
