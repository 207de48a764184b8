"""The observed variable under each likelihood, and the term that tempers its density.

A misfit, weights and a ridge need it. It is a potential, so that the pointwise log-likelihood stays
the density of a row.
"""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters
from pytensor.graph import Constant, Variable, ancestors
from pytensor.tensor import TensorVariable

from pymc_sbfa.distributions.base import FactorRV, Stream
from pymc_sbfa.distributions.ops import Ask, LowRankLogp, ask
from pymc_sbfa.distributions.positive import GAMMA
from pymc_sbfa.likelihoods.base import SETTINGS, Covariances, Observations
from pymc_sbfa.likelihoods.copula import DiscreteCells, NormalScores
from pymc_sbfa.likelihoods.student import StudentObservations
from pymc_sbfa.likelihoods.tempering import effective_rows
from pymc_sbfa.likelihoods.working import Values, WorkingData
from pymc_sbfa.numerics import ROUNDING
from pymc_sbfa.pilot.factors import MIN_UNIQUENESS


class SymbolicLowRank(NamedTuple):
    """What `LowRank` is to arrays: the covariance Ω = BB' + Σ in a graph."""

    root: TensorVariable
    sigma2: TensorVariable

    def dense(self, m: int) -> TensorVariable:
        return self.root @ self.root.T + np.eye(m) * self.sigma2

    def less_ridge(self, ridge: TensorVariable) -> TensorVariable:
        """Return σ² of the data, given that of their noisy copy."""
        sigma2 = self.sigma2 - ridge
        variances = (self.root**2).sum(axis=1) + pt.maximum(sigma2, 0.0)
        return pt.maximum(sigma2, MIN_UNIQUENESS * pt.switch(variances > 0.0, variances, 1.0))

    def logp(self, rows: TensorVariable) -> list[TensorVariable]:
        """Return each row's log density under N(0, Ω), and its gradient. NaN is missing."""
        return LowRankLogp()(rows, *self)

    def trace(self, matrix: TensorVariable, m: int) -> TensorVariable:
        """Return tr(Ω⁻¹ matrix). The gradient of a matrix's rows is -matrix Ω⁻¹."""
        return -(self.logp(matrix)[1] * pt.eye(m)).sum()

    def draw(self, stream: Stream, n_rows: Any) -> TensorVariable:
        m, k = self.root.shape
        factors = stream(pt.random.normal, size=(n_rows, k))
        errors = pt.sqrt(self.sigma2) * stream(pt.random.normal, size=(n_rows, m))
        return factors @ self.root.T + errors


class LowRankNormalRV(FactorRV):
    """Rows of N(μ_t, SΩS). The log density of a row leaves out its NaN entries.

    Its ``loadings`` are those of independent factors: the root of Ω, if the model's correlate.
    The other likelihoods' variables derive from it, and take further parameters.
    """

    name = "low_rank_normal"
    extended_signature = "[rng],(m),(m),(m,k),(m),()->[rng],(m)"
    _print_name = ("LowRankNormal", "\\operatorname{LowRankNormal}")
    roles: tuple[str, ...] = ("mu", "scale", "loadings", "sigma2", "n_rows")
    """The parameters by name. The step evaluates all that it does not sample, but ``n_rows``."""
    settings: tuple[str, ...] = SETTINGS
    """The model's constants that `working_data` reads as well, where they exist."""
    observations: type[Observations] = Observations
    declared: Observations | None = None
    """Those of the declaration, whose estimates serve a step for as long as its inputs do."""

    @property
    def working_data(self) -> Callable[[Values], WorkingData]:
        read = self.observations if self.declared is None else self.declared.reread
        return partial(_working_data, read)

    @staticmethod
    def draw(stream: Stream, shape: Any, mu: Any, scale: Any, *rest: Any) -> TensorVariable:
        loadings, sigma2, n_rows = rest
        return mu + scale * SymbolicLowRank(loadings, sigma2).draw(stream, n_rows)

    @staticmethod
    def logp(
        value: TensorVariable, mu: Any, scale: Any, loadings: Any, sigma2: Any, *_: Any
    ) -> TensorVariable:
        density = SymbolicLowRank(loadings, sigma2).logp((value - mu) / scale)[0]
        log_jacobian = pt.switch(pt.isnan(value), 0.0, pt.log(scale)).sum(axis=-1)
        # A mean that is NaN must not pass for a missing value.
        return pt.switch(pt.isnan(mu).any(), -float("inf"), density - log_jacobian)

    @staticmethod
    def start(
        shape: Any, mu: Any, scale: Any, loadings: Any, sigma2: Any, n_rows: Any, *_: Any
    ) -> TensorVariable:
        return pt.full((n_rows, scale.shape[0]), mu)


