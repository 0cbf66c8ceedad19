"""The cache of finished tasks, keyed by their input, their settings and the code's versions."""

import dataclasses
import hashlib
import json
from contextlib import suppress
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any, get_type_hints

import numpy as np

import dyncomplex
from dyncomplex.measures.definition import Measure
from dyncomplex.measures.fingerprint import fingerprint
from dyncomplex.stages.tasks import Task
from dyncomplex.utils.atomic import PARTIAL_PREFIX, atomic_path
from dyncomplex.utils.output_folder import OutputFolder

CACHE_FOLDER = ".cache"
_LARGE = 2**12  # Values in an array.
_COMPUTING_LAYERS = (
    "stages",
    "inference",
    "recipe",
    "io",
    "simulate",
    "stats",
    "measures",
    "var",
    "utils",
)
# Those that compute, then those that read samples.
_LIBRARIES = (
    "numpy", "scipy", "numba", "llvmlite", "statsmodels", "mne", "nilearn",
    "pandas", "xarray", "h5py", "h5netcdf", "openpyxl", "nibabel", "pymatreader",
)  # fmt: skip


def _plain(value: Any) -> Any:
    if dataclasses.is_dataclass(value):
        return [getattr(value, field.name) for field in dataclasses.fields(value)]
    if isinstance(value, np.ndarray) and value.dtype.kind == "f":  # As text, models are huge.
        return [str(value.dtype), value.shape, hashlib.sha256(value.tobytes()).hexdigest()]
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    raise TypeError(f"A {type(value).__name__} cannot be part of a cache key.")


def _identity(measure: Measure) -> list[Any]:
    if measure.is_built_in:
        return [measure.name]
    declared = [measure.name, sorted(measure.needs), measure.resampling, measure.lags]
    return [*declared, fingerprint(measure.function)]


@cache
def _result_type(function: Any) -> type:
    return get_type_hints(function)["return"]


class Cache:
    """Stores each task's result as plain arrays. Nothing is unpickled, so a cache runs no code."""

    def __init__(self, out: OutputFolder) -> None:
        self.folder = out.path / CACHE_FOLDER
        # Other programs keep files in folders of this name too.
        for leftover in self.folder.glob(f"??/{PARTIAL_PREFIX}{'[0-9a-f]' * 8}*.npz"):
            if out.is_abandoned(leftover):
                with suppress(OSError):
                    leftover.unlink()
        # Once a run, so that a measure which keeps a tally does not lose its own results.
        self._identity = cache(_identity)

    def _key(self, task: Task) -> str:
        def plain(value: Any) -> Any:
            return self._identity(value) if isinstance(value, Measure) else _plain(value)

        versions = [code_version(), library_versions()]
        identity = [versions, task.function.__name__, task.digest, task.arguments]
        return hashlib.sha256(json.dumps(identity, default=plain).encode()).hexdigest()

    def _path(self, key: str) -> Path:
        # Windows limits the length of a path. The checksum in the file covers the whole key.
        return self.folder / key[:2] / f"{key[2:20]}.npz"

    def holds(self, task: Task) -> bool:
        return self._path(self._key(task)).exists()

    def load(self, task: Task) -> Any | None:
        """Load a task's stored result; None if there is none or it is damaged."""
        key = self._key(task)
        try:
            with self._path(key).open("rb") as file, np.load(file) as stored:
                arrays = dict(stored)
            if arrays.pop("checksum") == _checksum(key, arrays):
                return _result_type(task.function)(**_nest(arrays))
        except Exception:  # Damage shows up as almost any error of the zip or array reader.
            return None
        return None

    def store(self, task: Task, result: Any) -> None:
        if task.digest is None or isinstance(result, Exception):
            return
        key, arrays = self._key(task), _flatten(result)
        save = np.savez_compressed if any(map(_shrinks, arrays.values())) else np.savez
        with atomic_path(self._path(key)) as partial:
            save(partial, checksum=_checksum(key, arrays), **arrays)


def _shrinks(array: Any) -> bool:
    """Compression is slow. It pays for large matrices of pairs, and for nearly empty arrays."""
    array = np.asarray(array)
    is_large = array.size > _LARGE and array.dtype.kind == "f"
    return is_large and (array.dtype == np.float32 or np.mean(np.abs(array) > 0) < 0.1)


def _flatten(result: Any) -> dict[str, Any]:
    """Turn a result into named arrays. A dictionary of arrays is stored as "field.key"."""
    arrays: dict[str, Any] = {}
    for name, value in vars(result).items():
        if isinstance(value, dict):
            arrays |= {f"{name}.{key}": array for key, array in value.items()}
        else:
            arrays[name] = value
    return arrays


def _nest(arrays: dict[str, np.ndarray]) -> dict[str, Any]:
    fields: dict[str, Any] = {}
    for path, array in arrays.items():
        name, _, key = path.partition(".")
        fields[name] = fields.get(name, {}) | {key: array} if key else array
    return fields


def _checksum(key: str, arrays: dict[str, np.ndarray]) -> str:
    digest = hashlib.sha256(key.encode())
    for name, array in arrays.items():
        digest.update(f"{name}{array.dtype}{array.shape}".encode() + array.tobytes())
    return digest.hexdigest()


@cache
def code_version() -> str:
    """Return the version with a digest of the code, which can change within one version."""
    root = Path(dyncomplex.__file__).parent
    digest = source_digest(*(root / layer for layer in _COMPUTING_LAYERS))
    return f"{dyncomplex.__version__}+{digest}"


def source_digest(*folders: Path) -> str:
    digest = hashlib.sha256()
    for path in sorted(path for folder in folders for path in folder.rglob("*.py")):
        digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:16]


@cache
def library_versions() -> dict[str, str]:
    """Return the version of each numerical or file-reading library that is installed."""
    versions = {}
    for name in _LIBRARIES:
        with suppress(metadata.PackageNotFoundError):
            versions[name] = metadata.version(name)
    return versions
