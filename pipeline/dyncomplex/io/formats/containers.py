"""Load files of arrays, without ever unpickling."""

import math
import zipfile
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from dyncomplex.errors import import_extra
from dyncomplex.io.failures import Refusal, check_size
from dyncomplex.io.formats.arrays import from_array, from_data_array
from dyncomplex.io.formats.variables import choose_variable, from_variables
from dyncomplex.io.limits import MAX_LOADED_BYTES
from dyncomplex.io.options import ReadOptions
from dyncomplex.io.recording import Floats
from dyncomplex.io.signals import Signals, settle_rate

_TOO_LARGE = "Save it as NPY, EDF or FIF, which are read in ranges."


def open_container(path: Path, options: ReadOptions) -> Signals:
    """Open the one recording in a file of arrays."""
    kind = path.suffix.lower()
    if kind == ".npy":
        return _open_npy(path, options)
    if kind == ".npz":
        return from_variables(*_load_npz(path), options)
    if kind == ".mat":
        return from_variables(mat_variables(path), [], options)
    return _open_netcdf(path, options)


def map_npy(path: Path) -> Any:
    """Map an NPY file into memory."""
    try:
        return np.lib.format.open_memmap(path, mode="r")
    except ValueError as error:
        if "Python objects" in str(error):
            raise Refusal(
                "it holds pickled objects, which could run code and are never loaded. "
                "Save a plain array of numbers."
            ) from None
        raise Refusal("it is cut short, or not an NPY file. Copy or save it again.") from None


def _open_npy(path: Path, options: ReadOptions) -> Signals:
    sfreq = settle_rate(None, options.rate)
    signals = from_array(map_npy(path), sfreq, options)

    def fetch(picks: Sequence[int], start: int, stop: int) -> Floats:
        # A map that stayed open would keep every page it had touched in the process's memory.
        return from_array(map_npy(path), sfreq, options).fetch(picks, start, stop)

    signals.fetch = fetch
    return signals


def _load_npz(path: Path) -> tuple[dict[str, Any], list[str]]:
    if not zipfile.is_zipfile(path):
        raise Refusal("it is cut short, or not an NPZ file. Copy or save it again.")
    with zipfile.ZipFile(path) as archive:
        check_size(
            sum(entry.file_size for entry in archive.infolist()), MAX_LOADED_BYTES, _TOO_LARGE
        )
    variables, notes = {}, []
    with np.load(path, allow_pickle=False) as arrays:
        for name in arrays:
            try:
                variables[name] = arrays[name]
            except ValueError as error:
                if "allow_pickle" not in str(error):
                    raise
                notes.append(f"{name!r} holds pickled objects, which are never loaded.")
    return variables, notes


def mat_variables(path: Path) -> dict[str, Any]:
    """Return what a MAT file holds, with the fields of structs under dotted names."""
    return dict(_flatten(_load_mat(path)))


def _load_mat(path: Path) -> dict[str, Any]:
    check_size(path.stat().st_size, MAX_LOADED_BYTES, _TOO_LARGE)
    with path.open("rb") as file:
        is_hdf5 = file.read(10) == b"MATLAB 7.3"
    if not is_hdf5:
        from scipy.io import loadmat, whosmat

        n_values = sum(math.prod(shape) for _, shape, _ in whosmat(path))
        check_size(8 * n_values, MAX_LOADED_BYTES, _TOO_LARGE)
        return dict(loadmat(path, simplify_cells=True))
    reader = import_extra("pymatreader", "mat", f"Reading {path.name}, a MAT 7.3 file,")
    import h5py

    sizes: list[int] = []
    with h5py.File(path, "r") as file:
        file.visititems(lambda _, item: sizes.append(getattr(item, "nbytes", 0)))
    check_size(sum(sizes), MAX_LOADED_BYTES, _TOO_LARGE)
    return dict(reader.read_mat(path))


def _flatten(struct: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Yield the fields of nested structs under dotted names, and cell arrays as lists."""
    for name, value in struct.items():
        if isinstance(value, Mapping):
            yield from _flatten(value, f"{prefix}{name}.")
        elif not name.startswith("__"):
            is_cell = isinstance(value, np.ndarray) and value.dtype == object
            yield prefix + name, list(value.ravel()) if is_cell else value


def _open_netcdf(path: Path, options: ReadOptions) -> Signals:
    import xarray

    with path.open("rb") as file:
        engine = "scipy" if file.read(3) == b"CDF" else "h5netcdf"
    notes: list[str] = []
    with xarray.open_dataset(path, engine=engine, decode_timedelta=True) as dataset:
        check_size(dataset.nbytes, MAX_LOADED_BYTES, _TOO_LARGE)
        dataset = dataset.load()
    arrays = {str(name): each.values for name, each in dataset.data_vars.items()}
    series = [name for name, values in arrays.items() if values.ndim == 1]
    if len(series) > 1 and len(dataset.dims) == 1 and options.variable not in series:
        array = dataset[series].to_dataarray("channel")
    else:
        array = dataset[choose_variable(arrays, options.variable, notes)]
    scalars = {str(name): v.values for name, v in dataset.variables.items() if v.ndim == 0}
    signals = from_data_array(
        array.assign_attrs({**scalars, **dataset.attrs, **array.attrs}), options
    )
    signals.notes += notes
    return signals
