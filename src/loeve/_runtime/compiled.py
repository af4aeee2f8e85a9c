"""How hot loops are compiled: lazily, cached on disk, and without the GIL."""

from collections.abc import Callable
from typing import Any, TypeVar

import numba
from numba.core import event

from loeve._runtime.progress import announce

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered and fused, but NaN and infinity keep their meaning: they signal divergence.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"contract", "reassoc", "nsz"}}


def kernel(function: Function) -> Function:
    """Compile a loop that Python calls."""
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # Neither the install folder nor the user's cache folder is writable.
        return numba.njit(**_OPTIONS)(function)


def subroutine(function: Function, inline: bool = False) -> Function:
    """Compile a loop that only kernels call. It may not allocate, which spares it reference counting."""
    return numba.njit(
        _nrt=False, no_cpython_wrapper=True, no_cfunc_wrapper=True, forceinline=inline, **_OPTIONS
    )(function)


def inlined(function: Function) -> Function:
    """A subroutine so short that passing its arguments would cost more than running it."""
    return subroutine(function, inline=True)


class _FirstCompilation(event.Listener):
    announced = False

    def on_start(self, started: Any) -> None:
        if not self.announced and started.data["dispatcher"].py_func.__module__.startswith("loeve."):
            self.announced = True
            announce("Compiling for this machine. This happens once; later runs start at once.")

    def on_end(self, ended: Any) -> None:
        """Only the start is news."""


event.register("numba:compile", _FirstCompilation())
