"""One page on a fit: its factors, their loadings, the pairs, and any warnings."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from pymc_sbfa.compat import InferenceData
from pymc_sbfa.docstrings import shared_parameters
from pymc_sbfa.numerics import PROB
from pymc_sbfa.posterior.draws.result import Result, read_result
from pymc_sbfa.posterior.matched.residuals import cluster_table, pair_table
from pymc_sbfa.posterior.pivots import structure
from pymc_sbfa.posterior.pivots.identification import kept_share
from pymc_sbfa.posterior.pivots.loadings import communalities
from pymc_sbfa.posterior.pivots.selection import with_pivots
from pymc_sbfa.posterior.report.advice import all_warnings
from pymc_sbfa.posterior.report.diagnostics import diagnose_fit
from pymc_sbfa.posterior.report.facts import write_facts, write_title
from pymc_sbfa.posterior.report.rendering import Page
from pymc_sbfa.posterior.report.sections import tabulate
from pymc_sbfa.posterior.report.tables import correlation_frames


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Summary:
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

    def __repr__(self) -> str:
        return self._page.to_text()

    def _repr_html_(self) -> str:
        return self._page.to_html()


@shared_parameters
def summary(idata: InferenceData, *, name: str | None = None) -> Summary:
    """Summarise a fit: how many factors, which variables load on them, and any problems.

    Returns
    -------
    Summary
        Print it, or read its attributes. Its warnings are part of the page, and are not raised.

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
    return Summary(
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
    probabilities = structure.n_factors_probabilities(result)
    return {
        "n_factors": int(probabilities.argmax()),
        "n_factors_probabilities": probabilities,
        "model_size": float(result.array("model_size")[result.in_pivot_view].mean()),
        "pivots": result.labels_at(selection.pivots),
        "pivots_probability": float(selection.keep.sum() / result.in_pivot_view.sum()),
        "loadings": selection.mean(),
        "inclusion_probabilities": selection.inclusion(),
    }
