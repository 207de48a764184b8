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
from pymc_sbfa.posterior.report.rendering import TABLE_WIDTH, Section, enumerate_labels

# What fits on a screen or two.
_MAX_ROWS = 70
_MAX_ROWS_PER_FACTOR = 10
_MAX_COLUMNS = 12
_MAX_LISTED = 15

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
    if len(clusters):
        yield _clusters(clusters, _n_chains(result))
    if len(pairs):
        yield _pairs(pairs, _n_chains(result))


def _factors(result: Result, factors: pd.DataFrame, pairs: pd.DataFrame) -> Section:
    matching, n_chains = result.matching, _n_chains(result)
    reported = factors.iloc[matching.reported]
    others = [
        f"{name} ({_presence(row, n_chains)})"
        for name, row in factors.iloc[len(reported) :].iterrows()
    ]
    note = f"Less probable factors: {enumerate_labels(others)}." if others else ""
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
    if result.is_named or result.given_names:
        caption = caption.replace(", each named after its strongest variable", "")
    rows = list(zip(names, *columns.values(), strict=True))
    return Section(caption, ["", *columns], [rows], note)


def _loadings(matching: Matching) -> Section:
    result, reported = matching.result, matching.reported
    caption = (
        "Mean loadings. A dot is a loading that is probably zero, and R² is the share of a "
        "variable's variance that the factors explain."
    )
    groups = [list(members) for _, members in groupby(matching.grouping(), matching.homes.take)]
    note = ""
    if len(result.labels) > _MAX_ROWS:
        most = min(_MAX_ROWS // len(reported), _MAX_ROWS_PER_FACTOR)
        groups = [group[:most] for group in groups if matching.homes[group[0]] >= 0]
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
    if (
        sum(max(map(len, column)) + 2 for column in zip(header, *groups, strict=True))
        <= TABLE_WIDTH
    ):
        caption = f"Correlations of the factors, each above its {_INTERVAL}."
        return Section(caption, header, [groups])

    cells = sorted(zip(*np.triu_indices(len(names), 1), strict=True), key=lambda ij: -abs(mean[ij]))
    rows = [
        [names[i], names[j], f"{mean[i, j]:z.2f}", _interval(lower[i, j], upper[i, j])]
        for i, j in cells[:_MAX_LISTED]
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
    groups = [list(group) for _, group in groupby(rows[:_MAX_ROWS], lambda row: row[0])]
    note += " " + _cut(rows, "", "posterior.factor_effects", _MAX_ROWS)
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
    rows = [
        [*row[:2], f"{inclusion:.2f}", *row[2:]]
        for row, inclusion in zip(
            _effect_rows(result, probable), probable["inclusion"], strict=True
        )
    ]
    caption = (
        "Direct effects: variables that differ with a covariate even at equal factors, on the "
        "scale of the loadings for one unit of the covariate."
    )
    header = ["", "", "inclusion", "effect", _INTERVAL]
    note = _cut(rows, " probable effects", "posterior.direct_effects")
    return Section(caption, header, [rows[:_MAX_LISTED]], note, n_left=2)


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
    probable = clusters[clusters["presence"] > PROBABLE]
    others = [
        f"{' + '.join(map(str, row['variables']))} ({_presence(row, n_chains)})"
        for _, row in clusters.iloc[len(probable) :].iterrows()
    ]
    note = f"Less probable clusters: {enumerate_labels(others, 3)}." if others else ""
    if probable.empty:
        return Section("", note=note)
    rows = [
        [
            ", ".join(map("{} {:z.2f}".format, cluster.variables, cluster.loadings)),
            f"{cluster.presence:.2f}",
            _yes(cluster.every_chain),
        ]
        for cluster in probable.head(_MAX_LISTED).itertuples()
    ]
    header, shown = ["loadings", "presence", "every chain"], slice(None if n_chains > 1 else -1)
    caption = "Clusters: a few variables that share more than the factors, such as their wording."
    note = _cut(probable, " probable clusters", ".clusters") or note
    return Section(caption, header[shown], [[row[shown] for row in rows]], note)


def _pairs(pairs: pd.DataFrame, n_chains: int) -> Section:
    probable = pairs[pairs["presence"] >= PROBABLE]
    others = [
        f"{first} with {second} ({_presence(row, n_chains)})"
        for (first, second), row in pairs.iloc[len(probable) :].iterrows()
    ]
    note = f"Less probable pairs: {enumerate_labels(others, 3)}." if others else ""
    if probable.empty:
        return Section("", note=note)
    header = ["", "", "presence", "correlation", _INTERVAL, "every chain"]
    rows = [
        [
            *map(str, pair.Index),
            f"{pair.presence:.2f}",
            f"{pair.correlation:z.2f}",
            _interval(pair.lower, pair.upper),
            _yes(pair.every_chain),
        ]
        for pair in probable.head(_MAX_LISTED).itertuples()
    ]
    shown = slice(None if n_chains > 1 else -1)
    caption = "Pairs of variables whose residuals correlate, beyond the factors."
    note = _cut(probable, " probable pairs", ".pairs") or note
    return Section(caption, header[shown], [[row[shown] for row in rows]], note, n_left=2)


def _cut(rows: Sized, kind: str, source: str, limit: int = _MAX_LISTED) -> str:
    """Say where the rest of a long list is."""
    return f"These are {limit} of {len(rows)}{kind}; {source} has them all." * (len(rows) > limit)


def _interval(lower: float, upper: float, decimals: int = 2) -> str:
    return f"{lower:z.{decimals}f} to {upper:z.{decimals}f}"


def _n_chains(result: Result) -> int:
    return len(result.usable)


def _is_numbered(matching: Matching) -> bool:
    """Tell whether the factors' names would spread the loadings over more than a screen."""
    names = matching.names[matching.reported]
    width = sum(max(len(str(name)), len("-0.00")) + 2 for name in [*names, "R²"])
    longest = max(len(str(label)) for label in matching.result.labels)
    return 1 < len(names) <= _MAX_COLUMNS and longest + width > TABLE_WIDTH


def _numbers(names: list[str]) -> list[str]:
    return [f"({number + 1})" for number in range(len(names))]


def _presence(row: pd.Series, n_chains: int) -> str:
    doubt = "" if row["every_chain"] or n_chains == 1 else ", not in every chain"
    return f"{row['presence']:.2f}{doubt}"


def _yes(answer: bool) -> str:
    return "yes" if answer else "NO"
