"""Calls of ``pm.sample`` that cannot work get an error or a warning before they start."""

import functools
import re
import sys
from contextlib import contextmanager

import psutil
import pymc as pm
import pytest

import pymc_sbfa as sbfa
from tests.fitting import draws_of, factor_model, sample

pytestmark = pytest.mark.usefixtures("interpreted")

ADVICE = r"Call pm.sample\(\) without step="


@pytest.mark.parametrize("sampler", ["nutpie", "numpyro"])
def test_an_external_sampler_is_refused(sampler):
    with pytest.raises(ValueError, match=f"{sampler}.*{ADVICE}"):
        sample(factor_model(), nuts_sampler=sampler)


@pytest.mark.parametrize("names", [None, ["fa_loadings"], ["fa_sigma2"]])
def test_nuts_is_refused(names):
    with factor_model() as model, pytest.raises(Exception, match=ADVICE):
        sample(model, step=pm.NUTS(names and [model[name] for name in names]))


@pytest.mark.parametrize(("step", "name"), [(pm.Slice, "loadings"), (pm.Metropolis, "indicators")])
def test_a_generic_step_is_refused(step, name):
    with factor_model() as model, pytest.raises(ValueError, match=f"'fa_{name}'.*{ADVICE}"):
        sample(model, step=step([model[f"fa_{name}"]]))


def test_our_steps_refuse_other_variables():
    with factor_model(), pytest.raises(ValueError, match="and no others"):
        sbfa.FactorStep([pm.Normal("x")])


def wrapped(function):
    return lambda *arguments, **options: function(*arguments, **options)


@pytest.mark.parametrize("wrap", [functools.partial, wrapped])
def test_sample_may_be_wrapped(wrap, monkeypatch):
    monkeypatch.setattr(pm, "sample", wrap(pm.sample))
    assert len(draws_of(sample(factor_model(), 5), "fa_sigma2")) == 5
    with pytest.raises(ValueError, match=ADVICE):
        sample(factor_model(), nuts_sampler="nutpie")


@contextmanager
def memory_cap(spare):
    process = psutil.Process()
    limits = process.rlimit(psutil.RLIMIT_AS)
    process.rlimit(psutil.RLIMIT_AS, (process.memory_info().vms + spare, limits[1]))
    try:
        yield
    finally:
        process.rlimit(psutil.RLIMIT_AS, limits)


@pytest.mark.skipif(sys.platform != "linux", reason="caps the address space")
@pytest.mark.filterwarnings("error:The trace will need")
@pytest.mark.parametrize("explicit_step", [False, True])
def test_a_trace_beyond_a_memory_cap_is_warned_of(explicit_step):
    model = factor_model()
    step = sbfa.FactorStep(model=model)  # Loads the kernels before memory is short.
    options = {"step": step} if explicit_step else {}
    with memory_cap(10**9), pytest.raises(UserWarning, match="most of it for fa_loadings") as info:
        sample(model, 2_000_000, tune=0, callback=lambda **_: pytest.fail("No warning"), **options)
    needed, available = map(float, re.findall(r"([\d.]+) GB", str(info.value)))
    assert needed == pytest.approx(2 * 2e6 * 345 / 1e9, rel=0.01)  # A draw has 345 bytes.
    assert available <= 1.01