class LowRankStudentRV(LowRankNormalRV):
    """Multivariate t rows, with the scatter matrix SΩS."""

    name = "low_rank_student_t"
    extended_signature = "[rng],(m),(m),(m,k),(m),(),()->[rng],(m)"
    _print_name = ("LowRankStudentT", "\\operatorname{LowRankStudentT}")
    roles = (*LowRankNormalRV.roles, "nu")
    observations = StudentObservations

    @staticmethod
    def draw(stream: Stream, shape: Any, mu: Any, scale: Any, *rest: Any) -> TensorVariable:
        loadings, sigma2, n_rows, nu = rest
        weights = pt.maximum(stream(GAMMA, nu / 2.0, 2.0 / nu, size=(n_rows, 1)), 1e-300)
        return mu + scale * SymbolicLowRank(loadings, sigma2).draw(stream, n_rows) / pt.sqrt(
            weights
        )

    @staticmethod
    def logp(
        value: TensorVariable, mu: Any, scale: Any, loadings: Any, sigma2: Any, *rest: Any
    ) -> TensorVariable:
        nu, holes = rest[-1], pt.isnan(value)
        # The normal density at the mean has the determinant, and its fall from there the distance.
        zeros = pt.switch(holes, value, 0.0)
        peak = LowRankNormalRV.logp(zeros, pt.zeros(()), scale, loadings, sigma2)
        squares = 2.0 * (peak - LowRankNormalRV.logp(value, mu, scale, loadings, sigma2))
        half = (~holes).sum(axis=-1) / 2.0
        constant = pt.gammaln(nu / 2.0 + half) - pt.gammaln(nu / 2.0) - half * pt.log(nu / 2.0)
        density = peak + constant - (nu / 2.0 + half) * pt.log1p(squares / nu)
        return check_parameters(density, nu > 0, msg="nu > 0")


class NormalScoresRV(LowRankNormalRV):
    """The Gaussian copula with continuous columns, whose density has a gradient in the mean."""

    name = "gaussian_copula"
    extended_signature = "[rng],(m),(m),(m,k),(m),(),(m,l),(m,l),(m),(m)->[rng],(m)"
    _print_name = ("GaussianCopula", "\\operatorname{GaussianCopula}")
    roles = (*LowRankNormalRV.roles, *NormalScores.constants)
    observations: type[Observations] = NormalScores

    @staticmethod
    def draw(stream: Stream, shape: Any, mu: Any, scale: Any, *rest: Any) -> TensorVariable:
        loadings, sigma2, n_rows, levels, cumulative, _, _ = rest
        latent = mu + SymbolicLowRank(loadings, sigma2).draw(stream, n_rows)
        # Shares stay off 0 and 1, where the margins of neighbouring columns meet.
        shares = pt.clip(pt.erfc(-latent / np.sqrt(2.0)) / 2.0, ROUNDING, 1.0 - ROUNDING)
        # With column i shifted by i, one search serves all columns.
        shifts = pt.arange(levels.shape[0])
        found = pt.searchsorted((cumulative + shifts[:, None]).ravel(), (shares + shifts).ravel())
        return levels.ravel()[found].reshape(latent.shape)

    @staticmethod
    def logp(
        value: TensorVariable, mu: Any, scale: Any, loadings: Any, sigma2: Any, *rest: Any
    ) -> TensorVariable:
        fixed = {"data": value, **dict(zip(NormalScores.constants, rest[1:], strict=True))}
        scores = ask(NormalScores, "scores", 2, fixed, {})
        density = LowRankNormalRV.logp(scores, mu, pt.ones(()), loadings, sigma2)
        return density + ask(NormalScores, "log_jacobian", 1, fixed, {})


class DiscreteCopulaRV(NormalScoresRV):
    """The Gaussian copula with discrete columns, where a row has the probability of a rectangle."""

    observations = DiscreteCells

    @staticmethod
    def logp(
        value: TensorVariable, mu: Any, scale: Any, loadings: Any, sigma2: Any, *rest: Any
    ) -> TensorVariable:
        fixed = {"data": value, **dict(zip(NormalScores.constants, rest[1:], strict=True))}
        drawn = {"mu": mu, "loadings": loadings, "sigma2": sigma2}
        return ask(DiscreteCells, "row_logp", 1, fixed, drawn)


