"""Cut a result down to draws in which each column is the same factor throughout."""

import logging
import warnings
from collections.abc import Hashable

import numpy as np
import xarray as xr

from pymc_sbfa.compat import InferenceData, from_groups
from pymc_sbfa.docstrings import shared_parameters
from pymc_sbfa.numerics import evenly_spaced
from pymc_sbfa.posterior.draws.result import SAMPLE_DIMS, Draws, Result, read_result
from pymc_sbfa.posterior.draws.storage import for_arviz
from pymc_sbfa.posterior.matched.matching import RARE
from pymc_sbfa.posterior.pivots.selection import (
    Pivots,
    Selection,
    with_factors,
    with_pivots,
    write_pivots,
)

# A child of PyMC's logger speaks, and is silenced, along with pm.sample.
_log = logging.getLogger("pymc.sbfa")

# Chains disagree if the shares of their draws that match differ by more than this.
_MAX_SHARE_GAP = 0.25

_PRIOR_GROUPS = ("prior", "prior_predictive", "sample_stats_prior", "unconstrained_prior")


@shared_parameters
def identify(
    idata: InferenceData, name: str | None = None, pivots: Pivots | None = None
) -> InferenceData:
    """Keep the variance-identified draws that share one sequence of pivots.

    In these draws the loading matrix has one ordered generalised lower triangular (GLT)
    structure, so its entries can be averaged and passed to any ArviZ function.

    Parameters
    ----------
    pivots : sequence, optional
        The first variable of each factor, by label or by position from 0. Integers are read as
        labels if the labels are integers. The default is the most visited sequence.

    Returns
    -------
    InferenceData or DataTree
        A result of the same type, with one column per factor. Every group that follows the
        posterior's draws is cut alike. For a model named ``fa``, the posterior's attribute
        ``fa_kept_share`` is the share of draws kept, which is also logged.

    Raises
    ------
    ValueError
        If no variance-identified draw has these pivots.

    Warns
    -----
    UserWarning
        If the chains disagree on how often they visit these pivots. A chain that (almost) never
        does is left out; the posterior's attribute ``fa_dropped_chains`` then names it, and
        `summary` repeats the warning. Also if only a handful of draws have the pivots.

    See Also
    --------
    align : Keeps every draw, by matching the factors.

    Notes
    -----
    Chains stay apart, so that R-hat still compares them. They must be equally long, so each is
    thinned evenly to the length of the shortest, and the draws are numbered afresh. Indicators
    and counts become floats, and the pivots a coordinate, since ArviZ fails on constant integers.

    References
    ----------
    Frühwirth-Schnatter, Hosszejni and Lopes, "Sparse Bayesian Factor Analysis When the Number of
    Factors Is Unknown", section "Post-processing posterior draws".

    Examples
    --------
    >>> glt = sbfa.identify(idata)  # doctest: +SKIP
    >>> az.summary(glt, var_names="fa_sigma2")  # doctest: +SKIP
    """
    selection = with_pivots(read_result(idata, name), pivots)
    return from_groups(_cut(selection, balance_chains(selection)), like=idata)


@shared_parameters
def select_factors(
    idata: InferenceData, pivots: Pivots, *, name: str | None = None, n_factors: int | None = None
) -> InferenceData:
    """Extract some factors from all variance-identified draws that contain them.

    With many factors no single pivot sequence dominates, and `identify` keeps few draws. The strong
    factors still have stable pivots, and this function follows them through the draws, whatever the
    other factors are. The result is like that of `identify`. It suits ArviZ and the summaries of
    loadings, but what needs every factor refuses it.

    Parameters
    ----------
    pivots : label, position or sequence of them
        The pivots of the factors to extract.
    n_factors : int, optional
        Use only the draws with this many factors in all.
    """
    result = read_result(idata, name, partial=True)
    selection = with_factors(result, pivots, n_factors)
    if not set(result.markers) <= set(selection.pivots):
        raise ValueError(
            "Correlated factors cannot be cut apart, since their correlations go with them. "
            f"Include all of the pivots {write_pivots(result, result.markers)}, or use sbfa.align."
        )
    return from_groups(_cut(selection, balance_chains(selection)), like=idata)


