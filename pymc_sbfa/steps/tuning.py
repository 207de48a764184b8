"""The state machine that chooses a chain's mix of moves, its sweeps and its search.

It sees numbers and never a chain: `Tuning.init`, then `observe` after each tuning draw and `update`
after each window of them, and `final` at the end. Nothing here reads the clock, so a seed gives the
same choices on any machine and number of cores.
"""

import math
from dataclasses import field
from typing import NamedTuple

import numpy as np
from pymc.step_methods.state import DataClassState, dataclass_state

from pymc_sbfa.kernels.sweep import Schedule
from pymc_sbfa.numerics import autocovariance, geyer_terms

_CORE = Schedule(
    sparsity=True,
    spurious=True,
    indicators=True,
    pivots=0.2,
    oblique_shears=1.0,
    correlations=True,
    loadings=True,
    effects=True,
    scales=True,
)
EASY_TIME = 32.0
"""Sweeps per effective draw of the slowest quantity, up to which a chain counts as easy."""
TARGET = 2.5
"""Stored draws per effective draw. Four would do for an R-hat of 1.01, but for slow changes that
tuning is too short to see."""
SUSPECT_TIME, SEEN_LOADINGS = 20.0, 20.0
"""Beyond this time, a chain takes at least (d / 20)³ sweeps. A large model that is at all slow has
weak factors, which come and go too seldom for a window of a few hundred sweeps to show it."""
MAX_GROWTH = 4
"""Of the sweeps from one window to the next. It keeps the first round of `fit` cheap."""
MAX_SWEEPS = 400
MIN_NANOSECONDS = 2e5
"""Sweeps that cost less than this add little to what PyMC spends on storing a draw."""
MAX_NANOSECONDS = 1.3e7
"""Bounds the modelled cost of a stored draw, which keeps four default chains within two minutes."""
CORRELATED_NANOSECONDS = 2.5e6
"""The same within 20 s. With correlated factors, what is slow is a cluster and never a trait."""
FIRST_WINDOW = 50
"""Tuning draws before the first choice. Each later window is twice as long."""
SEARCH_DRAWS = 400
"""A slow chain searches for the cost of so many draws."""
TUNING_RATIO = 4
"""The sweeps of a stored draw, for each one of a tuning draw."""


def opening_schedule(n_variables: int) -> Schedule:
    """Return the mix with which a chain begins, and which it keeps if its sweeps are given."""
    marginal = min(max((30 / n_variables) ** 1.5, 0.1), 1.0)
    return _CORE._replace(marginal=marginal, rotations=0.2, shears=0.1)


def rotating_schedule(n_variables: int) -> Schedule:
    """Return the mix that frees a start from a wrong rotation at the least cost."""
    opening = opening_schedule(n_variables)
    return opening._replace(marginal=min(opening.marginal, 0.3), rotations=1.0)


def full_schedule(n_variables: int, density: float = 1.0) -> Schedule:
    """Return the mix for a chain that has found itself slow.

    The marginal move costs two plain sweeps, and is what makes weak factors come and go. Among
    hundreds of variables, moves given the factors do nearly as well. A rotation costs in
    proportion to `density`, the share of the variables that load on a factor. The rotations and
    shears together cost about one plain sweep.
    """
    marginal = min(max((60 / n_variables) ** 1.5, 0.1), 1.0)
    rotations = min(max(0.06 / density, 0.2), 1.5)
    shears = 0.4 if n_variables <= 1000 else 0.05  # So many variables leave a shear little room.
    return _CORE._replace(marginal=marginal, rotations=rotations, shears=shears)


def lean_schedule(n_variables: int, overlap: float) -> Schedule:
    """Return the mix for a chain that has found its draws nearly independent.

    What is slowest there is a chance pair, which lives until a marginal move ends it. Rotations
    pay only as far as the factors `overlap`.
    """
    marginal = min(max((25 / n_variables) ** 1.5, min(100 / n_variables, 0.2)), 1.0)
    return _CORE._replace(marginal=marginal, rotations=max(overlap**2, 0.04), shears=0.1)


def sweep_cost(m: int, n: int, r: int, d: int) -> float:
    """Return roughly the nanoseconds of a sweep with m variables, n rows, r factors, d loadings.

    The constants were set against timed sweeps of 20 to 300 variables. Dense wide ones cost more.
    """
    plain = m * (r + 2) * (90.0 + 0.15 * n + 3.0 * (d / m) ** 2)
    return 5e3 + plain * (1.0 + 2.0 * full_schedule(m).marginal)


