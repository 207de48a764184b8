"""What the page of `summary` says."""

from __future__ import annotations

from itertools import groupby
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pymc_sbfa.posterior.draws.result import Result
from pymc_sbfa.posterior.matched.matching import PROBABLE, SUBSTANTIAL, Matching
from pymc_sbfa.posterior.pivots.selection import rests_on_few
from pymc_sbfa.posterior.report.diagnostics import Diagnosis
from pymc_sbfa.posterior.report.rendering import TABLE_WIDTH, Page, Section, enumerate_labels

if TYPE_CHECKING:
    from pymc_sbfa.posterior.report.summary import Summary

# What fits on a screen or two.
_MAX_ROWS = 70
_MAX_ROWS_PER_FACTOR = 10
_MAX_COLUMNS = 12
_MAX_PAIRS = 15
_MAX_COUNTS = 5

_LIKELIHOODS = {"student_t": "Student's t", "copula": "a Gaussian copula"}


def compose(fit: Summary, diagnosis: Diagnosis) -> Page:
    """Write the facts, then the factors, their loadings and the pairs."""
    matching = diagnosis.matching
    chains = "1 chain" if fit.n_chains == 1 else f"{fit.n_chains} chains"
    title = (
        f"Factor model '{fit.name}': {fit.n_variables:,} variables, {chains} of "
        f"{fit.n_draws:,} draws"
    )
    facts = {
        "Number of factors": _count_factors(fit, matching),
        "In single draws": _describe_counts(fit.factor_count_probabilities),
        "Usable draws": _percent(fit.usable_share),
        "Convergence": _describe_convergence(diagnosis),
        "Data": _describe_data(matching.result),
        "Conditional on": (
            f"the {_percent(fit.kept_share)} of draws that identify kept" if fit.kept_share else ""
        ),
        "Pivot view": _doubt_pivot_view(fit, matching.result),
    }
    sections = []
    if fit.usable_share:
        sections.append(_factors(fit, matching))
    if len(matching.reported):
        describe = _loadings if len(matching.reported) <= _MAX_COLUMNS else _strongest
        sections.append(describe(matching))
    if len(fit.pairs):
        sections.append(_pairs(fit))
    return Page(title, {key: text for key, text in facts.items() if text}, sections, fit.warnings)


def _count_factors(fit: Summary, matching: Matching) -> str:
    if not fit.usable_share:
        return "unknown, as no draw is usable"
    count, shared = len(matching.reported), int(matching.every_chain[matching.reported].sum())
    if fit.n_chains == 1 or not count:
        return str(count)
    if shared == count:
        return f"{count}, found by every chain"
    return f"{count}, of which every chain finds {shared or 'none'}"


def _describe_counts(probabilities: pd.Series) -> str:
    likely = probabilities[probabilities >= 0.005]
    if len(likely) > _MAX_COUNTS:
        return f"{likely.index[0]} to {likely.index[-1]}, most often {likely.idxmax()}"
    return ", ".join(f"P({r}) = {p:.2f}" for r, p in likely.items())


def _describe_convergence(diagnosis: Diagnosis) -> str:
    table = diagnosis.table
    if table["ess"].isna().all():
        return "too few draws to judge"
    ess = f"smallest effective sample size {table['ess'].min():,.0f}"
    if table["r_hat"].isna().all():
        return f"no R-hat from one chain, {ess}"
    worst = f"{table['r_hat'].max():.2f}"
    if float(worst) > 1:
        worst += f" (for {diagnosis.describe(int(table['r_hat'].argmax()))})"
    return f"largest R-hat {worst}, {ess}"


def _describe_data(result: Result) -> str:
    if np.isnan(result.n_observations):
        return ""
    kind = "rows" if result.weights is None else "rows by weight"
    text = f"{'a matrix from ' if result.is_matrix else ''}{result.n_observations:,.0f} {kind}"
    if result.misfit:
        text += f", which count as {result.effective_rows:,.0f} with misfit={result.misfit:g}"
    if result.likelihood in _LIKELIHOODS:
        text += f", modelled by {_LIKELIHOODS[result.likelihood]}"
    if result.key("nu") in result.draws:
        low, median, high = np.quantile(result.array("nu"), [0.05, 0.5, 0.95])
        text += f" with ν = {median:.1f} (90% interval {low:.1f} to {high:.1f})"
    elif result.constant("nu"):
        text += f" with ν = {result.constant('nu'):g}"
    return text


