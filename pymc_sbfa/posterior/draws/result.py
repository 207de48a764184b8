"""Find a factor model in a result of ``pm.sample`` and read it as plain arrays."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from pymc_sbfa.compat import InferenceData, get_groups
from pymc_sbfa.likelihoods import Likelihood
from pymc_sbfa.likelihoods.misfit import effective_rows
from pymc_sbfa.posterior.draws.pair_columns import PairColumns, find_pair_columns
from pymc_sbfa.posterior.draws.progress import track
from pymc_sbfa.posterior.draws.storage import FORMAT_VERSION as FORMAT_VERSION
from pymc_sbfa.posterior.draws.storage import SAMPLE_DIMS as SAMPLE_DIMS
from pymc_sbfa.posterior.draws.storage import SLICED, check_layout, find_model, restore_sample_dims
from pymc_sbfa.posterior.draws.usability import is_identified_up_to_pairs

#: Positions of some draws, as one array along ``chain`` and one along ``draw``.
Draws: TypeAlias = tuple[np.ndarray, ...]

_BLOCK_ENTRIES = 2**21
# Loadings beyond 256 MB that are on disk stay there, and are read block by block.
_MAX_LOADED_ENTRIES = 2**25
_TOO_FEW_VARIABLES = (
    'Sample with pm.sample(sbfa={"identified_only": True}); in a confirmatory model, give every '
    "factor at least three variables of its own."
)


@dataclass(frozen=True)
class Result:
    """One factor model's draws. Arrays lead with (chain, draw) and are views of the user's.

    Attributes
    ----------
    name : str
        The name of the factor model, which prefixes its variables.
    groups : dict of str to xarray.Dataset
        All groups of the result.
    draws : xarray.Dataset
        The group that is being summarised: the posterior or the prior.
    as_sampled : bool
        Whether to give loadings and variances as they were sampled. Otherwise they are as
        reported: standardised draw by draw, under the copula, which leaves their scale free.
    """

    name: str
    groups: dict[str, xr.Dataset]
    draws: xr.Dataset
    as_sampled: bool = False

    def key(self, role: str) -> str:
        """Return the stored name of one of the model's variables, such as ``fa_loadings``."""
        return f"{self.name}_{role}"

    def array(self, role: str, *dims: Hashable) -> np.ndarray:
        """Return the draws of a variable, with axes (chain, draw, *dims)."""
        variable = self.draws[self.key(role)]
        # Loading before transposing lets a lazily opened file cache what it has read.
        return variable.to_numpy().transpose(variable.get_axis_num((*SAMPLE_DIMS, *dims)))

    def constant(self, role: str, default: Any = None) -> Any:
        """Return one of the model's constants, as a number or an array, or else `default`."""
        stored = self.groups["constant_data"].get(self.key(role))
        if stored is None:
            return default
        # ArviZ 0.23 stores a number as an array of one.
        return stored.item() if stored.size == 1 else stored.to_numpy()

    @cached_property
    def raw(self) -> "Result":
        """The same draws, with loadings and variances as they were sampled."""
        return replace(self, as_sampled=True) if self.is_rescaled else self

    @cached_property
    def variable_dim(self) -> Hashable:
        return self.groups["constant_data"][self.key("scale")].dims[0]

    @cached_property
    def factor_dim(self) -> Hashable:
        return next(dim for dim in self.draws[self.key("pivots")].dims if dim not in SAMPLE_DIMS)

    @cached_property
    def labels(self) -> pd.Index:
        """The labels of the variables."""
        return self.draws.get_index(self.variable_dim)

    @cached_property
    def scale(self) -> np.ndarray:
        """The column scales S, which take the model's scale to the data's units."""
        return self.groups["constant_data"][self.key("scale")].to_numpy()

    @cached_property
    def places(self) -> np.ndarray:
        """Each variable's place in the model's order, from 0."""
        return self.constant("order", np.arange(len(self.labels))).astype(np.intp)

    @property
    def likelihood(self) -> str:
        return Likelihood.from_code(int(self.constant("likelihood", 0))).label

    @property
    def n_observations(self) -> float:
        """The number of rows, or that which a matrix or weights stand for; NaN if unknown."""
        if stored := self.constant("n_observations"):
            return float(stored)
        return float(
            self.observed.notnull().any([self.variable_dim]).sum() if self.has_data else "nan"
        )

    @property
    def effective_rows(self) -> float:
        """The number of rows that the sampler used, after the discount for misfit."""
        stored, shape = self.constant("effective_rows"), (len(self.labels), self.pivots.shape[-1])
        return float(stored or effective_rows(self.n_observations, self.misfit, *shape))

    @property
    def misfit(self) -> float:
        return float(self.constant("misfit", 0.0))

    @property
    def weights(self) -> np.ndarray | None:
        return self.constant("weights")

    @property
    def is_matrix(self) -> bool:
        """Whether the data were a correlation or covariance matrix, and so have no rows."""
        return bool(self.constant("is_matrix", False))

    @property
    def has_data(self) -> bool:
        return self.name in self.groups.get("observed_data", ())

    @property
    def is_named(self) -> bool:
        """Whether the user has named some factors."""
        return self.key("named_loadings") in self.groups["constant_data"]

    @cached_property
    def is_rescaled(self) -> bool:
        """Whether the reported loadings and variances differ from the stored ones."""
        return self.likelihood == "copula" and not self.as_sampled

    @cached_property
    def loadings(self) -> np.ndarray:
        """All loadings. If they are rescaled this is a copy, which `blocks` avoids."""
        if self.is_rescaled:
            return self.raw.loadings / np.sqrt(self.raw.variances)[..., None]
        return self.array("loadings", self.variable_dim, self.factor_dim)

    @cached_property
    def sigma2(self) -> np.ndarray:
        if self.is_rescaled:
            return self.raw.sigma2 / self.raw.variances
        return self.array("sigma2", self.variable_dim)

    @cached_property
    def variances(self) -> np.ndarray:
        """The diagonal of ββ' + Σ in each draw."""
        if self.is_rescaled:
            return np.broadcast_to(1.0, self.raw.sigma2.shape)
        total = self.sigma2.copy()
        for block, loadings in self.blocks(self.all_draws()):
            total[block] += np.einsum("nij,nij->ni", loadings, loadings)
        return total

    @cached_property
    def deviations(self) -> np.ndarray:
        """What to divide loadings by, to compare them: ones, unless the variables' units differ."""
        deviations = np.sqrt(self.variances.mean(axis=(0, 1)))
        is_standard = (self.scale != 1).any() or (np.abs(np.log2(deviations)) < 1).all()
        return np.ones_like(deviations) if is_standard else deviations

    @cached_property
    def pivots(self) -> np.ndarray:
        return self.array("pivots", self.factor_dim).astype(np.intp)

    @cached_property
    def identified(self) -> np.ndarray:
        return self.array("identified").astype(bool)

    @cached_property
    def usable(self) -> np.ndarray:
        """Which draws are identified once their pairs are read as residual correlations."""
        usable = self.identified.copy()
        for block, loadings in self.raw.blocks(np.nonzero(~self.identified)):
            usable[block] = is_identified_up_to_pairs(loadings != 0)
        return usable

    @cached_property
    def pair_columns(self) -> PairColumns:
        """The columns that are read as residual correlations, in all draws."""
        return find_pair_columns(self.blocks(self.all_draws()), self.deviations)

    @cached_property
    def is_factor(self) -> np.ndarray:
        """Which columns are neither empty nor pairs, with axes (chain, draw, column)."""
        active = self.pivots >= 0
        active[self.pair_columns[:3]] = False
        return active

    @cached_property
    def residual_variances(self) -> np.ndarray:
        """σ² plus what the variable's pairs add. Of the two, only this sum is identified."""
        paired = (self.pivots >= 0) & ~self.is_factor
        total = self.sigma2.copy() if paired.any() else self.sigma2
        for block, loadings in self.blocks(np.nonzero(paired.any(axis=-1))):
            chosen = paired[block][:, : loadings.shape[-1], None].astype(float)
            total[block] += (loadings**2 @ chosen)[..., 0]
        return total

    @cached_property
    def explained(self) -> np.ndarray:
        """The factors' mean share of each variable's variance in the usable draws, or else NaN."""
        shares = self.residual_variances[self.usable]
        shares /= self.variances[self.usable]
        return 1 - shares.mean(axis=0) if len(shares) else np.full(len(self.labels), np.nan)

    @property
    def observed(self) -> xr.DataArray:
        """The data, with dims (row, variable) and NaN in the holes."""
        if not self.has_data:
            raise ValueError(
                f"The result has no {self.name!r} in its observed_data group. "
                "Keep that group when you slice or save a result."
            )
        data = self.groups["observed_data"][self.name]
        if self.variable_dim not in data.dims:
            # ZarrTrace loses the names of both dimensions if the rows have no labels.
            data = data.rename(
                dict(zip(data.dims, (self.key("row"), self.variable_dim), strict=True))
            )
            data = data.assign_coords({self.variable_dim: self.labels.rename(self.variable_dim)})
        return data.transpose(..., self.variable_dim)

    def identified_draws(self) -> Draws:
        """Return the variance-identified draws, of which there must be at least one."""
        if not self.identified.any():
            remedy = (
                "Pairs of variables with a column of their own are the cause. summary, align, "
                "loadings_table and factor_scores(matched=True) read them as residual "
                "correlations, and can use these draws."
                if self.usable.any()
                else _TOO_FEW_VARIABLES
            )
            raise ValueError(
                f"None of the {self.identified.size:,} draws of {self.name!r} is variance "
                f"identified. {remedy}"
            )
        return np.nonzero(self.identified)

    def usable_draws(self) -> Draws:
        """Return the usable draws, of which there must be at least one."""
        if not self.usable.any():
            raise ValueError(
                f"None of the {self.usable.size:,} draws of {self.name!r} is variance identified, "
                f"even up to pairs. {_TOO_FEW_VARIABLES}"
            )
        return np.nonzero(self.usable)

    def all_draws(self) -> Draws:
        """Return every draw, chain by chain."""
        return np.nonzero(np.ones_like(self.identified))

    def blocks(self, draws: Draws, entries_per_draw: int = 0) -> Iterator[tuple[Draws, np.ndarray]]:
        """Walk through `draws` a few megabytes at a time.

        Yields the positions of a block and a copy of its loadings, with axes (draw, variable,
        factor) and without the trailing columns that none of `draws` uses. `entries_per_draw` is
        the size of the caller's own working arrays, where they outgrow the loadings.
        """
        width = np.flatnonzero((self.pivots[draws] >= 0).any(axis=0)).max(initial=-1) + 1
        entries = max(len(self.labels) * (width + 1), entries_per_draw)
        for part in chunks(len(draws[0]), entries, "Reading the draws"):
            block = tuple(positions[part] for positions in draws)
            values = self.stored_loadings(block, width)
            if self.is_rescaled:
                values /= np.sqrt(self.raw.variances[block])[..., None]
            yield block, values

    def stored_loadings(self, draws: Draws, width: int) -> np.ndarray:
        """Copy the first `width` columns of some draws, as they were sampled."""
        stored = self.draws[self.key("loadings")].variable
        if stored.size <= _MAX_LOADED_ENTRIES:
            return self.raw.loadings[..., :width][draws]
        values = np.empty((len(draws[0]), len(self.labels), width))
        for chain in np.unique(draws[0]):
            within = draws[0] == chain
            wanted = draws[1][within]
            # A file gives a range of draws much faster than a list of them.
            rows = slice(wanted[0], wanted[-1] + 1) if (np.diff(wanted) == 1).all() else wanted
            part = stored[{"chain": chain, "draw": rows, self.factor_dim: slice(width)}]
            values[within] = part.compute().transpose("draw", self.variable_dim, ...).to_numpy()
        return values

    def labels_at(self, positions: Sequence[int] | np.ndarray) -> tuple[Hashable, ...]:
        """Return the labels of the variables at `positions`."""
        return tuple(self.labels[list(positions)].tolist())

    def by_variable(self, values: np.ndarray, name: str) -> pd.Series:
        """Label one value per variable."""
        return pd.Series(values, index=self.labels, name=name)


