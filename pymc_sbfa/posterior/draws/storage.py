"""The stored format: find a factor model in a result, migrate it, and check that it is whole."""

from collections.abc import Hashable, Iterable

import numpy as np
import xarray as xr

FORMAT_VERSION = 3

SAMPLE_DIMS = ("chain", "draw")


def restore_sample_dims(data: xr.Dataset) -> xr.Dataset:
    """Bring back a dimension that a scalar selection, like ``sel(chain=0)``, has dropped."""
    for axis, dim in enumerate(SAMPLE_DIMS):
        if dim in data.coords and data[dim].ndim == 0:
            data = data.expand_dims(dim, axis=axis)
    return data


def flags_as_coords(draws: xr.Dataset, names: Iterable[str]) -> xr.Dataset:
    """Turn the Boolean variables of these models into coordinates.

    ArviZ raises on a Boolean variable and skips a coordinate, which is still read as
    ``draws[key]``, serves as a mask, and is saved as it is. Integers would make wrong masks.
    """
    keys = (f"{name}_{role}" for name in names for role in ("identified", "usable", "present"))
    return draws.set_coords([key for key in keys if key in draws and draws[key].dtype == bool])


def for_arviz(draws: xr.Dataset, constants: xr.Dataset) -> xr.Dataset:
    """Make the flags coordinates, and the counts floats: ArviZ fails on constant integers."""
    names, roles = model_names(constants), ("indicators", "n_factors", "n_spurious", "model_size")
    keys = (f"{name}_{role}" for name in names for role in roles)
    return flags_as_coords(draws, names).assign(
        {key: draws[key].variable.astype(np.float64) for key in keys if key in draws}
    )


def model_names(variables: Iterable[Hashable]) -> list[str]:
    """Return the names of the factor models that have a part in these variables."""
    keys, suffix = map(str, variables), "_format_version"
    return [key.removesuffix(suffix) for key in keys if key.endswith(suffix)]


def find_model(constants: xr.Dataset, name: str | None) -> str:
    """Return the name of the chosen factor model, or of the only one."""
    names = model_names(constants.data_vars)
    if not names:
        raise ValueError(
            "The result holds no factor model. Sample a model that contains a FactorModel, and "
            "pass the whole result: the constant_data group is needed as well as the posterior."
        )
    if name is None and len(names) > 1:
        raise ValueError(f"The result holds several factor models, {names}. Choose one with name=.")
    if name is not None and name not in names:
        raise ValueError(f"The result holds no factor model named {name!r}, only {names}.")
    return names[0] if name is None else name


def migrate(constants: xr.Dataset, name: str) -> xr.Dataset:
    """Return the constants as this release reads them. Nothing else looks at the format."""
    version = int(constants[f"{name}_format_version"].item())
    if version > FORMAT_VERSION:
        raise ValueError(
            f"The result {name!r} is stored in format {version}, but this release of pymc-sbfa "
            f"reads formats up to {FORMAT_VERSION}. Upgrade pymc-sbfa."
        )
    if version > 1 and f"{name}_misplaced" not in constants:
        # An order was given. Format 1 had none, and leaves the search to the summary.
        constants = constants.assign({f"{name}_misplaced": 0})
    if version < 3:
        # These names were still free for the user's own variables.
        later = "ridge", "constraints", "covariate_scale", "runner_up", "are_frequencies"
        constants = constants.drop_vars([f"{name}_{role}" for role in later], errors="ignore")
        # Two rules keep the numbers that such a result gave. One factor that is not identified
        # voids its draw. And the RMSEA takes the rows as complete and normal if every two
        # variables share this much of them, which adds at most about 5% to χ².
        rules = {f"{name}_judges_whole_draws": True, f"{name}_complete_enough": 0.95}
        constants = constants.assign(rules)
    return constants


def check_layout(draws: xr.Dataset, name: str, group: str) -> None:
    """Refuse a group that lacks the variables or the dimensions of the model's draws."""
    if f"{name}_present" in draws and f"{name}_pivots" not in draws:
        raise ValueError(
            "This is a result of align, which is meant for ArviZ and xarray. Pass the result of "
            "pm.sample instead; for scores of the matched factors, add matched=True."
        )
    required = "loadings", "sigma2", "pivots", "n_factors", "model_size", "identified"
    if missing := [key for role in required if (key := f"{name}_{role}") not in draws]:
        raise ValueError(
            f"The {group} lacks {', '.join(missing)}. If you sample with var_names=, list them."
        )
    if not all(draws.sizes.get(dim, 0) for dim in SAMPLE_DIMS):
        raise ValueError(
            f"The {group} has no draws along 'chain' and 'draw'. Sample past the end of tuning, "
            "check how the result was sliced, and do not stack these dimensions."
        )
