"""The second stage: a PyMC model of the groups' estimates, of which few differ, and its step."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pymc as pm
import xarray as xr
from pymc.step_methods.compound import BlockedStep
from scipy.linalg import block_diag

from pymc_sbfa.compat import InferenceData, from_groups, get_groups
from pymc_sbfa.groups.estimates import Estimates
from pymc_sbfa.kernels.moves.differences import flip_differences
from pymc_sbfa.pilot.roots import Floats
from pymc_sbfa.posterior.draws.storage import SAMPLE_DIMS
from pymc_sbfa.sampling.checks import Verdict


@dataclass(frozen=True)
class Differences:
    """A group's estimates are shared values, plus its factors' shifts, plus its differences."""

    estimates: Floats
    """These have the axes (group, estimate). A lone row holds the gaps between two groups."""
    covariance: Floats
    design: Floats
    """A change in a factor's scale or mean moves the estimates by its column."""
    kinds: np.ndarray
    """Each estimate is a loading, 0, or an intercept, 1."""
    negligible: float

    @property
    def widths(self) -> Floats:
        """A difference has the first standard deviation, or the second if it matters."""
        return np.array([0.4 * self.negligible, 4.0 * max(self.negligible, 0.1)])

    @property
    def share_prior(self) -> Floats:
        """The share of each kind that differs is Beta(1, 4), with that weight for each group.

        Else the many groups that are alike would hide a lone difference in another.
        """
        return len(self.estimates) * np.array([1.0, 4.0])

    def model(self) -> pm.Model:
        shape, (narrow, wide) = self.estimates.shape, self.widths
        with pm.Model(coords={"kind": ["loading", "intercept"]}, model=None) as model:
            share = pm.Beta("share", *self.share_prior, dims="kind", default_transform=None)
            differs = pm.Bernoulli("differs", share[self.kinds], shape=shape)
            mean = pm.Normal("difference", 0.0, pm.math.where(differs, wide, narrow))
            mean += pm.Normal("shift", shape=(shape[0], self.design.shape[1])) @ self.design.T
            if shape[0] > 1:
                mean += pm.Normal("shared", shape=shape[1])
            pm.MvNormal("estimates", mean, self.covariance, observed=self.estimates)
        return model


class DifferenceStep(BlockedStep):
    """Gibbs sampling, with the differences and the factors' shifts integrated out until the end.

    NUTS seldom crosses between the two widths, and takes many times as long.
    """

    name = "sbfa_differences"
    stats_dtypes_shapes: ClassVar[dict] = {"n_differences": (np.int64, [])}

    def __init__(self, vars: list, *, problem: Differences, sweeps: int) -> None:
        self.vars, self.problem, self.sweeps = vars, problem, sweeps
        self.rng, self._noise_root = np.random.default_rng(), np.linalg.cholesky(problem.covariance)
        # The last indicators, and the precision that they give.
        self._last: tuple[Any, Any] = None, None

    def step(self, point: Mapping[str, np.ndarray]) -> tuple[dict, list[dict[str, Any]]]:
        problem, rng, point = self.problem, self.rng, dict(point)
        differs, design, widths = point["differs"].astype(np.int8), problem.design, problem.widths
        identity, is_kind = np.eye(len(design)), problem.kinds == np.arange(2)[:, None]
        if not np.array_equal(self._last[0], differs):
            spread = design @ design.T + widths[differs, None] ** 2 * identity
            self._last = differs, np.linalg.inv(problem.covariance + spread)
        precision, residuals = self._last[1], problem.estimates
        for _ in range(self.sweeps):
            counts = np.array([differs.sum(axis=0), (1 - differs).sum(axis=0)]) @ is_kind.T
            share = rng.beta(*(problem.share_prior[:, None] + counts))
            if "shared" in point:
                total = precision.sum(axis=0) + identity
                target = np.vecdot(precision, problem.estimates[:, None]).sum(axis=0)
                target += np.linalg.cholesky(total) @ rng.standard_normal(len(total))
                point["shared"] = np.linalg.solve(total, target)
                residuals = problem.estimates - point["shared"]
            pull = np.vecdot(precision, residuals[:, None])
            thresholds = rng.logistic(np.log(1 / share - 1)[problem.kinds], size=differs.shape)
            flip_differences(differs, precision, pull, thresholds, np.diff(widths**2).item())
        self._last = differs, precision

        # Draw from the prior, and correct by what that leaves of the residuals.
        shift = rng.standard_normal(point["shift"].shape)
        difference, noise = rng.standard_normal((2, *differs.shape))
        difference *= widths[differs]
        drawn = shift @ design.T + difference + np.vecdot(self._noise_root, noise[:, None])
        pull = np.vecdot(precision, (residuals - drawn)[:, None])
        point |= {
            "share": share,
            "differs": differs.astype(np.int64),
            "shift": shift + pull @ design,
        }
        point["difference"] = difference + widths[differs] ** 2 * pull
        return point, [{"n_differences": differs.sum()}]


