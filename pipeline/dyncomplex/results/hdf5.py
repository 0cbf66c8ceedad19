"""Writing a Dataset as netCDF-4, which is HDF5 with conventions for dimensions.

xarray writes the same file, but asks HDF5 for every dimension's size again for each variable. With
our hundreds of variables, that takes longer than all the measuring of a small run.
"""

from collections.abc import Mapping
from typing import IO, Any

import h5py
import numpy as np
import xarray as xr

from dyncomplex.results.matrices import read_once

# By this name and its size, readers know a dimension that has no labels.
_UNLABELLED = "This is a netCDF dimension but not a netCDF variable."


def write_dataset(dataset: xr.Dataset, stream: IO[bytes], options: Mapping[str, Any]) -> None:
    """Write numbers, truth values and text. ``options`` has h5py's keywords for some variables."""
    variables = {str(name): variable for name, variable in dataset.variables.items()}
    sizes = {str(dim): size for dim, size in dataset.sizes.items()}
    numbers = {dim: number for number, dim in enumerate(sizes)}
    labels = sorted(str(name) for name in dataset.coords if name not in sizes)
    with h5py.File(stream, "w", track_order=True) as file:
        _set_attributes(file, dataset.attrs | _unused_labels(dataset, labels))
        stored = {
            name: _store(file, name, read_once(dataset, name).values, options.get(name, {}))
            for name in variables
        }
        for dim, size in sizes.items():
            if dim not in variables:
                stored[dim] = file.create_dataset(dim, (size,), ">f4", **_layout((size,)))
            stored[dim].make_scale(dim if dim in variables else f"{_UNLABELLED}{size:10}")
            stored[dim].attrs["_Netcdf4Dimid"] = np.int32(numbers[dim])
        for name, variable in variables.items():
            dims, attributes = [str(dim) for dim in variable.dims], dict(variable.attrs)
            if dims:
                attributes["_Netcdf4Coordinates"] = np.array([numbers[x] for x in dims], np.int32)
            own = [label for label in labels if {*variables[label].dims} <= {*dims}]
            if own and name in dataset.data_vars:
                attributes["coordinates"] = " ".join(own)
            _set_attributes(stored[name], attributes)
            for axis, dim in enumerate(dims if name not in sizes else ()):
                h5py.h5ds.attach_scale(stored[name].id, stored[dim].id, axis)


def _unused_labels(dataset: xr.Dataset, labels: list[str]) -> dict[str, str]:
    """Coordinates that no variable can list are listed by the file."""
    spans = [{*dataset.variables[name].dims} for name in dataset.data_vars]
    unused = [x for x in labels if not any({*dataset.variables[x].dims} <= dims for dims in spans)]
    return {"coordinates": " ".join(unused)} if unused else {}


def _store(file: h5py.File, name: str, values: np.ndarray, options: Any) -> h5py.Dataset:
    if "/" in name:  # HDF5 would take it for a group, which readers do not open.
        raise ValueError(f"netCDF allows no slash in the name {name!r}.")
    layout, attributes = dict(options) | _layout(values.shape), {}
    if values.dtype.kind in "UOT":
        values = values.astype(object).astype(h5py.string_dtype())
    elif values.dtype.kind == "b":
        values, attributes["dtype"] = values.astype(np.int8), "bool"
    elif values.dtype.kind == "f":
        layout["fillvalue"] = attributes["_FillValue"] = values.dtype.type(np.nan)
    stored = file.create_dataset(name, data=values, **layout)
    _set_attributes(stored, attributes)
    return stored


def _layout(shape: tuple[int, ...]) -> dict[str, Any]:
    """In netCDF, only an unlimited dimension can be empty."""
    if all(shape):
        return {"track_order": True}
    limits, chunks = zip(*((size or None, size or 1) for size in shape), strict=True)
    return {"track_order": True, "maxshape": limits, "chunks": chunks}


def _set_attributes(owner: h5py.HLObject, attributes: Mapping[Any, Any]) -> None:
    for key, value in attributes.items():
        owner.attrs[key] = str(value) if isinstance(value, str) else np.atleast_1d(value)
