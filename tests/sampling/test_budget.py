"""The trace stays within a budget by default, and one that cannot fit is warned of."""

import re
import sys
import tracemalloc
from contextlib import contextmanager

import psutil
import pymc as pm
import pytensor.tensor as pt
import pytest

import pymc_sbfa as sbfa
from pymc_sbfa.sampling import budget
from pymc_sbfa.sampling.trace import LeanTrace
from tests.fitting import draws_of, factor_model
from tests.sampling.calls import by_us

pytestmark = pytest.mark.usefixtures("interpreted")

DRAW = 345  # Bytes in a draw of `factor_model()`.


@pytest.fixture(scope="module")
def model():
    return factor_model()


@pytest.fixture
def small_budget(monkeypatch):
    """Room for two chains of 250 draws."""
    monkeypatch.setattr(budget, "BUDGET", 2 * 250 * DRAW)


@pytest.mark.usefixtures("small_budget")
def test_fewer_draws_are_stored_with_more_sweeps_each(model, caplog):
    with caplog.at_level("INFO", "pymc"):
        posterior = (idata := by_us(model, draws=None, tune=None))["posterior"]
    stored = [*posterior.data_vars.values(), posterior["fa_identified"]]
    assert sum(array.nbytes for array in stored) == budget.BUDGET
    assert (posterior.sizes["draw"], posterior.attrs["tuning_steps"]) == (250, 250)
    assert (draws_of(idata, "sweeps", "sample_stats") % 4 == 0).all()
    assert "Storing 250" in caplog.text


@pytest.mark.usefixtures("small_budget")
def test_what_the_user_asks_for_is_kept(model):
    assert by_us(model, draws=300, sbfa={"sweeps": 1})["posterior"].sizes["draw"] == 300
    idata = by_us(model, draws=None, sbfa={"sweeps": 3})
    assert idata["posterior"].attrs["tuning_steps"] == 8
    assert set(draws_of(idata, "sweeps", "sample_stats")) == {3}


@pytest.mark.usefixtures("small_budget")
def test_other_steps_keep_their_tuning_draws():
    changes = budget.fit_budget({"all": DRAW}, {"chains": 2}, alone=False)
    assert changes == {"draws": 250, "sbfa": {"thinning": 4}}


@pytest.mark.usefixtures("small_budget")
def test_the_budget_adds_to_the_thinning_that_was_asked_for():
    changes = budget.fit_budget({"all": DRAW}, {"chains": 2, "sbfa": {"thinning": 8}}, alone=True)
    assert changes == {"draws": 250, "tune": 250, "sbfa": {"thinning": 32}}


@pytest.mark.parametrize("processors", [2, 6, 16])
def test_the_default_number_of_chains_is_pymcs(processors, monkeypatch):
    monkeypatch.setattr("os.cpu_count", lambda: processors)
    options = budget.with_defaults(None, {})
    assert options["cores"] == min(4, pm.sampling.parallel._cpu_count())
    assert options["chains"] == max(2, options["cores"])


def test_each_draw_is_held_once(monkeypatch):
    with factor_model() as model:
        pm.Deterministic("large", pt.alloc(model["fa_alpha"], 300, 300))
    setup = LeanTrace.setup

    def watch_from_here(*arguments):  # Building the graphs under tracemalloc would take long.
        tracemalloc.start()
        setup(*arguments)

    monkeypatch.setattr(LeanTrace, "setup", watch_from_here)
    try:
        stored = by_us(model, draws=50, tune=50)["posterior"]["large"].nbytes
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert stored < peak < 1.3 * stored  # PyMC's own trace takes three times as much.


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
def test_a_trace_beyond_a_memory_cap_is_warned_of(model, explicit_step):
    options = {"step": sbfa.FactorStep(model=model)} if explicit_step else {}
    with memory_cap(10**9), pytest.raises(UserWarning, match="most of it for fa_loadings") as info:
        by_us(model, draws=2_000_000, tune=0, callback=lambda **_: pytest.fail("None"), **options)
    needed, available = map(float, re.findall(r"([\d.]+) GB", str(info.value)))
    assert needed == pytest.approx(2 * 2 * 2e6 * DRAW / 1e9, rel=0.01)
    assert available <= 1.01
