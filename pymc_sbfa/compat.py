"""Every difference between ArviZ 0.23 (``InferenceData``) and ArviZ 1 (``DataTree``)."""

from collections.abc import Mapping
from typing import Any, TypeAlias

import xarray as xr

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


def from_groups(groups: Mapping[str, xr.Dataset], like: InferenceData) -> InferenceData:
    """Put groups in a new container with the type and the attributes of `like`."""
    if isinstance(like, xr.DataTree):
        return xr.DataTree.from_dict({"/": xr.Dataset(attrs=like.attrs), **groups})
    return type(like)(attrs=dict(like.attrs), **groups)