def balance_chains(selection: Selection) -> Draws:
    """Return equally many selected draws of each chain, as positions with axes (chain, draw)."""
    result, matches = selection.result, selection.keep.sum(axis=1)
    # A chain that has them rarely, compared with the best, would waste the other chains.
    usable = matches >= RARE * matches.max()
    n_draws = selection.keep.shape[1]
    # In short chains, a gap of a few standard errors is chance.
    if not usable.all() or np.ptp(matches) > max(_MAX_SHARE_GAP * n_draws, 3 * n_draws**0.5):
        chains = result.draws.get_index("chain")
        counts = ", ".join(f"chain {c}: {n:,}" for c, n in zip(chains, matches, strict=True))
        left_out = "" if usable.all() else f" Leaving out chains {chains[~usable].tolist()}."
        warnings.warn(
            f"The chains disagree on the pivots {write_pivots(result, selection.pivots)} (draws "
            f"that have them: {counts}).{left_out} R-hat of the kept draws will look better than "
            'it is. Sample with more tune and draws or with pm.sample(sbfa={"thinning": 3}); if no '
            "pivots dominate, use sbfa.align, or sbfa.posterior.select_factors.",
            stacklevel=3,
        )
    else:
        selection.warn_if_few(stacklevel=4)
    length = matches[usable].min()
    rows = [np.flatnonzero(keep) for keep in selection.keep[usable]]
    draws = np.array([row[evenly_spaced(len(row), length)] for row in rows])
    _log.info(
        "Kept %d of %d draws (%.1f%%) with the pivots %s.",
        draws.size,
        selection.keep.size,
        100 * draws.size / selection.keep.size,
        write_pivots(result, selection.pivots),
    )
    return np.broadcast_to(np.flatnonzero(usable)[:, None], draws.shape), draws


def kept_share(result: Result) -> float | None:
    """Return the share of the sampled draws that `identify` kept, or None if it was not run."""
    share = result.draws.attrs.get(result.key("kept_share"))
    return None if share is None else float(share)


def dropped_chains(result: Result) -> list[Hashable]:
    """Return the chains that `identify` left out."""
    return np.atleast_1d(result.draws.attrs.get(result.key("dropped_chains"), [])).tolist()


def _cut(selection: Selection, draws: Draws) -> dict[str, xr.Dataset]:
    result, groups = selection.result, {}
    columns = selection.columns(draws)
    for group, data in result.groups.items():
        if group.startswith("warmup"):
            continue
        if group in _PRIOR_GROUPS or not set(SAMPLE_DIMS) <= set(data.dims):
            groups[group] = data
        elif (positions := _find_draws(result.draws, draws, data)) is not None:
            groups[group] = _take(data, positions, result, columns)
        else:
            _log.info("Leaving out the %s group, whose draws are not the posterior's.", group)

    posterior = for_arviz(groups["posterior"], result.constants)
    # The pivots are now the same in every draw, and stay integers because they are positions.
    groups["posterior"] = posterior = posterior.set_coords(result.key("pivots"))
    share = draws[1].size / selection.keep.size * (kept_share(result) or 1.0)
    posterior.attrs[result.key("kept_share")] = share
    left_out = result.draws.get_index("chain").difference(posterior.get_index("chain"))
    if len(left_out):
        posterior.attrs[result.key("dropped_chains")] = dropped_chains(result) + left_out.tolist()
    return groups


def _find_draws(posterior: xr.Dataset, draws: Draws, data: xr.Dataset) -> Draws | None:
    """Find draws of the posterior in another group, which may have been thinned differently."""
    positions = []
    for dim, wanted in zip(SAMPLE_DIMS, draws, strict=True):
        ours, theirs = posterior.get_index(dim), data.get_index(dim)
        positions.append(wanted if ours.equals(theirs) else theirs.get_indexer(ours)[wanted])
    return tuple(positions) if all((found >= 0).all() for found in positions) else None


def _take(data: xr.Dataset, draws: Draws, result: Result, columns: np.ndarray) -> xr.Dataset:
    """Gather draws from a group, and `columns` from the factor model's own variables."""
    dim = result.factor_dim
    # One gather for draws and columns, so that only what is kept is ever copied.
    positions = {
        "chain": xr.Variable("chain", draws[0][:, 0]),
        "draw": xr.Variable(SAMPLE_DIMS, draws[1]),
        dim: xr.Variable((*SAMPLE_DIMS, dim), columns),
    }
    stale = [key for key, labels in data.coords.items() if labels.dims in (("draw",), (dim,))]
    taken = data.drop_vars(stale).drop_encoding().compute().isel(positions, missing_dims="ignore")
    numbers = {key: np.arange(taken.sizes[key]) for key in ("draw", dim) if key in taken.dims}
    return taken.assign_coords(numbers).transpose(*SAMPLE_DIMS, ...)
