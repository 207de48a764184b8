"""Scalar random draws."""

import math

from numpy.random import Generator

from pymc_sbfa.kernels.core.state import Ints
from pymc_sbfa.kernels.runtime.jit import inline, kernel


@inline
def uniform(rng: Generator) -> float:
    return rng.random()


@kernel
def normal(rng: Generator) -> float:
    return rng.standard_normal()


@kernel
def exponential(rng: Generator) -> float:
    return rng.standard_exponential()


@kernel
def gamma(rng: Generator, shape: float) -> float:
    """Draw from Gamma(shape, 1). The result is never zero, so it can divide."""
    return max(rng.standard_gamma(shape), 1e-300)


@inline
def below(rng: Generator, n: int) -> int:
    """Draw uniformly from 0, ..., n - 1."""
    return int(uniform(rng) * n)


@inline
def accept(rng: Generator, log_ratio: float) -> bool:
    """Return True with probability min(1, exp(log_ratio)), and False for NaN."""
    return log_ratio >= 0.0 or exponential(rng) > -log_ratio


@kernel
def shuffle(rng: Generator, items: Ints, n: int) -> None:
    for a in range(n - 1, 0, -1):
        b = below(rng, a + 1)
        items[a], items[b] = items[b], items[a]


@kernel
def log_gamma_variate(rng: Generator, shape: float) -> float:
    """Draw the log of a Gamma(shape, 1) variable, which for small shapes would underflow."""
    if shape >= 1.0:
        return math.log(gamma(rng, shape))
    return math.log(gamma(rng, shape + 1.0)) - exponential(rng) / shape


@inline
def _log_gig(x: float, power: float, up: float, down: float) -> float:
    return power * x - up * math.expm1(x) - down * math.expm1(-x)


@kernel
def _gig_reach(power: float, up: float, down: float) -> float:
    """Find a distance to the right of the mode at which the log density has fallen by one."""
    x = min(1.0, math.sqrt(2.0 / (up + down)))
    while _log_gig(x, power, up, down) > -1.0:
        x *= 1.5
    return x


@kernel
def gig(rng: Generator, power: float, rate: float, scale: float) -> float:
    """Draw from the density ∝ x^(power - 1) exp(-rate x - scale / x).

    This generalised inverse Gaussian is log-concave in log x. We sample that by rejection, from
    an envelope that is flat around the mode and follows the chords through the mode beyond.
    """
    if rate == 0.0:
        return scale / gamma(rng, -power)
    if scale == 0.0 and power > 0.0:
        return gamma(rng, power) / rate
    scale = max(scale, 1e-300)
    root = math.hypot(power, 2.0 * math.sqrt(rate) * math.sqrt(scale))
    mode = (power + root) / (2.0 * rate) if power > 0.0 else 2.0 * scale / (root - power)
    up, down = max(rate * mode, 1e-300), max(scale / mode, 1e-300)
    if not math.isfinite(up + down):
        return mode
    right, left = _gig_reach(power, up, down), _gig_reach(-power, down, up)
    fall_right, fall_left = -_log_gig(right, power, up, down), -_log_gig(-left, power, up, down)
    tail_right = math.exp(-fall_right) * right / fall_right
    tail_left = math.exp(-fall_left) * left / fall_left
    while True:
        u = uniform(rng) * (left + right + tail_right + tail_left)
        x, envelope = u - left, 0.0
        if u > left + right + tail_right:
            envelope = fall_left + exponential(rng)
            x = -left * envelope / fall_left
        elif u > left + right:
            envelope = fall_right + exponential(rng)
            x = right * envelope / fall_right
        if accept(rng, _log_gig(x, power, up, down) + envelope):
            return mode * math.exp(x)
