"""``sbfa.sample`` returns what ``pm.sample`` does, and checks what has a meaning."""

import inspect
import logging

import numpy as np
import pymc as pm
import pytest
from pymc.backends.base import MultiTrace

import pymc_sbfa as sbfa
from pymc_sbfa.sampling.trace import LeanTrace
from tests.fitting import DATA, PATTERN, factor_model
from tests.sampling.calls import assert_same, by_pymc, by_us, model_with_mean

pytestmark = [
    pytest.mark.usefixtures("interpreted"),
    pytest.mark.filterwarnings("error::RuntimeWarning"),
]


@pytest.fixture(scope="module")
def model():
    return factor_model()


@pytest.fixture
def log(caplog):
    caplog.set_level(logging.INFO, "pymc")
    return caplog


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"cores": 2},
        {"tune": 0, "chains": 1},
        {"var_names": ["fa_n_factors", "fa_sigma2"]},
        {"discard_tuned_samples": False},
    ],
    ids=str,
)
def test_the_result_is_that_of_pymc(model, options):
    assert_same(by_us(model, **options), by_pymc(model, **options))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::FutureWarning")
@pytest.mark.parametrize("key", ["include_transformed", "log_likelihood"])
def test_the_result_is_that_of_pymc_beside_nuts(key):
    model, options = model_with_mean(), {"chains": 1, "idata_kwargs": {key: True}}
    assert_same(by_us(model, **options), by_pymc(model, **options))


def test_every_option_of_the_step_is_named_with_its_default():
    ours, theirs = (inspect.signature(x).parameters for x in (sbfa.sample, sbfa.FactorStep))
    for key in set(theirs) - {"vars", "kwargs"}:
        assert ours[key].default == theirs[key].default


def test_named_options_are_those_of_the_step(model):
    named, packed = {"sweeps": 2, "boosting": None}, {"start": (1, 1)}
    assert_same(by_us(model, **named, sbfa=packed), by_pymc(model, sbfa=named | packed))
    with pytest.raises(ValueError, match="sweeps is given both"):
        by_us(model, sweeps=2, sbfa={"sweeps": 3})
    with pytest.raises(ValueError, match="Pass it to FactorStep"):
        by_us(model, sweeps=2, step=sbfa.FactorStep(model=model))


def test_start_is_still_pymcs_old_name_for_initvals(model):
    with pytest.raises(ValueError, match="zeros and ones"):
        by_us(model, start={"fa_indicators": 2 * PATTERN})


def test_an_interruption_keeps_the_chains_that_pymc_keeps(model, monkeypatch):
    whole, record = by_us(model, chains=3), LeanTrace.record

    def interrupt(trace, *arguments, **options):
        if trace.draw_idx == {0: 9, 1: 18, 2: 19}[trace.chain]:
            raise KeyboardInterrupt
        record(trace, *arguments, **options)

    monkeypatch.setattr(LeanTrace, "record", interrupt)
    cut = by_us(model, chains=3)["posterior"]["fa_loadings"]
    np.testing.assert_array_equal(cut, whole["posterior"]["fa_loadings"][1:, :10])


def test_a_sound_fit_raises_no_alarm(model, log):
    by_us(model, draws=400, tune=100)
    assert "Sampling 2 chains" in log.text
    assert [r.message for r in log.records if r.levelno > logging.INFO] == []


def stuck_chains(**options):
    """Sample two factor models, with the first chain of one held at one factor."""
    with pm.Model() as model:
        sbfa.FactorModel("sound", DATA)
        sbfa.FactorModel("stuck", DATA)
        step = sbfa.LoadingStep([model["stuck_loadings"]])
    starts = [{"stuck_indicators": p} for p in (PATTERN * np.int8([1, 0, 0]), PATTERN)]
    return by_us(model, draws=200, tune=50, step=step, initvals=starts, **options)


def test_chains_that_disagree_are_named(log):
    stuck_chains()
    assert "stuck: The chains disagree" in log.text
    assert "sound: The chains disagree" not in log.text


@pytest.mark.parametrize("options", [{"quiet": True}, {"compute_convergence_checks": False}])
def test_the_check_can_be_silenced(options, log):
    stuck_chains(**options)
    assert "disagree" not in log.text
    assert ("Sampling" in log.text) != ("quiet" in options)


def test_own_variables_get_pymcs_check(log):
    with factor_model() as model:
        step = pm.Metropolis([pm.Normal("x")], scaling=1e-6)
    by_us(model, draws=100, tune=0, step=step, initvals=[{"x": -1.0}, {"x": 1.0}])
    assert "rhat statistic is larger than 1.01" in log.text


def test_a_partial_result_is_returned_unchecked(model, log):
    idata = by_us(model, draws=100, var_names=["fa_n_factors"])
    assert list(idata["posterior"].data_vars) == ["fa_n_factors"]
    assert "'fa' was not checked" in log.text


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_a_multitrace_is_checked_too(model, log):
    assert isinstance(by_us(model, return_inferencedata=False), MultiTrace)
    assert "too small to check convergence" in log.text


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"draws": 1.5}, "draws must be a whole number"),
        ({"chains": 0}, "chains must be a whole number of at least 1"),
        ({"var_names": ["loadings"]}, r"lists \['loadings'\].*'fa_loadings'"),
    ],
)
def test_bad_arguments_are_named(model, options, message):
    with pytest.raises(ValueError, match=message):
        by_us(model, **options)
