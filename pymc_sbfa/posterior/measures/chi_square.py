"""χ² against the saturated model, where the rows are worth less than complete normal ones."""

from dataclasses import replace

import numpy as np

from pymc_sbfa.covariance import LowRank, hole_patterns
from pymc_sbfa.likelihoods.base import Observations
from pymc_sbfa.numerics import evenly_spaced, kish_size
from pymc_sbfa.posterior.draws.intervals import ENOUGH_DRAWS, thin
from pymc_sbfa.posterior.draws.result import Result
from pymc_sbfa.posterior.measures.joint import joint_covariances
from pymc_sbfa.posterior.predict.rows import observe_rows, parameter_reader, read_rows

# Simulated tables are to hold this many correlations in all, which fixes their noise to 3%.
_SIMULATED_PAIRS, _N_TABLES = 2_000, (3, 50)


def with_holes(
    result: Result, seen: Observations, mean: np.ndarray, variances: np.ndarray
) -> np.ndarray:
    """Return draws of the χ² of full-information maximum likelihood, centred on that of `mean`.

    `mean` holds the posterior mean correlations, and `variances` the variances. As with complete
    rows, those are no part of the test: the sample's own serve if they fit better.
    """
    rows, weights = seen.stand_ins()
    rows, weights = rows[weights > 0], weights[weights > 0]
    saturated = seen.saturated.rows.T @ seen.saturated.rows
    scales = [np.sqrt(variances), np.sqrt(saturated.diagonal())]
    deviances = [_deviance(rows, weights, mean * np.outer(scale, scale)) for scale in scales]
    centre = min(deviances) - _deviance(rows, weights, saturated)

    rows, is_whole = rows / scales[np.argmin(deviances)], ~np.isnan(rows).any(axis=1)
    products = (rows[is_whole].T * weights[is_whole]) @ rows[is_whole]
    rest, parts = rows[~is_whole], []
    for joint in joint_covariances(result, thin(result.all_draws(), ENOUGH_DRAWS)):
        implied = joint.standardized()
        whole = weights[is_whole].sum() * implied.log_determinant + implied.trace_of_solve(products)
        logp = [weights[~is_whole] @ implied[n].logp(rest)[0] for n in range(len(whole))]
        parts.append(whole - 2 * np.array(logp))
    draws = np.concatenate(parts)
    return np.asarray(draws - draws.mean() + centre)


def polychoric_noise(result: Result, seen: Observations, n_pairs: int) -> float:
    """Return the discrepancy that chance gives each polychoric correlation: 1 / T for normal rows.

    It is found from complete tables that are simulated from the posterior, with a fixed seed.
    Holes add little to it, since the data's tables are completed under a factor model.
    """
    rows, rng, drawn = read_rows(result, None, None), np.random.default_rng(0), result.identified
    n_tables = int(np.clip(_SIMULATED_PAIRS // n_pairs, *_N_TABLES))
    draws = np.unravel_index(evenly_spaced(drawn.size, n_tables), drawn.shape)
    parameters, variables = parameter_reader(result, seen), np.arange(len(result.labels))
    blocks = joint_covariances(result, draws)
    truths = (truth for joint in blocks for truth in joint.standardized().dense())
    weights, found = seen.counts.weights, []
    for chain, draw, truth in zip(*draws, truths, strict=True):
        cells = LowRank.of(parameters(chain, draw)).draw(rng, len(weights))
        values = seen.to_values(cells, rows.mean_at(chain, draw, slice(None)), variables)
        sample = observe_rows(result, replace(rows, values=values, weights=weights)).saturated
        found.append(discrepancy(sample.correlations, truth))
    # A row with a frequency was simulated once, but stands for as many independent ones.
    return float(np.mean(found)) / n_pairs * min(kish_size(weights) / seen.counts.size, 1.0)


def discrepancy(sample: np.ndarray, implied: np.ndarray) -> float:
    """Return what maximum likelihood minimises for complete normal rows: χ² for each row."""
    ratio = np.linalg.solve(implied, sample)
    return float(ratio.trace() - np.linalg.slogdet(ratio).logabsdet - len(ratio))


def _deviance(rows: np.ndarray, weights: np.ndarray, covariance: np.ndarray) -> float:
    """Return -2 log p(rows), less a constant. Only the holes' part of the precision is inverted."""
    precision, filled = np.linalg.inv(covariance), np.nan_to_num(rows)
    pulls = filled @ precision
    each = np.vecdot(pulls, filled) + np.linalg.slogdet(covariance).logabsdet
    for holes, same in hole_patterns(np.isnan(rows)):
        part, pull = precision[np.ix_(holes, holes)], pulls[np.ix_(same, holes)]
        each[same] += np.linalg.slogdet(part).logabsdet
        each[same] -= np.vecdot(pull, np.linalg.solve(part, pull.T).T)
    return float(weights @ each)
