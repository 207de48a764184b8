"""The warning of `summary` on the sizes of the loadings: do they imply the data's variances?"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pymc_sbfa.posterior.draws.narrowing import MAX_CHECKED, narrow
from pymc_sbfa.posterior.draws.result import Result
from pymc_sbfa.posterior.predict.rows import observe_fitted


def check_sizes(result: Result) -> Iterator[str]:
    """Warn if the implied variances stray from the data's, on average over the variables.

    They may do so by 5%. The posterior mean of any variance is also too large by about 2 / T.
    """
    if not result.has_data:
        return
    ratio = variance_ratio(result)
    if not abs(ratio - 1.0) > 0.05 + 3.0 / result.effective_rows:
        return
    problem = f"The model implies variances of {ratio:.2f} times the data's, on average."
    if ratio > 1.0:
        yield (
            f"{problem} So the loadings, R² and predictions are probably too large, and the "
            "scores too small. A slab of fixed width, such as GaussianSlab, does that to a factor "
            "with many variables for its rows. Fit again without slab=, and without noise=."
        )
    else:
        yield (
            f"{problem} So the loadings or the residual variances are too small, as a narrow "
            "prior or a wrong fixed pattern makes them. Fit again without slab= and noise=, and "
            "free any pattern."
        )


def variance_ratio(result: Result) -> float:
    """Return the mean ratio of the implied variances to the data's, or NaN if they have none."""
    # Narrowing copies the draws, and the data need only a few of them, for their mean.
    few = result.draws.isel(draw=slice(None, None, 1 + result.draws.sizes["draw"] // 10))
    cut = narrow(replace(result, draws=few), MAX_CHECKED)
    seen, kept = observe_fitted(cut), result.labels.get_indexer(cut.labels)
    implied = result.raw.variances.mean(axis=(0, 1))[kept] - result.ridge
    if result.likelihood == "copula" and not result.is_matrix:
        # A latent variance is one, of which covariates may take a part. A binary item has none.
        is_extreme = (seen.data == np.nanmin(seen.data, 0)) | (seen.data == np.nanmax(seen.data, 0))
        is_binary = (is_extreme | np.isnan(seen.data)).all(axis=0)
        return np.nan if is_binary.all() else max(float(implied[~is_binary].mean()), 1.0)
    # The scale of Student's t depends on its ν.
    fitted = {role: np.median(result.drawn_or_fixed(role)) for role in seen.parameters}
    rows = seen.reread({**seen.inputs, **fitted}).pilot.rows
    return float(np.mean(implied / (rows**2).sum(axis=0)))
