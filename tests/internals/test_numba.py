"""The premises of our ties to Numba, and what happens without them, on tiny kernels."""

import errno
import importlib
import os
import subprocess
import sys
import threading
import zipfile
from pathlib import Path

import numba
import numpy as np
import pytest
from numba.core.caching import IndexDataCacheFile

import pymc_sbfa
from pymc_sbfa.internals import caching, linking, shortcuts

pytestmark = pytest.mark.skipif(numba.config.DISABLE_JIT, reason="nothing is compiled")

KERNELS = """
from typing import NamedTuple
from pymc_sbfa.kernels.runtime.jit import by_reference, entry, kernel

class Pair(NamedTuple):
    values: object
    scale: float

@kernel
def first(pair):
    return pair.scale * pair.values[0]

@entry
def scaled(pair):
    return first(by_reference(pair))

@kernel
def _rescale(pair):
    for i in range(len(pair.values)):
        pair.values[i] *= pair.scale

@entry
def rescale(pair):
    _rescale(by_reference(pair))

@entry
def twice(x):
    return 2 * x
"""


@pytest.fixture
def session(tmp_path, monkeypatch):
    """Return a function that imports the kernels as a new process would."""
    (tmp_path / "tiny.py").write_text(KERNELS)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))

    def start():
        sys.modules.pop("tiny", None)
        return importlib.import_module("tiny")

    yield start
    sys.modules.pop("tiny", None)


def is_cached(function, argument):
    assert function(argument) == 2 * argument
    return any(function.stats.cache_hits.values())


def test_this_numba_allows_every_shortcut(session):
    tiny = session()
    assert tiny.scaled(tiny.Pair(np.array([3.0]), 2.0)) == 6
    ((argument,), result), *_ = tiny.first.overloads.items()
    assert argument.name.startswith("Reference(Pair")
    assert isinstance(result.library, linking._Unbuilt)
    assert not result.target_context.enable_nrt
    assert len(shortcuts.INNER_OPTIONS) == 4
    assert all(isinstance(x.library, linking._Built) for x in tiny.scaled.overloads.values())
    assert isinstance(tiny.scaled._cache, caching.SafeCache)
    assert shortcuts.compiler_lock is numba.core.dispatcher.global_compiler_lock


def test_a_loop_over_the_fields_of_a_reference_is_vectorised(session):
    """That needs LLVM to believe that a write to an array changes no field."""
    tiny = session()
    tiny.rescale(pair := tiny.Pair(np.ones(100), 2.0))
    assert pair.values.sum() == 200
    if not numba.config.BOUNDSCHECK:
        assert " x double>" in tiny.rescale.inspect_llvm(tiny.rescale.signatures[0])


def test_two_processes_that_save_at_once_keep_their_own_code(session, monkeypatch):
    one, other, save = session(), session(), IndexDataCacheFile._save_index

    def let_the_other_overtake(file, index):
        if index:
            monkeypatch.setattr(IndexDataCacheFile, "_save_index", save)
            other.twice(0.25)
        save(file, index)

    monkeypatch.setattr(IndexDataCacheFile, "_save_index", let_the_other_overtake)
    one.twice(1)
    assert is_cached(session().twice, 0.25)
    assert is_cached(session().twice, 1)


def test_a_full_disk_costs_the_cache_alone(session, monkeypatch, caplog):
    def refuse(*_):
        raise OSError(errno.ENOSPC, "No space left")

    monkeypatch.setattr(IndexDataCacheFile, "_open_for_write", refuse)
    assert not is_cached(session().twice, 1)
    assert not is_cached(session().twice, 1)
    assert caplog.text.count("could not be cached (No space left)") == 1


def test_no_place_for_a_cache_is_no_error(session, monkeypatch):
    def refuse(*_, **__):
        raise OSError(errno.EROFS, "Read-only file system")

    monkeypatch.setattr("tempfile.TemporaryFile", refuse)
    assert not is_cached(session().twice, 1)


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("damage", [lambda x: x[:40], lambda x: x[:300] + bytes(50) + x[350:]])
def test_a_damaged_file_is_written_anew(session, tmp_path, suffix, damage):
    assert not is_cached(session().twice, 1)
    (path,) = tmp_path.rglob(f"*.{suffix}")
    path.write_bytes(damage(path.read_bytes()))
    assert not is_cached(session().twice, 1)
    assert is_cached(session().twice, 1)


@pytest.mark.skipif(not hasattr(os, "fork"), reason="forks")
@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_fork_waits_for_a_compilation():
    held, done = threading.Event(), threading.Event()

    def compile_for_a_while():
        with shortcuts.compiler_lock:
            held.set()
            done.wait(0.3)
            done.set()

    threading.Thread(target=compile_for_a_while).start()
    held.wait()
    if (child := os.fork()) == 0:
        os._exit(int(not done.is_set() or shortcuts.compiler_lock.is_locked()))
    assert os.waitpid(child, 0)[1] == 0


def test_the_kernels_run_from_a_zip_file_and_without_numbas_private_names(tmp_path):
    package = Path(pymc_sbfa.__file__).parent
    with zipfile.ZipFile(tmp_path / "packed.zip", "w") as packed:
        for path in [*package.glob("kernels/**/*.py"), *package.glob("internals/*.py")]:
            packed.write(path, path.relative_to(package.parent))
        packed.writestr("pymc_sbfa/__init__.py", "")  # PyMC would take long to import.
        packed.writestr("tiny.py", KERNELS)
    script = """
import numba, numpy as np
numba.njit(lambda: 0)()  # Numba imports its own modules first.
core = numba.core
del core.codegen.JITCodeLibrary, core.typing.templates.AttributeTemplate, core.caching.FunctionCache
import tiny, pymc_sbfa.kernels.sweep as sweep
print(tiny.scaled(tiny.Pair(np.array([3.0]), 2.0)), sweep.__file__, *tiny.first.signatures[0])
"""
    paths = {"PYTHONPATH": str(tmp_path / "packed.zip"), "XDG_CACHE_HOME": str(tmp_path)}
    environment = {key: value for key, value in os.environ.items() if "NUMBA" not in key} | paths
    output = subprocess.check_output([sys.executable, "-c", script], env=environment, cwd=tmp_path)
    value, source, argument, *_ = output.decode().split()
    assert (value, "packed.zip" in source, argument[:4]) == ("6.0", True, "Pair")
