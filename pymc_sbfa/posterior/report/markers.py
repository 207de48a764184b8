"""The warning of `summary` that the user's markers do not stand for one trait each."""

from collections.abc import Iterator

import numpy as np

from pymc_sbfa.posterior.draws.result import Result
from pymc_sbfa.posterior.matched.matching import SUBSTANTIAL
from pymc_sbfa.posterior.report.rendering import enumerate_labels
from pymc_sbfa.posterior.report.trait_count import MAX_CORRELATION, left_out_trait


def check_markers(result: Result) -> Iterator[str]:
    """Warn if two markers measure one trait and leave another with none, or if one is weak."""
    matching, q = result.matching, result.n_correlated
    if matching.correlation is None or result.is_confirmatory:
        return
    markers = result.pivots[0, 0, matching.found[0, 0, :q]]
    phi = np.triu(matching.correlation[result.usable].mean(axis=0), 1)
    pair = list(np.unravel_index(np.abs(phi).argmax(), phi.shape))
    are_twins = np.abs(phi).max() > MAX_CORRELATION
    if q > 1 and (are_twins or result.given_names):
        unmarked = _differences(result, *pair)
        if are_twins and result.given_names and not len(unmarked):
            unmarked = left_out_trait(result)
        if len(unmarked):
            first, second = result.labels[markers[pair]]
            yield (
                f"The variables {first} and {second} measure the same trait, so they cannot both "
                f"be markers: their factors correlate by {phi[*pair]:.2f}, and the loadings on "
                f"them mean little. The trait of {enumerate_labels(result.labels[unmarked])} has "
                "no marker. In correlated={name: [marker]}, put one of these in the place of "
                f"{second}."
            )
            return
    for factor, name in enumerate(result.given_names):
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
