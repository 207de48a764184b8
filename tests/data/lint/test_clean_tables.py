"""All checks together are silent on simulated tables of assorted shapes and likelihoods."""

import numpy as np
import pandas as pd

from tests.data.tables import findings

SHAPES = [(30, 5), (60, 9), (100, 3), (100, 40), (300, 12), (500, 24), (2000, 8), (50, 150)]
MARGINS = {
    "normal": lambda z, rng: z,
    "in units": lambda z, rng: (z + 6) * 10 ** rng.uniform(-3, 3, z.shape[1]),
    "test scores": lambda z, rng: (100 + 15 * z).round(),
    "returns": lambda z, rng: (0.01 * z / np.sqrt(rng.chisquare(5, (len(z), 1)) / 5)).round(4),
    "skewed": lambda z, rng: np.exp(0.6 * z),
    "censored": lambda z, rng: z.clip(-0.5),
    "binary": lambda z, rng: z > rng.uniform(-0.6, 0.6, z.shape[1]),
    "rare symptoms": lambda z, rng: z > rng.uniform(0.8, 1.3, z.shape[1]),
    "narrow answers": lambda z, rng: (3.6 + 0.8 * z).round().clip(1, 5),
    "one to five": lambda z, rng: (3 + 1.2 * z).round().clip(1, 5),
    "zero to three": lambda z, rng: (0.7 + 1.2 * z).round().clip(0, 3),
    "minus three to three": lambda z, rng: (1.5 * z).round().clip(-3, 3),
    "counts": lambda z, rng: rng.poisson(np.exp(0.5 * z + rng.uniform(-0.5, 2))),
}


def clean_table(seed):
    rng = np.random.default_rng(seed)
    (n, m), kind = SHAPES[seed % len(SHAPES)], list(MARGINS)[seed % len(MARGINS)]
    k, loadings = rng.integers(1, max(m // 4, 1) + 1), rng.uniform(0.4, 0.85, m)
    factors = np.sqrt(0.7) * rng.normal(size=(n, k)) + np.sqrt(0.3) * rng.normal(size=(n, 1))
    latent = loadings * factors[:, np.arange(m) * k // m]
    latent += np.sqrt(1 - loadings**2) * rng.normal(size=(n, m))
    frame = pd.DataFrame(MARGINS[kind](latent, rng), dtype=float).add_prefix("x")
    if rng.random() < 0.3:
        frame = frame.mask(rng.random((n, m)) < 0.1).dropna(how="all")
    if rng.random() < 0.3:
        frame.index = pd.bdate_range("2020-01-01", periods=len(frame))
    return frame


def test_two_hundred_clean_tables_draw_no_warning():
    assert {seed: said for seed in range(200) if (said := findings(clean_table(seed)))} == {}
