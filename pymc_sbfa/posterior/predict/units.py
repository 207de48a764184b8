"""Notice new rows that are in other units than what was fitted."""

import numpy as np
from scipy.special import chdtri

from pymc_sbfa.data.messages import name_labels, warn
from pymc_sbfa.posterior.draws.result import Result

#: By what factor the spread of most columns, or of any one, may differ from the fitted spread.
#: Fitted rows leave less room for a slip than a matrix, and later returns can be far wilder.
_LIMITS_FOR_MATRIX, _LIMITS_FOR_ROWS = (1.5, 3.0), (5.0, 20.0)
_CHANCE = 1e-6  # that normal rows in the right units lie so far out
_MIN_ROWS_TO_BE_NARROW = 20  # A few rows may be made up, as a profile near the mean is.


def check_units(result: Result, values: np.ndarray, mean: np.ndarray | None) -> None:
    """Warn if rows lie far wider or narrower around their mean than the fitted data did."""
    fitted, seen = result.observed.to_numpy(), ~np.isnan(values)
    if not seen.any():
        return
    if result.is_matrix:
        spread, (most, any_one) = np.sqrt(fitted.diagonal()), _LIMITS_FOR_MATRIX
    elif mean is None or result.likelihood == "copula":
        mean, spread = np.nanmean(fitted, axis=0), np.nanstd(fitted, axis=0)
        most, any_one = _LIMITS_FOR_ROWS
    else:  # The fitted spread includes that of the fitted mean, and says little of these rows.
        return

    kept = seen.any(axis=0) & (spread > 0)
    n, gaps = seen.sum(axis=0)[kept], np.abs(values - mean)[:, kept] / spread[kept]
    ratios = np.sqrt(np.nanmean(gaps**2, axis=0))
    # A few outlying rows must not pass for other units. Half of normal gaps exceed 0.67.
    widths = np.minimum(ratios, np.nanmedian(gaps, axis=0) / 0.67)
    is_wide = widths**2 * n > chdtri(n, _CHANCE)
    is_narrow = n >= _MIN_ROWS_TO_BE_NARROW
    off = is_wide & (widths > most) | is_narrow & (ratios < 1 / most)
    if 2 * off.sum() <= len(off):
        # One column alone may be narrow because the rows were chosen by it.
        off = is_wide & (widths > any_one)
    if not off.any():
        return
    remedy = "Pass them in the units of the fitted rows, neither standardised nor rescaled."
    if result.is_matrix:
        remedy = "Pass them in the units of the fitted covariances, with their means as mu=."
        if np.allclose(spread, 1.0):
            remedy = (
                "The fit was to correlations, so standardise the rows, as in "
                "(rows - rows.mean()) / rows.std(), and pass mu=0."
            )
    warn(
        f"In {name_labels('column', result.labels[kept][off])}, the new rows lie "
        f"{np.median(ratios[off]):.3g} times as far from the mean as the fitted data do, so they "
        f"seem to be in other units, and what is computed from them will be wrong. {remedy}"
    )
