"""One factor model's draws as plain arrays, on the scale on which they are reported."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from pymc_sbfa.column_kinds import ColumnKinds
from pymc_sbfa.covariance import LowRank
from pymc_sbfa.likelihoods import Likelihood
from pymc_sbfa.likelihoods.tempering import effective_rows
from pymc_sbfa.pilot.factors import MIN_UNIQUENESS
from pymc_sbfa.pilot.roots import BLOCK_ENTRIES
from pymc_sbfa.posterior.draws.progress import track
from pymc_sbfa.posterior.draws.storage import SAMPLE_DIMS

#: Positions of some draws, as one array along ``chain`` and one along ``draw``.
Draws: TypeAlias = tuple[np.ndarray, ...]


#: A computation on a block of draws holds about so many arrays of its size at once.
WORKING_COPIES = 16
# Loadings beyond 256 MB that are on disk stay there, and are read block by block.
MAX_LOADED_ENTRIES = 2**25


@dataclass(frozen=True)
class Arrays:
    """One factor model's draws. Arrays lead with (chain, draw) and are views of the user's."""

    name: str
    groups: dict[str, xr.Dataset]
    draws: xr.Dataset
    """This group is being summarised: the posterior or the prior."""
    constants: xr.Dataset
    """This is the group ``constant_data``, migrated to the current format."""
    as_sampled: bool = False
    """Otherwise loadings and variances are as reported: without what a ridge adds, and standardised
    draw by draw where `is_rescaled` says so."""
    keeps_scale: bool = False
    """This keeps the scale that `scale` takes to the data's units, if there is one."""

    def key(self, role: str) -> str:
        """Return the stored name of one of the model's variables, such as ``fa_loadings``."""
        return f"{self.name}_{role}"

    def array(self, role: str, *dims: Hashable) -> np.ndarray:
        """Return the draws of a variable, with axes (chain, draw, *dims, any others)."""
        variable = self.draws[self.key(role)]
        order = dict.fromkeys((*SAMPLE_DIMS, *dims, *variable.dims))
        # Loading before transposing lets a lazily opened file cache what it has read.
        return variable.to_numpy().transpose(variable.get_axis_num(order))

    def drawn_or_fixed(self, role: str, *shape: int) -> np.ndarray:
        """Like `array`, for a variable that may be given, or fixed by pm.do or pm.observe."""
        if (key := self.key(role)) in self.draws:
            return self.array(role)
        for group in (self.constants, self.groups.get("observed_data", xr.Dataset())):
            if key in group:
                return np.broadcast_to(group[key].to_numpy(), (*self.identified.shape, *shape))
        raise ValueError(f"The result lacks {key}. If you sample with var_names=, list it.")

    def coords(self, kept: Draws | None = None) -> dict[Hashable, np.ndarray]:
        """Label the chains and draws. Those `kept`, with axes (chain, draw), are numbered anew."""
        if kept is None:
            return {dim: self.draws[dim].to_numpy() for dim in SAMPLE_DIMS}
        chains = self.draws["chain"].to_numpy()[kept[0][:, 0]]
        return {"chain": chains, "draw": np.arange(kept[1].shape[1])}

    def constant(self, role: str, default: Any = None) -> Any:
        """Return one of the model's constants, as a number or an array, or else `default`."""
        if self.key(role) not in self.constants:
            return default
        stored = self.constants[self.key(role)]
        # ArviZ 0.23 stores a number as an array of one.
        return stored.item() if stored.size == 1 else stored.to_numpy()

    @cached_property
    def raw(self) -> Self:
        """The same draws, with loadings and variances as they were sampled."""
        differs = not self.as_sampled and (self.is_rescaled or self.ridge)
        return replace(self, as_sampled=True) if differs else self

    @cached_property
    def on_model_scale(self) -> Self:
        """The same draws, on a scale that can be compared with the data."""
        return replace(self, keeps_scale=True) if self.is_rescaled else self

    @cached_property
    def variable_dim(self) -> Hashable:
        return self.constants[self.key("scale")].dims[0]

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
        return self.constants[self.key("scale")].to_numpy()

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
    def ridge(self) -> float:
        return float(self.constant("ridge", 0.0))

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
        return self.key("named_loadings") in self.constants

    @property
    def is_confirmatory(self) -> bool:
        """Whether the user has fixed the pattern of zeros."""
        return self.key("indicators") not in self.draws

    @cached_property
    def kinds(self) -> ColumnKinds:
        """Which columns are correlated factors, and which covariates there are."""
        correlated = covariates = pd.Index([])
        if self.key("constraints") in self.constants:
            correlated = self.constants.get_index(self.key("correlated"))
        if self.key("covariate_scale") in self.constants:
            covariates = self.constants.get_index(self.key("covariate"))
        names = tuple(label for label in correlated if isinstance(label, str))
        return ColumnKinds(len(correlated), names, covariates)

    @property
    def n_correlated(self) -> int:
        return self.kinds.n_correlated

    @property
    def covariates(self) -> pd.Index:
        return self.kinds.covariates

    @property
    def markers(self) -> np.ndarray:
        """The variable that holds each correlated factor in its column."""
        return self.pivots[0, 0, self.kinds.correlated]

    @cached_property
    def correlation(self) -> np.ndarray | None:
        """Φ of the stored columns, with axes (chain, draw, q, q), if the model has it."""
        if not (q := self.n_correlated):
            return None
        return self.drawn_or_fixed("correlation", q, q)

    def standardized_covariates(self, values: np.ndarray | None = None) -> np.ndarray:
        """Standardise some rows of covariates, by default the fitted ones, as in the fit."""
        if values is None:
            stored = self.constants[self.key("covariates")]
            values = stored.transpose(..., self.key("covariate")).to_numpy()
        return (values - self.constant("covariate_mean")) / self.constant("covariate_scale")

    @cached_property
    def factor_effects(self) -> np.ndarray:
        """A of the stored columns, per s.d. of the covariates: (chain, draw, q, covariate)."""
        return self.drawn_or_fixed("factor_effects", self.n_correlated, len(self.covariates))

    @cached_property
    def direct_effects(self) -> np.ndarray:
        """Δ, per s.d. and on the scale of the loadings: (chain, draw, variable, covariate)."""
        drawn = self.drawn_or_fixed("direct_effects", len(self.labels), len(self.covariates))
        return drawn / np.sqrt(self.unscaled_variances)[..., None] if self.is_rescaled else drawn

    @cached_property
    def is_rescaled(self) -> bool:
        """Whether each draw is reported with variances of one.

        The copula leaves the scale free. Other data were standardised by their whole variance, of
        which covariates, or a mean that differs by row, leave only a part to the factor model.
        """
        if self.as_sampled or self.likelihood == "copula":
            return not self.as_sampled
        mu = self.draws.get(self.key("mu"), self.constants.get(self.key("mu")))
        is_by_row = mu is None or set(mu.dims) - {*SAMPLE_DIMS, self.variable_dim}
        is_adjusted = len(self.covariates) or is_by_row
        return bool(is_adjusted and (self.scale != 1).any() and not self.keeps_scale)

    @cached_property
    def sampled_loadings(self) -> np.ndarray:
        """All loadings, as they were sampled. `blocks` gives them as they are reported."""
        return self.array("loadings", self.variable_dim, self.factor_dim)

    @cached_property
    def sigma2(self) -> np.ndarray:
        if self.is_rescaled:
            return self.unscaled_sigma2 / self.unscaled_variances
        return self.unscaled_sigma2

    @cached_property
    def variances(self) -> np.ndarray:
        """The diagonal of βΦβ' + Σ in each draw."""
        if self.is_rescaled:
            return np.broadcast_to(1.0, self.raw.sigma2.shape)
        return self.unscaled_variances

    @cached_property
    def unscaled_sigma2(self) -> np.ndarray:
        """σ² without the ridge, before any rescaling."""
        sampled = self.array("sigma2", self.variable_dim)
        if self.as_sampled or not self.ridge:
            return sampled
        # A draw of the noisy copy's variance can fall below that of the noise itself.
        floor = MIN_UNIQUENESS * (self.raw.variances - sampled.clip(max=self.ridge))
        return np.maximum(sampled - self.ridge, np.where(floor > 0, floor, MIN_UNIQUENESS))

    @cached_property
    def unscaled_variances(self) -> np.ndarray:
        if self.raw is not self:
            return self.raw.variances + (self.unscaled_sigma2 - self.raw.sigma2)
        total = np.empty(self.sigma2.shape)
        for block, covariance in self.covariances(self.all_draws()):
            total[block] = covariance.diagonal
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
                values /= np.sqrt(self.unscaled_variances[block])[..., None]
            yield block, values

    def covariances(
        self, draws: Draws, entries_per_draw: int = 0
    ) -> Iterator[tuple[Draws, LowRank]]:
        """Like `blocks`, with the whole covariance of each draw in place of its loadings."""
        for block, loadings in self.blocks(draws, entries_per_draw):
            correlation = None if self.correlation is None else self.correlation[block]
            yield block, LowRank(loadings, self.sigma2[block], correlation)

    def stored_loadings(self, draws: Draws, width: int) -> np.ndarray:
        """Copy the first `width` columns of some draws, as they were sampled."""
        stored = self.draws[self.key("loadings")].variable
        if stored.size <= MAX_LOADED_ENTRIES:
            return self.sampled_loadings[..., :width][draws]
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
    step = max(BLOCK_ENTRIES // entries_each, 1)
    return track([slice(start, start + step) for start in range(0, length, step)], description)
