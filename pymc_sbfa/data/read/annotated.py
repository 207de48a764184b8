"""An AnnData as a frame, with no import of anndata."""

from typing import Any

import numpy as np
import pandas as pd
import scipy

from pymc_sbfa.data.read.labels import find_labels
from pymc_sbfa.data.read.size import check_size


def is_anndata(data: Any) -> bool:
    # Its class is asked, since a view or a file would load X to show that it has one.
    return all(hasattr(type(data), name) for name in ("X", "obs_names", "var_names"))


def from_anndata(data: Any, wanted: pd.Index | None = None) -> pd.DataFrame:
    """Return X as a dense frame: only the `wanted` variables, if it has them all."""
    rows, columns, kept = pd.Index(data.obs_names), pd.Index(data.var_names), None
    if wanted is not None and ((found := find_labels(columns, wanted)) >= 0).all():
        kept = np.unique(found)  # A file is read in its own order.
        columns = columns[kept]
    check_size((len(rows), len(columns)), copies=2)
    if (matrix := data.X) is None:
        raise ValueError(
            "The AnnData has no X. To fit one of its layers, pass adata.to_df(layer=...)."
        )
    if hasattr(matrix, "to_memory"):  # Sparse, and in a file.
        matrix = matrix.to_memory()
    if kept is not None:
        matrix = matrix[:, kept]
    if hasattr(matrix, "compute"):  # Lazy.
        matrix = matrix.compute()
    values = matrix.toarray() if scipy.sparse.issparse(matrix) else np.asarray(matrix)
    return pd.DataFrame(values, index=rows, columns=columns, copy=False)
