"""How this package compiles functions.

numba's cache watches only a kernel's own file. After editing a subroutine or a constant that
kernels in other files use, delete the ``__pycache__`` folders.
"""

from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba.extending import register_jitable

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
    try:
        return njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # numba found no folder to write to.
        return njit(**_OPTIONS)(function)


def needs_compiling(function: Any) -> bool:
    """Whether a kernel can be cached, but has not been since its source last changed."""
    if not (hasattr(function, "stats") and (folder := function.stats.cache_path)):
        return False
    source = Path(function.py_func.__code__.co_filename)
    indexes = Path(folder).glob(f"{source.stem}.{function.__name__}-*.nbi")
    return not any(index.stat().st_mtime >= source.stat().st_mtime for index in indexes)


def subroutine(function: Function) -> Function:
    """Mark a function that only kernels call. It needs no wrapper, and so compiles sooner."""
    return register_jitable(**_OPTIONS)(function)


def inlined(function: Function) -> Function:
    """Mark a subroutine small enough to be copied into each caller."""
    return register_jitable(forceinline=True, **_OPTIONS)(function)
