"""Means that a model takes to be zero, and that are not."""

import numpy as np
from scipy.special import stdtrit

from pymc_sbfa.data.lint import FALSE_ALARMS
from pymc_sbfa.data.messages import name_labels, warn
from pymc_sbfa.data.read.table import Table

_LARGE_MEAN = 0.25  # In standard deviations: about the least loading that is worth reporting.


def check_means(table: Table) -> None:
    """Warn of means far from zero, for a model that takes them to be zero."""
    if table.n_observations is not None:
        return
    counts = table.statistics.counts
    offsets = np.abs(table.statistics.mean) / table.statistics.std
    by_chance = -stdtrit(counts - 1, FALSE_ALARMS / 2 / len(counts)) / np.sqrt(counts)
    far = offsets > np.maximum(by_chance, _LARGE_MEAN)
    if far.any():
        warn(
            f"The means of {name_labels('column', table.columns[far])} lie up to "
            f"{offsets[far].max():.2g} standard deviations from zero, but standardize=False takes "
            "them to be zero, so they will show as a factor. Centre the data, or pass "
            "mu=data.mean(axis=0)."
        )
