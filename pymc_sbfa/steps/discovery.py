"""Find the factor models in a PyMC model, and check that our kernels sample what it declares."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pymc as pm
from pytensor.graph import Variable, ancestors

from pymc_sbfa.column_kinds import ColumnKinds
from pymc_sbfa.distributions.base import FactorRV
from pymc_sbfa.distributions.evaluation import Evaluator
from pymc_sbfa.distributions.loadings import SCALES, LoadingsRV
from pymc_sbfa.distributions.observed import LowRankNormalRV, is_exact
from pymc_sbfa.kernels.core.slab import ScalePriors, Slab
from pymc_sbfa.kernels.core.state import FIXED, TWO_PARAMETER, Hyperprior, Sparsity, new_constraints
from pymc_sbfa.kernels.sweep import Prior
from pymc_sbfa.likelihoods.working import Values, WorkingData
from pymc_sbfa.model.scope import DERIVED, EFFECTS, SAMPLED

HYPERPARAMETERS = ("alpha", "gamma", *SCALES)


@dataclass(frozen=True)
class Block:
    """One factor model, as a step sees it."""

    name: str
    shape: tuple[int, int]  # m and k
    kinds: ColumnKinds
    prior: Prior
    sampled: dict[str, str]  # The role and name of each variable that we update.
    given: dict[str, Evaluator]  # By role, all else that the kernels and the working data need.
    constants: dict[str, np.ndarray]  # What the working data may need to know of the prior.
    working_data: Callable[[Values], WorkingData]
    places: np.ndarray  # Of each variable in the model's order.
    pilot: dict[str, np.ndarray]  # With correlated factors: constraints, loadings and Φ.


def is_ours(variable: Variable) -> bool:
    return variable.owner is not None and isinstance(variable.owner.op, FactorRV)


def find_blocks(model: pm.Model, variables: list[Variable] | None, options: Mapping) -> list[Block]:
    """Return the factor models that ``variables`` belong to; by default, all."""
    names = [rv.name for rv in model.observed_RVs if isinstance(rv.owner.op, LowRankNormalRV)]
    owners = {f"{name}_{role}": name for name in names for role in SAMPLED}
    ours = [rv.name for rv in model.free_RVs if is_ours(rv)]
    if orphans := [name for name in ours if name not in owners]:
        raise ValueError(
            f"{orphans[0]!r} belongs to a factor model whose data were replaced, as pm.do does, "
            "so there is nothing to fit. Use pm.observe for other data, or "
            "pm.sample_prior_predictive for the prior."
        )
    wanted = ours if variables is None else [variable.name for variable in variables]
    if not wanted or not set(wanted) <= set(ours):
        raise ValueError(
            "This step samples the variables of a FactorModel and no others. Add one to the "
            "model first, and leave out vars= to take all its variables."
        )
    chosen = {owners[name] for name in wanted}
    return [_read_block(model, name, options) for name in names if name in chosen]


def _read_block(model: pm.Model, name: str, options: Mapping) -> Block:
    named = {role: model.named_vars.get(f"{name}_{role}") for role in SAMPLED}
    used = set(ancestors([model[name]]))
    # The user may have given the name of a variable that this model lacks to one of their own.
    own = {role: x for role, x in named.items() if x is not None and (is_ours(x) or x in used)}
    free = {role: rv for role, rv in own.items() if rv in model.free_RVs}
    _check_interventions(model, name, own, free)
    _check_dependents(model, name, own, free)
    likelihood = model[name].owner.op
    inputs = dict(zip(likelihood.roles, model[name].owner.inputs[1:], strict=True))
    del inputs["n_rows"]
    inputs["data"] = model.rvs_to_values[model[name]]
    for role in likelihood.settings:
        if f"{name}_{role}" in model.named_vars:
            inputs[role] = model[f"{name}_{role}"]
    n_covariates = own["direct_effects"].type.shape[1] if "direct_effects" in own else 0
    if n_covariates:  # The kernels subtract their effects, so the mean is to be without them.
        roles = "mu", "covariates", "covariate_mean", "covariate_scale"
        inputs["mu"], values, mean, scale = (model[f"{name}_{role}"] for role in roles)
        inputs["covariates"] = (values - mean) / scale
    _, indicators, order, _, *scales = own["loadings"].owner.inputs
    places = np.array(Evaluator(model, order, options)({}), np.int64)
    if not np.array_equal(np.sort(places), np.arange(len(places))):
        raise ValueError(f"{name}_order must hold each place from 0 to {len(places) - 1} once.")
    sequence = np.argsort(places)
    inputs |= {"indicators": indicators} | dict.fromkeys(HYPERPARAMETERS, pm.math.ones(()))
    slab_fields, slab_scales = own["loadings"].owner.op.for_kernels(*scales)
    inputs |= slab_scales
    pattern_is_random = is_ours(own["indicators"])
    log_price = 0.0
    if pattern_is_random:
        inputs["alpha"], inputs["gamma"], price = own["indicators"].owner.inputs[1:4]
        log_price = float(price.data)
    noise_shape, noise_scale = (np.array(p.data) for p in own["sigma2"].owner.inputs[1:])
    family = own["indicators"].owner.op.family if pattern_is_random else TWO_PARAMETER
    alpha, gamma = (_hyperprior(free.get(role)) for role in ("alpha", "gamma"))
    stored = ("constraints", "pilot_loadings", "pilot_correlation") if "correlation" in own else ()
    pilot = {role: Evaluator(model, model[f"{name}_{role}"], options)({}) for role in stored}
    prior = Prior(
        sequence=sequence,
        sorts_columns="indicators" in free,
        sparsity=Sparsity(family, alpha, gamma, pattern_is_random, log_price),
        slab=Slab(noise_shape[sequence], noise_scale[sequence], **slab_fields),
        scales=_scale_priors(own["loadings"].owner.op, free),
        constraints=new_constraints(pilot.get("constraints", np.zeros((len(places), 0)))[sequence]),
        n_covariates=n_covariates,
    )
    given = {role: Evaluator(model, x, options) for role, x in inputs.items() if role not in free}
    for role in ("indicators", "scale"):
        if role in given and given[role].input_names:
            raise ValueError(f"{name}_{role} may be fixed to an array, not to a random expression.")
    if not (given["scale"]({}) > 0.0).all():
        raise ValueError(f"{name}_scale must be positive, since the data are divided by it.")
    shape = own["loadings"].type.shape
    constants = {"noise_shape": noise_shape, "noise_scale": noise_scale}
    for role in set(likelihood.observations.parameters) & set(free):
        constants[f"{role}_prior"] = np.array(_hyperprior(free[role])[1:])
    if (tempering := model.named_vars.get(f"{name}_tempering")) is not None:
        constants["is_exact"] = np.array(is_exact(tempering))
    return Block(
        name=name,
        shape=shape,
        kinds=ColumnKinds(len(prior.constraints.locked), covariates=pd.RangeIndex(n_covariates)),
        prior=prior,
        sampled={role: rv.name for role, rv in free.items()},
        given=given,
        constants=constants | {"max_factors": np.array(shape[1])},
        working_data=likelihood.working_data,
        places=places,
        pilot=pilot,
    )


def _scale_priors(slab: LoadingsRV, free: Mapping) -> ScalePriors:
    whole, column, local = (_hyperprior(free.get(role)) for role in SCALES)
    return ScalePriors(whole, slab.column_prior or column, local, slab.column_prior is None)


def _hyperprior(rv: Variable | None) -> Hyperprior:
    if rv is None:
        return Hyperprior(FIXED)
    return Hyperprior(rv.owner.op.family, *(float(p.data) for p in rv.owner.inputs[1:]))


def _check_interventions(model: pm.Model, name: str, own: Mapping, free: Mapping) -> None:
    """Refuse what ``pm.do`` or ``pm.observe`` has fixed and the kernels cannot hold fixed."""
    reasons = {
        "sigma2": "the sampler integrates it out. Give it a narrow prior with noise= instead",
        "loadings": f"the sampler integrates it out. Fix {name}_indicators instead",
        "column_scale": "the columns are sorted in every draw. Give the slab a number instead",
        "local_scale": "the columns are sorted in every draw. Give the slab a number instead",
        "correlation": "the sampler turns it with the factors. Fix the indicators instead",
        **dict.fromkeys(EFFECTS, "the sampler draws all effects together. Leave the covariate out"),
    }
    fixed = [role for role in reasons if role in own and role not in free]
    for role in DERIVED:
        reasons[role] = f"it only summarises {name}_indicators. Fix that, or filter the draws"
        variable = model.named_vars.get(f"{name}_{role}")
        if variable is not None and variable not in model.deterministics:
            fixed.append(role)
    if model.named_vars.get(f"{name}_mu") in model.observed_RVs:
        reasons["mu"] = "it is not random. Pass the values as mu=, or use pm.do"
        fixed.append("mu")
    if fixed:
        raise ValueError(
            f"{name}_{fixed[0]} cannot be fixed by pm.do or pm.observe while sampling, because "
            f"{reasons[fixed[0]]}."
        )


def _check_dependents(model: pm.Model, name: str, own: Mapping, free: Mapping) -> None:
    """Refuse terms of the model's density that involve our variables and that no kernel sees."""
    members = {model[name], *(rv for rv in own.values() if is_ours(rv))}
    terms = {term: term.owner.inputs for term in model.basic_RVs if term not in members}
    terms |= {
        potential: [potential]
        for potential in model.potentials
        if potential.name != f"{name}_tempering"
    }
    terms |= {model[key]: [model[key]] for key in [f"{name}_mu"] if key in model.named_vars}
    for term, inputs in terms.items():
        if used := set(ancestors(inputs, blockers=model.basic_RVs)) & set(free.values()):
            raise ValueError(
                f"{term.name!r} depends on {min(rv.name for rv in used)!r}, which the sampler of "
                "a factor model would ignore. Use pm.Deterministic for a function of its "
                "variables. For an outcome, a level or time, fit the factor model first, and then "
                "use sbfa.Factors or sbfa.Measurement in a second model."
            )
