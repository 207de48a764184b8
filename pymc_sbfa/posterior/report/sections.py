"""The tables on the page of `summary`."""

from collections.abc import Iterator, Sized
from itertools import groupby

import numpy as np
import pandas as pd

from pymc_sbfa.data import reference_levels
from pymc_sbfa.numerics import PROB
from pymc_sbfa.posterior.draws.intervals import tails
from pymc_sbfa.posterior.draws.result import Result
from pymc_sbfa.posterior.matched import effects
from pymc_sbfa.posterior.matched.matching import PROBABLE, SUBSTANTIAL, Matching
from pymc_sbfa.posterior.measures.implied import variance_of_spread
from pymc_sbfa.posterior.report.rendering import (
    MAX_LISTED,
    MAX_VARIABLES,
    TABLE_WIDTH,
    Section,
    enumerate_labels,
)

# What fits on a screen or two.
_MAX_ROWS_PER_FACTOR = 10
_MAX_COLUMNS = 12

_INTERVAL = f"{PROB:.0%} interval"


def tabulate(
    result: Result, factors: pd.DataFrame, clusters: pd.DataFrame, pairs: pd.DataFrame
) -> Iterator[Section]:
    """Lay out the factors, their loadings and correlations, the effects, and what is residual."""
    matching = result.matching
    if result.usable.any():
        yield _factors(result, factors, pairs)
    if len(matching.reported):
        yield (_loadings if len(matching.reported) <= _MAX_COLUMNS else _strongest)(matching)
    if matching.correlation is not None and result.n_correlated > 1:
        yield _correlations(matching, matching.correlation[result.usable])
    if matching.correlation is not None and len(result.covariates):
        yield from (_factor_effects(result), _direct_effects(result))
        if result.misfit:
            yield Section(
                f"With misfit={result.misfit:g} the rows count as {result.effective_rows:,.0f}, "
                "which hides all but large direct effects. sbfa.invariance(data, groups) counts "
                "every row, and also finds loadings that differ between groups."
            )
    if len(clusters):
        yield _clusters(clusters, len(result.usable))
    if len(pairs):
        yield _pairs(pairs, len(result.usable))


def _factors(result: Result, factors: pd.DataFrame, pairs: pd.DataFrame) -> Section:
    matching, n_chains = result.matching, len(result.usable)
    reported = factors.iloc[matching.reported]
    note = _less_probable("factors", factors.iloc[len(reported) :], n_chains)
    if reported.empty:
        rest = ", apart from the pairs" if (pairs["presence"] >= PROBABLE).any() else ""
        caption = (
            "No factor is in more than half of the draws, though many draws have some."
            if result.is_factor[result.usable].any(axis=-1).mean() >= PROBABLE
            else f"The model has no factors: the variables are probably uncorrelated{rest}."
        )
        return Section(caption, note=note)

    columns = {
        "presence": reported["presence"].map("{:.2f}".format),
        "variance": reported["variance_share"].map("{:.1%}".format),
    }
    if n_chains > 1:
        columns["every chain"] = reported["every_chain"].map(_yes)
        if reported["r_hat"].notna().any():
            columns["R-hat"] = reported["r_hat"].map("{:.2f}".format)
    names = [str(name) for name in reported.index]
    if _is_numbered(matching):
        names = [f"{number} {name}" for number, name in zip(_numbers(names), names, strict=True)]
    caption = (
        "Factors, each named after its strongest variable. Presence is the share of draws that "
        "have it, and variance the share that it explains."
    )
    if result.n_correlated:
        del columns["presence"]
        caption = (
            "Correlated factors, each named after its strongest variable, with the share of the "
            "variance that each explains."
        )
    if result.is_named or result.kinds.names:
        caption = caption.replace(", each named after its strongest variable", "")
    rows = list(zip(names, *columns.values(), strict=True))
    return Section(caption, ["", *columns], [rows], note)


