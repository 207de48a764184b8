"""Where a chain starts."""

import math

import numpy as np

from pymc_sbfa.distributions.indicators import least_columns, unset_pattern
from pymc_sbfa.distributions.loadings import UNSET_LOADING, free_mask
from pymc_sbfa.kernels.core.counting import describe_pattern
from pymc_sbfa.kernels.core.pattern import MAX_CLUSTER_SIZE, MIN_CORRELATED_SIZE
from pymc_sbfa.kernels.sweep import Schedule
from pymc_sbfa.model.scope import EFFECTS
from pymc_sbfa.pilot.order import SALIENT
from pymc_sbfa.steps.chain import Chain
from pymc_sbfa.steps.discovery import Block

FIRST_PIVOT_ROWS = 5
SETTLING_SWEEPS = 100
PATTERN_TRIES = 100
"""All three as in the paper's appendix on initial values."""
JITTER = 0.1
"""A correlated factor starts with the pilot's salient loadings, after noise of this size. Each
chain thus has other cross-loadings to undo."""

MAX_LOADINGS = 5
"""Of a variable in a start, on average. Each sweep costs in proportion to their cube."""


def unstarted_pattern(block: Block) -> np.ndarray:
    """Return the pattern that PyMC's default point has."""
    if not block.kinds.n_correlated:
        return unset_pattern(block.shape)
    columns = least_columns(block.pilot["constraints"])
    return np.pad(columns, [(0, 0), (0, block.shape[1] - columns.shape[1])])


def is_unstarted(chain: Chain) -> bool:
    """Say whether the pattern is sampled, and stands at PyMC's default."""
    unset = unstarted_pattern(chain.block)
    return "indicators" in chain.block.sampled and bool((chain.draw["indicators"] == unset).all())


def start_chain(
    chain: Chain, rng: np.random.Generator, sizes: tuple[int, int] | None = None
) -> None:
    """Check the start that a chain was given, and disperse what stands at PyMC's default.

    The start follows the paper's appendix: r factors with random pivots, half the loadings below
    them, and loadings and variances fitted to that pattern. `sizes` is (r, r_sp); by default r is
    random, or half the columns if variables outnumber rows.
    """
    draw, block = chain.draw, chain.block
    indicators, loadings, sigma2 = draw["indicators"], draw["loadings"], draw["sigma2"]
    unset = np.isin(loadings, (0.0, UNSET_LOADING)).all()
    if unset:  # Under pm.observe, PyMC lays them out on a random pattern.
        loadings[:] = UNSET_LOADING * free_mask(indicators)
    _check_start(chain)
    if not unset or (sigma2 != 1.0).any():
        chain.sweep(rng, Schedule(), 1)  # Sorts the columns.
        return
    disperses = is_unstarted(chain)
    if disperses and not block.kinds.n_correlated:
        m, k = block.shape
        # Among very many variables, a spare factor dies soon and a missing one is seldom born.
        is_wide = m > chain.working.n_observations
        r, n_spurious = sizes or (math.ceil(k / 2) if is_wide else int(rng.integers(1, k + 1)), 0)
        indicators[:] = _draw_pattern(rng, m, k, r, n_spurious)[block.places]
    # In the data's own units, if they are not standardised.
    variances = (chain.working.rows**2).sum(axis=0) / chain.working.n_observations
    sigma2[:] = np.maximum(variances, block.constants["noise_scale"])
    loadings[:] = free_mask(indicators) * np.sqrt(sigma2)[:, None] * rng.normal(size=block.shape)
    if disperses and block.kinds.n_correlated:
        _follow_pilot(chain, rng)
    chain.sweep(rng, Schedule(loadings=True), 1)
    settling = Schedule(correlations=True, loadings=True, effects=True)
    chain.advance(rng, settling, SETTLING_SWEEPS)


def _follow_pilot(chain: Chain, rng: np.random.Generator) -> None:
    """Start the correlated factors near the pilot's. σ² must hold the variables' variances."""
    draw, pilot = chain.draw, chain.block.pilot
    constraints, q = pilot["constraints"], len(pilot["pilot_correlation"])
    loadings = pilot["pilot_loadings"] + JITTER * rng.normal(size=constraints.shape)
    sizes = np.where(constraints < 0, abs(loadings), np.where(constraints, np.inf, -np.inf))
    present = sizes >= np.minimum(np.sort(sizes, axis=0)[-MIN_CORRELATED_SIZE], SALIENT)
    draw["indicators"][:, :q], draw["correlation"][:] = present, pilot["pilot_correlation"]
    draw["loadings"][:, :q] = present * loadings * np.sqrt(draw["sigma2"])[:, None]
    draw["sigma2"] *= 0.5