def judge(posterior: Any) -> Verdict:
    """Judge all that is reported, as `fit` does."""
    keys = "loading_difference", "intercept_difference", "factor_mean", "factor_sd"
    sizes = posterior.sizes["chain"], posterior.sizes["draw"], -1
    draws = np.dstack([posterior[key].to_numpy().reshape(sizes) for key in keys])
    return Verdict.of_draws(draws[..., ~np.isnan(draws[0, 0])])


def compare_groups(estimates: Estimates, fixed: xr.Dataset, **run: Any) -> InferenceData:
    """Sample the second stage from the pooled fit, and again with more sweeps if it takes that."""
    pattern, start = fixed["pattern"].to_numpy(), fixed["pooled_loadings"].to_numpy()
    (values, covariance), reference = estimates[:2], fixed.attrs["reference"]
    if len(values) == 2:
        values, covariance = values[[1 - reference]] - values[reference], covariance.sum(0)[None]
    of_scales = start[pattern][:, None] * np.eye(pattern.shape[1])[pattern.nonzero()[1]]
    design, kinds = block_diag(of_scales, start), np.repeat([0, 1], [len(of_scales), len(start)])
    problem = Differences(values, covariance, design, kinds, fixed.attrs["negligible"])
    model = problem.model()
    run |= {"quiet": not run["progressbar"], "compute_convergence_checks": False, "tune": 200}
    run["compile_kwargs"] = {"mode": "FAST_COMPILE"}  # The step needs no graph.
    rng = run.pop("random_seed")
    for sweeps in 2, 20:
        with model:
            step = DifferenceStep(model.value_vars, problem=problem, sweeps=sweeps)
            groups = get_groups(pm.sample(step=step, random_seed=rng.integers(2**30), **run))
        groups["posterior"] = _label(groups["posterior"], estimates, fixed)
        if judge(groups["posterior"]).passes:
            break
    return from_groups(groups | {"constant_data": fixed})


def _label(draws: xr.Dataset, estimates: Estimates, fixed: xr.Dataset) -> xr.Dataset:
    """Lay the draws out by group, variable and factor, with NaN for what the data do not hold."""
    reference, pattern, seen = fixed.attrs["reference"], fixed["pattern"].to_numpy(), fixed["seen"]
    shift, n = draws["shift"].to_numpy(), pattern.sum()
    compared = [1 - reference] if len(seen) == 2 else list(range(len(seen)))
    shift = shift if len(seen) == 2 else shift - shift[:, :, [reference]]
    scale, offset = np.split(shift, 2, axis=-1)
    means, sds, unit = estimates.means[compared], estimates.sds[compared], estimates.sds[reference]
    known = (seen & (seen.sum("group") > 1))[compared]
    in_scales = (known & fixed["scales"]).any("variable")
    in_scales &= (seen[reference].drop_vars("group") & fixed["scales"]).any("variable")
    parts = {
        "factor_mean": ((means * (1.0 + scale) + offset) / unit, in_scales),
        "factor_sd": (sds * np.exp(scale) / unit, in_scales),
        "factor_mean_ignoring": (means / unit + 0.0 * scale, in_scales),
    }
    for role in "difference", "differs":
        loadings = np.zeros((*shift.shape[:3], *pattern.shape))
        loadings[..., pattern], intercepts = np.split(draws[role].to_numpy(), [n], axis=-1)
        parts[f"loading_{role}"] = loadings, known & fixed["pattern"]
        parts[f"intercept_{role}"] = intercepts, known
    arrays = {
        key: xr.DataArray(values, dims=(*SAMPLE_DIMS, *is_known.dims)).where(is_known)
        for key, (values, is_known) in parts.items()
    }
    return draws[["share"]].assign(arrays)
