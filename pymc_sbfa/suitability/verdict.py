"""`factorability`, and the page that it prints."""

from collections.abc import Iterator
from dataclasses import dataclass
from inspect import signature
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
from scipy.special import chdtrc

from pymc_sbfa.data import Table, WeightType
from pymc_sbfa.data.matrix.reading import LEAST_EIGENVALUE
from pymc_sbfa.data.messages import MAX_NAMED, name_labels, warn
from pymc_sbfa.likelihoods import Likelihood, Normal
from pymc_sbfa.likelihoods.base import Observations
from pymc_sbfa.model import FactorModel
from pymc_sbfa.model.inputs import Arguments, read_input
from pymc_sbfa.model.preparation import prepare
from pymc_sbfa.numerics import pairwise_correlations
from pymc_sbfa.pilot.count import count_traits
from pymc_sbfa.pilot.factors import count_above, kaiser_references
from pymc_sbfa.pilot.roots import Floats, matrix_root, spectrum, standardize
from pymc_sbfa.posterior.report.rendering import MAX_LISTED, Page, Printed, Section
from pymc_sbfa.suitability import statistics

GRADES = {0.9: "excellent", 0.8: "good", 0.7: "middling", 0.6: "mediocre", 0.5: "poor"}
"""These are Kaiser's (1974) steps. Below the last he calls data unacceptable."""


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Factorability(Printed):
    """What `factorability` returns. It prints as text, and displays as HTML in a notebook.

    Attributes
    ----------
    kmo : float
        Kaiser, Meyer and Olkin's measure: the squared correlations, as a share of their sum with
        the squared partial correlations. Like `adequacy`, `chi_square` and `p_value`, it is NaN if
        the correlation matrix is singular.
    adequacy : pandas.Series
        The same measure for each variable.
    chi_square, degrees_of_freedom, p_value
        Bartlett's test of the hypothesis that no variables correlate.
    eigenvalues : pandas.Series
        Of the correlation matrix, numbered from 1. T rows give at most T - 1.
    references : pandas.DataFrame
        What each eigenvalue must exceed in parallel analysis and in the empirical Kaiser criterion.
    n_factors : pandas.Series
        The number of factors by those two rules, and by that of ``correlated="auto"``.
    runner_up : int or None
        The second choice of ``correlated="auto"``, if it is close.
    n_observations : float
        The number of complete normal rows whose correlations would be as noisy.
    dependent : tuple of tuple
        Each set of variables of which one is a weighted sum of the others.
    """

    kmo: float
    adequacy: pd.Series
    chi_square: float
    degrees_of_freedom: int
    p_value: float
    eigenvalues: pd.Series
    references: pd.DataFrame
    n_factors: pd.Series
    runner_up: int | None
    n_observations: float
    dependent: tuple[tuple, ...]

    def _compose(self) -> Page:
        worth = "" if self.n_observations.is_integer() else "the worth of "
        rows = f"{worth}{self.n_observations:,.0f} rows"
        facts = {"Data": f"{rows}, {len(self.adequacy):,} variables"}
        sections = [_eigenvalues(self)]
        if np.isfinite(self.kmo):
            grade = next(
                (word for step, word in GRADES.items() if self.kmo >= step), "unacceptable"
            )
            p = "p < 0.001" if self.p_value < 0.001 else f"p = {self.p_value:.3f}"
            facts["KMO"] = f"{self.kmo:.3f} ({grade})"
            facts["Bartlett"] = (
                f"chi-square({self.degrees_of_freedom}) = {self.chi_square:.1f}, {p}"
            )
            lowest = self.adequacy.nsmallest(MAX_NAMED)
            cells = [(str(label), f"{value:.3f}") for label, value in lowest.items()]
            sections.append(Section("The least adequate variables", ("variable", "KMO"), [cells]))
        facts["Factors"] = ", ".join(f"{count} by {rule}" for rule, count in self.n_factors.items())
        if self.runner_up is not None:
            facts["Factors"] += f" (or {self.runner_up})"
        return Page("Factorability", facts, sections, list(_warnings(self)))


