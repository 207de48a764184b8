"""Covariates whose effects would mislead."""

from collections.abc import Iterator

import pandas as pd

from pymc_sbfa.data.lint import SMALL_GROUP
from pymc_sbfa.data.lint.strays import stray_findings
from pymc_sbfa.data.messages import name_labels
from pymc_sbfa.data.read.table import Table


def covariate_findings(given: pd.DataFrame, numbers: Table, is_weighted: bool) -> Iterator[str]:
    """Name far values among the covariates that are numbers, and tiny groups among all."""
    for finding in stray_findings(numbers):
        yield f"In the covariates: {finding[0].lower()}{finding[1:]}"
    small = []
    for name, column in given.items():
        sizes = column.value_counts().loc[lambda size: size > 0]
        if name not in numbers.columns or len(sizes) == 2:
            small += [f"{name}: {level}" for level in sizes.index[sizes < SMALL_GROUP]]
    if small and not is_weighted:
        yield (
            f"Fewer than {SMALL_GROUP} rows belong to the {name_labels('group', small)}, which is "
            "too few to show a difference. Merge rare levels, or drop their rows."
        )
