"""A posterior predictive check of the correlations, which are what the model must explain."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import scipy

from pymc_sbfa.compat import InferenceData
from pymc_sbfa.covariance import LowRank
from pymc_sbfa.docstrings import shared_parameters
from pymc_sbfa.likelihoods.base import Observations
from pymc_sbfa.likelihoods.products import MAX_REPEATED_CELLS
from pymc_sbfa.numerics import evenly_spaced, pairwise_correlations, to_correlation
from pymc_sbfa.posterior.draws.result import Result, read_result
from pymc_sbfa.posterior.predict.conditional import RandomSeed
from pymc_sbfa.posterior.predict.rows import observe, observe_fitted, parameter_reader, read_rows

#: From a chain and a draw to the correlations of the data and of a replicate.
Comparison = Callable[[int, int], tuple[np.ndarray, np.ndarray]]


@shared_parameters
def correlation_check(
    idata: InferenceData,
    *,
    name: str | None = None,
    mu: Any = None,
    n_replicates: int = 200,
    random_seed: RandomSeed = None,
) -> pd.DataFrame:
    """Compare each sample correlation with those of data simulated from the posterior.

    The replicates are simulated here, one at a time and with the data's own holes, so the result
    needs no posterior_predictive group. Correlations are those of the data less their mean,
    covariates' effects included, over the rows in which both variables are observed, and with
    their weights. Under the copula they are those of the data's own values.

    If some answers decide who is asked the others, those rows are a narrower group than the
    replicates' rows, and their correlations look too low. `fit_indices` allows for such designs.

    Parameters
    ----------
    n_replicates : int
        The number of data sets to simulate, from draws spread evenly over the chains.

    Returns
    -------
    pandas.DataFrame
        One row per pair of variables: the ``observed`` correlation, the mean ``replicated`` one,
        and ``p_value``, the share of replicates at or above the observed. A value near 0 or 1
        marks a misfit. A pair that is observed together in fewer than three rows has NaN.
    """
    if n_replicates < 1:
        raise ValueError(f"n_replicates must be at least 1, not {n_replicates}.")
    result = read_result(idata, name)
    rng = np.random.default_rng(random_seed)
    chains, draws = result.all_draws()
    chosen = evenly_spaced(len(draws), n_replicates)
    compare = _compare_matrix(result, rng) if result.is_matrix else _compare_rows(result, mu, rng)

    m = len(result.labels)
    observed, replicated, above = np.zeros((3, m, m))
    # A variable may be constant over the few rows that it shares with another.
    with np.errstate(divide="ignore", invalid="ignore"):
        for chain, draw in zip(chains[chosen], draws[chosen], strict=True):
            actual, simulated = compare(chain, draw)
            # A replicate in which nobody gives a rare answer shows no correlation.
            simulated = np.nan_to_num(simulated, posinf=0.0, neginf=0.0)
            observed += actual
            replicated += simulated
            above += simulated >= actual

    pairs = np.triu_indices(m, k=1)
    totals = {"observed": observed, "replicated": replicated, "p_value": above}
    table = pd.DataFrame(
        {key: total[pairs] / n_replicates for key, total in totals.items()},
        index=pd.MultiIndex.from_arrays(
            [result.labels[positions] for positions in pairs], names=["first", "second"]
        ),
    )
    table.loc[~np.isfinite(observed[pairs])] = np.nan
    return table


def _compare_rows(result: Result, mu: Any, rng: np.random.Generator) -> Comparison:
    rows = read_rows(result, None, mu)
    seen = observe(result, rows)
    parameters, variables = parameter_reader(result, seen), np.arange(len(result.labels))
    positions, weights = _copies(seen)
    values, missing = rows.values[positions], rows.missing[positions]

    def correlate(cells: np.ndarray) -> np.ndarray:
        return pairwise_correlations(np.where(missing, np.nan, cells), weights)

    is_fixed = rows.mean_is_fixed or seen.has_latent_scale
    centre = 0.0 if seen.has_latent_scale else rows.mean_at(0, 0, positions)
    fixed = correlate(values - centre) if is_fixed else None

    def compare(chain: int, draw: int) -> tuple[np.ndarray, np.ndarray]:
        given, mean = parameters(chain, draw), rows.mean_at(chain, draw, positions)
        cells = LowRank.of(given).draw(rng, len(values))
        cells *= seen.draw_spreads(rng, given, len(values))[:, None]
        if seen.has_latent_scale:
            cells = seen.to_values(cells, mean, variables)
        return correlate(values - mean) if fixed is None else fixed, correlate(cells)

    return compare


def _compare_matrix(result: Result, rng: np.random.Generator) -> Comparison:
    seen = observe_fitted(result)
    parameters, freedom = parameter_reader(result, seen), seen.counts.size - 1.0

    def compare(chain: int, draw: int) -> tuple[np.ndarray, np.ndarray]:
        covariance = LowRank.of(parameters(chain, draw))
        if seen.has_many_rows:
            products = scipy.stats.wishart.rvs(freedom, covariance.dense(), random_state=rng)
        else:
            rows = covariance.draw(rng, int(freedom))
            products = rows.T @ rows
        return to_correlation(seen.data), to_correlation(products)

    return compare


def _copies(seen: Observations) -> tuple[np.ndarray, np.ndarray]:
    """Return the rows that a replicate has, and their weights. A frequency repeats its row."""
    counts = seen.counts
    if not counts.are_whole:
        return np.flatnonzero(counts.weights), counts.weights[counts.weights > 0]
    if (counts.size - len(seen.data)) * seen.data.shape[1] > MAX_REPEATED_CELLS:
        raise ValueError(
            f"The frequencies sum to {counts.size:,.0f} rows, which are too many to simulate. "
            "Compare implied_correlation with the sample correlations instead."
        )
    return np.arange(len(seen.data)).repeat(counts.repeats), np.ones(int(counts.size))
