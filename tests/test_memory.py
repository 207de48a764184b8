from types import SimpleNamespace

import psutil
import pytest

from pymc_sbfa import memory

GROUPS = {
    "no container": ("0::/", {"memory.max": "max"}, 10**6),
    "a container": ("0::/", {"memory.max": "900", "memory.stat": "anon 200\nfile 600"}, 700),
    "a limit on the job above": (
        "0::/job/task",
        {"job/task/memory.max": "max", "job/memory.max": "500", "job/memory.stat": "anon 100"},
        400,
    ),
    "the first version": (
        "5:cpu:/other\n4:memory:/job",
        {"memory/job/memory.limit_in_bytes": "800", "memory/job/memory.stat": "total_rss 500"},
        300,
    ),
    "only this process's share is known": ("", {"memory.max": "1000"}, 0),
}


@pytest.mark.parametrize(("own", "files", "expected"), GROUPS.values(), ids=GROUPS)
def test_the_tightest_limit_counts(own, files, expected, tmp_path, monkeypatch):
    for name, text in (files | {"own": own}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    monkeypatch.setattr(memory, "_GROUPS", tmp_path)
    monkeypatch.setattr(memory, "_OWN_GROUPS", tmp_path / "own")
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(available=10**6))
    assert memory.available_memory() == expected
