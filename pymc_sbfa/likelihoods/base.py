"""What a likelihood must answer. The answers given here are those of the normal."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np

from pymc_sbfa.covariance import LowRank
from pymc_sbfa.kernels.latent.holes import fill_holes
from pymc_sbfa.likelihoods.counts import MAX_REPEATED_CELLS, Counts, count_rows
from pymc_sbfa.likelihoods.misfit import effective_rows
from pymc_sbfa.likelihoods.moments import estimate_covariance
from pymc_sbfa.likelihoods.working import Floats, Values, WorkingData, compress, matrix_root

SETTINGS = ("misfit", "weights", "are_frequencies")
"""The constants of a model that say how its rows count. Any may be absent."""


class Sketch(NamedTuple):
    """An estimate of the Gaussian rows' covariance, as the cross products of at most m rows."""

    rows: Floats
    size: float
    """The number of Gaussian rows that would give as precise an estimate."""


class IncompleteRows(WorkingData):
    """Rows with holes, which each refresh draws given the rest of their row."""

    def __init__(self, residuals: Floats, counts: Counts) -> None:
        incomplete = np.isnan(residuals).any(axis=1)
        repeated = np.repeat(residuals[incomplete], counts.repeats[incomplete], axis=0)
        complete = weigh(residuals[~incomplete], counts.weights[~incomplete])
        self._missing = np.isnan(repeated)
        self._stack = np.concatenate([np.nan_to_num(repeated), compress(complete)])
        super().__init__(self._stack.copy(), counts.size)
        n, m = self._missing.shape
        self.refresh_cost = 30_000.0 + n * (500.0 + 10.0 * m + 0.1 * m * min(m, counts.size))
        self.latent_share = float(self._missing.sum() / (counts.size * m))

    def refresh(self, rng: np.random.Generator, draw: Values) -> None:
        incomplete = self._stack[: len(self._missing)]
        fill_holes(rng, incomplete, self._missing, LowRank.of(draw).root, draw["sigma2"])
        self.replace(self._stack)