class Profile(NamedTuple):
    """The size of a problem, and of the draw at which its chain stands."""

    n_variables: int
    n_observations: float
    n_factors: int
    model_size: int
    overlap: float
    """The share of the variables that load on several factors."""
    cost: float
    """Roughly the nanoseconds of a sweep."""
    is_correlated: bool = False
    """If so, only small clusters come and go."""
    refresh_cost: float = 0.0
    """Roughly the nanoseconds that each draw spends on latent values, however few its sweeps."""

    @property
    def least_sweeps(self) -> int:
        """Sweeps that cost little beside what any draw costs."""
        beside_refresh = min(int(0.5 * self.refresh_cost / self.cost), MAX_SWEEPS)
        return max(min(round(MIN_NANOSECONDS / self.cost), TUNING_RATIO), beside_refresh)

    @property
    def most_sweeps(self) -> float:
        bound = CORRELATED_NANOSECONDS if self.is_correlated else MAX_NANOSECONDS
        return max(min(MAX_SWEEPS, bound / self.cost), self.least_sweeps)


@dataclass_state
class Tuning(DataClassState):
    """What a chain has learnt."""

    mix: Schedule
    sweeps: int
    """Of a stored draw, before any thinning."""
    time: float = 0.0
    """Sweeps per effective draw of the slowest quantity."""
    windows: int = 0
    history: list[np.ndarray] = field(default_factory=list)
    """The draws of the current window."""
    searched: float = 0.0
    """The sweeps spent on looking for a better mode. Infinite if no more are to be."""
    thinning: int = 1

    @classmethod
    def init(cls, profile: Profile, sweeps: int | None = None, thinning: int = 1) -> "Tuning":
        """Begin with so many sweeps, or else with one for each tuning draw."""
        mix = opening_schedule(profile.n_variables)
        return cls(mix=mix, sweeps=sweeps or TUNING_RATIO, thinning=1 if sweeps else thinning)

    def spacing(self, tune: bool) -> int:
        """Return the sweeps of the next draw. Tuning draws are thrown away, and may be closer."""
        return math.ceil(self.thinning * self.sweeps / (TUNING_RATIO if tune else 1))

    def observe(self, watched: np.ndarray) -> bool:
        """Record a tuning draw, and say whether it completes a window."""
        self.history.append(watched)
        return len(self.history) == FIRST_WINDOW * 2**self.windows

    def update(self, profile: Profile) -> None:
        """Choose the mix and the sweeps from the window's autocorrelation, and begin the next."""
        self.revise(profile, self.spacing(tune=True) * autocorrelation_time(np.array(self.history)))
        wanted = max(self.time / TARGET, profile.least_sweeps)
        if self.time > SUSPECT_TIME and not profile.is_correlated:
            wanted = max(wanted, (profile.model_size / SEEN_LOADINGS) ** 3)
        self.sweeps = max(int(min(wanted, profile.most_sweeps, MAX_GROWTH * self.sweeps)), 1)
        self.windows += 1
        self.history.clear()

    def revise(self, profile: Profile, time: float) -> None:
        """Take the mix that suits a time, which several chains together may have measured."""
        self.time, m = time, profile.n_variables
        if time <= EASY_TIME:
            self.mix = lean_schedule(m, profile.overlap)
        else:
            self.mix = full_schedule(m, max(profile.model_size, 1) / max(profile.n_factors, 1) / m)

    def search_budget(self) -> float:
        """Return the sweeps to spend, after a window, on looking for a better mode."""
        if self.windows < 2 or self.time <= SUSPECT_TIME:
            return 0.0
        return max(SEARCH_DRAWS * self.spacing(tune=False) - self.searched, 0.0)

    def final(self, profile: Profile) -> None:
        """Use the last window if it is at least as long as the one before, and settle."""
        if 2 * len(self.history) >= FIRST_WINDOW * 2**self.windows:
            self.update(profile)
        self.history.clear()


def autocorrelation_time(series: np.ndarray) -> float:
    """Return the largest over the columns, by Geyer's (1992) initial monotone sequence."""
    covariance = autocovariance(series.T[np.ptp(series, axis=0) > 0])
    times = 2.0 * geyer_terms(covariance / covariance[:, :1]).sum(axis=1) - 1.0
    return float(times.max(initial=1.0))
