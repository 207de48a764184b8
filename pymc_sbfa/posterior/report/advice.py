"""The warnings of `summary`: what is wrong with a fit, in plain words, and what to do."""

from collections.abc import Iterator

import numpy as np

from pymc_sbfa.compat import InferenceData
from pymc_sbfa.likelihoods.working import compress
from pymc_sbfa.posterior.draws.result import Result, read_result
from pymc_sbfa.posterior.matched.matching import SUBSTANTIAL, Matching
from pymc_sbfa.posterior.pivots.identification import dropped_chains, kept_share
from pymc_sbfa.posterior.pivots.selection import MIN_DRAWS, with_pivots
from pymc_sbfa.posterior.report.diagnostics import Diagnosis, diagnose_fit
from pymc_sbfa.posterior.report.rendering import enumerate_labels
from pymc_sbfa.priors.order import find_misplaced
from pymc_sbfa.priors.pilot import fit_pilot

MIN_USABLE_SHARE = 0.25
MAX_R_HAT = 1.05  # The largest of hundreds passes the usual 1.01 by chance.
GROSS_R_HAT = 1.2
# Among thousands of quantities a few look bad by chance, even in independent draws.
MANY_QUANTITIES, CHANCE_SHARE = 1_000, 0.01
MAX_SHARE_AT_LIMIT = 0.1
MIN_UNIQUENESS = 0.005  # the lower bound that R's factanal sets
MIN_PIVOT_Z = 3.0
MANY_ROWS = 500  # From here on, a close fit's misfit of 0.05 more than halves the rows.
# In the usual reading of the RMSEA, a fit is very close, close or fair.
SLIGHT_MISFIT, CLOSE_MISFIT, FAIR_MISFIT = 0.03, 0.05, 0.08
_MAX_PILOT_ENTRIES = 150**2  # A pilot fit of this size takes under a second.

_MORE_SAMPLING = (
    'Sample with more tune and draws, or with three times the sweeps: sbfa={"thinning": 3}.'
)


def convergence_warnings(idata: InferenceData, name: str | None = None) -> list[str]:
    """Return what `summary` would say of the chains, with no look at the structural zeros."""
    diagnosis = diagnose_fit(read_result(idata, name).matching)
    return list(check_chains(diagnosis)) or list(check_effective_size(diagnosis))


def all_warnings(diagnosis: Diagnosis) -> tuple[str, ...]:
    """Return the warnings of `summary`."""
    matching, result = diagnosis.matching, diagnosis.matching.result
    disagreement, scarcity = list(check_chains(diagnosis)), list(check_draws(matching))
    return (
        *disagreement,
        *scarcity,
        *(() if disagreement or scarcity else check_effective_size(diagnosis)),
        *check_order(matching),
        *check_misfit(matching, chains_disagree=bool(disagreement)),
        *check_max_factors(result),
        *check_variances(result),
        *check_pivots(result),
    )


def check_draws(matching: Matching) -> Iterator[str]:
    """Warn if the tables rest on few draws, or on a small share of them."""
    result = matching.result
    usable, total = int(result.usable.sum()), result.usable.size
    if usable < MIN_USABLE_SHARE * total:
        cause = (
            "Give every factor at least three variables of its own."
            if _is_confirmatory(result)
            else "In the others, a few variables share more factors and pairs than they can tell "
            "apart. Drop or average near-duplicates among them, or add further measures of what "
            "they share."
        )
        yield f"Only {usable:,} of {total:,} draws are usable, so the tables rest on few. {cause}"
    elif usable < MIN_DRAWS:
        remedy = (
            "Summarise the result of pm.sample." if kept_share(result) else "Sample more draws."
        )
        yield f"The tables rest on few draws, only {usable}. {remedy}"


