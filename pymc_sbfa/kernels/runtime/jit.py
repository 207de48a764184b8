"""The decorators that compile the kernels."""

import hashlib
import re
import sys
import uuid
from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar

import numba

from pymc_sbfa.internals.shortcuts import ENTRY_OPTIONS, INNER_OPTIONS, by_reference, enable_cache

__all__ = ["by_reference", "entry", "fingerprint", "inline", "kernel", "vectorized"]

Function = TypeVar("Function", bound=Callable[..., Any])

# The modules that shape machine code.
_IMPORT = re.compile(
    r"^ *from (pymc_sbfa\.(?:kernels\.[\w.]+|internals\.(?!caching)\w+)) import", flags=re.MULTILINE
)


@cache
def fingerprint(module: str) -> str:
    """Hash the source of a kernel module and of all those that it imports."""
    if module not in sys.modules:  # A shortcut that this Numba does not allow.
        return ""
    # The loader can read from a zip file too. Code that has no source is never taken for another's.
    loader: Any = sys.modules[module].__loader__
    source = loader.get_source(module) or uuid.uuid4().hex
    imported = map(fingerprint, _IMPORT.findall(source))
    text = "".join([source, str(numba.config.BOUNDSCHECK), *imported])
    return hashlib.sha256(text.encode()).hexdigest()[:10]


# An option that is left unset is inherited from whichever caller is compiled first.
_DEFAULTS = {"error_model": "numpy", "forceinline": False, "fastmath": False, "nogil": False}


def _compiler(cached: bool = False, **options: Any) -> Callable[[Function], Function]:
    def decorate(function: Function) -> Function:
        if numba.config.DISABLE_JIT:
            function.py_func = function  # type: ignore[attr-defined]
            return function
        # Numba keeps a cached caller when its callee in another file changes. It names the
        # cache files after the function, so a fingerprint in the name retires them.
        function.__qualname__ += "_" + fingerprint(function.__module__)
        compiled = numba.njit(**_DEFAULTS | options)(function)
        if cached:
            enable_cache(compiled)
        return compiled

    return decorate


entry = _compiler(**ENTRY_OPTIONS, nogil=True, cached=True)
"""For functions that Python calls. Chains on several threads run side by side."""

kernel = _compiler(**INNER_OPTIONS)
"""For functions that only compiled code calls. They cannot allocate."""

inline = _compiler(**INNER_OPTIONS, forceinline=True)
"""For small kernels in inner loops, where a call would cost more than the work."""

vectorized = _compiler(**INNER_OPTIONS, forceinline=True, fastmath={"reassoc", "contract"})
"""For sums that may be reordered. Infinities and NaN keep their meaning."""

reordered = _compiler(**INNER_OPTIONS, fastmath={"reassoc", "contract"})
"""The same for longer functions, which would take long to compile at every call."""
