"""One page on a fit: its factors, their loadings, the pairs, and any warnings."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from pymc_sbfa.compat import InferenceData
from pymc_sbfa.data.messages import MAX_NAMED
from pymc_sbfa.docstrings import shared_parameters
from pymc_sbfa.numerics import PROB
from pymc_sbfa.posterior.draws.intervals import tails
from pymc_sbfa.posterior.draws.result import Result, read_result
from pymc_sbfa.posterior.matched.residuals import cluster_table, pair_table, unresolved_variables
from pymc_sbfa.posterior.pivots.identification import kept_share
from pymc_sbfa.posterior.pivots.selection import count_sequences, rests_on_few, with_pivots
from pymc_sbfa.posterior.pivots.tables import communalities, n_factors_probabilities
from pymc_sbfa.posterior.report.advice import all_warnings
from pymc_sbfa.posterior.report.diagnostics import Diagnosis, diagnose_fit
from pymc_sbfa.posterior.report.rendering import Page, Printed, Section, enumerate_labels
from pymc_sbfa.posterior.report.sections import tabulate
from pymc_sbfa.posterior.report.tables import correlation_frames
from pymc_sbfa.posterior.report.trait_count import judge_scales


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Summary(Printed):
    """What `summary` returns. It prints as text, and displays as HTML in a notebook.

    The page shows the factors matched across draws. The attributes from `n_factors` on are the
    paper's view, by pivots: they count a pair as a factor, use only the draws that pass the
    counting rule, and are None if there is no such draw.

    Attributes
    ----------
    name : str
        The name of the factor model.
    n_variables, n_chains, n_draws : int
        The size of the result; `n_draws` is per chain.
    factors : pandas.DataFrame
        A row for each matched factor, with the probable ones first, by variance explained.
        ``presence`` is the share of usable draws that have it, and ``variance_share`` the mean
        share of a variable's variance that it explains in those. ``every_chain`` says whether
        every chain has it, with a ``congruence`` of at least 0.9 between any two chains' mean
        loadings. ``r_hat`` is the largest among its loadings in `convergence`.
    factor_loadings, factor_inclusion : pandas.DataFrame
        Variables by the factors with a presence above 0.5: the mean loadings, and the
        probabilities that they are not zero, in the draws that have the factor. Under
        ``correlated``, these and `factors` hold the correlated factors and no others.
    factor_correlations : pandas.DataFrame
        The mean correlations of the correlated factors, or else empty. `align` has their draws.
    clusters : pandas.DataFrame
        Under ``correlated``, a row for each cluster of three or four variables: tuples of its
        ``variables`` and their mean ``loadings``, its ``presence``, and whether ``every_chain``
        has it.
    factor_count_probabilities : pandas.Series
        The distribution of the number of factors in the usable draws, not counting pairs.
    pairs : pandas.DataFrame
        Indexed by two labels: the pair's ``presence``, whether ``every_chain`` has it, its residual
        ``correlation`` with a 90% interval from ``lower`` to ``upper``, and the total residual
        variances ``first_variance`` and ``second_variance``.
    explained : pandas.Series
        R², the share of each variable's variance that the factors explain, without what is
        residual: pairs, clusters, and columns that are not identified.
    essentially_one_scale : bool
        Whether there is one factor, or `general_factor` has an ECV of at least 0.7 and an ω
        hierarchical of at least 0.8 (Rodriguez, Reise and Haviland 2016).
    usable_share : float
        The share of draws that a reported factor rests on, averaged over those factors. A draw is
        lost to an independent factor if it has that factor but does not identify it, or identifies
        none. Correlated factors, and all factors in formats 1 and 2, are judged together.
    identified_share : float
        p_V, the share of draws that pass the counting rule.
    kept_share : float or None
        For a result of `identify`, the share of the sampled draws that it kept.
    convergence : pandas.DataFrame
        See `convergence`.
    warnings : tuple of str
        Problems with the fit, each with its remedy. Empty for a healthy fit.
    n_factors : int
        The posterior mode of r.
    n_factors_probabilities : pandas.Series
        p(r | y).
    model_size : float
        The posterior mean of the number of non-zero loadings.
    pivots : tuple
        The labels of the most visited pivots.
    pivots_probability : float
        p_L, their share of the identified draws.
    loadings, inclusion_probabilities : pandas.DataFrame
        Posterior means given `pivots`, variables by factors.
    communalities : pandas.Series
        The share of each variable's variance that all columns explain. Under ``correlated`` it is
        `explained`.
    """

    name: str
    n_variables: int
    n_chains: int
    n_draws: int
    factors: pd.DataFrame = field(default_factory=pd.DataFrame)
    factor_loadings: pd.DataFrame = field(default_factory=pd.DataFrame)
    factor_inclusion: pd.DataFrame = field(default_factory=pd.DataFrame)
    factor_correlations: pd.DataFrame = field(default_factory=pd.DataFrame)
    clusters: pd.DataFrame = field(default_factory=pd.DataFrame)
    factor_count_probabilities: pd.Series = field(default_factory=pd.Series)
    pairs: pd.DataFrame = field(default_factory=pd.DataFrame)
    explained: pd.Series = field(default_factory=pd.Series)
    essentially_one_scale: bool = False
    usable_share: float = np.nan
    identified_share: float
    kept_share: float | None
    convergence: pd.DataFrame
    warnings: tuple[str, ...]
    n_factors: int | None = None
    n_factors_probabilities: pd.Series | None = None
    model_size: float | None = None
    pivots: tuple | None = None
    pivots_probability: float | None = None
    loadings: pd.DataFrame | None = None
    inclusion_probabilities: pd.DataFrame | None = None
    communalities: pd.Series | None = None
    _page: Page = field(default_factory=Page)

    def _compose(self) -> Page:
        return self._page


@shared_parameters
def summary(idata: InferenceData, *, name: str | None = None) -> Summary:
    """Summarise a fit: how many factors, which variables load on them, and any problems.

    Print the result, or read its attributes. Its warnings are part of the page, and are not raised.

    Examples
    --------
    >>> print(sbfa.summary(idata))  # doctest: +SKIP
    >>> sbfa.summary(idata).factor_loadings.shape  # doctest: +SKIP
    (22, 4)
    """
    result = read_result(idata, name)
    matching, diagnosis = result.matching, diagnose_fit(result)
    columns = {
        "presence": matching.presence,
        "variance_share": matching.variance_share,
        "every_chain": matching.every_chain,
        "congruence": matching.congruence,
        "r_hat": diagnosis.r_hat_by_factor(),
    }
    factors = pd.DataFrame(columns, matching.names).iloc[result.kinds.factors]
    clusters, pairs, warnings = cluster_table(result), pair_table(result), all_warnings(diagnosis)
    counts = np.bincount(result.is_factor[result.usable].sum(axis=-1))
    probabilities = pd.Series(counts / counts.sum(), name="probability").rename_axis("n_factors")
    sections = list(tabulate(result, factors, clusters, pairs))
    correlations = correlation_frames(result, PROB) if result.usable.any() else []
    has_communalities = (result.usable if result.n_correlated else result.identified).any()
    is_one_scale, verdict = judge_scales(result)
    sections += [Section(verdict)] * bool(verdict)
    return Summary(
        essentially_one_scale=is_one_scale,
        name=result.name,
        n_variables=len(result.labels),
        n_chains=result.draws.sizes["chain"],
        n_draws=result.draws.sizes["draw"],
        factors=factors,
        factor_loadings=matching.frame(matching.mean),
        factor_inclusion=matching.frame(matching.inclusion),
        factor_count_probabilities=probabilities,
        factor_correlations=correlations[0] if correlations else pd.DataFrame(),
        clusters=clusters,
        pairs=pairs,
        explained=result.by_variable(result.explained, "explained"),
        usable_share=matching.usable_share,
        identified_share=float(result.identified.mean()),
        kept_share=kept_share(result),
        convergence=diagnosis.table,
        warnings=warnings,
        communalities=communalities(result) if has_communalities else None,
        _page=Page(write_title(result), write_facts(diagnosis, probabilities), sections, warnings),
        **(_pivot_view(result) if result.in_pivot_view.any() else {}),
    )


def _pivot_view(result: Result) -> dict[str, Any]:
    selection = with_pivots(result, None)
    probabilities = n_factors_probabilities(result)
    return {
        "n_factors": int(probabilities.argmax()),
        "n_factors_probabilities": probabilities,
        "model_size": float(result.array("model_size")[result.in_pivot_view].mean()),
        "pivots": result.labels_at(selection.pivots),
        "pivots_probability": float(selection.keep.sum() / result.in_pivot_view.sum()),
        "loadings": selection.mean(),
        "inclusion_probabilities": selection.inclusion(),
    }


def write_title(result: Result) -> str:
    n_chains, n_draws = result.usable.shape
    chains = "1 chain" if n_chains == 1 else f"{n_chains} chains"
    return (
        f"Factor model '{result.name}': {len(result.labels):,} variables, {chains} of "
        f"{n_draws:,} draws"
    )


def write_facts(diagnosis: Diagnosis, count_probabilities: pd.Series) -> dict[str, str]:
    """Return the facts that there are, by their headings."""
    result = diagnosis.result
    is_independent, kept = not result.n_correlated, kept_share(result)
    facts = {
        "Number of factors": _count_factors(result),
        "In single draws": _describe_counts(count_probabilities) if is_independent else "",
        "Runner-up": _describe_runner_up(result),
        "Usable draws": _percent(result.matching.usable_share),
        "Not identified": _describe_unresolved(result) if is_independent else "",
        "Convergence": _describe_convergence(diagnosis),
        "Data": _describe_data(result),
        "Conditional on": f"the {_percent(kept)} of draws that identify kept" if kept else "",
        "Pivot view": _describe_pivot_view(result) if is_independent else "",
    }
    return {heading: text for heading, text in facts.items() if text}


def _count_factors(result: Result) -> str:
    if not result.usable.any():
        return "unknown, as no draw is usable"
    matching = result.matching
    count, shared = len(matching.reported), int(matching.every_chain[matching.reported].sum())
    text = f"{count} correlated" if result.n_correlated > 1 else str(count)
    if len(result.usable) == 1 or not count:
        return text
    if shared == count:
        return f"{text}, found by every chain"
    return f"{text}, of which every chain finds {shared or 'none'}"


def _describe_runner_up(result: Result) -> str:
    if not (result.n_correlated and result.key("runner_up") in result.constants):
        return ""
    count = int(result.constant("runner_up"))
    return f"{count}, which was a close call. Compare with FactorModel(..., correlated={count})."


def _describe_unresolved(result: Result) -> str:
    if not len(labels := result.labels[unresolved_variables(result)]):
        return ""
    return (
        f"further factors among {enumerate_labels(labels)}, which are too few to tell them apart. "
        "What they share counts as residual, and the factors below do not depend on it."
    )


def _describe_counts(probabilities: pd.Series) -> str:
    likely = probabilities[probabilities >= 0.005]
    if len(likely) > MAX_NAMED:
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
        worst += f" (for {diagnosis.quantities[table['r_hat'].argmax()].words})"
    return f"largest R-hat {worst}, {ess}"


def _describe_data(result: Result) -> str:
    if np.isnan(result.n_observations):
        return ""
    kind = "rows" if result.weights is None else "rows by weight"
    text = f"{'a matrix from ' if result.is_matrix else ''}{result.n_observations:,.0f} {kind}"
    if result.misfit:
        text += f", which count as {result.effective_rows:,.0f} with misfit={result.misfit:g}"
    if name := {"student_t": "Student's t", "copula": "a Gaussian copula"}.get(result.likelihood):
        text += f", modelled by {name}"
    if result.key("nu") in result.draws:
        median, low, high = np.quantile(result.array("nu"), [0.5, *tails(PROB)])
        text += f" with ν = {median:.1f} ({PROB:.0%} interval {low:.1f} to {high:.1f})"
    elif result.constant("nu"):
        text += f" with ν = {result.constant('nu'):g}"
    if result.ridge:
        text += f", fitted with ridge={result.ridge:g} and reported without it"
    return text


def _describe_pivot_view(result: Result) -> str:
    kept = count_sequences(result)[0][1] if result.identified.any() else 0
    if not result.usable.any() or not rests_on_few(kept, result.identified.size):
        return ""
    problem = (
        f".loadings and identify rest on only {kept:,} of {result.identified.size:,} draws"
        if kept
        else "none, since every draw has a pair or is not usable"
    )
    return f"{problem}. Use .factor_loadings and align, as this page does."


def _percent(share: float) -> str:
    """Round a share, but not to 0% or 100% unless it is exactly that."""
    if 0 < share < 0.01:
        return f"{100 * share:.1g}%"
    return f"{min(share, 0.99) if share < 1 else 1:.0%}"
