"""The prior of a pattern δ in two tiers: q correlated factors, and clusters beside them.

A correlated column has the indicators that its `constraints` give: 1, 0, or -1 where it is
inferred. The number of inferred ones is uniform, given that the column has three loadings or more,
and so is their choice.

The other k - q columns follow the paper's prior, with their pivots among the variables that are no
markers. Given its pivot, each is conditioned on having at most four ones.
"""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters
from pytensor.tensor import TensorVariable
from pytensor.tensor.special import betaln

from pymc_sbfa.distributions.base import Stream
from pymc_sbfa.distributions.indicators import (
    IndicatorsRV,
    is_sorted_pattern,
    pivot_places,
    sort_columns,
)
from pymc_sbfa.kernels.core import state
from pymc_sbfa.kernels.core.pattern import MAX_CLUSTER_SIZE, MIN_CORRELATED_SIZE


def least_columns(constraints: Any) -> Any:
    """Return correlated columns with the fewest loadings allowed, as an array or a tensor."""
    inferred, lacking = constraints < 0, MIN_CORRELATED_SIZE - (constraints > 0).sum(axis=0)
    return (constraints > 0) | (inferred & (inferred.astype("int64").cumsum(axis=0) <= lacking))


def _count_range(constraints: Any) -> tuple[TensorVariable, TensorVariable]:
    """Return the fewest and the most inferred ones of each correlated column."""
    fewest = pt.maximum(MIN_CORRELATED_SIZE - (constraints > 0).sum(axis=0), 0)
    return fewest, (constraints < 0).sum(axis=0)


def _log_choose(n: Any, chosen: Any) -> TensorVariable:
    return -pt.log(n + 1.0) - betaln(chosen + 1.0, n - chosen + 1.0)


def _cluster_masses(a: Any, b: Any, free: Any) -> TensorVariable:
    """Return the chances of 0, 1, ... ones among so many free rows, in a row for each count."""
    ones = np.arange(MAX_CLUSTER_SIZE)[:, None]
    possible = pt.minimum(ones, free)
    log_mass = _log_choose(free, possible) + betaln(a + possible, b + free - possible)
    return pt.switch(ones <= free, pt.exp(log_mass - betaln(a, b)), 0.0)


class TwoTierIndicatorsRV(IndicatorsRV):
    extended_signature = "[rng],(),(),(m),(m,q)->[rng],(m,k)"
    _print_name = ("TwoTierPattern", "\\operatorname{TwoTierPattern}")

    @classmethod
    def draw(
        cls, stream: Stream, shape: Any, alpha: Any, gamma: Any, *given: Any
    ) -> TensorVariable:
        (places, constraints), (m, k) = given, shape
        q, (a, b, odds) = constraints.type.shape[1], cls.beta_and_odds(alpha, gamma, m, k)
        fewest, most = _count_range(constraints)
        counts = fewest + pt.floor(stream(pt.random.uniform, size=(q,)) * (most - fewest + 1))
        correlated = (constraints > 0) | _choose(stream, constraints < 0, counts)
        if k == q:
            return correlated.astype("int8")

        nonzero = stream(pt.random.uniform, size=(k - q,)) < odds / (1.0 + odds)
        pivots = stream(pt.random.permutation, np.arange(q, m))[: k - q]
        cumulative = _cluster_masses(a, b, m - 1 - pivots).cumsum(axis=0)
        counts = (cumulative < stream(pt.random.uniform, size=(k - q,)) * cumulative[-1]).sum(
            axis=0
        )
        below = _choose(stream, places[:, None] > pivots, counts)
        clusters = nonzero & (below | pt.eq(places[:, None], pivots))
        return sort_columns(pt.concatenate([correlated, clusters], axis=1).astype("int8"), places)

    @classmethod
    def logp(cls, value: TensorVariable, alpha: Any, gamma: Any, *given: Any) -> TensorVariable:
        (places, constraints), (m, k) = given, value.type.shape
        q, (a, b, odds) = constraints.type.shape[1], cls.beta_and_odds(alpha, gamma, m, k)
        fewest, most = _count_range(constraints)
        counts = (value[:, :q] * (constraints < 0)).sum(axis=0)
        density = -(pt.log(most - fewest + 1.0) + _log_choose(most, counts)).sum()

        size = value.sum(axis=0) * (np.arange(k) >= q)
        n, ones = (size > 0).sum(), pt.maximum(size - 1, 0)
        free = pt.switch(size > 0, m - 1 - pivot_places(value, places), 0)
        columns = betaln(a + ones, b + free - ones) - betaln(a, b)
        density += (columns - pt.log(_cluster_masses(a, b, free).sum(axis=0))).sum()
        density += n * pt.log(odds) - (k - q) * pt.log1p(odds)
        # The pivots, and the labellings that sort to this pattern.
        density += _log_choose(np.float64(k - q), n) - _log_choose(np.float64(m - q), n)

        valid = is_sorted_pattern(value, places) & pt.all(size <= MAX_CLUSTER_SIZE)
        valid &= pt.all((constraints < 0) | pt.eq(value[:, :q], constraints))
        logp = pt.switch(valid & pt.all(counts >= fewest), density, -np.inf)
        return check_parameters(logp, alpha > 0, gamma > 0, msg="alpha > 0, gamma > 0")

    @staticmethod
    def start(shape: Any, alpha: Any, gamma: Any, *given: Any) -> TensorVariable:
        columns = least_columns(given[1]).astype("int8")
        return pt.constant(np.zeros(shape, np.int8))[:, : columns.shape[1]].set(columns)


class PaisleyCarinTwoTierRV(TwoTierIndicatorsRV):
    family = state.PAISLEY_CARIN


def _choose(stream: Stream, eligible: Any, counts: Any) -> TensorVariable:
    """Mark so many of each column's eligible entries, at random."""
    keys = pt.switch(eligible, stream(pt.random.uniform, size=eligible.shape), 2.0)
    return eligible & ((keys[:, None] > keys).sum(axis=1) < counts)
