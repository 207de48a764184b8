"""The facts at the head of the page of `summary`."""

import numpy as np
import pandas as pd

from pymc_sbfa.data.messages import MAX_NAMED
from pymc_sbfa.numerics import PROB
from pymc_sbfa.posterior.draws.intervals import tails
from pymc_sbfa.posterior.draws.result import Result
from pymc_sbfa.posterior.matched.residuals import unresolved_variables
from pymc_sbfa.posterior.pivots.identification import kept_share
from pymc_sbfa.posterior.pivots.selection import count_sequences, rests_on_few
from pymc_sbfa.posterior.report.diagnostics import Diagnosis
from pymc_sbfa.posterior.report.rendering import enumerate_labels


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
