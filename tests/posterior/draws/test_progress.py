import itertools
from types import SimpleNamespace

import pytest

from pymc_sbfa.posterior.draws import progress


@pytest.mark.parametrize(("seconds_each", "shown"), [(0.01, False), (0.6, True)])
def test_a_bar_appears_only_for_slow_work(seconds_each, shown, monkeypatch, capsys):
    clock = SimpleNamespace(monotonic=itertools.count(0, seconds_each).__next__)
    monkeypatch.setattr(progress, "time", clock)
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    outer = progress.track(range(5), "outer")
    assert [(i, j) for i in outer for j in progress.track("ab", "inner")] == list(
        itertools.product(range(5), "ab")
    )
    printed = capsys.readouterr()
    assert ("outer" in printed.err or "inner" in printed.err) == shown
    assert not printed.out