def check_chains(diagnosis: Diagnosis) -> Iterator[str]:
    """Warn if the chains disagree, or did before `identify` left some out."""
    matching, result = diagnosis.matching, diagnosis.matching.result
    if dropped := dropped_chains(result):
        yield (
            f"The chains disagree: identify left out chains {dropped}, which hardly ever visit "
            f"these pivots. {_MORE_SAMPLING}"
        )
    r_hat = diagnosis.table["r_hat"].fillna(0).to_numpy()
    high = np.argsort(-r_hat, kind="stable")[: (r_hat > MAX_R_HAT).sum()]
    shared = matching.every_chain[matching.reported]
    is_chance = len(high) <= _by_chance(diagnosis) and r_hat.max() <= GROSS_R_HAT
    if is_chance and (shared.all() or not r_hat.any()):
        return

    sentences = []
    if len(high):
        # The worst of all, and then the worst of the variances and of the loadings.
        is_loading = diagnosis.factors[high] >= 0
        is_variance = (diagnosis.variables[high] >= 0) & ~is_loading
        rows = dict.fromkeys([high[0], *high[is_variance][:1], *high[is_loading][:1]])
        worst = ", ".join(f"{r_hat[row]:.2f} for {diagnosis.describe(row)}" for row in rows)
        sentences.append(
            f"R-hat is {worst}, and above {MAX_R_HAT} for {len(high):,} of {len(r_hat):,} "
            "quantities."
        )
    counts = [f"{mean:.1f}" for mean in result.is_factor.sum(axis=-1).mean(axis=1)]
    if len(set(counts)) > 1:
        sentences.append(f"Their mean numbers of factors are {', '.join(counts)}.")
    sentences += [_what_to_trust(diagnosis), _MORE_SAMPLING]
    yield "The chains disagree. " + " ".join(filter(None, sentences))


def check_effective_size(diagnosis: Diagnosis) -> Iterator[str]:
    """Warn if the chains agree, but move so slowly that their draws count for little."""
    ess = diagnosis.table["ess"]
    if (ess < MIN_DRAWS).sum() > _by_chance(diagnosis):
        yield (
            f"Some estimates rest on few draws: the effective sample size is {ess.min():.0f} for "
            f"{diagnosis.describe(int(ess.argmin()))}. {_MORE_SAMPLING}"
        )


def check_order(matching: Matching) -> Iterator[str]:
    """Warn if a leading variable would be the first of two factors, which the prior forbids."""
    result = matching.result
    if len(matching.reported) < 2 or _is_confirmatory(result):
        return
    if len(labels := result.labels[np.flatnonzero(_misplaced(result))]):
        yield (
            f"The order of the variables is probably distorting the factors. In a pilot fit, "
            f"{enumerate_labels(labels)} would be the first variable of two factors at once. The "
            "prior forbids that, and so forces another rotation, on which all chains may agree. "
            'Fit again with FactorModel(..., order="auto").'
        )


def check_misfit(matching: Matching, chains_disagree: bool) -> Iterator[str]:
    """Warn if the rows are so many that small departures from the model count."""
    result = matching.result
    if _is_confirmatory(result) or not result.n_observations > MANY_ROWS:
        return
    rows, misfit = result.effective_rows, result.misfit
    larger = CLOSE_MISFIT if misfit < CLOSE_MISFIT else FAIR_MISFIT
    if misfit >= FAIR_MISFIT or rows <= len(result.labels) + 1 + result.pivots.shape[-1]:
        return  # The rows never count as fewer than the variables.

    sizes = np.abs(matching.standardized[:, matching.reported])
    # Kaiser's rule, and too few substantial loadings to identify a factor by themselves.
    is_minor = ((sizes**2).sum(axis=0) < 1) & ((sizes >= SUBSTANTIAL).sum(axis=0) < 3)
    effects = ["splitting the chains"] if chains_disagree else []
    if is_minor.any() and misfit < SLIGHT_MISFIT:
        minor = matching.names[matching.reported[is_minor]]
        effects.append(f"buying minor factors ({enumerate_labels(minor)})")
    if effects:
        counted = f", which count as {rows:,.0f}" if misfit else ""
        yield (
            f"With {result.n_observations:,.0f} rows{counted}, small departures from a factor "
            f"model become significant, and are probably {' and '.join(effects)}. To discount "
            f"them, fit again with FactorModel(..., misfit={larger})."
        )


