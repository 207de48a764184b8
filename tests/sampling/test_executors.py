"""The chains may run on any executor, and give the draws that they would give here."""

import multiprocessing
import os
import signal
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pymc as pm
import pytest

import pymc_sbfa as sbfa
from tests.fitting import DATA, PATTERN, factor_model
from tests.sampling.calls import assert_same, by_pymc, by_us, model_with_mean

pytestmark = pytest.mark.usefixtures("interpreted")

INTERPRETED = {"PYTENSOR_FLAGS": "mode=FAST_COMPILE,cxx="}


@pytest.fixture(scope="module")
def model():
    return factor_model()


@pytest.fixture(scope="module")
def expected(model):
    return by_pymc(model, chains=3)


@pytest.fixture
def threads():
    with ThreadPoolExecutor(2) as executor:
        yield executor


@pytest.fixture(scope="module")
def client(expected):  # By then the kernels are compiled and cached.
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "dashboard_address": None, "env": INTERPRETED}
    with (
        distributed.LocalCluster(n_workers=1, threads_per_worker=1, **options) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client


def watched_model(action):
    """The same model, with a step that calls `action` before each draw."""

    class Watched(sbfa.FactorStep):
        def step(self, point):
            action()
            return super().step(point)

    with factor_model() as model:
        return model, Watched()


def test_threads_give_the_same_draws(model, expected, threads):
    assert_same(by_us(model, chains=3, executor=threads), expected)


@pytest.mark.parametrize(
    "options",
    [
        {"initvals": [{"fa_indicators": PATTERN}, None]},
        {"random_seed": np.random.default_rng(5), "discard_tuned_samples": False},
        {"idata_kwargs": {"coords": {"chain": ["left", "right"]}}},
    ],
    ids=["starts", "tuning", "labels"],
)
def test_each_chain_gets_its_options(model, threads, options):
    assert_same(by_us(model, executor=threads, **options), by_pymc(model, **options))


@pytest.mark.slow
def test_correlated_factors_and_covariates_reach_another_process(monkeypatch):
    monkeypatch.setenv(*next(iter(INTERPRETED.items())))
    model = factor_model(correlated=2, covariates=(DATA.iloc[:, :1] > 0).set_axis(["high"], axis=1))
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as executor:
        assert_same(by_us(model, executor=executor), by_pymc(model))


@pytest.mark.slow
def test_the_draws_beside_nuts_are_the_same(threads):
    model, options = model_with_mean(), {"draws": 4, "tune": 4, "nuts": {"max_treedepth": 3}}
    assert_same(by_us(model, executor=threads, **options), by_pymc(model, **options))


@pytest.mark.parametrize("lean", [True, False])
def test_threads_draw_side_by_side(model, threads, monkeypatch, lean):
    meeting, step, drawn = threading.Barrier(2, timeout=60), sbfa.FactorStep.step, []

    def meet_and_step(self, point):
        drawn.append(meeting.wait())  # Breaks unless the other chain is drawing too.
        return step(self, point)

    monkeypatch.setattr(sbfa.FactorStep, "step", meet_and_step)
    by_us(model, executor=threads, draws=2, tune=0, discard_tuned_samples=lean)
    assert sorted(drawn) == [0, 0, 1, 1]


@pytest.mark.skipif(not hasattr(os, "fork"), reason="forks")
@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_pool_that_forks_while_a_chain_is_set_up_can_run_chains(model, threads, monkeypatch):
    setting_up, forked, build = threading.Event(), threading.Event(), sbfa.FactorStep.__init__

    def build_slowly(self, *arguments, **options):
        setting_up.set()
        forked.wait(0.3)
        build(self, *arguments, **options)

    monkeypatch.setattr(sbfa.FactorStep, "__init__", build_slowly)
    other = threads.submit(by_us, model, executor=threads, chains=1)
    assert setting_up.wait(60)
    with ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as pool:
        pool.submit(signal.alarm, 120).result()  # It forks here, and must not hang for ever.
        forked.set()
        assert_same(by_us(model, executor=pool, chains=1), other.result())


@pytest.mark.slow
def test_processes_give_the_same_draws_and_a_dead_one_is_explained(model, expected, monkeypatch):
    monkeypatch.setenv(*next(iter(INTERPRETED.items())))
    doomed, step = watched_model(lambda: os._exit(1))
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as executor:
        assert_same(by_us(model, chains=3, executor=executor), expected)
        with pytest.raises(RuntimeError, match=r"Chain \d was lost.*lack of memory"):
            by_us(doomed, step=step, executor=executor)


@pytest.mark.slow
def test_dask_reruns_the_chain_of_a_lost_worker(client, expected, tmp_path):
    log = tmp_path / "processes"

    def die_in_the_second_chain():
        with log.open("a") as file:
            print(os.getpid(), file=file)
        if len(log.read_text().split()) == 30:
            os._exit(1)

    model, step = watched_model(die_in_the_second_chain)
    assert_same(by_us(model, chains=3, step=step, executor=client), expected)
    assert len(set(log.read_text().split())) == 2


@pytest.mark.slow
def test_a_whole_fit_may_be_a_task(client):
    def fit(window):
        with pm.Model():
            sbfa.FactorModel("fa", window)
            idata = sbfa.sample(10, tune=10, chains=2, random_seed=1, quiet=True)
        return idata["posterior"]["fa_loadings"].to_numpy()

    windows = [DATA[:200], DATA[100:]]
    for there, window in zip(client.gather(client.map(fit, windows)), windows, strict=True):
        np.testing.assert_array_equal(there, fit(window))


def test_the_error_of_a_chain_is_raised_as_it_is(model, threads):
    with pytest.raises(ValueError, match="zeros and ones"):
        by_us(model, executor=threads, initvals={"fa_indicators": 2 * PATTERN})
    assert by_us(model, executor=threads)["posterior"].sizes["chain"] == 2  # No lock is left.


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"executor": ThreadPoolExecutor}, TypeError, "such as ProcessPoolExecutor"),
        ({"executor": 4}, TypeError, "not 4"),
        ({"callback": print}, ValueError, "callback= cannot be combined"),
        ({"return_inferencedata": False}, ValueError, "False cannot be combined"),
        ({"initvals": [None]}, ValueError, "1 starts for 2 chains"),
        ({"idata_kwargs": {"coords": {"chain": [7]}}}, ValueError, "1 labels for 2 chains"),
    ],
)
def test_what_cannot_be_sent_is_refused(model, threads, options, error, message):
    with pytest.raises(error, match=message):
        by_us(model, **{"executor": threads} | options)
