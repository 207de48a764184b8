"""Find a factor model in a result of ``pm.sample``, parse it once and match it once."""

from dataclasses import replace
from functools import cached_property

import numpy as np
import xarray as xr

from pymc_sbfa.compat import InferenceData, get_groups
from pymc_sbfa.numerics import evenly_spaced
from pymc_sbfa.pilot.roots import MAX_PAIRED
from pymc_sbfa.posterior.draws.arrays import Draws as Draws
from pymc_sbfa.posterior.draws.arrays import chunks as chunks
from pymc_sbfa.posterior.draws.columns import Columns
from pymc_sbfa.posterior.draws.storage import SAMPLE_DIMS as SAMPLE_DIMS
from pymc_sbfa.posterior.draws.storage import check_layout, find_model, migrate, restore_sample_dims
from pymc_sbfa.posterior.matched.anchors import Anchors, find_anchors
from pymc_sbfa.posterior.matched.matching import Matching, match_factors

#: A pilot fit to this many variables takes under a second, so the summary's checks look at no more.
MAX_CHECKED = 150


class Result(Columns):
    """What every summary, table and figure starts from."""

    @cached_property
    def matching(self) -> Matching:
        """The factors that recur in the draws."""
        return match_factors(self)

    @cached_property
    def anchors(self) -> Anchors:
        """Which effects of the covariates the data determine."""
        return find_anchors(self.matching)


def read_result(
    idata: InferenceData | Result,
    name: str | None,
    *,
    group: str = "posterior",
    partial: bool = False,
) -> Result:
    """Check a result, and return the draws of the factor model `name`, or of the only one.

    A `Result` is not parsed again. One from which ``select_factors`` has cut some factors is
    accepted only if `partial`.
    """
    if isinstance(idata, Result):
        return idata
    if hasattr(idata, "loadings_lower"):
        raise TypeError(
            "A Rotation only summarises the draws, so it has its table and its figures and nothing "
            "else. For scores, reliabilities and the rest with factors that correlate, fit them: "
            "FactorModel(..., correlated=q)."
        )
    groups = {key: restore_sample_dims(data) for key, data in get_groups(idata).items()}
    name = find_model(groups.get("constant_data", xr.Dataset()), name)
    constants = migrate(groups["constant_data"], name)
    if group not in groups:
        source = "pm.sample_prior_predictive" if group == "prior" else "pm.sample"
        raise ValueError(f"The result has no {group} group. Add the draws of {source}() to it.")
    check_layout(groups[group], name, group)
    result = _drop_padding(Result(name, groups, groups[group], constants), group)
    if _is_sliced(result):
        raise ValueError(
            f"The variables or factors of {name!r} were sliced or reordered, and no longer match "
            "its pivots and scales. Select them after post-processing, not before."
        )
    if not partial and (result.array("n_factors") > (result.pivots >= 0).sum(axis=-1)).any():
        raise ValueError(
            f"This needs all the factors of {name!r}, but some were cut from the result, as "
            "select_factors does. Pass the result of pm.sample or of identify."
        )
    return result


def _drop_padding(result: Result, group: str) -> Result:
    """Cut chains of unequal length, which xarray pads with NaN, to the draws that all have."""
    drawn = ~np.isnan(result.array("sigma2").reshape(*result.identified.shape, -1)[..., 0])
    if drawn.all():
        return result
    started = drawn.any(axis=1)
    shared = drawn[started].all(axis=0) & started.any()
    if not shared.any():
        raise ValueError(
            f"The chains of the {group} have no draw in common that is not NaN. Select the chains "
            "that ran, with .sel(chain=[...]), or sample again."
        )
    draws = result.draws.isel(chain=started, draw=shared)
    return replace(result, groups=result.groups | {group: draws}, draws=draws)


def _is_sliced(result: Result) -> bool:
    """Check the pivots. They are positions, and so would go wrong silently."""
    is_whole = result.draws[result.key("loadings")].ndim == len(SAMPLE_DIMS) + 2
    if not is_whole or not result.constants.get_index(result.variable_dim).equals(result.labels):
        return True
    order = np.argsort(result.places)
    origin = np.zeros(1, np.intp)
    pattern = result.stored_loadings((origin, origin), result.pivots.shape[-1])[0, order] != 0
    first = np.where(pattern.any(axis=0), order[pattern.argmax(axis=0)], -1)
    return bool((first != result.pivots[0, 0]).any())


def narrow(result: Result, about: int = MAX_PAIRED) -> Result:
    """Keep `about` evenly spaced variables, and every pivot, so that factors keep their identity.

    A factor model for all the variables is one for any of them, with the same loadings.
    """
    m = len(result.labels)
    if m <= about:
        return result
    kept = np.union1d(evenly_spaced(m, about), result.pivots[result.pivots >= 0])
    cut = {result.variable_dim: kept}
    draws, key = result.draws.isel(cut), result.key("pivots")
    pivots = draws[key].to_numpy()
    draws[key] = draws[key].copy(data=np.where(pivots >= 0, np.searchsorted(kept, pivots), -1))
    groups = {"observed_data": result.observed.isel(cut).to_dataset()} if result.has_data else {}
    return replace(result, groups=groups, draws=draws, constants=result.constants.isel(cut))
