"""The paper's tables: how many factors, which pivots and models, and the loadings given those."""

from collections import Counter

import numpy as np
import pandas as pd
import xarray as xr

from pymc_sbfa.compat import InferenceData, from_groups
from pymc_sbfa.docstrings import shared_parameters
from pymc_sbfa.posterior.draws.result import SAMPLE_DIMS, Draws, Result, read_result
from pymc_sbfa.posterior.pivots.identification import balance_chains
from pymc_sbfa.posterior.pivots.selection import Pivots, Selection, count_sequences, with_pivots


@shared_parameters
def identified_share(idata: InferenceData, *, name: str | None = None) -> float:
    """Return p_V, the share of draws that pass the counting rule for variance identification."""
    return float(read_result(idata, name).identified.mean())


@shared_parameters
def n_factors_probabilities(
    idata: InferenceData, *, name: str | None = None, group: str = "posterior"
) -> pd.Series:
    """Return p(r | y), the distribution of the number of factors in the identified draws.

    The index runs from 0 to ``max_factors``, and ``idxmax()`` is the mode.

    Parameters
    ----------
    group : {"posterior", "prior"}
        The draws to use.
    """
    result = read_result(idata, name, group=group)
    n_factors = result.array("n_factors")[result.identified_draws()].astype(np.intp)
    visits = np.bincount(n_factors, minlength=result.pivots.shape[-1] + 1)
    return pd.Series(visits / len(n_factors), name="probability").rename_axis("n_factors")


@shared_parameters
def model_size(idata: InferenceData, *, name: str | None = None) -> pd.Series:
    """Describe d, the number of non-zero loadings, in the identified draws.

    It gives the ``mean``, ``std``, ``min``, quartiles and ``max``.
    """
    result = read_result(idata, name)
    sizes = result.array("model_size")[result.identified_draws()]
    return pd.Series(sizes, name="model_size").describe().drop("count")


@shared_parameters
def pivot_sequences(idata: InferenceData, *, name: str | None = None) -> pd.DataFrame:
    """List the pivot sequences of the identified draws, most visited first.

    The columns are ``pivots``, ``n_factors`` and ``probability``. The first row holds the paper's
    l*, r* and p_L.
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

    It uses the identified draws.
    """
    result = read_result(idata, name)
    pivots = result.pivots[result.identified_draws()]
    visits = np.bincount(pivots[pivots >= 0], minlength=len(result.labels))
    return result.by_variable(visits / len(pivots), "pivot_probability")


@shared_parameters
def uncorrelated_probabilities(idata: InferenceData, *, name: str | None = None) -> pd.Series:
    """Return Pr(q_i = 0 | y), the probability that a variable loads on no factor at all.

    It uses the identified draws.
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

    The table holds Booleans, variables by factors, with each factor named after its pivot.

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


@shared_parameters
def mean_loadings(
    idata: InferenceData, *, name: str | None = None, pivots: Pivots | None = None
) -> pd.DataFrame:
    """Average the loadings over the identified draws with the given pivots.

    They are on the model's standardised scale, and each factor is named after its pivot. A draw in
    which a loading is zero counts as zero.
    """
    return with_pivots(read_result(idata, name, partial=True), pivots).warn_if_few().mean()


@shared_parameters
def inclusion_probabilities(
    idata: InferenceData, *, name: str | None = None, pivots: Pivots | None = None
) -> pd.DataFrame:
    """Return the probability that each loading is non-zero, given the pivots.

    It is laid out as `mean_loadings` is.
    """
    return with_pivots(read_result(idata, name, partial=True), pivots).warn_if_few().inclusion()


@shared_parameters
def median_probability_model(
    idata: InferenceData, *, name: str | None = None, pivots: Pivots | None = None
) -> pd.DataFrame:
    """Return the pattern of loadings whose inclusion probability is at least one half.

    The sum of these Booleans is the paper's d_M.
    """
    return inclusion_probabilities(idata, name=name, pivots=pivots) >= 0.5


@shared_parameters
def communalities(idata: InferenceData, *, name: str | None = None) -> pd.Series:
    """Return R_i², the share of each variable's variance that the factors explain.

    It is the mean over all identified draws, whatever their pivots. Under ``correlated`` it is
    `Summary.explained`, which leaves out clusters and pairs.
    """
    result = read_result(idata, name)
    if result.n_correlated:
        result.usable_draws()
        return result.by_variable(result.explained, "communality")
    draws = result.identified_draws()
    shares = result.sigma2[draws]
    shares /= result.variances[draws]
    return result.by_variable(1 - shares.mean(axis=0), "communality")


@shared_parameters
def factor_communalities(
    idata: InferenceData, *, name: str | None = None, pivots: Pivots | None = None
) -> pd.DataFrame:
    """Return R_ij², the share of each variable's variance that each factor explains.

    It is laid out as `mean_loadings` is. Correlated factors split their common part, as β_ij
    (βΦ)_ij, which may be negative.
    """
    return with_pivots(read_result(idata, name), pivots).warn_if_few().shares()


@shared_parameters
def free_loadings(
    idata: InferenceData,
    *,
    name: str | None = None,
    pivots: Pivots | None = None,
    min_inclusion: float = 0.5,
) -> InferenceData:
    """Return the draws of the non-zero loadings alone, for ArviZ's tables and plots.

    Parameters
    ----------
    min_inclusion : float
        Leave out loadings with a lower inclusion probability. The default keeps the median
        probability model, and 0 keeps every loading that is ever non-zero.

    Returns
    -------
    InferenceData or DataTree
        A posterior with the draws that `identify` keeps and one variable. For a model named
        ``fa`` it is ``fa_loadings``, along the dimension ``fa_loading``, where ``"x5 on x4"``
        labels the loading of ``x5`` on the factor whose pivot is ``x4``.

    Examples
    --------
    >>> az.summary(sbfa.posterior.free_loadings(idata))  # doctest: +SKIP
    """
    if not 0 <= min_inclusion <= 1:
        raise ValueError(f"min_inclusion must be a probability, not {min_inclusion}.")
    result = read_result(idata, name, partial=True)
    selection = with_pivots(result, pivots)
    if not selection.pivots:
        raise ValueError(f"These draws of {result.name!r} have no factors, and so no loadings.")
    chains, draws = balance_chains(selection)
    keep = np.zeros_like(selection.keep)
    keep[chains, draws] = True
    kept = Selection(result, selection.pivots, keep)
    inclusion = kept.inclusion().to_numpy()
    factors, rows = np.nonzero(((inclusion > 0) & (inclusion >= min_inclusion)).T)
    blocks = [block[:, rows, factors] for block in kept.blocks(lambda each: each.loadings)]
    values = np.vstack(blocks).reshape(*draws.shape, len(rows))
    leaders = result.labels_at(np.take(selection.pivots, factors))
    pairs = zip(result.labels_at(rows), leaders, strict=True)
    dim = result.key("loading")
    coords = result.coords((chains, draws)) | {dim: [f"{row} on {pivot}" for row, pivot in pairs]}
    posterior = xr.Dataset({result.key("loadings"): ((*SAMPLE_DIMS, dim), values)}, coords)
    return from_groups({"posterior": posterior}, like=idata)