def _check_start(chain: Chain) -> None:
    """Refuse ``initvals`` that have no density, which PyMC checks for NUTS alone."""
    draw, name, sequence = chain.draw, chain.block.name, chain.block.prior.sequence
    check_pattern(chain)
    for role, values in draw.items():
        if role == "correlation":
            _check_correlation(f"{name}_{role}", values)
        elif role in EFFECTS:
            if not np.isfinite(values).all():
                raise ValueError(f"The initial {name}_{role} must be finite.")
        elif role not in ("indicators", "loadings") and not np.all(
            (values > 0) & (values < np.inf)
        ):
            raise ValueError(f"The initial {name}_{role} must be positive and finite.")
    free, loadings = free_mask(draw["indicators"])[sequence], draw["loadings"][sequence]
    at_pivots = loadings[free & (free.cumsum(axis=0) == 1)]
    # Whoever leaves the order to the model cannot know the pivots.
    negative = (at_pivots == 0).any() if _is_reordered(chain) else (at_pivots <= 0).any()
    if loadings[~free].any() or negative or not np.isfinite(loadings).all():
        raise ValueError(
            f"The initial {name}_loadings must be zero outside the factors of {name}_indicators, "
            "positive at their pivots, and finite. Give both in initvals=, or the indicators alone."
        )


def _check_correlation(name: str, phi: np.ndarray) -> None:
    is_symmetric = np.allclose(phi, phi.T) and np.allclose(phi.diagonal(), 1.0)
    if not is_symmetric or np.linalg.eigvalsh(phi)[0] <= 0.0:
        raise ValueError(
            f"The initial {name} must be symmetric and positive definite, with a diagonal of ones."
        )


def _draw_pattern(rng: np.random.Generator, m: int, k: int, r: int, n_spurious: int) -> np.ndarray:
    """Draw an identified pattern in the model's order."""
    rows, indicators = np.arange(m), np.zeros((m, k), np.int8)
    pivots = np.zeros(0, int)
    for _ in range(PATTERN_TRIES if r else 0):
        first = rng.integers(min(FIRST_PIVOT_ROWS, m - 2 * r))
        others = rng.choice(np.arange(first + 1, m - 2), r - 1, replace=False)
        pivots = np.sort([first, *others])
        below = (rows[:, None] > pivots) & (rng.random((m, r)) < min(0.5, MAX_LOADINGS / r))
        indicators[:, :r] = (rows[:, None] == pivots) | below
        _, n_factors, _, _, identified = describe_pattern(indicators, rows)
        if identified and n_factors == r:
            break
    else:  # Near the bound on r, little but a full lower triangle is identified.
        pivots, indicators[:, :r] = rows[:r], np.tri(m, r)
    spurious = np.sort(rng.choice(np.setdiff1d(rows, pivots), n_spurious, replace=False))
    indicators[spurious, r + np.arange(n_spurious)] = 1
    return indicators


def _is_reordered(chain: Chain) -> bool:
    return bool((np.diff(chain.block.places) < 0).any())


def check_pattern(chain: Chain) -> None:
    """Refuse a pattern outside the prior's support, and say how to mend it."""
    name, sequence = f"{chain.block.name}_indicators", chain.block.prior.sequence
    indicators, m = chain.draw["indicators"][sequence], len(sequence)
    if not np.isin(indicators, (0, 1)).all():
        raise ValueError(f"{name} must hold zeros and ones only.")
    size, pivots = indicators.sum(axis=0), indicators.argmax(axis=0)
    rows, counts = np.unique(pivots[size > 0], return_counts=True)
    if (counts > 1).any():
        raise ValueError(
            f"Two columns of {name} have their first loading in row "
            f"{sequence[rows[counts > 1][0]]}, so they can be rotated into each other. Drop a "
            "loading, or list in order= one variable of each factor that loads on no other."
        )
    prior = chain.block.prior
    if chain.block.kinds.n_correlated:
        _check_tiers(chain)
    if _is_reordered(chain) and (prior.sorts_columns or not prior.sparsity.pattern_is_random):
        pivots = np.zeros_like(pivots)  # Only an observed pattern must be sorted to have a density.
    if not prior.sparsity.pattern_is_random:
        pivots[chain.block.kinds.correlated] = -1  # Those stay as they are given.
    order = np.argsort(np.where(size > 0, pivots + m * (size < 2), 2 * m), kind="stable")
    if (order != np.arange(len(order))).any():
        raise ValueError(
            f"The columns of {name} must be ordered by their first loading, with columns of one "
            f"loading next and empty ones last. Pass pattern[:, {order.tolist()}]."
        )


def _check_tiers(chain: Chain) -> None:
    """A pattern that ``pm.do`` has fixed has no prior, and need only have its factors."""
    block, indicators = chain.block, chain.draw["indicators"]
    name, constraints = f"{block.name}_indicators", block.pilot["constraints"]
    q, size = constraints.shape[1], indicators.sum(axis=0)
    least = MIN_CORRELATED_SIZE if block.prior.sparsity.pattern_is_random else 2
    if (size[:q] < least).any():
        raise ValueError(
            f"The first {q} columns of {name} are the correlated factors, and each needs at least "
            f"{least} loadings. Add some, or lower correlated=."
        )
    obeys = (constraints < 0) | (indicators[:, :q] == constraints)
    if block.prior.sparsity.pattern_is_random and not (
        obeys.all() and all(size[q:] <= MAX_CLUSTER_SIZE)
    ):
        raise ValueError(
            f"{name} must have the zeros and ones of {block.name}_constraints in its first {q} "
            f"columns, and at most {MAX_CLUSTER_SIZE} ones in any other. To fix another pattern, "
            "use pm.do."
        )
