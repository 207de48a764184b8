"""Compile the sampler, and tell the user when that will take a while."""

import gc
import logging
from collections.abc import Callable
from typing import Any

import numba
from numba.core import event

from pymc_sbfa.internals.shortcuts import compiler_lock

_log = logging.getLogger("pymc.sbfa")


class _Announcer(event.Listener):
    """Numba calls this when it compiles, and not when it loads from its cache."""

    announced = False

    def on_start(self, _: event.Event) -> None:
        if not self.announced:
            _log.info("Compiling the factor sampler. It takes some 20 s, and is then cached.")
            self.announced = True

    def on_end(self, _: event.Event) -> None:
        pass


def specialise(function: Any, *arguments: Any) -> Callable:
    """Return the machine code for arguments of these types, to be called with such alone.

    Calling it directly spares Numba's look at the types, which takes longer than a sweep.
    """
    if numba.config.DISABLE_JIT:
        return function
    with compiler_lock, event.install_listener("numba:compile", _Announcer()):
        collecting = gc.isenabled()
        gc.disable()  # Numba makes millions of objects, and each collection walks PyMC's too.
        try:
            return function.compile(tuple(map(numba.typeof, arguments)))
        finally:
            if collecting:
                gc.enable()
