"""The term that turns the rows' log density into the one that is sampled.

A misfit, weights and a ridge need it. It is a potential, so that the pointwise log-likelihood stays
the density of a row.
"""

from collections.abc import Mapping

import numpy as np
import pytensor.tensor as pt
from pytensor.graph import Constant, Variable, ancestors
from pytensor.tensor import TensorVariable

from pymc_sbfa.distributions.delegation import Ask, ask
from pymc_sbfa.distributions.observed import SymbolicLowRank
from pymc_sbfa.likelihoods.base import Observations
from pymc_sbfa.likelihoods.misfit import effective_rows


def tempering(
    observed: TensorVariable, settings: Mapping[str, TensorVariable], seen: Observations
) -> TensorVariable:
    """Return the log likelihood that the steps sample, less the sum of the rows' log densities.

    `settings` holds the constants for those of `seen`. With ``covariates`` it holds these too,
    their ``effects`` ΛA + Δ, and the ``mu`` that leaves them out. With a ridge it holds the
    ``sigma2`` that includes it, as that of `observed` does not.
    """
    op, inputs = observed.owner.op, observed.owner.inputs[1:]
    given, plain = dict(zip(op.roles, inputs, strict=True)), op.logp(observed, *inputs)
    m, k = given["loadings"].type.shape
    given["sigma2"] = settings.get("sigma2", given["sigma2"])
    if seen.is_estimated:
        del given["n_rows"]
        roles = ("loadings", "sigma2", *op.observations.parameters)
        drawn = {role: given.pop(role) for role in roles if not isinstance(given[role], Constant)}
        fixed = {"data": observed, "max_factors": k, **given, **settings}
        fixed.pop("sigma2", None)
        if "effects" in fixed:
            drawn["direct_effects"] = fixed.pop("effects")
        return ask(op.observations, "sampled_logp", 0, fixed, drawn) - plain.sum()
    if "n_observations" in given:
        weights, size = np.ones(()), given["n_observations"]
    elif "weights" in settings:
        weights, size = seen.counts[:2]
    else:
        weights, size = np.ones(()), (~pt.isnan(observed)).any(axis=1).sum().astype("float64")
    size = pt.as_tensor(size, dtype="float64")
    effective = effective_rows(size, settings["misfit"], seen.width, k, pt)
    powers = effective / size * weights
    if not seen.ridge:
        return ((powers - 1.0) * plain).sum()
    trace = SymbolicLowRank(given["loadings"], given["sigma2"]).trace(pt.eye(m), m)
    noisy = (powers * op.logp(observed, *given.values())).sum()
    return noisy - effective * settings["ridge"] / 2.0 * trace - plain.sum()


def is_exact(potential: Variable) -> bool:
    """Say whether a potential raises each row's density to a power, and estimates nothing."""
    ops = (variable.owner.op for variable in ancestors([potential]) if variable.owner)
    return not any(isinstance(op, Ask) and op.method == "sampled_logp" for op in ops)
