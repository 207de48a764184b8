"""Scores and loadings, written into an AnnData."""

from typing import Any

import numpy as np
import pandas as pd

from pymc_sbfa.compat import InferenceData
from pymc_sbfa.data.messages import name_labels, warn
from pymc_sbfa.data.read.containers import from_anndata, is_anndata
from pymc_sbfa.data.read.labels import (
    as_text,
    find_labels,
    is_unlabelled,
    same_labels,
    unique_labels,
)
from pymc_sbfa.docstrings import shared_parameters
from pymc_sbfa.posterior.draws.result import Result, read_result
from pymc_sbfa.posterior.predict.expectations import mean_scores


@shared_parameters
def annotate(
    adata: Any,
    idata: InferenceData,
    *,
    name: str | None = None,
    key: str | None = None,
    data: Any = None,
    mu: Any = None,
    covariates: Any = None,
) -> None:
    """Write the mean scores and loadings of the factors in `summary` into an AnnData.

    For a model named ``fa`` that sets the arrays ``obsm["X_fa"]`` and ``varm["fa_loadings"]``, as
    Scanpy's tools expect them, and ``uns["fa"]["factors"]`` to the names of their columns.

    Parameters
    ----------
    adata : anndata.AnnData
        It is changed in place. Rows and variables are matched by label, so it may be the fitted
        object, a part of it, or a larger one. Variables that were not fitted get NaN. Unless all
        of its rows were fitted, they are scored from ``X``.
    key : str, optional
        What to write in place of the model's name, so as to keep several fits.
    data : data frame or array, optional
        The rows to score in place of ``X``, such as ``adata.to_df("lognorm")``.

    Examples
    --------
    >>> idata = sbfa.fit(adata[:, adata.var["highly_variable"]])  # doctest: +SKIP
    >>> sbfa.posterior.annotate(adata, idata)  # doctest: +SKIP
    >>> scanpy.pp.neighbors(adata, use_rep="X_fa")  # doctest: +SKIP
    """
    if not is_anndata(adata):
        raise TypeError(
            f"The first argument must be an AnnData, not a {type(adata).__name__}, as in "
            "annotate(adata, idata)."
        )
    result = read_result(idata, name)
    loadings = result.matching.frame(result.matching.mean)
    variables = _find_variables(result.labels, adata.var_names)
    if data is None and (rows := _find_fitted_rows(result, adata)) is not None:
        scores = mean_scores(result, mu=mu).iloc[rows]
    else:
        scores = mean_scores(result, adata if data is None else data, mu=mu, covariates=covariates)
        scores = _in_order(scores, adata.obs_names)

    key = key or result.name
    adata.obsm[f"X_{key}"] = scores.to_numpy(copy=True)
    adata.varm[f"{key}_loadings"] = np.where(
        variables[:, None] < 0, np.nan, loadings.iloc[variables]
    )
    adata.uns[key] = {"factors": np.array(list(map(as_text, loadings.columns)), dtype=object)}


def _find_variables(fitted: pd.Index, names: pd.Index) -> np.ndarray:
    """Return the place of each name among the fitted variables, or -1."""
    if is_unlabelled(fitted) and len(fitted) == len(names):
        return np.arange(len(names))
    found = find_labels(fitted, names)
    if len(repeated := names[names.duplicated() & (found >= 0)].unique()):
        if same_labels(unique_labels(names), fitted):  # The fit numbered these very repeats.
            return np.arange(len(names))
        raise ValueError(
            f"The AnnData repeats the fitted {name_labels('variable', repeated)}. Call "
            "adata.var_names_make_unique() before the fit."
        )
    if (found < 0).all():
        raise ValueError(
            f"The AnnData has none of the fitted {name_labels('variable', fitted)}. Give it the "
            "var_names of the fitted data."
        )
    return found


def _find_fitted_rows(result: Result, adata: Any) -> np.ndarray | None:
    """Return the places of the AnnData's rows among the fitted ones, or None if some are new."""
    if result.is_matrix:
        return None
    fitted, names = result.observed.get_index(result.observed.dims[0]), adata.obs_names
    rows = np.arange(len(names)) if same_labels(fitted, names) else find_labels(fitted, names)
    is_known = rows >= 0
    # Any two objects share the names "0", "1", "2", ... that anndata gives by default.
    if is_known.all() and not all(map(str.isdigit, names)):
        return rows
    if not is_known.any():
        return None
    frame = from_anndata(adata, result.labels)
    columns = _find_variables(result.labels, frame.columns)
    ours = result.observed.to_numpy()[np.ix_(rows[is_known], columns[columns >= 0])]
    if np.allclose(frame.iloc[is_known, columns >= 0], ours, equal_nan=True):
        return rows if is_known.all() else None
    warn(
        "X differs from the fitted data in rows of the same name, so its rows are scored as new "
        "ones. If the fit was to a layer or to transformed values, pass those, as in "
        "data=adata.to_df(layer). If the rows are new, give them names of their own."
    )
    return None


def _in_order(scores: pd.DataFrame, names: pd.Index) -> pd.DataFrame:
    is_by_position = is_unlabelled(scores.index) and len(scores) == len(names)
    if is_by_position or same_labels(scores.index, names):
        return scores
    if ((rows := find_labels(scores.index, names)) < 0).any():
        raise ValueError(
            f"data lacks the {name_labels('row', names[rows < 0])} of the AnnData. Give it one row "
            "for each of the obs_names."
        )
    return scores.iloc[rows]
