import re

import numpy as np
import pytest

from pymc_sbfa.posterior import summary
from tests.posterior import synthetic as syn


def blocks(*ranges):
    columns = [
        dict(zip(range(*ends), np.linspace(0.8, 0.6, np.ptp(ends)), strict=True)) for ends in ranges
    ]
    return syn.pattern(*columns, m=18, k=7)


THREE = blocks((0, 6), (6, 12), (12, 18))
TWO = [[1, 0.3], [0.3, 1]]
TWINS = [[1, 0.94, 0.3], [0.94, 1, 0.3], [0.3, 0.3, 1]]


def rival_chains():
    groups = syn.traits_groups(blocks((0, 6), (6, 12)), correlation=TWO)
    other = syn.traits_groups(blocks((0, 6), (12, 18)), correlation=TWO)
    for role in ("fa_loadings", "fa_pivots"):
        groups["posterior"][role].values[1] = other["posterior"][role].values[1]
    return syn.container(groups)


def confirmatory_twins():
    groups = syn.traits_groups(THREE, correlation=TWINS)
    return syn.container(groups | {"posterior": groups["posterior"].drop_vars("fa_indicators")})


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (rival_chains, r"chains find different traits.*correlated=3\)"),
        (
            lambda: syn.traits_result(blocks((0, 6), (6, 12), (12, 16), (15, 18)), correlation=TWO),
            r"v12, v13, v14, v15, v16, v17 share more.*correlated=3\)",
        ),
        (lambda: syn.traits_result(THREE, correlation=TWINS), r"by 0\.94.*correlated=2\)"),
        (
            lambda: syn.traits_result(blocks((0, 9), (9, 18), (7, 11))),
            r"little more than a cluster.*correlated=2\)",
        ),
        (
            lambda: syn.traits_result(THREE, correlation=TWINS, names="abc"),
            "merge one in correlated=",
        ),
        (confirmatory_twins, "merge one in the pattern"),
    ],
)
def test_a_wrong_count_gets_one_call_to_make(make, message):
    (warning,) = (text for text in summary(make()).warnings if "one factor too" in text)
    assert re.search(message, warning)


@pytest.mark.parametrize(
    "loadings",
    [
        syn.THREE,
        syn.THREE[:, :3],
        THREE + syn.pattern({}, {}, {}, dict.fromkeys([1, 2, 3], 0.5), m=18, k=7),
        blocks((0, 5), (5, 10), (10, 14), (16, 18)),
    ],
    ids=["short scales", "no room for clusters", "a cluster", "stray variables"],
)
def test_a_right_count_gets_no_advice(loadings):
    assert (
        summary(syn.traits_result(loadings, misplaced=np.arange(len(loadings)) == 1)).warnings == ()
    )


@pytest.mark.parametrize(
    "unmarked",
    [
        [({4: 3.2, 5: 3.2, 6: 3.2}, {4: -3.2, 5: -3.2, 6: -3.2}, {})],
        [({4: s, 5: s, 6: s}, {4: -s, 5: -s, 6: -s}, {}) for s in (3.2, -3.2)],
        [({}, {}, {4: 0.8, 5: 0.8, 6: 0.8})],
    ],
    ids=["as a difference", "either way round", "as a cluster"],
)
def test_two_markers_of_one_trait_are_named_with_the_trait_that_has_none(unmarked):
    marked = {0: 0.8, 2: 0.8, 7: 0.8}, {1: 0.8, 3: 0.8, 8: 0.8}, {}
    patterns = [syn.pattern(*map(dict.__or__, marked, columns)) for columns in unmarked]
    idata = syn.traits_result(*patterns, correlation=[[1, 0.96], [0.96, 1]], names="xy")
    warnings = " ".join(summary(idata).warnings)
    assert re.search("a and b measure the same trait, so they cannot.*trait of e, f, g", warnings)
    assert "one factor too" not in warnings
