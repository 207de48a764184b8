"""Small tables with two factors, and what the checks say of a table."""

import warnings

import numpy as np
import pandas as pd

from pymc_sbfa.data import DataWarning, check_table, read_data

WORDS = ["never", "seldom", "sometimes", "often", "always"]


def rng():
    return np.random.default_rng(1)


def blocks(n=400):
    draw = np.random.default_rng(0).normal
    values = 0.8 * draw(size=(n, 2)).repeat(4, axis=1) + 0.6 * draw(size=(n, 8))
    return pd.DataFrame(values, columns=list("abcdefgh"))


def ratings(n=400, top=5):
    return (0.24 * top * blocks(n) + (top + 1) / 2).round().clip(1, top)


def as_words(frame, words=WORDS):
    return frame.astype(int).apply(lambda x: pd.Categorical.from_codes(x - 1, words, ordered=True))


def findings(data, check=check_table, n_observations=None):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("error")
        warnings.simplefilter("always", DataWarning)
        check(read_data(data, n_observations))
    return [str(warning.message) for warning in caught]
