"""The rotation move: turn two factors, and redraw both their columns, pivots included.

Given the factors, flips cannot leave a badly rotated mode. Here the angle is accepted on Z(φ),
the marginal likelihood summed over all patterns of the two columns, and the patterns are drawn
afterwards. A row has four cases, coded in two bits: whether it loads on each column. The same
bits code the state of the recursion: whether each column has met its pivot.
"""

import math

from numpy.random import Generator

from pymc_sbfa.kernels.jit import inline, kernel, vectorized
from pymc_sbfa.kernels.linalg import log_add
from pymc_sbfa.kernels.pattern import draw_logit_tau, list_active, log_size_weight, toggle
from pymc_sbfa.kernels.random import accept, below, record, uniform
from pymc_sbfa.kernels.regression import (
    exclude,
    include,
    log_bayes_factor,
    noise_posterior,
    partial_out,
    position,
    ridge,
)
from pymc_sbfa.kernels.state import (
    GLOBAL_SCALE,
    MAX_ANGLES,
    ROTATION,
    Data,
    Floats,
    Parameters,
    Pattern,
    Prior,
    Regressions,
    Work,
)

Pair = tuple[int, int]
Two = tuple[float, float]

# Columns of ``work.by_row``: the pair's cross products net of the row's other factors,
# the log likelihood of the four cases, and the backward message of the four states.
SQUARE_1, PRODUCT, SQUARE_2, CROSS_1, CROSS_2 = range(5)
CASES, MESSAGES = 5, 9

FLATTENING = 0.8
"""Power of the approximate Z in the proposal: under one, so that its errors hide no mode."""


@kernel
def _release(fit: Regressions, table: Floats, pair: Pair) -> None:
    """Take the pair out of every regression, and tabulate what is left for it to explain."""
    for i in range(len(fit.n_members)):
        for j in pair:
            p = position(fit, j, i)
            if p >= 0:
                exclude(fit, p, i)
        table[i, SQUARE_1], table[i, CROSS_1] = partial_out(fit, pair[0], i)
        table[i, SQUARE_2], table[i, CROSS_2] = partial_out(fit, pair[1], i)
        product = fit.gram[pair]
        for a in range(fit.n_members[i]):
            product -= fit.gain[a] * fit.gram[pair[0], fit.members[a, i]]
        table[i, PRODUCT] = product


@vectorized
def _soft_plus(x: float) -> float:
    """Approximate log(1 + exp(x)) by a parabola between two lines."""
    width = 4.0 * math.log(2.0)
    bend = min(max(x + width, 0.0), 2.0 * width)
    return bend * bend * (0.25 / width) + max(x - width, 0.0)


@vectorized
def _score_row(angles: Floats, n: int, z: Two, savings: Two) -> None:
    """Add what a row with z-scores ``z`` gains at each angle from leaving loadings out."""
    cos, sin, score = angles[0], angles[1], angles[2]
    for g in range(n):
        z1, z2 = cos[g] * z[0] + sin[g] * z[1], cos[g] * z[1] - sin[g] * z[0]
        score[g] += _soft_plus(savings[0] - 0.5 * z1 * z1) + _soft_plus(savings[1] - 0.5 * z2 * z2)


