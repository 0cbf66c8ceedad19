"""How this package compiles functions, and keeps their machine code.

The cache is numba's own, made safe against upgrades, damage and a full disk. numba watches only a
kernel's own file, though the machine code also holds the subroutines and constants of other files.
It also lets any failure of its cache end the program.
"""

import hashlib
import inspect
import logging
import pickle
import re
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba.core.caching import FunctionCache, IndexDataCacheFile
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
_IMPORT = re.compile(rb"^from dyncomplex\.([\w.]+) import", re.MULTILINE)
_PACKAGE = Path(__file__).parent.parent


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


class KernelCache(FunctionCache):
    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        stamp = _sources_digest(Path(inspect.getfile(function)))
        self._cache_file = _CheckedFiles(self.cache_path, self._impl.filename_base, stamp)

    def is_empty(self) -> bool:
        return not self._cache_file._load_index()

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            super().save_overload(sig, data)
        except OSError as error:
            _warn_once(error.strerror)


class _CheckedFiles(IndexDataCacheFile):
    """Files whose damage, or whose origin in other sources, counts as a miss.

    numba writes the index before the code, so after a failed write a new index can point to old
    code. The checksum therefore covers the sources and the signature as well.
    """

    def save(self, key: Any, data: Any) -> None:
        code = self._dump(data)
        super().save(key, (self._checksum(key, code), code))

    def load(self, key: Any) -> Any:
        try:
            checksum, code = super().load(key)
        except Exception:  # There is no entry, or unpickling a damaged one failed in some way.
            return None
        return pickle.loads(code) if checksum == self._checksum(key, code) else None

    def _load_index(self) -> dict[Any, str]:
        try:
            return super()._load_index()
        except Exception:  # The next save replaces it.
            return {}

    def _checksum(self, key: Any, code: bytes) -> bytes:
        return hashlib.sha256(f"{self._source_stamp}{self._version}{key}".encode() + code).digest()


@cache
def _sources_digest(path: Path) -> str:
    """Hash a module, with every module of this package that it imports at any depth."""
    digest, paths = hashlib.sha256(), [path]
    for source in paths:  # The list grows as imports are met.
        text = source.read_bytes() if source.is_file() else b""
        digest.update(text)
        for module in _IMPORT.findall(text):
            stem = _PACKAGE.joinpath(*module.decode().split("."))
            files = sorted(stem.glob("*.py")) or [stem.with_suffix(".py")]
            paths += [file for file in files if file not in paths]
    return digest.hexdigest()


@cache
def _warn_once(cause: str) -> None:
    logging.getLogger("dyncomplex").warning(
        "Compiled code cannot be kept (%s), so the next run will compile it again. Free some "
        "space, or set NUMBA_CACHE_DIR to another folder.",
        cause,
    )
