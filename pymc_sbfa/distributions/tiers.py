"""The prior of a pattern δ in two tiers: q correlated factors, and clusters beside them.

A correlated column has the indicators that its `constraints` give: 1, 0, or -1 where it is
inferred. The number of inferred ones is uniform, given that the column has three loadings or more,
and so is their choice.

The other k - q columns follow the paper's prior, with their pivots among the variables that are no
markers. Given its pivot, each is conditioned on having at most four ones.

In both tiers, a price divides the probability of a column for each inferred one below its pivot.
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
    count_weights,
    draw_counts,
    is_sorted_pattern,
    log_choose,
    log_total,
    pivot_places,
    sort_columns,
)
from pymc_sbfa.kernels.core import state
from pymc_sbfa.kernels.core.pattern import MAX_CLUSTER_SIZE, MIN_CORRELATED_SIZE


def least_columns(constraints: Any) -> Any:
    """Return correlated columns with the fewest loadings allowed, as an array or a tensor."""
    inferred, lacking = constraints < 0, MIN_CORRELATED_SIZE - (constraints > 0).sum(axis=0)
    return (constraints > 0) | (inferred & (inferred.astype("int64").cumsum(axis=0) <= lacking))


def _correlated_weights(constraints: Any, log_price: Any, m: int) -> TensorVariable:
    """Return the log weights of 0, 1, ... inferred ones in each correlated column, by row."""
    ones, fewest = np.arange(m)[:, None], MIN_CORRELATED_SIZE - (constraints > 0).sum(axis=0)
    is_possible = (ones >= fewest) & (ones <= (constraints < 0).sum(axis=0))
    return pt.switch(is_possible, -log_price * ones, -np.inf)


class TwoTierIndicatorsRV(IndicatorsRV):
    extended_signature = "[rng],(),(),(),(m),(m,q)->[rng],(m,k)"
    _print_name = ("TwoTierPattern", "\\operatorname{TwoTierPattern}")

    @classmethod
    def draw(cls, stream: Stream, shape: Any, *given: Any) -> TensorVariable:
        (alpha, gamma, log_price, places, constraints), (m, k) = given, shape
        q, (a, b, odds) = constraints.type.shape[1], cls.beta_and_odds(alpha, gamma, m, k)
        counts = draw_counts(stream, _correlated_weights(constraints, log_price, m))
        correlated = (constraints > 0) | _choose(stream, constraints < 0, counts)
        if k == q:
            return correlated.astype("int8")

        nonzero = stream(pt.random.uniform, size=(k - q,)) < odds / (1.0 + odds)
        pivots = stream(pt.random.permutation, np.arange(q, m))[: k - q]
        weights = count_weights(a, b, log_price, m - 1 - pivots, MAX_CLUSTER_SIZE)
        below = _choose(stream, places[:, None] > pivots, draw_counts(stream, weights))
        clusters = nonzero & (below | pt.eq(places[:, None], pivots))
        return sort_columns(pt.concatenate([correlated, clusters], axis=1).astype("int8"), places)

    @classmethod
    def logp(cls, value: TensorVariable, *given: Any) -> TensorVariable:
        (alpha, gamma, log_price, places, constraints), (m, k) = given, value.type.shape
        q, (a, b, odds) = constraints.type.shape[1], cls.beta_and_odds(alpha, gamma, m, k)
        counts = (value[:, :q] * (constraints < 0)).sum(axis=0)
        totals = log_total(_correlated_weights(constraints, log_price, m))
        choices = log_choose((constraints < 0).sum(axis=0), counts)
        density = -(log_price * counts + totals + choices).sum()

        size = value.sum(axis=0) * (np.arange(k) >= q)
        n, ones = (size > 0).sum(), pt.maximum(size - 1, 0)
        free = pt.switch(size > 0, m - 1 - pivot_places(value, places), 0)
        columns = betaln(a + ones, b + (free - ones)) - betaln(a, b) - log_price * ones
        totals = log_total(count_weights(a, b, log_price, free, MAX_CLUSTER_SIZE))
        density += (columns - totals).sum() + n * pt.log(odds) - (k - q) * pt.log1p(odds)
        # The pivots, and the labellings that sort to this pattern.
        density += log_choose(np.float64(k - q), n) - log_choose(np.float64(m - q), n)

        valid = is_sorted_pattern(value, places) & pt.all(size <= MAX_CLUSTER_SIZE)
        valid &= pt.all((constraints < 0) | pt.eq(value[:, :q], constraints))
        valid &= pt.all(value[:, :q].sum(axis=0) >= MIN_CORRELATED_SIZE)
        logp = pt.switch(valid, density, -np.inf)
        return check_parameters(logp, alpha > 0, gamma > 0, msg="alpha > 0, gamma > 0")

    @staticmethod
    def start(shape: Any, *given: Any) -> TensorVariable:
        columns = least_columns(given[-1]).astype("int8")
        return pt.constant(np.zeros(shape, np.int8))[:, : columns.shape[1]].set(columns)


class PaisleyCarinTwoTierRV(TwoTierIndicatorsRV):
    family = state.PAISLEY_CARIN


def _choose(stream: Stream, eligible: Any, counts: Any) -> TensorVariable:
    """Mark so many of each column's eligible entries, at random."""
    keys = pt.switch(eligible, stream(pt.random.uniform, size=eligible.shape), 2.0)
    return eligible & ((keys[:, None] > keys).sum(axis=1) < counts)
