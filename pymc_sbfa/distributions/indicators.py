"""The prior of the sparsity pattern δ. With independent factors it has four steps.

1. Each of the k columns is non-zero with odds a m / (b + m - 1).
2. The non-zero columns get distinct pivots, uniformly.
3. Below its pivot a column is Bernoulli(τ_j), with τ_j ~ Beta(a, b).
   A price divides its probability for each of these ones, and it is normalised given its pivot.
   The odds of step 1 are multiplied by that normalising constant for the first row.
4. The columns are sorted: active, then spurious, then zero ones, each kind by pivot.

"Below" and "first" are in the model's order: ``places`` holds each variable's place in it.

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

from pymc_sbfa.distributions.base import FactorRV, Stream
from pymc_sbfa.kernels.core import pattern, state
from pymc_sbfa.kernels.core.pattern import MAX_CLUSTER_SIZE, MIN_CORRELATED_SIZE


def unset_pattern(shape: tuple[int, int]) -> np.ndarray:
    """Return the pattern of a chain that has yet to be started: one that no user would pick."""
    indicators = np.zeros(shape, np.int8)
    indicators[-1, 0] = 1
    return indicators


def pivot_places(indicators: TensorVariable, places: Any) -> TensorVariable:
    """Return the place of each column's first non-zero entry, or m."""
    return pt.switch(indicators > 0, places[:, None], indicators.shape[0]).min(axis=0)


def pivot_mask(indicators: TensorVariable, places: Any) -> TensorVariable:
    """Mark the first non-zero entry of each column."""
    return pt.eq(places[:, None], pivot_places(indicators, places))


def _sort_key(indicators: TensorVariable, places: Any) -> TensorVariable:
    m, k = indicators.shape
    size, pivot = indicators.sum(axis=0), pivot_places(indicators, places)
    return pt.switch(size > 0, pivot + m * (size < 2), 2 * m + pt.arange(k))


def sort_columns(indicators: TensorVariable, places: Any) -> TensorVariable:
    key = _sort_key(indicators, places)
    rank = (key[:, None] > key).sum(axis=1)  # A sort would take long to compile.
    return pt.zeros_like(indicators)[:, rank].set(indicators)


def is_sorted_pattern(indicators: TensorVariable, places: Any) -> TensorVariable:
    """Say whether these are zeros and ones, in sorted columns with distinct pivots."""
    key = _sort_key(indicators, places)
    return (
        pt.all((indicators >= 0) & (indicators <= 1))
        & pt.all(pivot_mask(indicators, places).sum(axis=1) <= 1)
        & pt.all(key[:-1] < key[1:])
    )


def log_choose(n: Any, chosen: Any) -> TensorVariable:
    return -pt.log(n + 1.0) - betaln(chosen + 1.0, n - chosen + 1.0)


def count_weights(a: Any, b: Any, log_price: Any, free: Any, n_counts: int) -> TensorVariable:
    """Return the log weights of 0, 1, ... ones among each column's free rows, by row."""
    ones = np.arange(n_counts)[:, None]
    possible = pt.minimum(ones, free)
    log_mass = log_choose(free, possible) + betaln(a + possible, b + (free - possible))
    return pt.switch(ones <= free, log_mass - betaln(a, b) - log_price * ones, -np.inf)


def log_total(log_weights: TensorVariable) -> TensorVariable:
    return pt.log(pt.exp(log_weights).sum(axis=0))


def draw_counts(stream: Stream, log_weights: TensorVariable) -> TensorVariable:
    """Draw a row of each column, in proportion to the weights."""
    cumulative = pt.exp(log_weights).cumsum(axis=0)
    share = stream(pt.random.uniform, size=cumulative.shape[1:])
    return (cumulative < share * cumulative[-1]).sum(axis=0)


def _kept_by_price(a: Any, b: Any, log_price: Any, m: int) -> TensorVariable:
    """Return the mass that a price leaves to a column whose pivot is the first variable."""
    return pt.exp(count_weights(a, b, log_price, np.int64(m - 1), m)).sum()


class IndicatorsRV(FactorRV):
    """δ under the 2PB prior, of which the 1PB prior is the case γ = 1."""

    name = "indicators"
    extended_signature = "[rng],(),(),(),(m)->[rng],(m,k)"
    _print_name = ("UGLTPattern", "\\operatorname{UGLTPattern}")
    family = state.TWO_PARAMETER
    is_tied = True

    @classmethod
    def beta_and_odds(cls, alpha: Any, gamma: Any, m: Any, k: Any) -> tuple[Any, Any, Any]:
        a, b = pattern.beta_parameters.py_func(cls.family, alpha, gamma, k)  # type: ignore[attr-defined]
        return a, b, pattern.column_odds.py_func(a, b, m)  # type: ignore[attr-defined]

    @classmethod
    def draw(cls, stream: Stream, shape: Any, *given: Any) -> TensorVariable:
        (alpha, gamma, log_price, places), (m, k) = given, shape
        a, b, odds = cls.beta_and_odds(alpha, gamma, m, k)
        odds *= _kept_by_price(a, b, log_price, m)
        nonzero = stream(pt.random.uniform, size=(k,)) < odds / (1.0 + odds)
        pivots = stream(pt.random.permutation, np.arange(m))[:k]
        # A price changes the distribution of τ, but not that of τ given the number of ones.
        free = m - 1 - pivots
        ones = draw_counts(stream, count_weights(a, b, log_price, free, m))
        tau = stream(pt.random.beta, a + ones, b + (free - ones), size=(k,))
        chance = tau / (tau + (1.0 - tau) * pt.exp(log_price))
        below = (stream(pt.random.uniform, size=shape) < chance) & (places[:, None] > pivots)
        indicators = (nonzero & (below | pt.eq(places[:, None], pivots))).astype("int8")
        return sort_columns(indicators, places)

    @classmethod
    def logp(cls, value: TensorVariable, *given: Any) -> TensorVariable:
        (alpha, gamma, log_price, places), (m, k) = given, value.type.shape
        a, b, odds = cls.beta_and_odds(alpha, gamma, m, k)
        odds *= _kept_by_price(a, b, log_price, m)
        size = value.sum(axis=0)
        n, ones = (size > 0).sum(), pt.maximum(size - 1, 0)
        zeros = pt.switch(size > 0, m - pivot_places(value, places) - size, 0)
        columns = (betaln(a + ones, b + zeros) - betaln(a, b) - log_price * ones).sum()
        columns -= log_total(count_weights(a, b, log_price, ones + zeros, m)).sum()
        # The pivots, and the labellings that sort to this pattern.
        pivots = log_choose(np.float64(k), n) - log_choose(np.float64(m), n)
        density = n * pt.log(odds) - k * pt.log1p(odds) + pivots + columns
        logp = pt.switch(is_sorted_pattern(value, places), density, -np.inf)
        return check_parameters(logp, alpha > 0, gamma > 0, msg="alpha > 0, gamma > 0")

    @staticmethod
    def start(shape: Any, *_: Any) -> TensorVariable:
        return pt.constant(unset_pattern(shape))


class PaisleyCarinIndicatorsRV(IndicatorsRV):
    family = state.PAISLEY_CARIN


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
