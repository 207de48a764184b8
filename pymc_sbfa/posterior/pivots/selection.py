"""Choose draws, and columns within them, by their pivots."""

import warnings
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Iterator
from dataclasses import dataclass
from numbers import Integral
from typing import TypeAlias

import numpy as np
import pandas as pd

from pymc_sbfa.covariance import LowRank
from pymc_sbfa.posterior.draws.result import Draws, Result
from pymc_sbfa.posterior.matched.matching import RARE

#: One variable or several, by label or by position.
Pivots: TypeAlias = Hashable | Iterable[Hashable]

#: With fewer draws, a mean's error exceeds a tenth of the posterior's standard deviation, and
#: PyMC computes no R-hat of a chain.
MIN_DRAWS = 100


@dataclass(frozen=True)
class Selection:
    """The variance-identified draws in which some factors, known by their pivots, appear."""

    result: Result
    pivots: tuple[int, ...]
    keep: np.ndarray
    """This marks those draws, with axes (chain, draw)."""

    @property
    def draws(self) -> Draws:
        return np.nonzero(self.keep)

    def columns(self, draws: Draws) -> np.ndarray:
        """Return the column that each factor occupies in each of `draws`, on a last axis."""
        matches = self.result.pivots[draws][..., None, :] == np.array(self.pivots)[:, None]
        return np.nonzero(matches)[-1].reshape(matches.shape[:-1])

    def blocks(self, statistic: Callable[[LowRank], np.ndarray]) -> Iterator[np.ndarray]:
        """Yield blocks of a statistic with axes (draw, variable, column), cut to these factors."""
        for block, covariance in self.result.covariances(self.draws):
            yield np.take_along_axis(statistic(covariance), self.columns(block)[:, None], axis=-1)

    def average(self, statistic: Callable[[LowRank], np.ndarray]) -> pd.DataFrame:
        """Average such a statistic, and name each factor after its pivot."""
        total = sum(values.sum(axis=0) for values in self.blocks(statistic))
        columns = self.result.labels[list(self.pivots)].rename("pivot")
        return pd.DataFrame(total / self.keep.sum(), index=self.result.labels, columns=columns)

    def mean(self) -> pd.DataFrame:
        return self.average(lambda draws: draws.loadings)

    def inclusion(self) -> pd.DataFrame:
        return self.average(lambda draws: draws.loadings != 0)

    def shares(self) -> pd.DataFrame:
        return self.average(lambda draws: draws.shares)

    def warn_if_few(self, stacklevel: int = 3) -> "Selection":
        """Warn if these draws are a handful among many, and return them."""
        if rests_on_few(self.keep.sum(), self.keep.size):
            warnings.warn(
                f"This rests on few draws: {self.keep.sum():,} of {self.keep.size:,} are variance "
                f"identified and have the pivots {write_pivots(self.result, self.pivots)}. "
                "sbfa.summary, sbfa.align and factor_scores(matched=True) match the factors "
                "across draws, and use nearly all.",
                stacklevel=stacklevel,
            )
        return self


def rests_on_few(kept: int, total: int) -> bool:
    return kept < min(MIN_DRAWS, RARE * total)


def count_sequences(result: Result) -> list[tuple[tuple[int, ...], int]]:
    """Return the pivot sequences of the identified draws with their visits, commonest first."""
    rows = result.pivots[result.identified_draws()].tolist()
    visits = Counter(tuple(pivot for pivot in row if pivot >= 0) for row in rows)
    return sorted(visits.items(), key=lambda item: (-item[1], item[0]))


def with_pivots(result: Result, pivots: Pivots | None) -> Selection:
    """Select the draws with exactly these pivots, by default the most visited ones."""
    commonest = count_sequences(result)[0][0]
    wanted = commonest if pivots is None else _in_model_order(result, pivots)
    keep = _contain(result, wanted) & ((result.pivots >= 0).sum(axis=-1) == len(wanted))
    if not keep.any():
        raise ValueError(
            f"No variance-identified draw has exactly the pivots {write_pivots(result, wanted)}. "
            f"The most visited are {write_pivots(result, commonest)}. pivot_sequences lists the "
            "others, and select_factors picks some factors whatever the rest are."
        )
    return Selection(result, wanted, keep)


def with_factors(result: Result, pivots: Pivots, n_factors: int | None = None) -> Selection:
    """Select the draws that have these pivots among theirs, and `n_factors` in all if given."""
    result.identified_draws()
    wanted = _in_model_order(result, pivots)
    keep = _contain(result, wanted)
    if n_factors is not None:
        keep &= result.array("n_factors") == n_factors
    if not keep.any():
        among = "" if n_factors is None else f" with {n_factors} factors"
        raise ValueError(
            f"No variance-identified draw{among} has all of the pivots "
            f"{write_pivots(result, wanted)}. Ask for fewer; pivot_probabilities shows which "
            "variables serve as pivots."
        )
    return Selection(result, wanted, keep)


def locate(result: Result, variables: Pivots) -> list[int]:
    """Turn labels into positions. An integer is a position, unless the labels are integers."""
    if isinstance(variables, str) or not isinstance(variables, Iterable):
        variables = [variables]
    elif hasattr(variables, "__array__"):
        variables = list(np.ravel(np.asarray(variables)))
    positions = [_position(result.labels, variable) for variable in variables]
    if len(set(positions)) < len(positions):
        raise ValueError(
            f"Each factor has its own pivot, but {write_pivots(result, positions)} repeats one."
        )
    return positions


def write_pivots(result: Result, positions: Iterable[int]) -> str:
    """Write a pivot sequence for a message."""
    return "(" + ", ".join(map(str, result.labels_at(list(positions)))) + ")"


def _in_model_order(result: Result, pivots: Pivots) -> tuple[int, ...]:
    """Sort pivots as the columns are: those of correlated factors first, the others by place."""
    rank = result.places + result.n_correlated
    rank[result.markers] = range(result.n_correlated)
    return tuple(sorted(locate(result, pivots), key=rank.__getitem__))


def _contain(result: Result, pivots: tuple[int, ...]) -> np.ndarray:
    return result.in_pivot_view & (np.isin(result.pivots, pivots).sum(axis=-1) == len(pivots))


def _position(labels: pd.Index, variable: Hashable) -> int:
    if isinstance(variable, Integral) and not pd.api.types.is_integer_dtype(labels):
        if not 0 <= int(variable) < len(labels):
            raise ValueError(f"A position must be from 0 to {len(labels) - 1}, not {variable}.")
        return int(variable)
    position = int(labels.get_indexer(pd.Index([variable]))[0])
    if position < 0:
        known = ", ".join(map(str, labels[:10])) + (", ..." if len(labels) > 10 else "")
        raise ValueError(f"No variable is labelled '{variable}'. The labels are {known}.")
    return position
