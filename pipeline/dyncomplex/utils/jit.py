"""How this package compiles functions."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

import numba
from numba.extending import register_jitable

from dyncomplex.utils.kernel_cache import KernelCache

Function = TypeVar("Function", bound=Callable[..., Any])

# Division by zero gives infinity rather than an exception, which lets loops vectorise. Fused
# multiply-adds are the only liberty taken with the arithmetic.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"contract"},
    "no_cfunc_wrapper": True,
}


def kernel(function: Function) -> Function:
    """Compile a serial function on first use, and keep the machine code for later processes.

    numba keeps it beside the source or, for a read-only install, in the user's cache folder.
    Where neither can be written, each process compiles afresh.
    """
    njit: Any = numba.njit  # Callers see the function's own signature.
    compiled = njit(**_OPTIONS)(function)
    with suppress(RuntimeError):  # numba found no folder to write to.
        compiled._cache = KernelCache(function)
    return compiled


def needs_compiling(function: Any) -> bool:
    """Whether a kernel can be cached, but has not been since its sources last changed."""
    cache = getattr(function, "_cache", None)
    return isinstance(cache, KernelCache) and cache.is_empty()


def subroutine(function: Function) -> Function:
    """Mark a function that only kernels call. It needs no wrapper, and so compiles sooner."""
    return register_jitable(**_OPTIONS)(function)


def inlined(function: Function) -> Function:
    """Mark a subroutine small enough to be copied into each caller."""
    return register_jitable(forceinline=True, **_OPTIONS)(function)
