"""The versions of the code that shapes the numbers: ours, and that of the libraries."""

import hashlib
from contextlib import suppress
from functools import cache
from importlib import metadata
from pathlib import Path

import dyncomplex

_COMPUTING_LAYERS = ("stages", "recipe", "io", "simulate", "stats", "measures", "var", "utils")
# Those that compute, then those that read samples.
_LIBRARIES = (
    "numpy", "scipy", "numba", "llvmlite", "statsmodels", "mne", "nilearn",
    "pandas", "xarray", "h5py", "h5netcdf", "openpyxl", "nibabel", "pymatreader",
)  # fmt: skip


@cache
def code_version() -> str:
    """Return the version with a digest of the code, which can change within one version."""
    root, digest = Path(dyncomplex.__file__).parent, hashlib.sha256()
    for path in sorted(
        path for layer in _COMPUTING_LAYERS for path in (root / layer).rglob("*.py")
    ):
        digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return f"{dyncomplex.__version__}+{digest.hexdigest()[:16]}"


@cache
def library_versions() -> dict[str, str]:
    """Return the version of each numerical or file-reading library that is installed."""
    versions = {}
    for name in _LIBRARIES:
        with suppress(metadata.PackageNotFoundError):
            versions[name] = metadata.version(name)
    return versions
