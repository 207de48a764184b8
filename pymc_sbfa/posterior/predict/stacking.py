"""Weights for chains that stay in different modes, chosen to predict left-out rows."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import scipy
from scipy.special import log_softmax, logsumexp, softmax

from pymc_sbfa.compat import InferenceData
from pymc_sbfa.docstrings import shared_parameters
from pymc_sbfa.likelihoods.base import Observations
from pymc_sbfa.numerics import evenly_spaced
from pymc_sbfa.posterior.draws.intervals import ENOUGH_DRAWS
from pymc_sbfa.posterior.draws.progress import track
from pymc_sbfa.posterior.draws.result import Draws, Result, read_result
from pymc_sbfa.posterior.predict.rows import Rows, observe, parameter_reader, read_rows

PRIOR_ROWS = 1.0
"""Each chain counts as the best for one more row, so that chains which agree share the weight."""


@shared_parameters
def stacking_weights(idata: InferenceData, *, name: str | None = None, mu: Any = None) -> pd.Series:
    """Return the weights with which a mixture of the chains best predicts left-out rows.

    Where chains stay in different modes, the number of chains in each says nothing of its worth.
    These weights serve prediction, and are not the modes' posterior probabilities. They sum to one.

    References
    ----------
    Yao, Vehtari and Gelman (2022), "Stacking for non-mixing Bayesian computations: the curse and
    blessing of multimodal posteriors".
    """
    result = read_result(idata, name)
    return pd.Series(stack_chains(result, mu), result.draws.get_index("chain"), name="weight")


def stack_chains(result: Result, mu: Any) -> np.ndarray:
    rows = read_rows(result, None, mu)
    seen = observe(result, rows)
    # A frequency's row is left out once. A survey's row is left out with all its weight.
    powers = 1.0 if seen.counts.are_whole else seen.counts.weights
    powers = powers * result.effective_rows / result.n_observations
    left_out = [_leave_out(logp, powers) for logp in row_densities(result, rows, seen)]
    return _best_mixture(np.array(left_out), seen.counts.weights)


def row_densities(result: Result, rows: Rows, seen: Observations) -> Iterator[np.ndarray]:
    """Yield the log densities of each chain, with axes (draw, row), for evenly spaced draws."""
    parameters, (n_chains, n_draws) = parameter_reader(result, seen), result.identified.shape
    draws = np.unique(evenly_spaced(n_draws, ENOUGH_DRAWS))
    for chain in track(range(n_chains), "Leaving out each row"):
        given = (parameters(chain, x) | {"mu": rows.mean_at(chain, x, slice(None))} for x in draws)
        yield np.array([seen.row_logp(one) for one in given])


def stacked_draws(result: Result, mu: Any, rng: np.random.Generator) -> Draws:
    """Return as many draws as the result has, each chain's evenly spread, in random order."""
    (_, n_draws), size = result.identified.shape, result.identified.size
    edges = np.concatenate([[0.0], stack_chains(result, mu).cumsum()])
    places = np.interp((rng.permutation(size) + 0.5) / size, edges, np.arange(len(edges)))
    return np.divmod((places * n_draws).astype(np.intp), n_draws)


def _leave_out(logp: np.ndarray, powers: Any) -> np.ndarray:
    """Return each row's log density given the others, by truncated importance sampling.

    `logp` has axes (draw, row). No weight may exceed √draws times the mean (Ionides 2008).
    """
    log_weights = np.minimum(log_softmax(-powers * logp, axis=0), -0.5 * np.log(len(logp)))
    return logsumexp(log_softmax(log_weights, axis=0) + logp, axis=0)


def _best_mixture(logp: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Maximise the rows' weighted log density under a mixture. `logp` has axes (chain, row)."""
    logp = logp - logp.max(axis=0)

    def loss(logits: np.ndarray) -> tuple[float, np.ndarray]:
        log_shares = log_softmax(logits)
        joint = log_shares[:, None] + logp
        votes = softmax(joint, axis=0) @ weights + PRIOR_ROWS
        gain = logsumexp(joint, axis=0) @ weights + PRIOR_ROWS * log_shares.sum()
        return -gain, votes.sum() * np.exp(log_shares) - votes

    return softmax(scipy.optimize.minimize(loss, np.zeros(len(logp)), jac=True).x)