def chunks(length: int, entries_each: int, description: str) -> Iterator[slice]:
    """Cut a range into slices of a few megabytes, and show progress if they take long."""
    step = max(_BLOCK_ENTRIES // entries_each, 1)
    return track([slice(start, start + step) for start in range(0, length, step)], description)


def read_result(
    idata: InferenceData, name: str | None, *, group: str = "posterior", partial: bool = False
) -> Result:
    """Check a result and return the draws of one factor model in it.

    Parameters
    ----------
    idata : InferenceData or DataTree
        The result of ``pm.sample`` or of ``identify``.
    name : str or None
        The factor model, or None for the only one.
    group : str
        The group that holds the draws.
    partial : bool
        Whether to accept a result from which some factors were cut by ``select_factors``.
    """
    groups = {key: restore_sample_dims(data) for key, data in get_groups(idata).items()}
    name = find_model(groups.get("constant_data", xr.Dataset()), name)
    if group not in groups:
        source = "pm.sample_prior_predictive" if group == "prior" else "pm.sample"
        raise ValueError(f"The result has no {group} group. Add the draws of {source}() to it.")
    check_layout(groups[group], name, group)
    result = _drop_padding(Result(name, groups, groups[group]), group)
    _check_pivots(result)
    if not partial and (result.array("n_factors") > (result.pivots >= 0).sum(axis=-1)).any():
        raise ValueError(
            f"This needs all the factors of {name!r}, but some were cut from the result, as "
            "select_factors does. Pass the result of pm.sample or of identify."
        )
    return result


def _drop_padding(result: Result, group: str) -> Result:
    """Cut chains of unequal length, which xarray pads with NaN, to the draws that all have."""
    drawn = ~np.isnan(result.raw.sigma2[..., 0])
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
    return Result(result.name, result.groups | {group: draws}, draws)


def _check_pivots(result: Result) -> None:
    # Pivots are positions, so they go wrong silently if the variables are sliced or reordered.
    if not result.groups["constant_data"].get_index(result.variable_dim).equals(result.labels):
        raise ValueError(SLICED.format(name=result.name))
    order = np.argsort(result.places)
    origin = np.zeros(1, np.intp)
    pattern = result.stored_loadings((origin, origin), result.pivots.shape[-1])[0, order] != 0
    first = np.where(pattern.any(axis=0), order[pattern.argmax(axis=0)], -1)
    if (first != result.pivots[0, 0]).any():
        raise ValueError(SLICED.format(name=result.name))
