"""The premise of each hook into PyMC and PyTensor, on graphs that hold no factor model."""

from typing import ClassVar

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from pymc.distributions.distribution import support_point
from pymc.pytensorf import join_nonshared_inputs, rewrite_pregrad
from pytensor.graph import Apply, Op
from pytensor.tensor.random.op import RandomVariable

from pymc_sbfa.distributions.guards import NotInVector
from pymc_sbfa.distributions.ops import DescribePattern
from pymc_sbfa.internals import hooks

pytestmark = pytest.mark.usefixtures("interpreted")


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_pymc_finds_a_registered_density_and_start():
    class Own(RandomVariable):
        name, signature, dtype = "own", "->()", "float64"

    hooks.register_logp(Own)(lambda op, values, *_, **__: -values[0])
    hooks.register_start(Own)(lambda *_: pt.constant(7.0))
    assert pm.logp(Own()(), 2.0).eval() == -2
    assert support_point(Own()()).eval() == 7


def test_a_checkpoint_outlives_rewrites_and_sees_a_flat_vector():
    x = pt.vector("x", shape=(2,))
    guarded = rewrite_pregrad(NotInVector("refused")(x).sum())
    assert guarded.eval({x: [1.0, 2.0]}) == 3
    with pytest.raises(ValueError, match="refused"):
        join_nonshared_inputs({"x": np.zeros(2)}, [guarded], [x])


def test_set_data_goes_through_the_models_own_method():
    calls = []
    with pm.Model() as model:
        pm.Data("x", 1.0)
        hooks.wrap_set_data(model, lambda _: lambda *arguments, coords: calls.append(arguments))
        pm.set_data({"x": 2.0})
    assert calls == [("x", 2.0)]


def test_observing_a_summary_reaches_our_refusal():
    indicators = pm.Bernoulli.dist(0.5, shape=(3, 1))
    with pytest.raises(ValueError, match=r"cannot be fixed by pm\.observe"):
        pm.logp(DescribePattern()(indicators, np.arange(3))[1], 1)


def test_jax_mode_reaches_our_refusal():
    indicators = pt.bmatrix()
    with pytest.raises(ValueError, match="JAX mode"):
        pytensor.function([indicators], DescribePattern()(indicators, np.arange(3)), mode="JAX")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("function", "expected"), [(lambda x: x, 1), (None, -1)])
def test_numba_mode_runs_the_function_or_else_python(function, expected):
    class Own(Op):
        itypes: ClassVar = [pt.dvector]
        otypes: ClassVar = [pt.dvector]

        def perform(self, node: Apply, inputs, outputs):
            outputs[0][0] = -inputs[0]

    hooks.run_in_numba(Own, function)
    x = pt.dvector()
    assert pytensor.function([x], Own()(x), mode="NUMBA")([1.0]) == expected


def test_the_result_of_sampling_passes_through_the_conversion(monkeypatch):
    monkeypatch.setattr(pm, "to_inference_data", pm.to_inference_data)  # Undone after the test.
    seen = []
    hooks.after_conversion(lambda idata: seen.append(idata) or idata)
    with pm.Model():
        pm.Deterministic("fa_identified", pm.Normal("x") > 0)
        options = {"chains": 1, "progressbar": False, "compute_convergence_checks": False}
        idata = pm.sample(2, tune=0, step=pm.Metropolis(), keep_warning_stat=True, **options)
    assert seen[0] is idata
    assert "fa_identified" in idata["posterior"].data_vars  # It belongs to no factor model.
