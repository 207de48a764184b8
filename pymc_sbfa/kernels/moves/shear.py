"""Add a little of one factor to another, and redraw which variables need both ("Shear").

Where the variables measure their factors closely, step F hardly moves them, and a correlation
between two factors in the sample persists. The variables of the first factor can make up for a
shear by their loadings on the second, and no other variable notices it.
"""

import math

from numpy.random import Generator

from pymc_sbfa.kernels.core.linalg import log_add
from pymc_sbfa.kernels.core.pattern import draw_logit_tau, is_locked, list_active
from pymc_sbfa.kernels.core.random import accept, normal, uniform
from pymc_sbfa.kernels.core.regression import Regressions
from pymc_sbfa.kernels.core.slab import Slab
from pymc_sbfa.kernels.core.state import Data, Ints, Pattern
from pymc_sbfa.kernels.core.tally import SHEAR, record
from pymc_sbfa.kernels.moves.couple import (
    BOTH,
    FIRST,
    IDENTITY,
    Columns,
    Couple,
    Transform,
    are_independent,
    draw_columns,
    list_rows,
    log_case_odds,
    log_pattern_weight,
    release,
    restore,
    transform_factors,
)
from pymc_sbfa.kernels.runtime.jit import kernel

LONGEST, SHORTEST = 3.0, 0.3
"""Steps, in standard deviations of the factors' prior. A step is log-uniform between them."""


@kernel
def propose_shear(
    rng: Generator,
    data: Data,
    slab: Slab,
    pattern: Pattern,
    fit: Regressions,
    couple: Couple,
    columns: Columns,
    rows: Ints,
    logit: float,
    shear: Transform,
) -> float:
    """Release the first column's rows, and draw which load on the second after the shear.

    Returns the log ratio of the marginal likelihoods, with that choice summed out given τ.
    """
    second, log_ratio = columns[1], 0.0
    for i in rows:
        if not couple.old_cases[i] & FIRST:
            continue
        release(fit, couple, columns, i)
        old_alone, _, old_both = log_case_odds(data, slab, fit, couple, columns, IDENTITY, i)
        alone, _, both = log_case_odds(data, slab, fit, couple, columns, shear, i)
        if i > pattern.pivot[second] and not is_locked(pattern, second, i):
            either = log_add(alone, both + logit)
            log_ratio += either - log_add(old_alone, old_both + logit)
            couple.new_cases[i] = FIRST if accept(rng, alone - either) else BOTH
        else:  # The second column keeps its pivot.
            log_ratio += both - old_both if couple.old_cases[i] == BOTH else alone - old_alone
    return log_ratio


@kernel
def finish_shear(
    pattern: Pattern,
    fit: Regressions,
    couple: Couple,
    columns: Columns,
    rows: Ints,
    shear: Transform,
    accepted: bool,
) -> None:
    if accepted:
        transform_factors(fit, columns, shear)
    cases = couple.new_cases if accepted else couple.old_cases
    for i in rows:
        if cases[i] & FIRST:
            restore(pattern, fit, columns, i, cases[i])


@kernel
def shear_factors(
    rng: Generator,
    data: Data,
    slab: Slab,
    pattern: Pattern,
    fit: Regressions,
    couple: Couple,
    tally: Ints,
    tries_per_factor: float,
) -> None:
    """Propose f_1 + c f_2 for f_1, with the second column summed out in the first one's rows."""
    r = list_active(pattern, couple.active)
    for _ in range(int(tries_per_factor * r + uniform(rng)) if r > 1 else 0):
        columns = first, second = draw_columns(rng, pattern, fit, couple)
        if not are_independent(pattern, columns):
            continue
        rows = couple.rows[: list_rows(pattern, couple, columns)]
        logit = draw_logit_tau(rng, pattern, second)
        step = LONGEST * math.exp(uniform(rng) * math.log(SHORTEST / LONGEST))
        c = step * normal(rng) / math.sqrt(fit.gram[second, second])
        shear = (1.0, c, 0.0, 1.0)
        log_ratio = -c * (fit.gram[first, second] + 0.5 * c * fit.gram[second, second])
        log_ratio += propose_shear(
            rng, data, slab, pattern, fit, couple, columns, rows, logit, shear
        )
        log_ratio += log_pattern_weight(pattern, fit, columns, rows, couple.new_cases, r)
        log_ratio -= log_pattern_weight(pattern, fit, columns, rows, couple.old_cases, r)
        accepted = record(tally[SHEAR], accept(rng, log_ratio))
        finish_shear(pattern, fit, couple, columns, rows, shear, accepted)