class Observations:
    """The data as a likelihood sees them: in the model, in the step and in a result alike.

    Parameters
    ----------
    inputs : mapping
        Arrays by role: ``data``, ``mu``, ``scale`` and the likelihood's own `constants`. A model
        adds ``max_factors`` and its `SETTINGS`, and a step the priors it needs.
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

    @property
    def settings(self) -> dict[str, np.ndarray]:
        return {role: self.inputs[role] for role in SETTINGS if role in self.inputs}

    @property
    def misfit(self) -> float:
        return float(self.inputs.get("misfit", 0.0))

    @cached_property
    def counts(self) -> Counts:
        return count_rows(self.data, self.inputs.get("weights"), self.inputs.get("are_frequencies"))

    @cached_property
    def residuals(self) -> Floats:
        return self.centred(self.inputs["mu"])

    def centred(self, mu: Floats) -> Floats:
        """Return the rows around a mean and on the model's scale, with NaN in the holes."""
        return np.ascontiguousarray((self.data - mu) / self.inputs["scale"])

    @property
    def has_many_rows(self) -> bool:
        """Whether the covariance can be estimated freely, and a misfit can have an effect."""
        return self.counts.size > self.data.shape[1] + 1

    @cached_property
    def has_latent_cells(self) -> np.ndarray:
        """Mark the rows with a cell whose Gaussian value is unknown."""
        return np.isnan(self.data).any(axis=1)

    @property
    def is_estimated(self) -> bool:
        """Whether estimated cross products must stand in for the rows.

        A row with latent cells can be drawn once, or repeated, but not raised to another power.
        """
        repeats = self.counts.weights[self.has_latent_cells]
        if not self.counts.are_whole or (self.misfit and self.has_many_rows):
            return bool(repeats.any())
        copies = repeats.sum() - np.count_nonzero(repeats)
        return self.has_many_rows and copies * self.data.shape[1] > MAX_REPEATED_CELLS

    def effective_rows(self, k: int | None = None) -> float:
        """Return T_eff for a model with k columns, by default ``max_factors``."""
        size = self.sketch.size if self.is_estimated else self.counts.size
        k = k or int(self.inputs["max_factors"])
        return float(effective_rows(size, self.misfit, self.data.shape[1], k))

    @property
    def powers(self) -> Floats:
        """The power to which each row's density is raised."""
        return self.counts.weights * (self.effective_rows() / self.counts.size)

    def stand_ins(self) -> tuple[Floats, Floats]:
        """Return rows that are about Gaussian, and their weights, to scale a prior by."""
        return self.residuals, self.counts.weights

    def default_noise(self, shape: Floats, scale: Floats) -> tuple[Floats, Floats]:
        """Return the default prior of σ², given the one that `stand_ins` would give it."""
        return shape, scale

    @cached_property
    def sketch(self) -> Sketch:
        """In wide data a hole counts as the mean, so that no m × m matrix is formed."""
        (rows, weights), size = self.stand_ins(), self.counts.size
        if np.isnan(rows).any() and self.has_many_rows:
            return Sketch(matrix_root(estimate_covariance(rows, weights)), size)
        return Sketch(compress(weigh(np.nan_to_num(rows), weights / size)), size)

    def check(self, random_mean: bool) -> None:
        """Refuse what cannot be right."""
        if self.is_estimated and not self.has_many_rows:
            raise ValueError(
                f"The survey weights leave too few rows to estimate the cross products of "
                f"{self.data.shape[1]:,} variables, as missing values and discrete columns "
                "require. Leave out weights=, or fit fewer variables."
            )
        if self.is_estimated and random_mean:
            raise ValueError(
                "misfit= and survey weights cannot be combined with both missing values and a "
                "random mu=, because the cross products of incomplete rows are then estimated "
                "once, around a fixed mean. Give mu= as numbers, drop the incomplete rows, or "
                "leave out misfit= and weights=."
            )

    def working_data(self) -> WorkingData:
        """Return what the kernels are to see."""
        if self.is_estimated:
            return self.estimated_data()
        working = self.exact_data()
        if working.refresh_cost:
            working.approximate = self.fixed_data
        return working

    def estimated_data(self) -> WorkingData:
        return self.fixed_data()

    def fixed_data(self) -> WorkingData:
        """Return the sketch, as so many Gaussian rows as it is worth."""
        shape = self.data.shape[1], int(self.inputs["max_factors"])
        size = float(effective_rows(self.sketch.size, self.misfit, *shape))
        return WorkingData(np.sqrt(size) * self.sketch.rows, size)

    def exact_data(self) -> WorkingData:
        if self.counts.weights[self.has_latent_cells].any():
            return IncompleteRows(self.residuals, self.counts)
        return WorkingData(weigh(self.residuals, self.powers), self.effective_rows())

    def log_jacobian(self) -> Floats:
        """Return what takes each row's log density from the model's scale to the data's units."""
        return -(~np.isnan(self.data) @ np.log(self.inputs["scale"]))

    def row_logp(self, draw: Values) -> Floats:
        """Return each row's log density at ``mu``, ``loadings``, ``sigma2`` and `parameters`."""
        return LowRank.of(draw).logp(self.centred(draw["mu"]))[0] + self.log_jacobian()

    def sampled_logp(self, draw: Values) -> float:
        """Return the log likelihood that the working data stand for."""
        if not self.is_estimated:
            return float(self.powers @ self.row_logp(draw))
        rows = self.sketch.rows
        density = LowRank.of(draw).logp(np.concatenate([rows, np.zeros_like(rows[:1])]))[0]
        each = (density[:-1] - density[-1]).sum() + density[-1]
        return float(self.effective_rows() * (each - np.log(self.inputs["scale"]).sum()))

    def gaussian_rows(self, rng: np.random.Generator, draw: Values) -> tuple[Floats, Floats]:
        """Draw the latent variables, and return rows z_t ~ N(0, s_t² Ω) with holes, and the s_t."""
        return self.centred(draw["mu"]), np.ones(len(self.data))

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
    """Stands for it in a stored result, and so must never change."""
    label: ClassVar[str]
    observations: ClassVar[type[Observations]] = Observations

    @staticmethod
    def from_code(code: int) -> type["Likelihood"]:
        return next(kind for kind in Likelihood.__subclasses__() if kind.code == code)

    @classmethod
    def read(cls, inputs: Values) -> Observations:
        return cls.observations(inputs)

    def locate(self, values: Floats, counts: Counts) -> tuple[Floats, Floats]:
        """Return the centre and the scale by which each column is standardised."""
        return counts.moments(values)

    def describe(self, values: Floats, counts: Counts) -> dict[str, Any]:
        """Return the constants and the parameters that it adds, or their priors, by role."""
        return {}


@dataclass(frozen=True)
class Normal(Likelihood):
    """Multivariate normal rows, as in the paper.

    This is the default. Naming it silences the advice to choose another likelihood.
    """

    code = 0
    label = "normal"


def weigh(rows: Floats, weights: Floats) -> Floats:
    """Return rows whose cross products are the weighted ones, without those of no weight."""
    return np.sqrt(weights[weights > 0, None]) * rows[weights > 0]


def mirror(rows: Floats, size: float) -> tuple[Floats, Floats]:
    """Return weighted rows with a mean of zero, that count as `size` with these mean products."""
    n = len(rows)
    return np.sqrt(n) * np.concatenate([rows, -rows]), np.full(2 * n, size / (2 * n))