class CovarianceRV(LowRankNormalRV):
    """The sample covariance of N normal rows. Its log density is that of the centred rows."""

    name = "sample_covariance"
    extended_signature = "[rng],(m),(m),(m,k),(m),(),()->[rng],(m,m)"
    _print_name = ("SampleCovariance", "\\operatorname{SampleCovariance}")
    roles = (*LowRankNormalRV.roles, "n_observations")
    observations = Covariances

    @staticmethod
    def draw(stream: Stream, shape: Any, mu: Any, scale: Any, *rest: Any) -> TensorVariable:
        """Draw by Bartlett's decomposition, which ends after N - 1 columns."""
        loadings, sigma2, _, size = rest
        m = shape[1]
        freedom = size - 1.0 - np.arange(m)
        diagonal = pt.sqrt(stream(GAMMA, pt.maximum(freedom, 1e-9) / 2.0, 2.0))
        bartlett = np.tri(m, k=-1) * stream(pt.random.normal, size=(m, m)) + np.eye(m) * diagonal
        root = pt.linalg.cholesky(SymbolicLowRank(loadings, sigma2).dense(m))
        rows = scale[:, None] * (root @ (bartlett * (freedom > 0.0)))
        return rows @ rows.T / (size - 1.0)

    @staticmethod
    def logp(
        value: TensorVariable, mu: Any, scale: Any, loadings: Any, sigma2: Any, *rest: Any
    ) -> TensorVariable:
        size, m = rest[-1], loadings.type.shape[0]
        covariance = SymbolicLowRank(loadings, sigma2)
        peak = covariance.logp(pt.zeros((1, m)))[0][0] - pt.log(scale).sum()
        return size * peak - (size - 1.0) / 2.0 * covariance.trace(
            value / scale / scale[:, None], m
        )


OBSERVED = {
    kind.observations: kind
    for kind in (LowRankNormalRV, LowRankStudentRV, NormalScoresRV, DiscreteCopulaRV, CovarianceRV)
}


def _working_data(read: Callable[[Values], Observations], inputs: Values) -> WorkingData:
    seen = read(inputs)
    if inputs.get("is_exact") and seen.is_estimated:
        raise ValueError(
            "The factor model was built on complete rows, and its misfit, ridge or weights cannot "
            "be applied to new data with missing values. Build a new model on those."
        )
    return seen.working_data()


def tempering(
    observed: TensorVariable, settings: Mapping[str, TensorVariable], seen: Observations
) -> TensorVariable:
    """Return the log likelihood that the steps sample, less the sum of the rows' log densities.

    `settings` holds the constants for those of `seen`. With ``covariates`` it holds these too,
    their ``effects`` ΛA + Δ, and the ``mu`` that leaves them out. With a ridge it holds the
    ``sigma2`` that includes it, as that of `observed` does not.
    """
    op, inputs = observed.owner.op, observed.owner.inputs[1:]
    given, plain = dict(zip(op.roles, inputs, strict=True)), op.logp(observed, *inputs)
    m, k = given["loadings"].type.shape
    given["sigma2"] = settings.get("sigma2", given["sigma2"])
    if seen.is_estimated:
        del given["n_rows"]
        roles = ("loadings", "sigma2", *op.observations.parameters)
        drawn = {role: given.pop(role) for role in roles if not isinstance(given[role], Constant)}
        fixed = {"data": observed, "max_factors": k, **given, **settings}
        fixed.pop("sigma2", None)
        if "effects" in fixed:
            drawn["direct_effects"] = fixed.pop("effects")
        return ask(op.observations, "sampled_logp", 0, fixed, drawn) - plain.sum()
    if "n_observations" in given:
        weights, size = np.ones(()), given["n_observations"]
    elif "weights" in settings:
        weights, size = seen.counts[:2]
    else:
        weights, size = np.ones(()), (~pt.isnan(observed)).any(axis=1).sum().astype("float64")
    size = pt.as_tensor(size, dtype="float64")
    effective = effective_rows(size, settings["misfit"], seen.width, k, pt)
    powers = effective / size * weights
    if not seen.ridge:
        return ((powers - 1.0) * plain).sum()
    trace = SymbolicLowRank(given["loadings"], given["sigma2"]).trace(pt.eye(m), m)
    noisy = (powers * op.logp(observed, *given.values())).sum()
    return noisy - effective * settings["ridge"] / 2.0 * trace - plain.sum()


def is_exact(potential: Variable) -> bool:
    """Say whether a potential raises each row's density to a power, and estimates nothing."""
    ops = (variable.owner.op for variable in ancestors([potential]) if variable.owner)
    return not any(isinstance(op, Ask) and op.method == "sampled_logp" for op in ops)
