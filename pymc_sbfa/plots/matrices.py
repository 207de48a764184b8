"""Heat maps of loadings and of correlations."""

from typing import Any

import numpy as np
import pandas as pd

from pymc_sbfa import posterior
from pymc_sbfa.compat import InferenceData
from pymc_sbfa.docstrings import shared_parameters
from pymc_sbfa.numerics import PROB
from pymc_sbfa.plots.canvas import Axes, blank
from pymc_sbfa.plots.factors import (
    choose_factors,
    fewer_variables,
    group_variables,
    note_omissions,
    shows_matched,
)
from pymc_sbfa.plots.heat_map import by_factor, by_variable, symmetric, with_intervals
from pymc_sbfa.plots.labels import as_text
from pymc_sbfa.posterior.draws.result import read_result
from pymc_sbfa.posterior.measures.rotation import Rotation
from pymc_sbfa.posterior.pivots.selection import Pivots, locate, with_pivots
from pymc_sbfa.posterior.predict.conditional import RandomSeed
from pymc_sbfa.posterior.report.tables import correlation_frames, loadings_table


@shared_parameters
def loadings(
    idata: InferenceData | Rotation,
    *,
    name: str | None = None,
    pivots: Pivots | None = None,
    matched: bool | None = None,
    min_inclusion: float = 0.5,
    numbers: bool | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot the mean loadings, with zeros left blank.

    The paper's view has a dot on each pivot. Matched and rotated factors have their names, and the
    variables are grouped by factor.

    Parameters
    ----------
    idata : InferenceData, DataTree or Rotation
        The result of ``pm.sample``, ``identify``, ``select_factors`` or ``rotate``.
    min_inclusion : float
        Leave blank the loadings with a lower inclusion probability. The default shows the median
        probability model, and 0 shows every loading that is ever non-zero.
    """
    if not 0 <= min_inclusion <= 1:
        raise ValueError(f"min_inclusion must be a probability, not {min_inclusion}.")
    if isinstance(idata, Rotation):
        shown, label = loadings_table(idata).mean, f"mean loading, after {idata.method}"
    else:
        means, inclusion = _means_and_inclusion(idata, name, pivots, matched)
        shown, label = means.where((inclusion > 0) & (inclusion >= min_inclusion)), "mean loading"
    # The middle of these colours is grey, so a small loading differs from a blank.
    return by_factor(shown, label, numbers, ax, cmap="coolwarm", **symmetric(shown))


@shared_parameters
def inclusion_probabilities(
    idata: InferenceData,
    *,
    name: str | None = None,
    pivots: Pivots | None = None,
    matched: bool | None = None,
    numbers: bool | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot the probability that each loading is non-zero, laid out as in `loadings`."""
    _, inclusion = _means_and_inclusion(idata, name, pivots, matched)
    shown = inclusion.where(inclusion > 0)
    return by_factor(shown, "inclusion probability", numbers, ax, cmap="Blues", vmin=0, vmax=1)


@shared_parameters
def highest_probability_model(
    idata: InferenceData, *, name: str | None = None, ax: Axes | None = None
) -> Axes:
    """Plot the pattern of loadings that the identified draws visit most often.

    The title tells how often. With many variables no pattern recurs, and `loadings` says more.
    """
    result = read_result(idata, name)
    pattern, n_draws = posterior.highest_probability_model(result), result.in_pivot_view.sum()
    visits = round(posterior.visited_models(result)["probability"].iloc[0] * n_draws)
    shown = pattern.astype(float).where(pattern)
    ax = by_factor(shown, None, False, ax, cmap="Blues", clim=(0, 1.3))
    ax.set_title(f"visited by {visits:,}\nof {n_draws:,} draws", size="medium")
    return ax


@shared_parameters
def correlation(
    idata: InferenceData,
    *,
    name: str | None = None,
    without: Pivots = (),
    grouped: bool = False,
    numbers: bool | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot the correlation matrix that the model implies, or what some factors leave of it.

    Parameters
    ----------
    grouped : bool
        Whether to group the variables by their matched factor, which shows the blocks.
    """
    result = read_result(idata, name)
    without = result.labels_at(locate(result, without))
    matrix = posterior.implied_correlation(fewer_variables(result)[0], without=without)
    if grouped:
        labels = result.labels[group_variables(choose_factors(result)[0])]
        labels = labels[labels.isin(matrix.index)]
        matrix = matrix.loc[labels, labels]
    label = "remaining correlation" if without else "implied correlation"
    ax = by_variable(matrix, label, numbers, ax, vmin=-1, vmax=1)
    return note_omissions(ax, len(matrix), result)


@shared_parameters
def residual_correlation(
    idata: InferenceData,
    *,
    name: str | None = None,
    mu: Any = None,
    numbers: bool | None = None,
    random_seed: RandomSeed = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot the sample correlations less those of data simulated from the posterior."""
    result = read_result(idata, name)
    cut, mu = fewer_variables(result, mu)
    labels = cut.labels
    pairs = posterior.correlation_check(cut, mu=mu, random_seed=random_seed)
    values = np.full((len(labels), len(labels)), np.nan)
    upper = np.triu_indices(len(labels), k=1)
    values[upper] = values.T[upper] = pairs["observed"] - pairs["replicated"]
    matrix = pd.DataFrame(values, labels, labels)
    ax = by_variable(matrix, "residual correlation", numbers, ax, **symmetric(matrix))
    return note_omissions(ax, len(matrix), result)


@shared_parameters
def factor_correlations(
    idata: InferenceData | Rotation,
    *,
    name: str | None = None,
    prob: float = PROB,
    numbers: bool | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot the mean correlation of each two factors, with its interval below it.

    Parameters
    ----------
    idata : InferenceData, DataTree or Rotation
        The result of sampling a model with ``correlated=``, or that of ``rotate``.
    """
    source = idata if isinstance(idata, Rotation) else read_result(idata, name)
    if not (frames := correlation_frames(source, prob)):
        raise ValueError(
            "These factors are independent, so they have no correlations to plot. Let them "
            'correlate with FactorModel(..., correlated="auto").'
        )
    if len(frames[0]) < 2:
        return blank(ax, "Fewer than two factors")
    below = np.tri(len(frames[0]), k=-1, dtype=bool)
    mean, lower, upper = (frame.where(below) for frame in frames)
    if isinstance(source, Rotation):
        prob, variables = source.prob, source.loadings.index
    else:
        variables = source.labels
    texts = as_text(mean.index, variables)
    mean = mean.set_axis(texts).set_axis(texts, axis=1).iloc[1:, :-1]
    ends = np.stack([lower, upper], axis=-1)[1:, :-1]
    return with_intervals(mean, ends, f"correlation [{100 * prob:g}% interval]", numbers, ax)


def _means_and_inclusion(
    idata: InferenceData, name: str | None, pivots: Pivots | None, matched: bool | None
) -> tuple[pd.DataFrame, pd.DataFrame]:
    result = read_result(idata, name, partial=True)
    if not shows_matched(result, matched, pivots):
        selection = with_pivots(result, pivots).warn_if_few(stacklevel=4)
        return selection.mean(), selection.inclusion()
    matching, _ = choose_factors(result)
    rows = group_variables(matching)
    return matching.frame(matching.mean).iloc[rows], matching.frame(matching.inclusion).iloc[rows]
