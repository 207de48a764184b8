"""Steps D and R-D: flip the indicators below each pivot, so that factors are born and die."""

import math

from numpy.random import Generator

from pymc_sbfa.kernels.factors import cross_products
from pymc_sbfa.kernels.jit import kernel
from pymc_sbfa.kernels.linalg import add_multiple, set_multiple
from pymc_sbfa.kernels.loadings import draw_loadings_of
from pymc_sbfa.kernels.pattern import draw_logit_tau, list_nonzero, log_size_weight
from pymc_sbfa.kernels.random import accept, exponential, gamma, normal, record, shuffle
from pymc_sbfa.kernels.regression import flip, log_odds, toggle_regressor
from pymc_sbfa.kernels.scales import as_gig, bounded, draw_from_prior, set_variances
from pymc_sbfa.kernels.state import (
    BIRTH,
    DEATH,
    FIXED,
    GAMMA,
    GLOBAL_SCALE,
    Data,
    Hyperprior,
    Parameters,
    Pattern,
    Prior,
    Regressions,
    Work,
)
from pymc_sbfa.kernels.weight import draw_share, log_birth_weight


@kernel
def _propose_flips(
    rng: Generator, data: Data, prior: Prior, pattern: Pattern, fit: Regressions, work: Work, j: int
) -> tuple[int, int]:
    """List in ``work.rows`` the rows to flip; return their number and the column's new size.

    Given τ the rows are independent, so the flips together are one reversible move.
    """
    logit = draw_logit_tau(rng, prior, pattern, j)
    n_flips, size = 0, pattern.size[j]
    for i in range(pattern.pivot[j] + 1, len(pattern.taken)):
        change = 1 - 2 * pattern.indicators[j, i]
        if accept(rng, change * (log_odds(data, prior, fit, j, i) + logit)):
            work.rows[n_flips] = i
            n_flips += 1
            size += change
    return n_flips, size


@kernel
def _informed_scale(
    rng: Generator, prior: Hyperprior, scale: float, square: float, propose: bool
) -> tuple[float, float]:
    """Return a scale, proposed given one squared normal or kept, and its log prior / proposal."""
    if prior.family == FIXED or prior.family == GAMMA:
        return scale, 0.0
    power, _, old = as_gig(rng, prior, scale)
    shape, new = -power, old + 0.5 * square
    if propose:
        scale = bounded(new / gamma(rng, shape + 0.5))
    log_ratio = math.lgamma(shape + 0.5) - math.lgamma(shape) + shape * math.log(old / new)
    return scale, log_ratio + 0.5 * (math.log(scale / new) + square / scale)


@kernel
def _log_jump_weight(
    rng: Generator, prior: Prior, pattern: Pattern, params: Parameters, j: int, propose: bool
) -> float:
    """Return log w with the ratio of the informed scale proposals, which a birth also makes."""
    i = pattern.pivot[j]
    square = params.loadings[j, i] ** 2 / (params.sigma2[i] * params.scalars[GLOBAL_SCALE])
    theta, column_ratio = _informed_scale(
        rng, prior.column_scale, params.column_scale[j], square, propose
    )
    omega, local_ratio = _informed_scale(
        rng, prior.local_scale, params.local_scale[j, i], square / theta, propose
    )
    params.column_scale[j], params.local_scale[j, i] = theta, omega
    return log_birth_weight(prior, pattern, params, j, i) + column_ratio + local_ratio


@kernel
def _draw_spurious_factor(
    rng: Generator, data: Data, params: Parameters, fit: Regressions, work: Work, j: int, i: int
) -> None:
    """Draw the factor of a spurious column given Ξ, s² and the residuals of its pivot ``i``."""
    total = params.sigma2[i] + params.loadings[j, i] ** 2
    weight, spread = params.loadings[j, i] / total, math.sqrt(params.sigma2[i] / total)
    factor, n_rows = work.factors[j], work.n_rows[0]
    factor[:] = 0.0
    set_multiple(factor, weight, data.values[i], data.values.shape[1])
    for a in range(fit.n_members[i]):
        other = fit.members[a, i]
        add_multiple(factor, -weight * params.loadings[other, i], work.factors[other], n_rows)
    for t in range(n_rows):
        factor[t] += spread * normal(rng)
    if n_rows < data.n_observations:
        # Where all else is zero only the new factor's length matters, and one row holds it.
        factor[n_rows] = spread * math.sqrt(2.0 * gamma(rng, 0.5 * (data.n_observations - n_rows)))
        work.n_rows[0] += 1


@kernel
def update_indicators(
    rng: Generator,
    data: Data,
    prior: Prior,
    pattern: Pattern,
    params: Parameters,
    fit: Regressions,
    work: Work,
    jumps: bool,
) -> None:
    """Visit the non-zero columns in random order. Without ``jumps``, r stays as it is.

    The loadings are integrated out here, so ``params`` serves to hold draws of a pivot's row.
    """
    order, row = work.columns[1], work.vectors[0]
    n = list_nonzero(pattern, order)
    shuffle(rng, order, n)
    for j in order[:n]:
        i, old_size, n_rows = pattern.pivot[j], pattern.size[j], work.n_rows[0]
        theta, omega = params.column_scale[j], params.local_scale[j, i]
        birth = old_size == 1
        if birth and not jumps:
            continue
        # A proposal is accepted if its log ratio, added to this, leaves it positive.
        credit = exponential(rng) - log_size_weight(pattern, old_size)
        if birth:
            draw_loadings_of(rng, data, prior, params, fit, row, i)
            share = draw_share(rng)
            params.loadings[j, i] = share * math.sqrt(params.sigma2[i])
            params.sigma2[i] *= 1.0 - share * share
            credit += _log_jump_weight(rng, prior, pattern, params, j, True)
            if credit > 0.0:  # Otherwise the birth fails whatever the flips, so spare the factor.
                _draw_spurious_factor(rng, data, params, fit, work, j, i)
                cross_products(data, pattern, fit, work, j)
                set_variances(prior, params, fit, j)
        n_flips, size = 0, old_size
        if credit > 0.0:
            n_flips, size = _propose_flips(rng, data, prior, pattern, fit, work, j)
        death = size == 1 and not birth
        if death:
            if not jumps:
                continue
            draw_loadings_of(rng, data, prior, params, fit, row, i)
            credit -= _log_jump_weight(rng, prior, pattern, params, j, False)
        accepted = n_flips > 0 and credit + log_size_weight(pattern, size) > 0.0
        if birth or death:
            record(work.tally, BIRTH if birth else DEATH, accepted)
        if accepted:
            for flipped in work.rows[:n_flips]:
                flip(pattern, fit, j, flipped)
            if birth or death:
                toggle_regressor(fit, j, i)
        else:
            work.n_rows[0] = n_rows
        if pattern.size[j] == 1:
            # The jump treats these scales as integrated out, so a failed birth redraws them too.
            params.column_scale[j] = draw_from_prior(rng, prior.column_scale, theta)
            params.local_scale[j, i] = draw_from_prior(rng, prior.local_scale, omega)
