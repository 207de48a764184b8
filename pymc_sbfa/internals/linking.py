"""Build machine code once, for the entry point, and not for every kernel on the way to it.

Numba optimises and builds each function together with all that it calls, so a kernel four calls
deep is built five times. Python never calls an inner kernel, so its own IR is all that is needed.

The entry point is optimised once and not twice, and its loops are not unrolled. Most are short, so
that is quicker both to compile and to run.
"""

from contextlib import suppress
from typing import Any

import llvmlite.binding as llvm
from numba import config
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

_HOOKS = "_optimize_final_module", "_get_module_for_linking", "_verify_declare_only_symbols"


class _Unbuilt(JITCodeLibrary):
    """A library that hands its IR to an entry point, and gives the engine nothing to build."""

    callees: tuple = ()

    def add_linking_library(self, library: Any) -> None:
        self.callees += (library,)

    def _verify_declare_only_symbols(self) -> None:
        pass

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self.codegen._data_layout

    def _optimize_final_module(self) -> None:
        self._for_callers = self._final_module.clone()
        _set_linkage(self._for_callers, "linkonce_odr")
        _set_linkage(self._final_module, "available_externally")

    def _get_module_for_linking(self) -> Any:
        """Join all that it calls. LLVM takes only what is wanted so far, so callers come first."""
        module = self._for_callers.clone()
        for library in reversed(_callees_first(self, [])[:-1]):
            is_inner = isinstance(library, _Unbuilt)
            part = library._for_callers if is_inner else library._get_module_for_linking()
            module.link_in(part, preserve=True)
        return module


def _callees_first(library: Any, listed: list) -> list:
    if library not in listed:
        for callee in getattr(library, "callees", ()):
            _callees_first(callee, listed)
        listed.append(library)
    return listed


def _set_linkage(module: Any, linkage: str) -> None:
    for function in module.functions:
        if not function.is_declaration and function.linkage.name != "internal":
            function.linkage = linkage


class _Built(JITCodeLibrary):
    """The library of an entry point."""

    def _optimize_final_module(self) -> None:
        try:
            options = llvm.create_pipeline_tuning_options(speed_level=min(int(config.OPT), 2))
            options.loop_vectorization, options.loop_unrolling = True, False
            builder = llvm.create_pass_builder(self.codegen._tm, options)
            passes = builder.getModulePassManager()
            passes.add_refprune_pass()
            passes.run(self._final_module, builder)
        except (AttributeError, TypeError):
            super()._optimize_final_module()


class InnerCompiler(Compiler):
    """Numba's own pipeline, on such a library. If Numba's hooks change, it is merely slower."""

    library: type[JITCodeLibrary] = _Unbuilt

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        with suppress(AttributeError, TypeError):
            codegen = self.state.targetctx.codegen()
            library = JITCodeLibrary(codegen, "kernel")
            if hasattr(codegen, "_data_layout") and all(hasattr(library, x) for x in _HOOKS):
                library = self.library(codegen, "kernel")
                library.enable_object_caching()
                self.state.library = library


class EntryCompiler(InnerCompiler):
    library = _Built
