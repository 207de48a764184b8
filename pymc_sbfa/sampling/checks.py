"""PyMC's convergence check, narrowed to quantities that keep their meaning from draw to draw."""

from collections.abc import Iterator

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
from pymc_sbfa.posterior.draws.storage import model_names
from pymc_sbfa.posterior.report.advice import convergence_warnings
from pymc_sbfa.steps.discovery import is_ours

_PYMC_MIN_DRAWS = 100


def log_convergence(idata: InferenceData, model: pm.Model) -> None:
    """Log what `check_convergence` finds, as PyMC logs its own findings."""
    log_warnings(check_convergence(idata, model, model_names(model.named_vars)))


def log_divergences(idata: InferenceData) -> None:
    """Log the troubles of NUTS, which chains that agree do not rule out."""
    log_warnings(warn_divergences(idata) + warn_treedepth(idata))


def check_convergence(
    idata: InferenceData, model: pm.Model, names: list[str]
) -> list[SamplerWarning]:
    """Check the user's own variables as PyMC does, and the factor models `names` as `summary`."""
    if "posterior" not in get_groups(idata):
        return run_convergence_checks(idata, model)
    warnings = _check_own_variables(idata, model)
    for name in names:
        warnings += _check_factor_model(idata, name, f"{name}: " if len(names) > 1 else "")
    return warnings


def _check_own_variables(idata: InferenceData, model: pm.Model) -> list[SamplerWarning]:
    groups = get_groups(idata)
    posterior = groups["posterior"]
    own = [rv.name for rv in model.free_RVs if not is_ours(rv) and rv.name in posterior]
    if posterior.sizes["chain"] == 1 or posterior.sizes["draw"] < _PYMC_MIN_DRAWS:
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
