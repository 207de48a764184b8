"""Choose the sweeps of a stored draw from the autocorrelation of the tuning draws.

Nothing here reads the clock, so a seed gives the same choice on any machine and number of cores.
"""

import math

import numpy as np

from pymc_sbfa.steps.chain import Chain

EASY_TIME = 32.0
"""Sweeps per effective draw of the slowest quantity, up to which a chain counts as easy."""
EASY_TARGET, HARD_TARGET = 4.0, 2.5
"""Stored draws per effective draw. With the first, four chains of 1,000 hold 1,000 effective draws,
ample for an R-hat of 1.01. The second allows for slow changes that tuning is too short to see."""
SUSPECT_TIME, SEEN_LOADINGS = 20.0, 20.0
"""Beyond this time, a chain takes at least (d / 20)³ sweeps. A large model that is at all slow has
weak factors, which come and go too seldom for a window of a few hundred sweeps to show it."""
MEMORY = 0.7
"""The share of a window's time that the next must assume, since a short window can miss a slow
change but cannot invent one. The first is forgotten: it holds the way from the start."""
MAX_GROWTH = 4
"""Of the sweeps from one window to the next."""
MAX_SWEEPS = 400
MIN_NANOSECONDS = 2e5
"""Sweeps that cost less than this add little to what PyMC spends on storing a draw."""
MAX_NANOSECONDS = 1.3e7
"""Bounds the modelled cost of a stored draw, which keeps four default chains within two minutes."""
FIRST_WINDOW = 50
"""Tuning draws before the first choice. Each later window is twice as long."""
SEARCH_GROWTH, SEARCH_DRAWS = 2.0, 400
"""A slow chain searches for the cost of so many draws, or for this multiple of the square of its
time if that is more and within the bound. So a time of 100 sweeps buys forty hops."""
TUNING_RATIO = 4
"""The sweeps of a stored draw, for each one of a tuning draw."""
MAX_WATCHED = 100
"""Variables that are watched, spread evenly over all."""


def while_tuning(sweeps: int) -> int:
    """Tuning draws are thrown away, so they need not be as far apart."""
    return math.ceil(sweeps / TUNING_RATIO)


def first_guess(chain: Chain) -> int:
    """Return more sweeps the more rows there are per variable, as the posterior's modes sharpen."""
    sweeps = round((11 * chain.data.n_observations / chain.block.shape[0] ** 2) ** 2)
    return min(max(sweeps, 2), 40)


def observe(chain: Chain, thinning: int) -> None:
    """Record r, d, the variances and each variable's largest loading, and choose after a window."""
    progress, draw = chain.progress, chain.draw
    watched = slice(None, None, math.ceil(chain.block.shape[0] / MAX_WATCHED))
    largest = abs(draw["loadings"][watched, : chain.n_factors]).max(axis=1, initial=0.0)
    sizes = chain.n_factors, chain.model_size
    progress.history.append(np.concatenate([sizes, draw["sigma2"][watched], largest]))
    if len(progress.history) == FIRST_WINDOW * 2**progress.windows:
        _choose(chain, thinning)


def finish(chain: Chain, thinning: int) -> None:
    """Use the last window if it is at least as long as the one before, and freeze the choice."""
    progress = chain.progress
    if 2 * len(progress.history) >= FIRST_WINDOW * 2**progress.windows:
        _choose(chain, thinning)
    if progress.time <= EASY_TIME / 2 and progress.windows > 2:  # It has proved fast.
        enough = max(math.ceil(progress.time / HARD_TARGET), _least_sweeps(chain))
        progress.sweeps = min(progress.sweeps, thinning * enough)
    progress.history.clear()


def search_budget(chain: Chain, thinning: int) -> float:
    """Return the sweeps to spend now on looking for a better mode, which is after a window."""
    progress = chain.progress
    if progress.history or progress.windows < 2 or progress.time <= SUSPECT_TIME:
        return 0.0
    due = max(SEARCH_GROWTH * progress.time**2, SEARCH_DRAWS * progress.sweeps / thinning)
    due = min(due, SEARCH_DRAWS * _most_sweeps(chain))
    return max(thinning * due - progress.searched, 0.0)


def _least_sweeps(chain: Chain) -> int:
    return min(round(MIN_NANOSECONDS / chain.cost()), TUNING_RATIO)


def _most_sweeps(chain: Chain) -> float:
    return min(MAX_SWEEPS, MAX_NANOSECONDS / chain.cost())


def _choose(chain: Chain, thinning: int) -> None:
    progress = chain.progress
    time = while_tuning(progress.sweeps) * autocorrelation_time(np.array(progress.history))
    progress.time = max(time, MEMORY * progress.time if progress.windows > 1 else 0.0)
    progress.density = max(chain.model_size, 1) / max(chain.n_factors, 1) / chain.block.shape[0]
    progress.overlap, progress.is_easy = chain.overlap(), progress.time <= EASY_TIME
    target = max(EASY_TARGET * min(EASY_TIME / progress.time, 1.0), HARD_TARGET)
    wanted = max(progress.time / target, first_guess(chain) / 2, _least_sweeps(chain))
    if progress.time > SUSPECT_TIME:
        wanted = max(wanted, (chain.model_size / SEEN_LOADINGS) ** 3)
    most = min(_most_sweeps(chain), MAX_GROWTH * progress.sweeps / thinning)
    progress.sweeps = thinning * max(int(min(wanted, most)), 1)
    progress.windows += 1
    progress.history.clear()


def autocorrelation_time(series: np.ndarray) -> float:
    """Return the largest over the columns, by Geyer's (1992) initial monotone sequence."""
    series = series[:, np.ptp(series, axis=0) > 0]
    n = len(series)
    spectrum = np.fft.rfft(series - series.mean(axis=0), 2 * n, axis=0)
    covariance = np.fft.irfft(abs(spectrum) ** 2, axis=0)[: n - n % 2]
    pairs = (covariance[::2] + covariance[1::2]) / covariance[0]
    times = 2.0 * np.minimum.accumulate(np.maximum(pairs, 0.0)).sum(axis=0) - 1.0
    return float(times.max(initial=1.0))