def _doubt_pivot_view(fit: Summary, result: Result) -> str:
    kept = round((fit.pivots_probability or 0) * result.identified.sum())
    if not fit.usable_share or not rests_on_few(kept, result.identified.size):
        return ""
    problem = (
        f".loadings and identify rest on only {kept:,} of {result.identified.size:,} draws"
        if kept
        else "none, since every draw has a pair or is not usable"
    )
    return f"{problem}. Use .factor_loadings and align, as this page does."


def _factors(fit: Summary, matching: Matching) -> Section:
    reported = fit.factors.iloc[matching.reported]
    others = [
        f"{name} ({_presence(row, fit)})"
        for name, row in fit.factors.iloc[len(reported) :].iterrows()
    ]
    note = f"Less probable factors: {enumerate_labels(others)}." if others else ""
    if reported.empty:
        rest = ", apart from the pairs" if (fit.pairs["presence"] >= PROBABLE).any() else ""
        caption = (
            "No factor is in more than half of the draws, though many draws have some."
            if fit.factor_count_probabilities[0] <= PROBABLE
            else f"The model has no factors: the variables are probably uncorrelated{rest}."
        )
        return Section(caption, note=note)

    columns = {
        "presence": reported["presence"].map("{:.2f}".format),
        "variance": reported["variance_share"].map("{:.1%}".format),
    }
    if fit.n_chains > 1:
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
    if matching.result.is_named:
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


def _pairs(fit: Summary) -> Section:
    probable = fit.pairs[fit.pairs["presence"] >= PROBABLE]
    others = [
        f"{first} with {second} ({_presence(row, fit)})"
        for (first, second), row in fit.pairs.iloc[len(probable) :].iterrows()
    ]
    note = f"Less probable pairs: {enumerate_labels(others, 3)}." if others else ""
    if probable.empty:
        return Section("", note=note)
    if len(probable) > _MAX_PAIRS:
        note = f"These are {_MAX_PAIRS} of {len(probable)} probable pairs; .pairs has them all."
    header = ["", "", "presence", "correlation", "90% interval", "every chain"]
    rows = [
        [
            *map(str, pair.Index),
            f"{pair.presence:.2f}",
            f"{pair.correlation:z.2f}",
            f"{pair.lower:z.2f} to {pair.upper:z.2f}",
            _yes(pair.every_chain),
        ]
        for pair in probable.head(_MAX_PAIRS).itertuples()
    ]
    shown = slice(None if fit.n_chains > 1 else -1)
    caption = "Pairs of variables whose residuals correlate, beyond the factors."
    return Section(caption, header[shown], [[row[shown] for row in rows]], note, n_left=2)


def _is_numbered(matching: Matching) -> bool:
    """Tell whether the factors' names would spread the loadings over more than a screen."""
    names = matching.names[matching.reported]
    width = sum(max(len(str(name)), len("-0.00")) + 2 for name in [*names, "R²"])
    longest = max(len(str(label)) for label in matching.result.labels)
    return 1 < len(names) <= _MAX_COLUMNS and longest + width > TABLE_WIDTH


def _numbers(names: list[str]) -> list[str]:
    return [f"({number + 1})" for number in range(len(names))]


def _presence(row: pd.Series, fit: Summary) -> str:
    doubt = "" if row["every_chain"] or fit.n_chains == 1 else ", not in every chain"
    return f"{row['presence']:.2f}{doubt}"


def _yes(answer: bool) -> str:
    return "yes" if answer else "NO"


def _percent(share: float) -> str:
    """Round a share, but not to 0% or 100% unless it is exactly that."""
    if 0 < share < 0.01:
        return f"{100 * share:.1g}%"
    return f"{min(share, 0.99) if share < 1 else 1:.0%}"
