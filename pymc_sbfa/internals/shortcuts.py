"""What we use of Numba's insides, each with what stands in for it if its names are missing.

Without them the kernels compile and run more slowly, and give the same draws.
"""

import os
import threading
from contextlib import suppress
from typing import Any

from numba.extending import register_jitable

_MISSING = ImportError, AttributeError

try:
    from pymc_sbfa.internals.addresses import by_reference
except _MISSING:

    @register_jitable
    def by_reference(value: Any) -> Any:  # type: ignore[misc]
        return value


ENTRY_OPTIONS: dict[str, Any] = {}
INNER_OPTIONS: dict[str, Any] = {}

with suppress(*_MISSING):
    from pymc_sbfa.internals.linking import EntryCompiler, InnerCompiler

    ENTRY_OPTIONS["pipeline_class"], INNER_OPTIONS["pipeline_class"] = EntryCompiler, InnerCompiler

with suppress(*_MISSING):
    from numba.core.cpu import CPUTargetOptions

    # Without its runtime, Numba counts no references and refuses to compile an allocation.
    for _option, _for_entry, _for_inner in (
        ("_nrt", True, False),
        ("no_cpython_wrapper", False, True),
        ("no_cfunc_wrapper", True, True),
    ):
        if hasattr(CPUTargetOptions, _option):
            ENTRY_OPTIONS[_option], INNER_OPTIONS[_option] = _for_entry, _for_inner

try:
    from numba.core.compiler_lock import global_compiler_lock as compiler_lock
except _MISSING:
    compiler_lock = threading.RLock()


def hold_during_forks(lock: Any) -> None:
    """Make a fork wait for a reentrant lock, since the thread that holds it would not go along.

    Locks are taken in the reverse of the order in which they were given.
    """
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(
            before=lock.acquire, after_in_parent=lock.release, after_in_child=lock.release
        )


hold_during_forks(compiler_lock)


def enable_cache(dispatcher: Any) -> None:
    """Keep a function's machine code on disk, if there is a place for it."""
    with suppress(OSError, RuntimeError, ValueError):  # Otherwise each process compiles it.
        try:
            from pymc_sbfa.internals.caching import SafeCache

            dispatcher._cache = SafeCache(dispatcher.py_func)
        except (*_MISSING, TypeError):
            dispatcher.enable_caching()