def _loadings(matching: Matching) -> Section:
    result, reported = matching.result, matching.reported
    caption = (
        "Mean loadings. A dot is a loading that is probably zero, and R² is the share of a "
        "variable's variance that the factors explain."
    )
    groups = [
        list(members) for _, members in groupby(matching.grouping(), matching.main_factor.take)
    ]
    note = ""
    if len(result.labels) > MAX_VARIABLES:
        most = min(MAX_VARIABLES // len(reported), _MAX_ROWS_PER_FACTOR)
        groups = [group[:most] for group in groups if matching.main_factor[group[0]] >= 0]
        note = (
            f"These are each factor's strongest variables, {sum(map(len, groups))} of "
            f"{len(result.labels):,}; .factor_loadings has them all."
        )

    def row(i: int) -> list[str]:
        cells = zip(matching.mean[i, reported], matching.inclusion[i, reported], strict=True)
        loadings = [f"{mean:z.2f}" if inclusion >= PROBABLE else "." for mean, inclusion in cells]
        return [str(result.labels[i]), *loadings, f"{result.explained[i]:.2f}"]

    names = [str(name) for name in matching.names[reported]]
    header = ["", *(_numbers(names) if _is_numbered(matching) else names), "R²"]
    return Section(caption, header, [[row(i) for i in group] for group in groups], note)


def _strongest(matching: Matching) -> Section:
    """List each factor's strongest variables, where there are too many factors for a matrix."""
    names = [str(name) for name in matching.names[matching.reported]]
    room, rows = TABLE_WIDTH - max(map(len, names)) - 2, []
    for factor, name in enumerate(names):
        sizes = np.abs(matching.standardized[:, factor])
        count = max(int((sizes >= SUBSTANTIAL).sum()), 3)
        cells = [
            f"{matching.result.labels[i]} {matching.mean[i, factor]:z.2f}"
            for i in np.argsort(-sizes, kind="stable")[:count]
        ]
        limit = min(count, _MAX_ROWS_PER_FACTOR)
        while limit > 1 and len(enumerate_labels(cells, limit)) > room:
            limit -= 1
        rows.append([name, enumerate_labels(cells, limit)])
    caption = (
        f"Mean loadings beyond {SUBSTANTIAL}, or else a factor's three largest; .factor_loadings "
        "has them all."
    )
    return Section(caption, ["", "loadings"], [rows], n_left=2)


def _correlations(matching: Matching, draws: np.ndarray) -> Section:
    mean, (lower, upper) = draws.mean(axis=0), np.quantile(draws, tails(PROB), axis=0)
    names = [str(name) for name in matching.names[matching.reported]]
    headings = _numbers(names) if _is_numbered(matching) else names
    groups = []
    for i, name in enumerate(names[1:], start=1):
        blanks = [""] * (len(names) - 1 - i)
        means = [f"{value:z.2f}" for value in mean[i, :i]]
        intervals = list(map(_interval, lower[i, :i], upper[i, :i]))
        groups += [[name, *means, *blanks], ["", *intervals, *blanks]]
    header = ["", *headings[:-1]]
    width = sum(max(map(len, column)) + 2 for column in zip(header, *groups, strict=True))
    if width <= TABLE_WIDTH:
        caption = f"Correlations of the factors, each above its {_INTERVAL}."
        return Section(caption, header, [groups])

    cells = sorted(zip(*np.triu_indices(len(names), 1), strict=True), key=lambda ij: -abs(mean[ij]))
    rows = [
        [names[i], names[j], f"{mean[i, j]:z.2f}", _interval(lower[i, j], upper[i, j])]
        for i, j in cells[:MAX_LISTED]
    ]
    header, note = ["", "", "correlation", _INTERVAL], _cut(cells, "", ".factor_correlations")
    return Section("Correlations of the factors, largest first.", header, [rows], note, n_left=2)


def _factor_effects(result: Result) -> Section:
    table = effects.factor_table(result)
    rows = _effect_rows(result, table)
    caption = (
        "Effects of the covariates on the factors, in a factor's standard deviations for one unit "
        "of the covariate. The loadings, R² and correlations above hold at equal covariates."
    )
    if result.likelihood == "student_t":
        caption = caption.replace("standard deviations", "units of scale")
        if np.isfinite(spread := variance_of_spread(result)):
            caption += f" Under Student's t, a standard deviation is {spread**0.5:.2f} such units."
    coding = result.constant("covariate_coding")
    references = {} if coding is None else reference_levels(coding)
    note = " ".join(f"{label} is compared with {level}." for label, level in references.items())
    groups = [list(group) for _, group in groupby(rows[:MAX_VARIABLES], lambda row: row[0])]
    note += " " + _cut(rows, "", "posterior.factor_effects", MAX_VARIABLES)
    return Section(caption, ["", "", "effect", _INTERVAL], groups, note.strip(), n_left=2)


def _direct_effects(result: Result) -> Section:
    table = effects.direct_table(result)
    scales = pd.Series(effects.covariate_scales(result), result.covariates)
    sizes = table["mean"].abs().mul(scales, level="covariate")
    probable = table.loc[sizes[table["inclusion"] >= PROBABLE].sort_values(ascending=False).index]
    if probable.empty:
        is_known = result.anchors.draws.any(axis=(0, 1)).all()
        which = "variable" if result.anchors.variables.all() else "variable that can be compared"
        return Section(f"No {which} has a probable direct effect of a covariate." * bool(is_known))
    rows = _effect_rows(result, probable)
    for row, inclusion in zip(rows, probable["inclusion"], strict=True):
        row.insert(2, f"{inclusion:.2f}")
    caption = (
        "Direct effects: variables that differ with a covariate even at equal factors, on the "
        "scale of the loadings for one unit of the covariate."
    )
    header = ["", "", "inclusion", "effect", _INTERVAL]
    note = _cut(rows, " probable effects", "posterior.direct_effects")
    return Section(caption, header, [rows[:MAX_LISTED]], note, n_left=2)


def _effect_rows(result: Result, table: pd.DataFrame) -> list[list[str]]:
    """Write effects with the more decimals, the smaller the covariate's unit is."""
    decimals = 2 + np.log10(effects.covariate_scales(result)).round().clip(min=0).astype(int)
    rows = []
    for (covariate, target), row in table.iterrows():
        places = decimals[result.covariates.get_loc(covariate)]
        numbers = [f"{row['mean']:z.{places}f}", _interval(row["lower"], row["upper"], places)]
        rows.append([str(covariate), str(target), *(["?", "?"] if row.hasnans else numbers)])
    return rows


def _clusters(clusters: pd.DataFrame, n_chains: int) -> Section:
    rows = [
        [", ".join(map("{} {:z.2f}".format, row.variables, row.loadings)), f"{row.presence:.2f}"]
        for row in clusters[clusters["presence"] > PROBABLE].itertuples()
    ]
    caption = "Clusters: a few variables that share more than the factors, such as their wording."
    names = [" + ".join(map(str, variables)) for variables in clusters["variables"]]
    probable = Section(caption, ["loadings", "presence"], [rows])
    return _list_residuals("clusters", probable, clusters.set_axis(names), n_chains)


def _pairs(pairs: pd.DataFrame, n_chains: int) -> Section:
    rows = [
        [*map(str, labels), f"{presence:.2f}", f"{correlation:z.2f}", _interval(lower, upper)]
        for labels, presence, correlation, lower, upper, *_ in pairs.itertuples()
        if presence >= PROBABLE
    ]
    caption = "Pairs of variables whose residuals correlate, beyond the factors."
    names = [f"{first} with {second}" for first, second in pairs.index]
    probable = Section(caption, ["", "", "presence", "correlation", _INTERVAL], [rows], n_left=2)
    return _list_residuals("pairs", probable, pairs.set_axis(names), n_chains)


def _list_residuals(kind: str, probable: Section, table: pd.DataFrame, n_chains: int) -> Section:
    """Shorten a section on the first rows of `table`, say if the chains agree, and add a note."""
    header, (rows,) = probable.header, probable.groups
    note = _less_probable(kind, table.iloc[len(rows) :], n_chains, limit=3)
    if not rows:
        return Section("", note=note)
    if n_chains > 1:
        header = [*header, "every chain"]
        rows = [[*row, _yes(x)] for row, x in zip(rows, table["every_chain"], strict=False)]
    note = _cut(rows, f" probable {kind}", f".{kind}") or note
    return Section(probable.caption, header, [rows[:MAX_LISTED]], note, probable.n_left)


def _less_probable(kind: str, table: pd.DataFrame, n_chains: int, limit: int = 6) -> str:
    texts = [
        f"{name} ({presence:.2f}{'' if is_shared or n_chains == 1 else ', not in every chain'})"
        for name, presence, is_shared in table[["presence", "every_chain"]].itertuples()
    ]
    return f"Less probable {kind}: {enumerate_labels(texts, limit)}." if texts else ""


def _cut(rows: Sized, kind: str, source: str, limit: int = MAX_LISTED) -> str:
    """Say where the rest of a long list is."""
    return f"These are {limit} of {len(rows)}{kind}; {source} has them all." * (len(rows) > limit)


def _interval(lower: float, upper: float, decimals: int = 2) -> str:
    return f"{lower:z.{decimals}f} to {upper:z.{decimals}f}"


def _is_numbered(matching: Matching) -> bool:
    """Tell whether the factors' names would spread the loadings over more than a screen."""
    names = matching.names[matching.reported]
    width = sum(max(len(str(name)), len("-0.00")) + 2 for name in [*names, "R²"])
    longest = max(len(str(label)) for label in matching.result.labels)
    return 1 < len(names) <= _MAX_COLUMNS and longest + width > TABLE_WIDTH


def _numbers(names: list[str]) -> list[str]:
    return [f"({number + 1})" for number in range(len(names))]


def _yes(answer: bool) -> str:
    return "yes" if answer else "NO"