def factorability(
    data: Any,
    *,
    likelihood: Likelihood | None = None,
    n_observations: float | None = None,
    weights: Any = None,
    weight_type: WeightType | None = None,
) -> Factorability:
    """Say whether data suit a factor analysis, and how many factors the usual rules find.

    With missing values each correlation comes from the rows that have both variables, as in psych.
    If those make no correlation matrix, the maximum likelihood estimate stands in. Print the
    result, or draw it with ``sbfa.plots.scree``.

    Parameters
    ----------
    data : data frame, array or AnnData
        What `FactorModel` takes as ``observed``.
    likelihood : Normal, StudentT or GaussianCopula, optional
        Whose correlations to use. The default is Pearson's, with ordered categories as their
        ranks. ``GaussianCopula()`` gives polychoric ones.
    n_observations, weights, weight_type : optional
        As in `FactorModel`.

    Warns
    -----
    DataWarning
        Where `FactorModel` would, and with the variables at fault if the matrix is singular.

    Examples
    --------
    >>> round(sbfa.factorability(sbfa.datasets.load_holzinger_swineford()).kmo, 2)
    0.75
    """
    given = {"n_observations": n_observations, "weights": weights, "weight_type": weight_type}
    table, seen = _read(data, Normal() if likelihood is None else likelihood, given)
    labels, m, size = table.columns, len(table.columns), float(seen.noise_size)
    rows = standardize(seen.saturated.rows)
    is_wide = min(len(rows), size - 1) < m
    sets = [] if is_wide else _find_dependent(rows, table, seen)
    is_singular = is_wide or bool(sets)
    if not is_singular and (likelihood is None or isinstance(likelihood, Normal)):
        rows = _as_in_psych(rows, table, seen)
    if not is_wide and seen.counts.incomplete.any():
        size = max(size * statistics.paired_share(table.values, seen.counts.weights), m + 1.0)

    values = spectrum(rows)
    kmo, adequacy, chi_square = np.nan, np.full(m, np.nan), np.nan
    if not is_singular:
        correlations = rows.T @ rows
        if seen.has_latent_scale and not seen.is_gaussian and values[-1] < size**-0.5:
            # Polychoric correlations are singular within their error, and their inverse is noise.
            correlations = statistics.filled_correlations(*seen.stand_ins())
        kmo, adequacy = statistics.sampling_adequacy(correlations)
        if seen.has_latent_cells.any():
            chi_square = statistics.sphericity_of_scores(*seen.stand_ins())
        else:
            chi_square = statistics.sphericity(values, size)
    references = {
        "parallel analysis": statistics.noise_eigenvalues(m, size),
        "empirical Kaiser criterion": kaiser_references(values, size),
    }
    counts = {rule: count_above(values, reference) for rule, reference in references.items()}
    counts['correlated="auto"'], runner_up = count_traits(seen.pilot, seen.noise_size)
    numbers, rank = pd.RangeIndex(1, m + 1, name="number"), min(len(rows), round(size) - 1)
    report = Factorability(
        kmo=kmo,
        adequacy=pd.Series(adequacy, labels, name="adequacy"),
        chi_square=chi_square,
        degrees_of_freedom=m * (m - 1) // 2,
        p_value=float(chdtrc(m * (m - 1) // 2, np.maximum(chi_square, 0.0))),
        eigenvalues=pd.Series(values, numbers, name="eigenvalue").iloc[:rank],
        references=pd.DataFrame(references, numbers).iloc[:rank],
        n_factors=pd.Series(counts, name="n_factors"),
        runner_up=runner_up,
        n_observations=size,
        dependent=tuple(tuple(labels[one]) for one in sets),
    )
    if sets:
        warn(_name_dependent(report), stacklevel=2)
    return report


def _read(data: Any, likelihood: Likelihood, given: dict[str, Any]) -> tuple[Table, Observations]:
    """Take the first steps of `FactorModel`, so that both see the same correlations."""
    call = signature(FactorModel).bind("fa", data, **given)
    call.apply_defaults()
    arguments = Arguments(**call.arguments)
    table = read_input(pm.Model(model=None), arguments).table
    return table, prepare(arguments, table, likelihood, None).observations


def _find_dependent(rows: Floats, table: Table, seen: Observations) -> list[np.ndarray]:
    """An estimate from incomplete rows only nears a singular matrix, so ask the complete ones."""
    incomplete = np.isnan(table.values).any(axis=1)
    if incomplete.any() and spectrum(rows)[-1] < LEAST_EIGENVALUE:
        complete = table.values[~incomplete & (seen.counts.weights > 0)]
        if len(complete) > 2 * len(rows) and np.ptp(complete, axis=0).all():
            return statistics.dependent_sets(standardize(complete - complete.mean(axis=0)))
    return statistics.dependent_sets(rows)


def _as_in_psych(rows: Floats, table: Table, seen: Observations) -> Floats:
    """Replace the estimate from incomplete rows by pairwise correlations, if those will do."""
    if not np.isnan(table.values).any():
        return rows
    pairwise = pairwise_correlations(table.values, seen.counts.weights)
    if np.isfinite(pairwise).all() and np.linalg.eigvalsh(pairwise)[0] > statistics.SINGULAR:
        return matrix_root(pairwise)
    return rows


def _eigenvalues(report: Factorability) -> Section:
    table = pd.concat([report.eigenvalues, report.references], axis=1)
    shown = table.head(min(report.n_factors.max() + 2, MAX_LISTED))
    cells = [(str(number), *(f"{x:.2f}" for x in row)) for number, *row in shown.itertuples()]
    caption = "The first eigenvalues, and what each rule asks them to exceed"
    return Section(caption, ("", *table.columns), [cells])


def _warnings(report: Factorability) -> Iterator[str]:
    least = min(GRADES)
    if report.dependent:
        yield _name_dependent(report)
    elif len(report.eigenvalues) < len(report.adequacy):
        yield (
            "With no more rows than variables the correlation matrix is singular. It has no KMO "
            "and no Bartlett's test, and the empirical Kaiser criterion counts too many factors. "
            "FactorModel can still fit such data."
        )
    elif report.p_value > 0.05:
        yield "The correlations are no larger than chance would make them. Expect no factors."
    elif not report.n_factors['correlated="auto"']:
        yield "No common factor stands out from the noise, though some variables may correlate."
    elif len(poor := report.adequacy[report.adequacy < least].sort_values()):
        yield (
            f"KMO is below {least} for {name_labels('variable', poor.index)}. Such a variable "
            "shares little with the others, or shares it with only one. Consider leaving it out."
        )


def _name_dependent(report: Factorability) -> str:
    sets = [name_labels("variable", labels) for labels in report.dependent[:MAX_NAMED]]
    more = "; and more, which `dependent` lists" * (len(report.dependent) > len(sets))
    return (
        "The correlation matrix is singular, so it has no KMO and no Bartlett's test. In each of "
        f"these sets a variable is a weighted sum of the others: {'; '.join(sets)}{more}. Drop one "
        "variable of each set, such as a total or a copy, and try again."
    )