@kernel
def _propose_angle(
    rng: Generator, data: Data, prior: Prior, fit: Regressions, work: Work, savings: Two
) -> tuple[float, float]:
    """Draw an angle from a grid, in proportion to a cheap approximation of Z.

    Returns the angle and the log proposal ratio. The grid divides a half turn evenly and the
    approximation ignores the current pattern, so the reverse move sees the same weights.
    """
    coarsest = min(max(int(2.0 * math.sqrt(data.n_observations)), 6), MAX_ANGLES // 3)
    n = 2 * (coarsest + below(rng, coarsest // 2))
    cos, sin, score = work.angles[0], work.angles[1], work.angles[2]
    step_cos, step_sin = math.cos(math.pi / n), math.sin(math.pi / n)
    cos[0], sin[0], score[:] = 1.0, 0.0, 0.0
    for g in range(1, n):
        cos[g] = cos[g - 1] * step_cos - sin[g - 1] * step_sin
        sin[g] = sin[g - 1] * step_cos + cos[g - 1] * step_sin
    for i in range(len(fit.n_members)):
        row = work.by_row[i]
        square_1, square_2 = row[SQUARE_1] + 1.0, row[SQUARE_2] + 1.0
        determinant = square_1 * square_2 - row[PRODUCT] ** 2
        loading_1 = (square_2 * row[CROSS_1] - row[PRODUCT] * row[CROSS_2]) / determinant
        loading_2 = (square_1 * row[CROSS_2] - row[PRODUCT] * row[CROSS_1]) / determinant
        residual = fit.residual[i] - loading_1 * row[CROSS_1] - loading_2 * row[CROSS_2]
        shape, scale = noise_posterior(data, prior, i, 2, max(residual, 0.0))
        unit = math.sqrt(0.5 * (square_1 + square_2) * shape / scale)
        z = (loading_1 * unit, loading_2 * unit)
        if z[0] ** 2 + z[1] ** 2 > min(savings[0], savings[1]):  # Else no angle matters to it.
            _score_row(work.angles, n, z, savings)
    best, total = -math.inf, 0.0
    for g in range(n):
        best = max(best, score[g])
    for g in range(n):
        shortfall = FLATTENING * (score[g] - best)
        total += math.exp(shortfall) if shortfall > -40.0 else 0.0
        cos[g] = total
    g, threshold = 0, uniform(rng) * total
    while g < n - 1 and cos[g] <= threshold:
        g += 1
    # A quarter turn only swaps the two columns.
    return (0.0 if 2 * g == n else math.pi * g / n), FLATTENING * (score[0] - score[g])


@inline
def _log_step(row: Floats, following: Floats, state: int, case: int, logits: Two) -> float:
    """Return the log weight of all that follows a row's case, but for the factors 1 - τ."""
    weight = row[CASES + case] + following[MESSAGES + (state | case)]
    if state & case & 1:
        weight += logits[0]
    if state & case & 2:
        weight += logits[1]
    return weight


@inline
def _is_allowed(state: int, case: int, free: bool) -> bool:
    """A row may become the pivot of one column, if no third column has its pivot there."""
    new_pivots = case & ~state
    return new_pivots == 0 or (free and new_pivots != 3)


@inline
def _is_free(pattern: Pattern, pair: Pair, i: int) -> bool:
    return not pattern.taken[i] or i == pattern.pivot[pair[0]] or i == pattern.pivot[pair[1]]


@inline
def _log_zeros(state: int, log_zeros: Two) -> float:
    return (log_zeros[0] if state & 1 else 0.0) + (log_zeros[1] if state & 2 else 0.0)


@kernel
def _log_evidence(
    data: Data,
    prior: Prior,
    pattern: Pattern,
    fit: Regressions,
    table: Floats,
    pair: Pair,
    logits: Two,
    angle: float,
) -> float:
    """Return log Z(angle), and leave the cases and backward messages in ``table``."""
    m, c, s = len(fit.n_members), math.cos(angle), math.sin(angle)
    log_zeros = (-log_add(0.0, logits[0]), -log_add(0.0, logits[1]))
    table[m, MESSAGES:] = -math.inf
    table[m, MESSAGES + 3] = 0.0
    for i in range(m - 1, -1, -1):
        row, q, residual = table[i], fit.n_members[i], fit.residual[i]
        square_1 = c * c * row[SQUARE_1] + 2.0 * c * s * row[PRODUCT] + s * s * row[SQUARE_2]
        square_2 = row[SQUARE_1] + row[SQUARE_2] - square_1
        product = c * s * (row[SQUARE_2] - row[SQUARE_1]) + (c * c - s * s) * row[PRODUCT]
        cross_1, cross_2 = c * row[CROSS_1] + s * row[CROSS_2], c * row[CROSS_2] - s * row[CROSS_1]
        ridge_2 = ridge(fit, pair[1], i)
        square_1 = max(square_1, 0.0) + ridge(fit, pair[0], i)
        square_2 = max(square_2, 0.0) + ridge_2
        net_square = max(square_2 - product * product / square_1, ridge_2)
        net_cross = cross_2 - product * cross_1 / square_1
        explained_1, occam_1 = cross_1**2 / square_1, square_1 * fit.variance[pair[0], i]
        variance_2 = fit.variance[pair[1], i]
        row[CASES] = 0.0
        for case, added, explained, occam in (
            (1, 1, explained_1, occam_1),
            (2, 1, cross_2**2 / square_2, square_2 * variance_2),
            (3, 2, explained_1 + net_cross**2 / net_square, occam_1 * net_square * variance_2),
        ):
            row[CASES + case] = log_bayes_factor(
                data, prior, i, (q, q + added), (residual, residual - explained), occam
            )
        free = _is_free(pattern, pair, i)
        for state in range(4):
            message = -math.inf
            for case in range(4):
                if _is_allowed(state, case, free):
                    message = log_add(message, _log_step(row, table[i + 1], state, case, logits))
            row[MESSAGES + state] = message + _log_zeros(state, log_zeros)
    return table[0, MESSAGES]


@kernel
def _draw_cases(rng: Generator, pattern: Pattern, work: Work, pair: Pair, logits: Two) -> bool:
    """Draw each row's case into ``work.rows``; say whether the two columns are acceptable."""
    log_zeros = (-log_add(0.0, logits[0]), -log_add(0.0, logits[1]))
    state = size_1 = size_2 = 0
    for i in range(len(pattern.taken)):
        row, free = work.by_row[i], _is_free(pattern, pair, i)
        log_total = row[MESSAGES + state] - _log_zeros(state, log_zeros)
        chosen, u = 0, uniform(rng)
        for case in range(4):
            if u >= 0.0 and _is_allowed(state, case, free):
                chosen = case
                u -= math.exp(_log_step(row, work.by_row[i + 1], state, case, logits) - log_total)
        work.rows[i] = chosen
        state |= chosen
        size_1 += chosen & 1
        size_2 += chosen >> 1
    log_ratio = log_size_weight(pattern, size_1) + log_size_weight(pattern, size_2)
    for j in pair:
        log_ratio -= log_size_weight(pattern, pattern.size[j])
    return min(size_1, size_2) > 1 and accept(rng, log_ratio)


@kernel
def _turn(matrix: Floats, pair: Pair, angle: float) -> None:
    c, s = math.cos(angle), math.sin(angle)
    first, second = matrix[pair[0]], matrix[pair[1]]
    for t in range(len(first)):
        first[t], second[t] = c * first[t] + s * second[t], c * second[t] - s * first[t]


@kernel
def _turn_factors(fit: Regressions, work: Work, pair: Pair, angle: float) -> None:
    _turn(work.factors, pair, angle)
    _turn(fit.cross, pair, angle)
    for _ in range(2):  # Rows, then by transposing, columns.
        _turn(fit.gram, pair, angle)
        for a in range(len(fit.gram)):
            for b in range(a):
                fit.gram[a, b], fit.gram[b, a] = fit.gram[b, a], fit.gram[a, b]


@inline
def _saving(data: Data, params: Parameters, j: int, logit: float) -> float:
    """Return roughly the log odds in favour of leaving out a loading whose estimate is zero."""
    variance = params.scalars[GLOBAL_SCALE] * params.column_scale[j]
    return 0.5 * math.log1p(variance * data.n_observations) - logit


@kernel
def rotate_pairs(
    rng: Generator,
    data: Data,
    prior: Prior,
    pattern: Pattern,
    params: Parameters,
    fit: Regressions,
    work: Work,
    tries_per_factor: float,
) -> None:
    """Try to rotate random pairs of active columns."""
    active, table = work.columns[1], work.by_row
    r = list_active(pattern, active)
    if r < 2:
        return
    for _ in range(int(tries_per_factor * r + uniform(rng))):
        a = below(rng, r)
        pair = (active[a], active[(a + 1 + below(rng, r - 1)) % r])
        logits = (
            draw_logit_tau(rng, prior, pattern, pair[0]),
            draw_logit_tau(rng, prior, pattern, pair[1]),
        )
        _release(fit, table, pair)
        savings = (
            _saving(data, params, pair[0], logits[0]),
            _saving(data, params, pair[1], logits[1]),
        )
        angle, log_ratio = _propose_angle(rng, data, prior, fit, work, savings)
        accepted = False
        if angle != 0.0:
            log_ratio -= _log_evidence(data, prior, pattern, fit, table, pair, logits, 0.0)
            log_ratio += _log_evidence(data, prior, pattern, fit, table, pair, logits, angle)
            accepted = accept(rng, log_ratio) and _draw_cases(rng, pattern, work, pair, logits)
        if record(work.tally, ROTATION, accepted):
            _turn_factors(fit, work, pair, angle)
        for bit, j in enumerate(pair):
            for i in range(len(fit.n_members)):
                if accepted and (work.rows[i] >> bit) & 1 != pattern.indicators[j, i]:
                    toggle(pattern, j, i)
                if pattern.indicators[j, i]:
                    include(fit, j, i)
