"""The judge of convergence, for `sample` and `fit` alike.

It is PyMC's for the user's own variables. Of a factor model it reads only the quantities that keep
their meaning from draw to draw, as `summary` does.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pymc as pm
from pymc.stats.convergence import (
    SamplerWarning,
    WarningType,
    log_warnings,
    run_convergence_checks,
    warn_divergences,
    warn_treedepth,
)

from pymc_sbfa.compat import InferenceData, from_groups, get_groups
from pymc_sbfa.posterior.draws.mixing import diagnose
from pymc_sbfa.posterior.draws.storage import model_names
from pymc_sbfa.posterior.pivots.selection import MIN_DRAWS
from pymc_sbfa.posterior.report.advice import convergence_warnings
from pymc_sbfa.posterior.report.diagnostics import convergence
from pymc_sbfa.steps.discovery import is_ours

MAX_R_HAT, MIN_ESS = 1.01, 400


class Verdict(NamedTuple):
    """The largest R-hat and the smallest effective sample size."""

    r_hat: float
    ess: float

    @classmethod
    def worst(cls, table: np.ndarray) -> "Verdict":
        """Reduce rows of both. NaN marks a quantity that never changes."""
        r_hat, ess = table.T
        return cls(np.nanmax(r_hat, initial=1.0), np.nanmin(ess, initial=math.inf))

    @classmethod
    def of_draws(cls, draws: np.ndarray) -> "Verdict":
        """Judge an array with axes (chain, draw, quantity). A lone chain is cut in two."""
        if len(draws) == 1:
            draws = np.stack(np.split(draws[0, len(draws[0]) % 2 :], 2))
        return cls.worst(diagnose(draws))

    @property
    def passes(self) -> bool:
        return bool(self.r_hat <= MAX_R_HAT and self.ess >= MIN_ESS)

    @property
    def shortfall(self) -> float:
        """How many times too short the chains are. R-hat's excess falls as their inverse length."""
        return max((self.r_hat - 1.0) / (MAX_R_HAT - 1.0), MIN_ESS / self.ess)


def judge(idata: InferenceData, names: list[str], so_far: Verdict) -> Verdict:
    """Add to a verdict all that `summary` judges of these factor models."""
    tables = (convergence(idata, name=name)[["r_hat", "ess"]] for name in names)
    return Verdict.worst(np.vstack([so_far, *tables]))


def log_convergence(idata: InferenceData, model: pm.Model) -> None:
    """Log what `check_convergence` finds, as PyMC logs its own findings."""
    log_warnings(check_convergence(idata, model, model_names(model.named_vars)))


def check_convergence(
    idata: InferenceData, model: pm.Model, names: list[str]
) -> list[SamplerWarning]:
    """Check the user's own variables as PyMC does, and the factor models `names` as `summary`."""
    if "posterior" not in get_groups(idata):
        return run_convergence_checks(idata, model)
    attrs = idata["posterior"].attrs
    passed = [attrs.get(f"{name}_converged") for name in names]
    if passed and all(passed):  # `fit` has judged all but the troubles of NUTS.
        return warn_divergences(idata) + warn_treedepth(idata)
    warnings = [_stopped_early(bool(attrs.get("interrupted")))] if 0 in passed else []
    warnings += _check_own_variables(idata, model)
    for name in names:
        warnings += _check_factor_model(idata, name, f"{name}: " if len(names) > 1 else "")
    return warnings


def _stopped_early(is_interrupted: bool) -> SamplerWarning:
    cause = "Sampling was interrupted" if is_interrupted else "The budget of sweeps was spent"
    message = (
        f"{cause} before the chains had converged (R-hat of at most {MAX_R_HAT}, and {MIN_ESS} "
        "effective draws). sbfa.summary says what can be relied on. For a longer run, declare the "
        "printed model and call sbfa.sample(thinning=3)."
    )
    return SamplerWarning(WarningType.CONVERGENCE, message, "warn")


def _check_own_variables(idata: InferenceData, model: pm.Model) -> list[SamplerWarning]:
    groups = get_groups(idata)
    posterior = groups["posterior"]
    own = [rv.name for rv in model.free_RVs if not is_ours(rv) and rv.name in posterior]
    if posterior.sizes["chain"] == 1 or posterior.sizes["draw"] < MIN_DRAWS:
        return run_convergence_checks(idata, model)  # It stops at saying that the run is too small.
    if not own:
        return warn_divergences(idata) + warn_treedepth(idata)
    narrow = posterior.drop_vars(set(posterior.data_vars) - set(own))
    with np.errstate(divide="ignore", invalid="ignore"):  # Entries that never change.
        return run_convergence_checks(from_groups(groups | {"posterior": narrow}, idata), model)


def _check_factor_model(idata: InferenceData, name: str, prefix: str) -> Iterator[SamplerWarning]:
    try:
        messages = convergence_warnings(idata, name)
    except ValueError as error:  # As when var_names= leaves out the loadings. Keep the draws.
        message = f"The convergence of {name!r} was not checked. {error}"
        yield SamplerWarning(WarningType.BAD_PARAMS, message, "info")
    else:
        for message in messages:
            yield SamplerWarning(WarningType.CONVERGENCE, prefix + message, "warn")
