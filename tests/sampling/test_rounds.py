"""Sampling until the chains agree."""

import io
import os
import signal

import arviz as az
import numpy as np
import pymc as pm
import pytest
import xarray as xr
from rich.console import Console

import pymc_sbfa as sbfa
from pymc_sbfa.compat import get_groups
from pymc_sbfa.sampling import ensemble, rounds
from pymc_sbfa.sampling.checks import Verdict
from tests import fitting

pytestmark = pytest.mark.usefixtures("interpreted")

FRAME = fitting.DATA.iloc[:60]


def run(model, **options):
    defaults = {"cores": 1, "random_seed": 1, "progressbar": False}
    return rounds.sample_until_converged(model, **defaults | options)


def assert_same_layout(idata, expected):
    assert type(idata) is type(expected)
    ours, theirs = get_groups(idata), get_groups(expected)
    assert list(ours) == list(theirs)
    for key, group in theirs.items():
        first = {"chain": [0], "draw": [0]} if "chain" in group.dims else {}
        xr.testing.assert_equal(*(xr.zeros_like(x.isel(first)) for x in (ours[key], group)))
        assert ours[key].dtypes == group.dtypes
        assert set(group.attrs) <= set(ours[key].attrs)


@pytest.fixture(scope="module")
def model():
    return fitting.factor_model(FRAME)


@pytest.fixture(scope="module")
def idata(model):
    return run(model)


@pytest.fixture
def verdicts(monkeypatch):
    """Put made-up verdicts in the place of the checks, and log the chains' state at each."""

    def install(*r_hats, first_round=rounds.MIN_DRAWS):
        queue, seen = list(r_hats), []

        def judge(self):
            seen.append((len(self.ensemble), self.ensemble.members[0].factors.sweeps))
            verdict = Verdict(queue.pop(0) if len(queue) > 1 else queue[0], 500.0)
            return verdict, self.ensemble.result(self.ensemble.draws) if verdict.passes else None

        monkeypatch.setattr(rounds.Rounds, "_judge", judge)
        monkeypatch.setattr(rounds, "FIRST_ROUND", first_round)
        return seen

    return install


def test_a_result_that_is_marked_converged_passes_the_checks(idata):
    assert idata["posterior"].attrs["fa_converged"] == 1
    table = sbfa.summary(idata).convergence
    assert table["r_hat"].max() <= 1.01
    assert table["ess"].min() >= 400
    assert az.rhat(idata, var_names=["fa_sigma2"])["fa_sigma2"].max() <= 1.01


def test_the_result_is_laid_out_as_pymc_would(model, idata):
    assert_same_layout(idata, fitting.sample(model, 2))


def test_the_summaries_of_the_pattern_are_those_of_the_graph(model, idata):
    some = get_groups(idata)["posterior"].isel(draw=slice(10))
    computed = pm.compute_deterministics(some, model=model, progressbar=False)
    assert len(computed) == 5
    for name in computed:
        np.testing.assert_array_equal(some[name], computed[name])


def test_a_seed_gives_the_same_result_on_any_number_of_cores(verdicts):
    """The latent cells are each chain's own."""
    holes = fitting.factor_model(FRAME.mask(np.eye(*FRAME.shape, dtype=bool)))
    results = []
    for cores in (1, 3):
        verdicts(2.0, 2.0, 1.0)
        results.append(get_groups(run(holes, chains=2, cores=cores))["posterior"])
    xr.testing.assert_equal(*results)
    assert (results[0]["fa_sigma2"][0] != results[0]["fa_sigma2"][1]).all()


def test_chains_that_are_close_go_on_and_are_thinned(model, verdicts, monkeypatch):
    monkeypatch.setattr(rounds.budget, "BUDGET", 0)  # Leaves room for 100 draws.
    seen = verdicts(1.05, 1.05, 1.0)
    idata = run(model, chains=1)
    assert seen == [(100, factor * seen[0][1]) for factor in (1, 2, 4)]
    assert idata["posterior"].attrs["tuning_steps"] == ensemble.FIRST_WINDOW


