"""What `invariance` returns: its tables, its verdict, its page and its file."""

import json
from collections.abc import Iterator
from functools import cached_property
from os import PathLike

import numpy as np
import pandas as pd
import xarray as xr

from pymc_sbfa.compat import InferenceData, from_groups, get_groups
from pymc_sbfa.data.messages import name_labels
from pymc_sbfa.groups.model import judge
from pymc_sbfa.numerics import PROB
from pymc_sbfa.posterior.draws.intervals import describe
from pymc_sbfa.posterior.draws.result import read_result
from pymc_sbfa.posterior.matched.congruence import MIN_CONGRUENCE, unit
from pymc_sbfa.posterior.matched.matching import PROBABLE
from pymc_sbfa.posterior.report.advice import convergence_warnings
from pymc_sbfa.posterior.report.rendering import MAX_VARIABLES, Page, Printed, Section

FORMAT_VERSION = 1
LEVELS = {
    "scalar": "no loading and no intercept differs, so the groups' means can be compared",
    "partial scalar": "no loading differs, and only a minority of each scale's intercepts do",
    "metric": "no loading differs, but half or more of some scale's intercepts do",
    "partial metric": "some loadings differ, but only a minority of each scale's",
    "configural": "half or more of some scale's loadings differ",
}


class Invariance(Printed):
    """What `invariance` returns. It prints as text, and displays as HTML in a notebook.

    With two groups, a difference is from the reference. With more, every group has rows, and an
    item's difference is from what the groups share. Intervals hold 90%, and what is unknown is NaN.

    Attributes
    ----------
    level : str
        ``"scalar"``, ``"partial scalar"``, ``"metric"``, ``"partial metric"`` or ``"configural"``.
    loadings, intercepts : pandas.DataFrame
        By group, variable and any factor: the ``probability`` that it differs, and the ``mean``,
        ``lower`` and ``upper`` of the difference, in the item's standard deviations within groups.
    factor_means, factor_sds : pandas.DataFrame
        By group and factor, with 0 and 1 in the reference group.
    comparable : pandas.Series
        Whether each of those means can be compared: not if half or more of its items differ.
    factor_means_ignoring : pandas.Series
        What the factor means would seem to be if no item were allowed to differ.
    own_loadings : pandas.DataFrame
        By group and variable: the standardised loadings of each group's own, short fit.
    idata, pooled : InferenceData or DataTree
        The second stage's result for ArviZ, and the first's for `summary`.
    converged : bool
        Whether the second stage has an R-hat of at most 1.01, and 400 effective draws.
    warnings : tuple of str
        What limits the comparison.
    """

    def __init__(self, idata: InferenceData, pooled: InferenceData) -> None:
        self.idata, self.pooled = idata, pooled
        self._draws, self._fixed = (get_groups(idata)[x] for x in ("posterior", "constant_data"))
        self._pooled, self._verdict = read_result(pooled, None), judge(self._draws)
        self.converged = self._verdict.passes
        self.intercepts, self.loadings = self._items("intercept"), self._items("loading")
        self.loadings = self.loadings[np.resize(self._fixed["pattern"], len(self.loadings))]
        self.factor_means, self.factor_sds = self._table("factor_mean"), self._table("factor_sd")
        self.factor_means_ignoring = self._table("factor_mean_ignoring")["mean"]
        self.own_loadings = self._fixed["own_loadings"].to_series().unstack(sort=False)
        loadings, intercepts = self._differs("loading").any("factor"), self._differs("intercept")
        kind, differs = ("metric", loadings) if loadings.any() else ("scalar", intercepts)
        self.level = f"partial {kind}" if differs.any() else kind
        if self._in_most(differs).any():
            self.level = "configural" if loadings.any() else "metric"
        lost = self._in_most(loadings | intercepts).to_series()
        self.comparable = ~lost.reindex(self.factor_means.index, fill_value=False)

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        return (*self._warn_of_groups(), *self._warn_of_chains())

    def to_netcdf(self, path: str | PathLike) -> None:
        """Save both stages in one file."""
        stages = {"second": get_groups(self.idata), "first": get_groups(self.pooled)}
        groups = {f"{stage}/{key}": x for stage, own in stages.items() for key, x in own.items()}
        xr.DataTree.from_dict(groups).to_netcdf(path, engine="h5netcdf")

    @classmethod
    def from_netcdf(cls, path: str | PathLike) -> "Invariance":
        """Open what `to_netcdf` has saved."""
        with xr.open_datatree(path, engine="h5netcdf") as tree:
            if tree.children.keys() != {"second", "first"}:
                raise ValueError(f"{path} holds no result of invariance. Try az.from_netcdf.")
            if tree["second/constant_data"].attrs["format_version"] > FORMAT_VERSION:
                raise ValueError(f"{path} was saved by a later release. Upgrade pymc-sbfa.")
            return cls(*(from_groups(get_groups(tree[x].load())) for x in ("second", "first")))

    def _table(self, key: str) -> pd.DataFrame:
        draws = self._draws[key]
        index = draws[0, 0].to_series().index
        return describe(draws.to_numpy().reshape(-1, len(index)), index, PROB)

    def _items(self, kind: str) -> pd.DataFrame:
        table = self._table(f"{kind}_difference")
        table.insert(0, "probability", self._probability(kind).to_numpy().ravel())
        return table

    def _probability(self, kind: str) -> xr.DataArray:
        return self._draws[f"{kind}_differs"].mean(["chain", "draw"], skipna=False)

    def _differs(self, kind: str) -> xr.DataArray:
        return self._probability(kind) > PROBABLE

    def _in_most(self, differs: xr.DataArray) -> xr.DataArray:
        """Tell for which groups and scales the items that differ are no minority."""
        items = self._fixed["scales"] & self._probability("intercept").notnull()
        counts = (differs & items).sum("variable")
        return ((counts > 0) & (2 * counts >= items.sum("variable"))).transpose("group", ...)

    def _warn_of_groups(self) -> Iterator[str]:
        yield from json.loads(self._fixed.attrs["notes"])
        lost = self.comparable[~self.comparable].index.to_frame(index=False)
        for factor, groups in lost.groupby("factor", sort=False)["group"]:
            yield (
                f"Half or more of the items of {factor} differ in the "
                f"{name_labels('group', groups)}, so its means cannot be compared. No majority "
                "anchors the scale, and it is also uncertain which of the items differ."
            )
        own, scales = self._fixed["own_loadings"].fillna(0), self._fixed["scales"]
        pooled = (own.any("factor") * self._fixed["pooled_loadings"]).to_numpy()
        is_alike = (unit(own.to_numpy()) * unit(pooled)).sum(axis=1) >= MIN_CONGRUENCE
        is_new = self._fixed["own_pattern"] & ~scales
        differs = self._differs("loading")
        is_new &= differs[0].drop_vars("group") if len(differs) == 1 else differs
        for g, group in enumerate(own.get_index("group")):
            found = is_new[g].to_series().loc[lambda x: x].index
            signs = [f"{variable} loads on {factor}" for variable, factor in found]
            unlike = ~is_alike[g] & pooled[g].any(axis=0)
            signs += [f"{x} has other items" for x in own.get_index("factor")[unlike]]
            if signs:
                yield (
                    f"The pattern differs in the {name_labels('group', [group])}: in its own fit, "
                    f"{', and '.join(signs)}. So not even configural invariance is sure. See "
                    ".own_loadings."
                )

    def _warn_of_chains(self) -> Iterator[str]:
        yield from (f"In the first stage: {text}" for text in convergence_warnings(self._pooled))
        if not self.converged:
            yield (
                "The second stage has not converged, so its probabilities are rough. That happens "
                "where many items differ. Run it with another seed, and rely on what stays."
            )

    def _compose(self) -> Page:
        fixed, (r_hat, ess) = self._fixed, self._verdict
        sizes, reference = fixed["size"].to_series(), fixed.attrs["reference"]
        groups = [f"{group} ({size:,.0f} rows)" for group, size in sizes.items()]
        kinds = {"normal": "normal", "student_t": "heavy-tailed", "copula": "ordinal"}
        facts = {
            "Level": f"{self.level}: {LEVELS[self.level]}",
            "Groups": f"{', '.join(groups)}. The reference is {sizes.index[reference]}.",
            "Items": f"taken as {kinds[fixed.attrs['likelihood']]}. A difference below about "
            f"{fixed.attrs['negligible']:g} standard deviations counts as none.",
            "Convergence": f"largest R-hat {r_hat:.2f}, smallest effective sample size {ess:,.0f}",
        }
        base = "the reference" if len(sizes) == 2 else "what the groups share"
        sections = [
            _differences(self.loadings, "loading", f"more or less closely than in {base}"),
            _differences(self.intercepts, "intercept", f"higher or lower than in {base}"),
        ]
        rows = []
        for key, row in self.factor_means.iterrows():
            numbers = [*_estimate(row), f"{self.factor_means_ignoring[key]:z.2f}"]
            if row.hasnans or not self.comparable[key]:
                numbers = ["?", "unknown" if row.hasnans else "cannot be compared", "?"]
            sd = self.factor_sds["mean"][key]
            if key[0] != sizes.index[reference]:
                rows.append([*map(str, key), *numbers, "?" if np.isnan(sd) else f"{sd:.2f}"])
        caption = (
            "The factors, in standard deviations of the reference group. The mean allows for the "
            "items that differ. Ignoring them would give the next figure."
        )
        header = ["", "", "mean", f"{PROB:.0%} interval", "if ignored", "s.d."]
        sections.append(Section(caption, header, [rows], n_left=2))
        title = f"Measurement invariance of {fixed.sizes['variable']} items in {len(sizes)} groups"
        return Page(title, facts, sections, self.warnings)


def _differences(table: pd.DataFrame, kind: str, how: str) -> Section:
    found = table[table["probability"] > PROBABLE]
    if found.empty:
        return Section(
            f"No {kind} differs. The largest probability is {table['probability'].max():.2f}."
        )
    shown = found[found["mean"].abs().rank(ascending=False) <= MAX_VARIABLES]
    rows = [[*map(str, key), f"{x.probability:.2f}", *_estimate(x)] for key, x in shown.iterrows()]
    verb = "follow their factor" if kind == "loading" else "are answered, at equal factors,"
    caption = f"{kind.title()}s that differ: these items {verb} {how}."
    header = [*[""] * table.index.nlevels, "probability", "difference", f"{PROB:.0%} interval"]
    note = f"These are the largest {len(shown)} of {len(found)}; .{kind}s has them all."
    return Section(caption, header, [rows], note * (len(shown) < len(found)), table.index.nlevels)


def _estimate(row: pd.Series) -> list[str]:
    return [f"{row['mean']:z.2f}", f"{row['lower']:z.2f} to {row['upper']:z.2f}"]
