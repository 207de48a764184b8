"""Every difference between PyMC 5 with ArviZ 0.23 and PyMC 6 with ArviZ 1."""

from collections.abc import Mapping
from typing import Any, TypeAlias

import pymc as pm
import pytensor
import xarray as xr
from pymc.backends.base import MultiTrace

#: What ``pm.sample`` returns: ``InferenceData`` under PyMC 5, ``DataTree`` under PyMC 6.
InferenceData: TypeAlias = Any


def get_groups(idata: InferenceData) -> dict[str, xr.Dataset]:
    """Return the groups of either container by name, without copying their arrays."""
    if isinstance(idata, xr.DataTree):
        return {str(name): node.to_dataset() for name, node in idata.children.items()}
    if isinstance(idata, Mapping) and callable(getattr(idata, "groups", None)):
        return dict(idata.items())
    raise TypeError(
        f"Expected the result of pm.sample (an InferenceData or a DataTree), not a "
        f"{type(idata).__name__}. Pass the whole result, or open a saved one with az.from_netcdf."
    )


def from_groups(groups: Mapping[str, xr.Dataset], like: InferenceData = None) -> InferenceData:
    """Put groups in a new container with the type and the attributes of `like`, or ArviZ's."""
    if like is None:
        import arviz as az  # Slow to load, and PyMC 6 does without it.

        like = az.InferenceData() if az.__version__.startswith("0.") else xr.DataTree()
    if isinstance(like, xr.DataTree):
        return xr.DataTree.from_dict({"/": xr.Dataset(attrs=like.attrs), **groups})
    return type(like)(attrs=dict(like.attrs), **groups)


def to_inference_data(trace: Any, model: pm.Model) -> InferenceData:
    """Return the draws of what ``pm.sample`` gives with ``return_inferencedata=False``."""
    if isinstance(trace, MultiTrace):
        return pm.to_inference_data(trace, model=model)
    return trace.to_inferencedata()


def seed_step(step: Any, rng: Any, tune: int) -> None:
    """Give a step its generator, as ``pm.sample`` does before each chain."""
    if hasattr(step, "setup_chain"):
        step.setup_chain(rng, tune, 0)
    else:
        step.set_rng(rng)


def draw_with_next_rng(distribution: Any, *parameters: Any, **options: Any) -> tuple[Any, Any]:
    """Call a PyTensor random function, and return the advanced generator and the draws."""
    if pytensor.__version__.startswith("2."):
        return tuple(distribution(*parameters, **options).owner.outputs)
    return distribution(*parameters, **options, return_next_rng=True)
