"""Convergence diagnostics for quantities that keep their meaning, and the warnings they give."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from pymc_sbfa.compat import InferenceData
from pymc_sbfa.docstrings import shared_parameters
from pymc_sbfa.posterior.draws.mixing import diagnose
from pymc_sbfa.posterior.draws.result import Result, read_result
from pymc_sbfa.posterior.matched.effects import matched_effects
from pymc_sbfa.posterior.matched.matching import PROBABLE, SUBSTANTIAL
from pymc_sbfa.posterior.measures.implied import covariance_functionals
from pymc_sbfa.posterior.pivots.identification import dropped_chains, kept_share
from pymc_sbfa.posterior.pivots.selection import MIN_DRAWS, with_pivots
from pymc_sbfa.posterior.report.rendering import enumerate_labels
from pymc_sbfa.posterior.report.trait_count import ask_for_fewer
from pymc_sbfa.priors.sparsity import MANY_VARIABLES

_IN_WORDS = {
    "n_factors": "the number of factors",
    "model_size": "the number of loadings",
    "nu": "the degrees of freedom",
    "pivots": "the pivots",
    "trace": "the total variance",
    "log_determinant": "the determinant of the covariance matrix",
    "precision_sum": "the sum of the precision matrix",
}
MIN_USABLE_SHARE = 0.25
MAX_R_HAT = 1.05  # The largest of hundreds passes the usual 1.01 by chance.
GROSS_R_HAT = 1.2
# Among thousands of quantities a few look bad by chance, even in independent draws.
MANY_QUANTITIES, CHANCE_SHARE = 1_000, 0.01


@shared_parameters
def convergence(idata: InferenceData, *, name: str | None = None) -> pd.DataFrame:
    """Diagnose the chains, using all their draws.

    Returns
    -------
    pandas.DataFrame
        Columns ``r_hat``, ``ess`` (the effective sample size of the mean) and ``inefficiency``
        (draws per effective draw). They are NaN for a quantity that never changes and for chains
        of fewer than four draws, and R-hat is NaN for a single chain. The rows are:

        - ``n_factors``, ``model_size``, ``nu`` if it is sampled, ``pivots`` (whether a draw is
          identified and has the most visited pivots) and those of `covariance_functionals`;
        - ``sigma2[x]`` for every variable x, with what its pairs add;
        - ``loading[x on f]`` for every matched loading beyond 0.3, and each factor's strongest, if
          some chain favours the factor. It is zero in the draws that lack the factor;
        - ``correlation[f with g]`` for correlated factors, whose clusters count in ``sigma2[x]``;
        - ``effect[c on f]`` for every covariate c, and ``direct_effect[c on x]`` where some chain
          favours one.
    """
    return diagnose_fit(read_result(idata, name)).table


class Quantity(NamedTuple):
    """A row of `convergence`: its label, its name in words, and the factor of a loading."""

    label: str
    words: str
    factor: int = -1


@dataclass(frozen=True)
class Diagnosis:
    """The table of `convergence`, and what each of its rows is."""

    result: Result
    table: pd.DataFrame
    quantities: list[Quantity]

    def r_hat_by_factor(self) -> np.ndarray:
        """Return the largest R-hat among each factor's loadings."""
        factors = np.array([quantity.factor for quantity in self.quantities])
        worst = self.table["r_hat"].groupby(factors).max()
        return worst.reindex(range(len(self.result.matching.names))).to_numpy()


#: Some quantities, and their draws with axes (chain, draw, quantity).
Monitored: TypeAlias = tuple[list[Quantity], np.ndarray]


def diagnose_fit(result: Result, brief: bool = False) -> Diagnosis:
    """Diagnose every quantity, or if `brief` all but the pivots and the functions of Ω."""
    monitored = [_scalars(result, brief), _variances(result), _loadings(result)]
    if result.matching.correlation is not None:
        monitored.append(_correlations(result.matching.correlation, result.matching.names))
        if len(result.covariates):
            monitored += _effects(result)
    quantities = [quantity for some, _ in monitored for quantity in some]
    numbers = np.vstack([diagnose(draws) for _, draws in monitored])
    table = pd.DataFrame(numbers, [quantity.label for quantity in quantities], ["r_hat", "ess"])
    table["inefficiency"] = result.usable.size / table["ess"]
    return Diagnosis(result, table, quantities)


def _scalars(result: Result, brief: bool) -> Monitored:
    roles, words = ("n_factors", "model_size", "nu"), _IN_WORDS
    series = {role: result.array(role) for role in roles if result.key(role) in result.draws}
    if result.n_correlated:
        words = words | {"n_factors": "the number of clusters and pairs"}
    elif not brief and result.identified.any():
        series["pivots"] = with_pivots(result, None).keep
    if not brief:
        series |= {str(key): x.to_numpy() for key, x in covariance_functionals(result).items()}
    return [Quantity(key, words[key]) for key in series], np.dstack(list(series.values()))


def _variances(result: Result) -> Monitored:
    quantities = [Quantity(f"sigma2[{x}]", f"the residual variance of {x}") for x in result.labels]
    return quantities, result.residual_variances


def _loadings(result: Result) -> Monitored:
    matching = result.matching
    sizes = np.abs(matching.standardized)
    monitored = ((sizes > SUBSTANTIAL) | (sizes == sizes.max(axis=0))) & matching.favoured
    factors, variables = np.nonzero(monitored.T[result.kinds.factors])
    quantities = [
        Quantity(f"loading[{x} on {f}]", f"the loading of {x} on factor {f}", int(factor))
        for x, f, factor in zip(
            result.labels[variables], matching.names[factors], factors, strict=True
        )
    ]
    return quantities, matching.traces(variables, factors)


def _correlations(draws: np.ndarray, names: pd.Index) -> Monitored:
    first, second = np.triu_indices(draws.shape[-1], 1)
    quantities = [
        Quantity(f"correlation[{f} with {g}]", f"the correlation of factors {f} and {g}")
        for f, g in zip(names[first], names[second], strict=True)
    ]
    return quantities, draws[..., first, second]


def _effects(result: Result) -> list[Monitored]:
    factors, causes = np.nonzero(result.anchors.factors)
    on_factors = [
        Quantity(f"effect[{c} on {f}]", f"the effect of {c} on factor {f}")
        for f, c in zip(result.matching.names[factors], result.covariates[causes], strict=True)
    ]
    is_favoured = ((result.direct_effects != 0).mean(axis=1) > PROBABLE).any(axis=0)
    variables, covariates = np.nonzero(is_favoured & result.anchors.variables)
    direct = [
        Quantity(f"direct_effect[{c} on {x}]", f"the direct effect of {c} on {x}")
        for x, c in zip(result.labels[variables], result.covariates[covariates], strict=True)
    ]
    return [
        (on_factors, matched_effects(result)[..., factors, causes]),
        (direct, result.direct_effects[..., variables, covariates]),
    ]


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
    elif ess >= 20 and result.usable.any():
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
