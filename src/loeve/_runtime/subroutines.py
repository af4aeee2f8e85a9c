"""Compiling a subroutine no further than the kernels that call it need.

Numba optimises every function and turns it into machine code, and does both again for the copy that it links
into each caller. Only the kernel's copy ever runs. This leans on Numba's insides: where they are not as
expected, the work is done in full, as it would be without this module.
"""

from typing import Any

import numba
from numba.core import codegen, compiler, registry, types


class _ForLinking(codegen.JITCodeLibrary):
    def _optimize_final_module(self) -> None:
        if not hasattr(self, "_shared_module"):
            super()._optimize_final_module()
            return
        self._shared_module = self._final_module.clone()
        # Callers take the first copy and drop what they do not use. No machine code is made from the second.
        for module, linkage in (
            (self._shared_module, "linkonce_odr"),
            (self._final_module, "available_externally"),
        ):
            for function in module.functions:
                if not function.is_declaration and function.linkage.name in ("external", "linkonce_odr"):
                    function.linkage = linkage


class _Pipeline(compiler.Compiler):
    def compile_extra(self, function: Any) -> Any:
        self.state.library = _ForLinking(self.state.targetctx.codegen(), function.__qualname__)
        return super().compile_extra(function)


class _Dispatcher(registry.CPUDispatcher):
    """Compiles once for integers, and not again for each constant that a caller passes."""

    def get_call_template(self, args: Any, kws: Any) -> Any:
        return super().get_call_template(tuple(map(types.unliteral, args)), kws)


def for_linking(function: Any, **options: Any) -> Any:
    """Compile a function that Python never calls."""
    compiled = numba.njit(
        no_cpython_wrapper=True, no_cfunc_wrapper=True, pipeline_class=_Pipeline, **options
    )(function)
    if type(compiled) is registry.CPUDispatcher:  # Not so under NUMBA_DISABLE_JIT.
        compiled.__class__ = _Dispatcher
    return compiled