def check_max_factors(result: Result) -> Iterator[str]:
    """Warn if the factors and pairs often fill every column."""
    if _is_confirmatory(result) or kept_share(result) is not None:
        return
    m, k = len(result.labels), result.pivots.shape[-1]
    share, bound = (result.array("n_factors") == k).mean(), (m - 1) // 2
    problem = f"All max_factors = {k} columns hold factors or pairs in {share:.0%} of the draws"
    if k < bound and share > MAX_SHARE_AT_LIMIT:
        yield f"{problem}, so there may be more. Raise max_factors=, to at most {bound}."
    # With 3, 4 or 6 variables, a textbook model of three variables per factor is at the bound.
    elif k > m // 3 and share > 0.5:
        yield (
            f"{problem}, and {m} variables cannot identify more. Add variables to find out whether "
            "there are further factors."
        )


def check_variances(result: Result) -> Iterator[str]:
    """Warn of Heywood cases."""
    if len(labels := result.labels[1 - result.explained < MIN_UNIQUENESS]):
        yield (
            f"The idiosyncratic variance of {enumerate_labels(labels)} is near zero (under "
            f"{MIN_UNIQUENESS:.1%} of the total), so a factor merely copies a variable. Drop a "
            "variable that nearly duplicates others, or keep the variances from zero with noise=."
        )


def check_pivots(result: Result) -> Iterator[str]:
    """Warn if `identify` has chosen a pivot whose loading is close to zero."""
    if kept_share(result) is None or not result.identified.any():
        return
    selection = with_pivots(result, None)
    pivots = np.array(selection.pivots, np.intp)
    leading = np.vstack([values[:, pivots, range(len(pivots))] for _, values in selection.blocks()])
    if len(weak := pivots[leading.mean(axis=0) < MIN_PIVOT_Z * leading.std(axis=0)]):
        yield (
            f"Weak pivot: the loading of {enumerate_labels(result.labels[weak])} on the factor it "
            "leads is close to zero, so that factor's sign and place in the order are fragile. Use "
            "align in place of identify, or put a variable that loads strongly first."
        )


def _by_chance(diagnosis: Diagnosis) -> float:
    return CHANCE_SHARE * len(diagnosis.table) * (len(diagnosis.table) > MANY_QUANTITIES)


def _what_to_trust(diagnosis: Diagnosis) -> str:
    matching = diagnosis.matching
    names, shared = matching.names, matching.favoured & matching.every_chain
    doubtful = matching.favoured & ~shared
    unsettled = shared & (diagnosis.r_hat_by_factor() > MAX_R_HAT)
    if not shared.any():
        return "No factor is found by every chain, so rely on none." if doubtful.any() else ""
    verdict = (
        f"Rely only on the factors that every chain finds ({enumerate_labels(names[shared])}), "
        f"and not on {enumerate_labels(names[doubtful])}."
        if doubtful.any()
        else "Every chain finds all the factors."
    )
    if not unsettled.any():
        return verdict
    if (unsettled == shared).all():
        return f"{verdict} Even their loadings are approximate."
    return f"{verdict} The loadings on {enumerate_labels(names[unsettled])} are approximate."


def _misplaced(result: Result) -> np.ndarray:
    """Return the pilot's finding, which is not stored in format 1, nor if an order was given."""
    if result.constant("format_version") > 1 or not result.has_data:
        return result.constant("misplaced", np.zeros(0))
    data = result.observed.to_numpy()
    if data.shape[1] * min(data.shape) > _MAX_PILOT_ENTRIES or result.key("mu") in result.draws:
        return np.zeros(0)
    residuals = np.nan_to_num(
        (data - result.constant("mu", np.nanmean(data, axis=0))) / result.scale
    )
    return find_misplaced(
        fit_pilot(compress(residuals), result.n_observations, result.n_observations)
    )


def _is_confirmatory(result: Result) -> bool:
    return result.key("indicators") not in result.draws
