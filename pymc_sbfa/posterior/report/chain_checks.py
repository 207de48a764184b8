"""The warnings of `summary` on the draws: whether they can be relied on, and how far."""

from collections.abc import Iterator

import numpy as np

from pymc_sbfa.posterior.draws.result import Result
from pymc_sbfa.posterior.pivots.identification import dropped_chains, kept_share
from pymc_sbfa.posterior.pivots.selection import MIN_DRAWS
from pymc_sbfa.posterior.report.diagnostics import Diagnosis
from pymc_sbfa.posterior.report.rendering import enumerate_labels
from pymc_sbfa.posterior.report.trait_count import ask_for_fewer
from pymc_sbfa.priors.sparsity import MANY_VARIABLES

MIN_USABLE_SHARE = 0.25
MAX_R_HAT = 1.05  # The largest of hundreds passes the usual 1.01 by chance.
GROSS_R_HAT = 1.2
# Among thousands of quantities a few look bad by chance, even in independent draws.
MANY_QUANTITIES, CHANCE_SHARE = 1_000, 0.01
_FEWEST_EFFECTIVE = 20


def check_draws(result: Result) -> Iterator[str]:
    """Warn if the tables rest on few draws, or on a small share of them."""
    usable, total = int(result.usable.sum()), result.usable.size
    if usable < MIN_USABLE_SHARE * total:
        cause = _why_unusable(result)
        yield f"Only {usable:,} of {total:,} draws are usable, so the tables rest on few. {cause}"
    elif usable < MIN_DRAWS:
        remedy = (
            "Summarise the result of pm.sample." if kept_share(result) else "Sample more draws."
        )
        yield f"The tables rest on few draws, only {usable}. {remedy}"


def check_chains(diagnosis: Diagnosis) -> Iterator[str]:
    """Warn if the chains disagree, or did before `identify` left some out."""
    matching, result = diagnosis.result.matching, diagnosis.result
    if dropped := dropped_chains(result):
        yield (
            f"The chains disagree: identify left out chains {dropped}, which hardly ever visit "
            f"these pivots. {_more_sampling(result)}"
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
        quantities, rows = diagnosis.quantities, [high[0]]
        for kind in ("sigma2[", "loading["):
            rows += [row for row in high if quantities[row].label.startswith(kind)][:1]
        worst = ", ".join(f"{r_hat[i]:.2f} for {quantities[i].words}" for i in dict.fromkeys(rows))
        share = f"{len(high):,} of {len(r_hat):,}"
        sentences.append(f"R-hat is {worst}, and above {MAX_R_HAT} for {share} quantities.")
    counts = [f"{mean:.1f}" for mean in result.is_factor.sum(axis=-1).mean(axis=1)]
    if len(set(counts)) > 1:
        sentences.append(f"Their mean numbers of factors are {', '.join(counts)}.")
    is_wide = len(result.labels) > MANY_VARIABLES and not result.n_correlated
    remedy = _more_sampling(result)
    if is_wide and r_hat.max() > GROSS_R_HAT:
        remedy = (
            "Among so many variables, a longer run seldom brings independent factors to agree. Ask "
            "for a few correlated ones, as in sbfa.fit(..., correlated=3), and then raise their "
            "number."
        )
    sentences += [_describe_agreement(diagnosis), remedy]
    yield "The chains disagree. " + " ".join(filter(None, sentences))


def check_effective_size(diagnosis: Diagnosis) -> Iterator[str]:
    """Warn if the chains agree, but move so slowly that their draws count for little."""
    result, ess = diagnosis.result, diagnosis.table["ess"]
    if (ess < MIN_DRAWS).sum() > _by_chance(diagnosis):
        yield (
            f"Some estimates rest on few draws: the effective sample size is {ess.min():.0f} for "
            f"{diagnosis.quantities[ess.argmin()].words}. {_more_sampling(result)}"
        )


def check_budget(diagnosis: Diagnosis, chains_disagree: bool) -> Iterator[str]:
    """Say what stands, if `fit` stopped before its checks, which are stricter, had passed."""
    result, ess = diagnosis.result, diagnosis.table["ess"].min()
    if result.draws.attrs.get(result.key("converged"), 1):
        return
    if chains_disagree:
        verdict = "The next warning says what can still be relied on."
    elif ess >= _FEWEST_EFFECTIVE and result.usable.any():
        verdict = (
            "The draws show no conflict, so the factors can be relied on, and their means to about "
            f"{ess**-0.5:.0%} of a posterior standard deviation. The ends of intervals and the "
            "presence of rare factors are rougher."
        )
    else:
        verdict = "The draws are so few that nothing can be relied on yet."
    yield f"sbfa.fit stopped before its checks of convergence had passed. {verdict}"


def is_from_fit(result: Result) -> bool:
    return result.key("call") in result.draws.attrs


def _more_sampling(result: Result) -> str:
    if is_from_fit(result):
        return (
            "For a longer run, declare the model that fit printed, and call "
            "sbfa.sample(thinning=3)."
        )
    return 'Sample with more tune and draws, or with three times the sweeps: sbfa={"thinning": 3}.'


def _why_unusable(result: Result) -> str:
    if result.is_confirmatory:
        return "Give every factor at least three variables of its own."
    if result.n_correlated > 1:
        return (
            "In the others, some factor has too few variables of its own to fix its loadings and "
            f"correlations. Add measures of it, or {ask_for_fewer(result)}"
        )
    return (
        "In the others, a few variables share more factors and pairs than they can tell apart. "
        "Drop or average near-duplicates among them, or add further measures of what they share."
    )


def _by_chance(diagnosis: Diagnosis) -> float:
    return CHANCE_SHARE * len(diagnosis.table) * (len(diagnosis.table) > MANY_QUANTITIES)


def _describe_agreement(diagnosis: Diagnosis) -> str:
    matching = diagnosis.result.matching
    names, favoured = matching.names, matching.favoured.copy()
    favoured[diagnosis.result.kinds.clusters] = False
    shared, disputed = favoured & matching.every_chain, favoured & ~matching.every_chain
    unsettled = shared & (diagnosis.r_hat_by_factor() > MAX_R_HAT)
    if not shared.any():
        return "No factor is found by every chain, so rely on none." if disputed.any() else ""
    verdict = (
        f"Rely only on the factors that every chain finds ({enumerate_labels(names[shared])}), "
        f"and not on {enumerate_labels(names[disputed])}."
        if disputed.any()
        else "Every chain finds all the factors."
    )
    if not unsettled.any():
        return verdict
    if (unsettled == shared).all():
        return f"{verdict} Even their loadings are approximate."
    return f"{verdict} The loadings on {enumerate_labels(names[unsettled])} are approximate."
