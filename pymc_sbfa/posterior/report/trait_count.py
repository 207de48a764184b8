"""The warnings of `summary` on traits: whether they correlate, their number and their markers."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import scipy

from pymc_sbfa.covariance import LowRank
from pymc_sbfa.data.messages import name_labels
from pymc_sbfa.kernels.core.pattern import MAX_CLUSTER_SIZE
from pymc_sbfa.numerics import evenly_spaced, to_correlation
from pymc_sbfa.pilot.count import count_traits
from pymc_sbfa.pilot.factors import Pilot
from pymc_sbfa.pilot.order import SAME_FACTOR, fit_traits
from pymc_sbfa.posterior.draws.intervals import ENOUGH_DRAWS, thin
from pymc_sbfa.posterior.draws.result import MAX_CHECKED, Result
from pymc_sbfa.posterior.draws.usability import count_pure_variables
from pymc_sbfa.posterior.matched.matching import PROBABLE, SUBSTANTIAL
from pymc_sbfa.posterior.measures.reliability import general_factor
from pymc_sbfa.posterior.report.rendering import enumerate_labels

#: A smaller correlation of two traits, or of their less reliable scores, is seldom worth a word.
MIN_CORRELATION, MIN_SCORE_CORRELATION = 0.2, 0.15
#: The standard errors by which scores must correlate. Hundreds of pairs may be looked at.
MIN_Z = 4.0
#: The least share of the common variance in cross-loadings that is worth explaining.
MIN_OVERLAP = 0.03
#: Traits must do away with a third of that share, and keep most of the common variance.
MAX_OVERLAP_LEFT, MIN_VARIANCE_KEPT = 2 / 3, 0.75
_MAX_ROWS = 2_000


def judge_scales(result: Result) -> tuple[bool, str]:
    """Tell whether the variables are essentially one scale. Under `correlated`, say so in words."""
    if len(result.matching.reported) < 2:
        text = "With one factor, this is one scale: a total score will do, and has no subscales."
        return len(result.matching.reported) == 1, text * (result.n_correlated == 1)
    table = general_factor(result)
    ecv, hierarchical = table["mean"].round(2)
    is_one = bool(ecv >= 0.7 and hierarchical >= 0.8)
    if not result.n_correlated:
        return is_one, ""
    added = general_factor(result, by_factor=True)["mean"]
    # Smits and others (2015) call a subscale's own share substantial from 0.3.
    own = added.index[added >= SUBSTANTIAL]
    which = "Every subscale adds" if len(own) == len(added) else "No subscale adds"
    if 0 < len(own) < len(added):
        which = f"The {name_labels('subscale', own)} add{'s' * (len(own) == 1)}"
    verdict = "essentially one scale, so a total score will do"
    return is_one, (
        f"This is {verdict if is_one else 'not one scale, so a total score hides differences'}: a "
        f"general factor holds {ecv:.0%} of the factors' variance (ECV), and {hierarchical:.0%} of "
        f"the total score's (ω hierarchical). {which} much beyond it ({added.min():.0%} to "
        f"{added.max():.0%} of a subscale's variance). {table.attrs.get('note', '')}"
    ).strip()


def check_count(result: Result) -> Iterator[str]:
    """Warn if there are probably too many correlated factors, or else if too few."""
    q, matching = result.n_correlated, result.matching
    if matching.correlation is None:
        return
    if q > 1 and (surplus := _find_duplicates(result) or _find_minor(result)):
        yield f"{surplus} There is probably one factor too many, so {ask_for_fewer(result)}"
        return
    can_grow = not result.is_confirmatory and 3 * (q + 1) <= len(result.labels)
    if can_grow and (lack := _find_disagreement(result) or _find_left_out(result)):
        call = _call(q + 1)
        if result.kinds.names:
            call = f"one more list of markers in correlated=, or with {call}"
        yield f"{lack} There is probably one factor too few, so fit again with {call}."


def ask_for_fewer(result: Result) -> str:
    """Return the advice to fit one factor fewer, in the terms in which the user chose them."""
    if result.is_confirmatory:
        return "drop or merge one in the pattern of loadings."
    if result.kinds.names:
        return f"drop or merge one in correlated=, or fit {_call(result.n_correlated - 1)}."
    return f"fit again with {_call(result.n_correlated - 1)}."


def _call(q: int) -> str:
    return f"FactorModel(..., correlated={q})"


def _closest_factors(result: Result) -> tuple[list[int], float]:
    """Return the two factors that correlate most strongly, and their mean correlation."""
    mean = np.triu(result.matching.mean_correlation, 1)
    pair = list(divmod(int(np.abs(mean).argmax()), len(mean)))
    return pair, mean[*pair]


def _find_duplicates(result: Result) -> str:
    pair, phi = _closest_factors(result)
    if abs(phi) <= SAME_FACTOR:
        return ""
    first, second = result.matching.names[pair]
    text = f"The factors {first} and {second} correlate by {phi:.2f}, and so hardly differ."
    if result.kinds.names and not result.is_confirmatory:
        one, other = result.labels[result.markers[pair]]
        text += f" If {one} and {other} measure the same trait, they cannot both be markers."
    return text


def _find_minor(result: Result) -> str:
    """Look in each chain on its own, since chains may spend a spare factor in different ways."""
    if result.is_confirmatory:
        return ""
    loads = np.abs(result.matching.chain_means[..., result.kinds.correlated]) >= SUBSTANTIAL
    sizes, own = loads.sum(axis=1), count_pure_variables(loads)
    is_minor = (sizes < 3) | (sizes <= MAX_CLUSTER_SIZE) & (own < 2)
    if is_minor.any(axis=1).mean() < PROBABLE:
        return ""
    name = result.matching.names[is_minor.sum(axis=0).argmax()]
    return (
        f"The factor {name} is little more than a cluster: it has fewer than three loadings "
        f"beyond {SUBSTANTIAL}, or only a few on variables that belong to other factors."
    )


def _find_disagreement(result: Result) -> str:
    matching = result.matching
    names = matching.names[matching.reported[~matching.every_chain[matching.reported]]]
    if not len(names):
        return ""
    return (
        "The chains find different traits, each leaving out or merging others: they do not agree "
        f"on {enumerate_labels(names)}."
    )


def _find_left_out(result: Result) -> str:
    if not len(labels := result.labels[_left_out_trait(result)]):
        return ""
    return (
        f"The variables {enumerate_labels(labels)} share more with each other, through clusters "
        "and pairs, than with the factors, as those of a trait that is left out would."
    )


def _left_out_trait(result: Result) -> np.ndarray:
    """Look for variables that clusters and pairs tie together more than the factors explain."""
    matching, kinds = result.matching, result.kinds
    tied = ((result.residual_variances - result.sigma2) / result.variances).mean(axis=(0, 1))
    has_no_factor = (np.abs(matching.standardized[:, kinds.correlated]) < SUBSTANTIAL).all(axis=1)
    variables = np.flatnonzero(
        (tied > SUBSTANTIAL**2) & (has_no_factor | (tied > result.explained))
    )
    if len(variables) < 3:
        return variables[:0]
    draws, shared = thin(result.usable_draws(), ENOUGH_DRAWS), np.zeros((len(variables),) * 2)
    for _, loadings in result.blocks(draws):
        rest = loadings[:, variables, kinds.clusters] / result.deviations[variables, None]
        shared += np.einsum("nik,njk->ij", rest, rest, optimize=True) / len(draws[0])
    _, groups = scipy.sparse.csgraph.connected_components(np.abs(shared) > SUBSTANTIAL**2)
    sizes, unexplained = np.bincount(groups), np.bincount(groups, has_no_factor[variables])
    is_trait = (sizes > MAX_CLUSTER_SIZE) | (unexplained >= 3)
    return variables[(groups == (sizes * is_trait).argmax()) & is_trait.any()]


def check_markers(result: Result) -> Iterator[str]:
    """Warn if two markers measure one trait and leave another with none, or if one is weak."""
    matching, q = result.matching, result.n_correlated
    if matching.correlation is None or result.is_confirmatory:
        return
    markers = result.markers[matching.found[0, 0, result.kinds.correlated]]
    pair, phi = _closest_factors(result)
    are_duplicates = abs(phi) > SAME_FACTOR
    if q > 1 and (are_duplicates or result.kinds.names):
        unmarked = _differences(result, *pair)
        if are_duplicates and result.kinds.names and not len(unmarked):
            unmarked = _left_out_trait(result)
        if len(unmarked):
            first, second = result.labels[markers[pair]]
            yield (
                f"The variables {first} and {second} measure the same trait, so they cannot both "
                f"be markers: their factors correlate by {phi:.2f}, and the loadings on "
                f"them mean little. The trait of {enumerate_labels(result.labels[unmarked])} has "
                "no marker. In correlated={name: [marker]}, put one of these in the place of "
                f"{second}."
            )
            return
    for factor, name in enumerate(result.kinds.names):
        sizes = np.abs(matching.standardized[:, factor])
        if sizes[markers[factor]] < min(SUBSTANTIAL, sizes.max() / 2):
            yield (
                f"The marker {result.labels[markers[factor]]} hardly loads on its factor, {name}. "
                "It measures no trait, or the same as another marker, and then they cannot both "
                f"be markers. The strongest variable of {name} is {result.labels[sizes.argmax()]}: "
                "list that first in correlated=."
            )


def _differences(result: Result, first: int, second: int) -> np.ndarray:
    """Return the variables in which two factors cancel by more than the whole variance.

    Such a variable measures a trait that the model can only write as the factors' difference.
    Chains may take that either way round, so the mean loadings would not show it.
    """
    matching, total = result.matching, np.zeros(len(result.labels))
    for block, loadings in matching.blocks():
        phi = np.asarray(matching.correlation)[block][:, [first], second]
        shared = 2 * phi * loadings[..., first] * loadings[..., second]
        total += (shared / result.variances[block]).sum(axis=0)
    return np.flatnonzero(total < -result.usable.sum())


def check_independence(result: Result) -> Iterator[str]:
    """Warn if the loadings make up for correlations of the factors, or if the fit omits them."""
    matching = result.matching
    if result.n_correlated or result.is_confirmatory or len(matching.reported) < 2:
        return
    loaded = np.flatnonzero(matching.main_factor >= 0)
    chosen = loaded[evenly_spaced(len(loaded), min(len(loaded), MAX_CHECKED))]
    deviations = np.sqrt(result.variances.mean(axis=(0, 1)))
    loadings = (matching.mean[:, matching.reported] / deviations[:, None])[chosen]
    # Mean loadings of factors that take turns can add up to more than the variance.
    model = LowRank(loadings, (1 - np.vecdot(loadings, loadings)).clip(min=0.01))
    sign = _find_simpler_traits(model, result.effective_rows)
    if sign := sign or _find_correlated_scores(model, result, chosen):
        yield (
            f"These independent factors look like traits that correlate: {sign}. If the variables "
            'are meant to measure such traits, fit them with FactorModel(..., correlated="auto").'
        )


def _find_simpler_traits(model: LowRank, size: float) -> str:
    """Ask whether an oblique rotation does away with the cross-loadings."""
    overlap = _overlap(model.loadings)
    if overlap < MIN_OVERLAP or np.isnan(size):
        return ""
    pilot = Pilot(np.linalg.cholesky(model.standardized().dense()).T, size)
    if (q := count_traits(pilot, size).best) < 2:
        return ""
    traits = fit_traits(pilot, q)
    largest = np.abs(np.triu(traits.correlation, 1)).max()
    is_simpler = _overlap(traits.loadings) < MAX_OVERLAP_LEFT * overlap
    is_whole = (1 - traits.uniqueness).sum() > MIN_VARIANCE_KEPT * model.common.sum()
    if largest < MIN_CORRELATION or not (is_simpler and is_whole):
        return ""
    return (
        f"many variables load on several of them, where {q} traits that correlate would give "
        "most variables a single loading"
    )


def _overlap(loadings: np.ndarray) -> float:
    squares = loadings**2
    return float(1 - squares.max(axis=1).sum() / squares.sum())


@np.errstate(invalid="ignore")  # A factor may load on none of these variables.
def _find_correlated_scores(model: LowRank, result: Result, variables: np.ndarray) -> str:
    """Ask whether scores correlate more than the fit implies, as weak correlations leave them."""
    if not result.has_data or result.is_matrix or result.weights is not None:
        return ""
    if result.key("mu") in result.draws or np.ndim(result.constant("mu")) > 1:
        return ""  # What the means explain would pass for a correlation.
    observed = result.observed
    data = observed[evenly_spaced(len(observed), min(len(observed), _MAX_ROWS)), variables]
    # Ranks keep heavy tails from passing for a correlation.
    ranks = pd.DataFrame(data.to_numpy()).rank()
    rows = ((ranks - ranks.mean()) / ranks.std()).fillna(0).to_numpy()
    seen, implied = (
        to_correlation(model.weighted.T @ matrix @ model.weighted)
        for matrix in (rows.T @ rows, model.dense())
    )
    excess = np.nan_to_num(np.abs(seen) - np.abs(implied))
    pair = np.unravel_index(excess.argmax(), excess.shape)
    if excess[pair] < max(MIN_SCORE_CORRELATION, MIN_Z / np.sqrt(len(rows))):
        return ""
    first, second = result.matching.names[sorted(pair)]
    return (
        f"the scores on {first} and {second} correlate by {seen[pair]:.2f}, where the fit implies "
        f"{implied[pair]:z.2f}"
    )