def test_draws_from_before_a_new_tuning_are_dropped(model, verdicts):
    seen = verdicts(1.02, 2.0, 1.0)
    idata = run(model, chains=1)
    first, sweeps = seen[0]
    assert seen == [(first, sweeps), (2 * first, sweeps), (first, 4 * sweeps)]
    assert set(idata["sample_stats"]["sweeps"].values.flat) == {4 * sweeps}


def test_chains_that_never_agree_stop_at_the_budget(model, verdicts, monkeypatch):
    monkeypatch.setattr(rounds, "BUDGET", 5e7)
    verdicts(2.0)
    posterior = run(model, chains=2)["posterior"]
    assert posterior.attrs["fa_converged"] == 0
    assert posterior.sizes["draw"] >= rounds.MIN_DRAWS


@pytest.fixture
def keyboard():
    """A shell's background job ignores Ctrl-C, and so would the tests in one."""
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, previous)


@pytest.mark.usefixtures("keyboard")
@pytest.mark.parametrize("cores", [1, 2])
def test_ctrl_c_returns_the_draws_so_far(model, cores, monkeypatch):
    advance, sent = ensemble.Member.advance, []

    def interrupted(self, n, store):
        if len(self.draws) == 2 * rounds.TURN and not sent:
            sent.append(True)
            os.kill(os.getpid(), signal.SIGINT)
        advance(self, 10**9 if sent else n, store)

    monkeypatch.setattr(ensemble.Member, "advance", interrupted)
    idata = run(model, chains=2, cores=cores)
    posterior = idata["posterior"]
    assert (posterior.attrs["interrupted"], posterior.attrs["fa_converged"]) == (1, 0)
    assert posterior.sizes["chain"] == 2
    assert posterior.sizes["draw"] >= 2 * rounds.TURN
    assert sbfa.summary(idata).n_factors == 2


def with_own_variables():
    with pm.Model() as model:
        spread = pm.LogNormal("spread", 1.0, 0.5)
        pm.Deterministic("twice", 2 * spread)
        sbfa.FactorModel("fa", FRAME)
    return model


def test_the_users_own_variables_are_laid_out_as_pymc_would(verdicts, monkeypatch):
    monkeypatch.setattr(ensemble, "PYMC_TUNE", rounds.TURN)
    verdicts(2.0, 1.0, first_round=5)
    model = with_own_variables()
    assert_same_layout(run(model, chains=2), fitting.sample(model, 2))


def test_fit_reports_divergences_though_the_chains_agree(verdicts, monkeypatch, caplog):
    monkeypatch.setattr(ensemble, "PYMC_TUNE", rounds.TURN)
    verdicts(1.0, first_round=20)
    with pm.Model():
        pm.Potential("wall", pm.math.switch(pm.Normal("x") > -0.5, 0, -np.inf))
        idata = sbfa.fit(FRAME, chains=2, cores=1, random_seed=1, quiet=True)
    assert idata["posterior"].attrs["fa_converged"] == 1
    assert f"{int(idata['sample_stats']['diverging'].sum())} divergences" in caplog.text


@pytest.mark.slow
def test_the_users_own_variables_are_sampled_and_judged():
    idata = run(with_own_variables(), chains=2)
    assert idata["posterior"].attrs["fa_converged"] == 1
    assert np.log(idata["posterior"]["spread"]).mean() == pytest.approx(1.0, abs=0.1)
    assert az.ess(idata, var_names=["spread"])["spread"] >= 380


def test_the_bar_shows_how_far_the_chains_are_apart(model, verdicts, monkeypatch):
    monkeypatch.setattr(Console, "file", screen := io.StringIO())
    monkeypatch.setenv("COLUMNS", "200")
    verdicts(1.004)
    run(model, chains=1, progressbar=True)
    assert "R-hat 1.004" in screen.getvalue()


@pytest.mark.parametrize("option", ["chains", "cores"])
def test_an_impossible_count_is_refused_by_name(model, option):
    with pytest.raises(ValueError, match=f"{option} must be a whole number"):
        run(model, **{option: 0})
