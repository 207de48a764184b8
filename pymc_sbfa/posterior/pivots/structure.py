"""The posterior of the sparsity pattern: how many factors, which pivots, which models."""

from collections import Counter

import numpy as np
import pandas as pd

from pymc_sbfa.compat import InferenceData
from pymc_sbfa.docstrings import shared_parameters
from pymc_sbfa.posterior.draws.result import Draws, Result, read_result
from pymc_sbfa.posterior.pivots.selection import count_sequences


@shared_parameters
def identified_share(idata: InferenceData, *, name: str | None = None) -> float:
    """Return p_V, the share of draws that pass the counting rule for variance identification."""
    return float(read_result(idata, name).identified.mean())


@shared_parameters
def n_factors_probabilities(
    idata: InferenceData, *, name: str | None = None, group: str = "posterior"
) -> pd.Series:
    """Return p(r | y), the distribution of the number of factors in the identified draws.

    Parameters
    ----------
    group : {"posterior", "prior"}
        The draws to use.

    Returns
    -------
    pandas.Series
        The probability of each r from 0 to ``max_factors``. Its ``idxmax()`` is the mode.
    """
    result = read_result(idata, name, group=group)
    n_factors = result.array("n_factors")[result.identified_draws()].astype(np.intp)
    visits = np.bincount(n_factors, minlength=result.pivots.shape[-1] + 1)
    return pd.Series(visits / len(n_factors), name="probability").rename_axis("n_factors")


@shared_parameters
def model_size(idata: InferenceData, *, name: str | None = None) -> pd.Series:
    """Describe d, the number of non-zero loadings, in the identified draws.

    Returns
    -------
    pandas.Series
        The ``mean``, ``std``, ``min``, quartiles and ``max``.
    """
    result = read_result(idata, name)
    sizes = result.array("model_size")[result.identified_draws()]
    return pd.Series(sizes, name="model_size").describe().drop("count")


@shared_parameters
def pivot_sequences(idata: InferenceData, *, name: str | None = None) -> pd.DataFrame:
    """List the pivot sequences of the identified draws, most visited first.

    Returns
    -------
    pandas.DataFrame
        Columns ``pivots`` (a tuple of labels), ``n_factors`` and ``probability``. The first row
        holds the paper's l*, r* and p_L.
    """
    result = read_result(idata, name)
    labels, total = result.labels.tolist(), result.in_pivot_view.sum()
    rows = [
        (tuple(labels[pivot] for pivot in pivots), len(pivots), visits / total)
        for pivots, visits in count_sequences(result)
    ]
    return pd.DataFrame(rows, columns=["pivots", "n_factors", "probability"])


@shared_parameters
def pivot_probabilities(idata: InferenceData, *, name: str | None = None) -> pd.Series:
    """Return the probability that each variable is the pivot of some factor.

    Returns
    -------
    pandas.Series
        One probability per variable, from the identified draws.
    """
    result = read_result(idata, name)
    pivots = result.pivots[result.identified_draws()]
    visits = np.bincount(pivots[pivots >= 0], minlength=len(result.labels))
    return result.by_variable(visits / len(pivots), "pivot_probability")


@shared_parameters
def uncorrelated_probabilities(idata: InferenceData, *, name: str | None = None) -> pd.Series:
    """Return Pr(q_i = 0 | y), the probability that a variable loads on no factor at all.

    Returns
    -------
    pandas.Series
        One probability per variable, from the identified draws.
    """
    result = read_result(idata, name)
    visits = np.zeros(len(result.labels))
    for _, loadings in result.blocks(result.identified_draws()):
        visits += (~loadings.any(axis=-1)).sum(axis=0)
    return result.by_variable(visits / result.in_pivot_view.sum(), "uncorrelated_probability")


@shared_parameters
def visited_models(idata: InferenceData, *, name: str | None = None) -> pd.DataFrame:
    """List the sparsity patterns of the identified draws, most visited first.

    Returns
    -------
    pandas.DataFrame
        One row per pattern, so its length is the paper's N_v. The first row is the highest
        probability model, with p_H, r_H, d_H and l^H as ``probability``, ``n_factors``,
        ``model_size`` and ``pivots``. ``chain`` and ``draw`` label the pattern's first visit.
    """
    result = read_result(idata, name)
    visits, (chains, draws) = _rank_patterns(result)
    labels = result.labels.tolist()
    pivots = result.pivots[chains, draws].tolist()
    return pd.DataFrame(
        {
            "probability": visits / visits.sum(),
            "n_factors": result.array("n_factors")[chains, draws].astype(np.intp),
            "model_size": result.array("model_size")[chains, draws].astype(np.intp),
            "pivots": [tuple(labels[pivot] for pivot in row if pivot >= 0) for row in pivots],
            "chain": result.draws.get_index("chain")[chains],
            "draw": result.draws.get_index("draw")[draws],
        }
    )


@shared_parameters
def highest_probability_model(idata: InferenceData, *, name: str | None = None) -> pd.DataFrame:
    """Return the sparsity pattern that the identified draws visit most often.

    Returns
    -------
    pandas.DataFrame
        Booleans, variables by factors, with each factor named after its pivot.

    See Also
    --------
    visited_models : Its probability, and the runners-up.
    """
    result = read_result(idata, name)
    _, (chains, draws) = _rank_patterns(result)
    pivots = result.pivots[chains[0], draws[0]]
    pattern = result.stored_loadings((chains[:1], draws[:1]), len(pivots))[0] != 0
    columns = result.labels[pivots[pivots >= 0]].rename("pivot")
    return pd.DataFrame(pattern[:, pivots >= 0], index=result.labels, columns=columns)


def _rank_patterns(result: Result) -> tuple[np.ndarray, Draws]:
    """Return the visits to each identified pattern, commonest first, and the first of them."""
    visits: Counter[bytes] = Counter()
    first_visit: dict[bytes, tuple[int, int]] = {}
    for block, loadings in result.blocks(result.identified_draws()):
        patterns = np.packbits((loadings != 0).reshape(len(loadings), -1), axis=-1)
        for chain, draw, pattern in zip(*block, map(bytes, patterns), strict=True):
            visits[pattern] += 1
            first_visit.setdefault(pattern, (chain, draw))

    ranked, counts = zip(*visits.most_common(), strict=True)
    return np.array(counts), tuple(np.array([first_visit[pattern] for pattern in ranked]).T)
