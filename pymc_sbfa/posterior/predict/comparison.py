"""Compare finished fits by how well they predict left-out rows."""

import warnings
from collections.abc import Hashable, Mapping
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_sbfa.compat import InferenceData, from_groups
from pymc_sbfa.posterior.draws.result import SAMPLE_DIMS, Result, read_result
from pymc_sbfa.posterior.predict.rows import observe, read_rows
from pymc_sbfa.posterior.predict.stacking import row_densities


def compare(fits: Mapping[Any, InferenceData | str | PathLike], **options: Any) -> pd.DataFrame:
    """Rank fits of the same data by leave-one-out cross-validation, with no model at hand.

    It returns the table of ``az.compare``, from 200 draws of each chain. It warns where a misfit or
    a ridge has had a say in the ranking.

    Parameters
    ----------
    fits : dict
        A name for each result, or for the path of its file.
    **options
        These go to ``az.compare``.
    """
    import arviz as az  # Slow to load, and PyMC 6 does without it.

    if not isinstance(fits, Mapping) or len(fits) < 2:
        raise ValueError('compare needs two or more fits by name, as in {"one": a, "two": b}.')
    results = {
        key: read_result(az.from_netcdf(x) if isinstance(x, str | PathLike) else x, None)
        for key, x in fits.items()
    }
    first = next(iter(results))
    for key, result in results.items():
        _check_alike(first, results[first], key, result)
    settings = {key: f"misfit={x.misfit:g} and ridge={x.ridge:g}" for key, x in results.items()}
    if any(result.misfit or result.ridge for result in results.values()):
        cause = f"All fits are tempered, by {settings[first]}, which favours fewer factors."
        if len(set(settings.values())) > 1:
            each = "; ".join(f"{key!r} has {text}" for key, text in settings.items())
            cause = f"The fits are tempered differently, so the ranking is unfair: {each}."
        remedy = "To rank the models alone, fit each with misfit=0 and ridge=0."
        warnings.warn(f"{cause} {remedy}", stacklevel=2)
    return az.compare({key: _pointwise(result) for key, result in results.items()}, **options)


def _check_alike(first: Hashable, one: Result, second: Hashable, other: Result) -> None:
    if other.is_matrix:
        raise ValueError(f"{second!r} was fitted to a matrix, which has no rows to leave out.")
    columns = other.labels.get_indexer(one.labels)
    if (
        set(one.labels) != set(other.labels)
        or not np.array_equal(one.observed, other.observed[:, columns], equal_nan=True)
        or not np.array_equal(one.weights, other.weights)  # type: ignore[arg-type]
    ):
        raise ValueError(
            f"{first!r} and {second!r} were fitted to different data, so their predictions cannot "
            "be compared. Give both the same variables, rows and weights, in the same row order."
        )
    kinds = [np.broadcast_to(x.constant("discrete", 0), len(columns)) for x in (one, other)]
    if (kinds[0] != kinds[1][columns]).any():
        raise ValueError(
            f"{first!r} and {second!r} do not take the same variables as discrete, and a "
            "probability cannot be compared with a density. Give both the same likelihood=."
        )


def _pointwise(result: Result) -> InferenceData:
    rows = read_rows(result, None, None)
    seen = observe(result, rows)
    if rows.weights is not None and not seen.counts.are_whole:
        raise ValueError("LOO has no place for survey weights. Compare fits without weights=.")
    counts = seen.counts.weights.astype(int) * ~rows.missing.all(axis=1)
    logp = np.array(list(row_densities(result, rows, seen))).repeat(counts, axis=-1)
    pointwise = xr.Dataset({"rows": ((*SAMPLE_DIMS, "row"), logp)})
    return from_groups({"posterior": pointwise.sum("row"), "log_likelihood": pointwise})
