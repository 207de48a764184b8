"""How the kernels are compiled and cached."""

import hashlib
import inspect
import re
import sys
from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar

import numba

from pymc_sbfa.kernels.runtime.linking import InnerCompiler

Function = TypeVar("Function", bound=Callable[..., Any])


@cache
def fingerprint(module: str) -> str:
    """Hash the source of a kernel module and of all those that it imports."""
    source = inspect.getsource(sys.modules[module])
    imported = re.findall(r"^from (pymc_sbfa\.kernels\.[\w.]+) import", source, flags=re.MULTILINE)
    text = "".join([source, str(numba.config.BOUNDSCHECK), *map(fingerprint, imported)])
    return hashlib.sha256(text.encode()).hexdigest()[:10]


# An option that is left unset is inherited from whichever caller is compiled first.
_DEFAULTS = {
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
    "_nrt": True,
    "forceinline": False,
    "fastmath": False,
    "nogil": False,
    "cache": True,
}


def _compiler(**options: Any) -> Callable[[Function], Function]:
    def decorate(function: Function) -> Function:
        if numba.config.DISABLE_JIT:
            function.py_func = function  # type: ignore[attr-defined]
            return function
        # Numba keeps a cached caller when its callee in another file changes. It names the
        # cache files after the function, so a fingerprint in the name retires them.
        function.__qualname__ += "_" + fingerprint(function.__module__)
        settings = _DEFAULTS | options
        try:
            return numba.njit(**settings)(function)
        except RuntimeError:  # No folder is writable: compile in each process.
            return numba.njit(**settings | {"cache": False})(function)

    return decorate


# Without its runtime, Numba counts no references and refuses to compile an allocation.
_INNER: dict[str, Any] = {"_nrt": False, "no_cpython_wrapper": True, "cache": False}
_INNER |= {"pipeline_class": InnerCompiler}

entry = _compiler(nogil=True)
"""For functions that Python calls. Chains on several threads run side by side."""

kernel = _compiler(**_INNER)
"""For functions that only compiled code calls. They cannot allocate."""

inline = _compiler(**_INNER, forceinline=True)
"""For small kernels in inner loops, where a call would cost more than the work."""

vectorized = _compiler(**_INNER, forceinline=True, fastmath={"reassoc", "contract"})
"""For sums that may be reordered. Infinities and NaN keep their meaning."""
