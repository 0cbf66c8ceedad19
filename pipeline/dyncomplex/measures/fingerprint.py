"""A digest of what a user's function does, so that editing it invalidates its cached results."""

import dis
import hashlib
import inspect
import pickle
import sys
import sysconfig
import uuid
from collections.abc import Iterator
from contextlib import suppress
from functools import cache, cached_property, partial
from importlib import import_module, metadata
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

_PLAIN = (type(None), bool, int, float, complex, str, bytes, range, type(...))
# What Python keeps in a class for its annotations and abstract methods. It does not decide what the
# class computes, and it leads to objects that cannot be described.
_BOOKKEEPING = ("__annotate__", "__annotate_func__", "_abc_impl")


def fingerprint(function: Any) -> str:
    """Hash a function's code, and the values and helpers that it refers to, at any depth.

    Other installed packages count by their versions. Files that it reads do not count.
    """
    home = _package(getattr(function, "__module__", None))
    digest = hashlib.sha256()
    for part in _Describer(home).describe(function):
        digest.update(part if isinstance(part, bytes) else part.encode(errors="replace"))
    return digest.hexdigest()


class _Describer:
    def __init__(self, home: str) -> None:
        self._home = home
        # Each object's number in the walk. Holding the object keeps its id from being reused.
        self._seen: dict[int, tuple[int, Any]] = {}

    def describe(self, value: Any) -> Iterator[str | bytes]:
        yield f"<{type(value).__name__}>"
        if isinstance(value, _PLAIN):
            yield repr(value)
        elif isinstance(value, set | frozenset):
            yield repr(sorted(map(repr, value)))
        elif id(value) in self._seen:
            yield f"#{self._seen[id(value)][0]}"
        else:
            self._seen[id(value)] = len(self._seen), value
            own_class = [] if self._is_foreign(type(value).__module__) else [type(value)]
            for part in (*own_class, *self._parts(value)):
                yield from self.describe(part)

    def _parts(self, value: Any) -> list[Any]:
        if isinstance(value, list | tuple):
            return [len(value), *value]
        if isinstance(value, dict):
            return list(value.items())
        if isinstance(value, CodeType):
            return [value.co_code, value.co_names, value.co_varnames, value.co_consts]
        if isinstance(value, partial):
            return [value.func, value.args, value.keywords]
        if isinstance(value, MethodType):
            return [value.__func__, value.__self__]
        if isinstance(value, property):
            return [value.fget]
        if isinstance(value, ModuleType):
            return self._module(value)
        if isinstance(value, FunctionType | type):
            return self._definition(value)
        if isinstance(value, cached_property | np.vectorize):
            return [getattr(value, "func", None) or vars(value)["pyfunc"]]
        is_foreign = self._is_foreign(type(value).__module__)
        if is_foreign and (inner := getattr(value, "__wrapped__", None)):
            return [inner]  # Cached or compiled.
        if hasattr(value, "is_built_in"):  # Another measure.
            return [value.function]
        if not is_foreign and hasattr(value, "__dict__"):
            return [vars(value)]
        # A library's own object, such as scipy.stats.norm, may hold a random state.
        exported = vars(sys.modules.get(type(value).__module__, sys))
        if names := [name for name, member in exported.items() if member is value]:
            return [type(value), names[0]]
        try:
            return [pickle.dumps(value)]
        except Exception:  # What cannot be described must never match an earlier run.
            return [uuid.uuid4().hex]

    def _module(self, module: ModuleType) -> list[Any]:
        if self._is_foreign(module.__name__):
            return [module.__name__, _version(_package(module.__name__))]
        return [{key: member for key, member in vars(module).items() if not key.startswith("__")}]

    def _definition(self, value: FunctionType | type) -> list[Any]:
        foreign = self._is_foreign(value.__module__)
        name = [value.__qualname__, _version(_package(value.__module__))] if foreign else []
        if isinstance(value, type):
            members = [] if foreign else vars(value).items()
            kept = [(k, v) for k, v in members if callable(v) or not k.startswith("__")]
            kept = [(k, v) for k, v in kept if k not in _BOOKKEEPING]
            return [*name, kept, value.__bases__]
        enclosed = []
        for cell in value.__closure__ or ():
            with suppress(ValueError):  # Not yet assigned.
                enclosed.append(cell.cell_contents)
        if foreign:  # A library's decorator may enclose the user's function.
            return [*name, list(filter(inspect.isfunction, enclosed))]
        names = sorted(set(_names(value.__code__)))
        used = {key: value.__globals__[key] for key in names if key in value.__globals__}
        imported = list(_imports(value.__code__, value.__globals__.get("__package__")))
        defaults = value.__defaults__, value.__kwdefaults__
        return [value.__code__, defaults, vars(value), enclosed, used, imported]

    def _is_foreign(self, module: str | None) -> bool:
        package = _package(module)
        return package != self._home and _is_installed(package)


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


def _imports(code: CodeType, package: str | None) -> Iterator[Any]:
    """Yield the modules that a function imports in its body; calling it would import them too."""
    steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
    for level, taken, step in zip(steps, steps[1:], steps[2:], strict=False):
        if step.opname == "IMPORT_NAME":
            with suppress(Exception):  # The call will fail too, and say why.
                name = "." * level.argval + step.argval
                module = import_module(name, package)
                yield module
                for member in taken.argval or ():
                    if not hasattr(module, member):
                        yield import_module(f"{module.__name__}.{member}")
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _imports(constant, package)


def _package(module: str | None) -> str:
    return (module or "").partition(".")[0]


def _is_installed(package: str) -> bool:
    file = Path(getattr(sys.modules.get(package), "__file__", None) or "")
    if package == "dyncomplex" or (package in sys.stdlib_module_names and not file.name):
        return True
    return file.is_relative_to(sysconfig.get_path("stdlib")) or any(
        part in ("site-packages", "dist-packages") for part in file.parts
    )


@cache
def _version(package: str) -> str:
    if version := getattr(sys.modules.get(package), "__version__", None):
        return str(version)
    if package in sys.stdlib_module_names:
        return sys.version
    return " ".join(map(metadata.version, metadata.packages_distributions().get(package, ())))
