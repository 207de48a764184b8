"""How much a row says about its factors, which is slow to mix unless the sampler is boosted."""

import numpy as np
import xarray as xr

from pymc_sbfa.compat import InferenceData
from pymc_sbfa.docstrings import shared_parameters
from pymc_sbfa.posterior.draws.result import SAMPLE_DIMS, read_result


@shared_parameters
def information_trace(idata: InferenceData, *, name: str | None = None) -> xr.DataArray:
    """Return tr(β'Σ⁻¹β) for every draw, the paper's measure of how well the loadings mix.

    It depends on neither the rotation nor the units of the variables, and is 0 without factors.
    With correlated factors it is tr(Φβ'Σ⁻¹β).

    Parameters
    ----------
    {idata}
    {name}

    Returns
    -------
    xarray.DataArray
        Dimensions (chain, draw), ready for ``az.ess``.
    """
    result = read_result(idata, name)
    trace = np.empty(result.identified.shape)
    for block, covariance in result.covariances(result.all_draws()):
        trace[block] = (covariance.common / covariance.sigma2).sum(axis=-1)
    coords = {dim: result.draws[dim].to_numpy() for dim in SAMPLE_DIMS}
    return xr.DataArray(trace, coords, SAMPLE_DIMS, name="information_trace")
