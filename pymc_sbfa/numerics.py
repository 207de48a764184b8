"""Small formulas that several layers need."""

import numpy as np
import scipy

MAX_ITERATIONS = 200
"""An iterative estimate ends after so many steps. Most need a tenth of them."""
ROUNDING = 1e-10
"""A variance, share or eigenvalue below this is zero."""
PROB = 0.9
"""The default probability of every interval."""


def evenly_spaced(length: int, count: int) -> np.ndarray:
    """Return `count` positions that are spread evenly over `length`, from the first on."""
    return np.arange(count) * length // max(count, 1)


def autocovariance(series: np.ndarray) -> np.ndarray:
    """Return the autocovariance at every lag, along the last axis."""
    n = series.shape[-1]
    length = scipy.fft.next_fast_len(2 * n, real=True)
    spectrum = scipy.fft.rfft(series - series.mean(axis=-1, keepdims=True), length)
    return scipy.fft.irfft(np.abs(spectrum) ** 2, length)[..., :n] / n


def geyer_terms(correlation: np.ndarray) -> np.ndarray:
    """Sum autocorrelations in twos, while they stay positive and fall (Geyer 1992).

    The autocorrelation time is twice the sum of these terms along the last axis, less one.
    """
    twos = correlation[..., :-1:2] + correlation[..., 1::2]
    return np.minimum.accumulate(twos, axis=-1).clip(min=0)


def kish_size(weights: np.ndarray) -> float:
    """Return (Σw)² / Σw², the number of equally weighted rows that would be as precise."""
    shares = weights / weights.sum()
    return float(1.0 / (shares @ shares))


def to_correlation(products: np.ndarray) -> np.ndarray:
    """Scale a matrix of covariances or cross products to a diagonal of ones."""
    return products / np.outer(*2 * [np.sqrt(products.diagonal())])


@np.errstate(divide="ignore", invalid="ignore")
def pairwise_correlations(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Correlate each pair of columns on the rows that have both, or give NaN if too few do."""
    seen = ~np.isnan(values)
    weighted = weights[:, None] * seen
    values = np.nan_to_num(values - weights @ np.nan_to_num(values) / weighted.sum(axis=0))
    products = values.T * weights @ values
    if seen.all():
        return to_correlation(products)
    # Two points always have a correlation of ±1.
    totals = np.where(seen.T @ seen.astype(float) <= 2, np.nan, weighted.T @ seen)
    sums = values.T @ weighted
    squares = (values**2).T @ weighted - sums**2 / totals
    return (products - sums * sums.T / totals) / np.sqrt(squares * squares.T)
