"""Matrices of pairs in the results. With many channels they are most of a run's size.

Several of the information atoms repeat another matrix. Each is a variable of the Dataset, but a
large one is held in memory and in the file only once.
"""

import json
from typing import Any

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from dyncomplex.measures.markers.synergy import ATOM_PROFILES
from dyncomplex.results.variables import Grid

_COPIES = "copies"  # An attribute of the file alone, which lists the variables that were left out.


class _ByCell(BackendArray):
    """Reads the matrices of subjects and states where they are, as xarray would read a file."""

    def __init__(self, grid: Grid, matrices: list[np.ndarray]) -> None:
        self.shape, self.dtype = (*grid.shape, *matrices[0].shape), matrices[0].dtype
        places = ((grid.rows[cell.subject], grid.columns[cell.state]) for cell in grid.cells)
        self._matrices = dict(zip(places, matrices, strict=True))

    def __getitem__(self, key: indexing.ExplicitIndexer) -> Any:
        support = indexing.IndexingSupport.BASIC
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._read)

    def _read(self, key: tuple[Any, ...]) -> np.ndarray:
        places = np.moveaxis(np.indices(self.shape[:2]), 0, -1)[key[:2]]
        missing = np.broadcast_to(self.dtype.type(np.nan), self.shape[2:])
        parts = [self._matrices.get(tuple(at), missing)[key[2:]] for at in places.reshape(-1, 2)]
        return np.array(parts, self.dtype).reshape(places.shape[:-1] + missing[key[2:]].shape)


def on_demand(grid: Grid, matrices: list[np.ndarray]) -> Any:
    """As `Grid.fill`, but the array is made only when someone asks for its values."""
    lazy: Any = indexing.LazilyIndexedArray(_ByCell(grid, matrices))
    return indexing.MemoryCachedArray(indexing.CopyOnWriteArray(lazy))


def read_once(results: xr.Dataset, name: str) -> xr.Variable:
    """A variable whose values the Dataset does not keep, if it makes them on demand."""
    return results.variables[name].copy(deep=False).load()


def without_copies(results: xr.Dataset) -> xr.Dataset:
    copies, large = {}, large_matrices(results)
    for profile in ATOM_PROFILES:
        if profile.name in large and profile.copy_of in large:
            copy, original = (read_once(results, x).values for x in (profile.name, profile.copy_of))
            if np.array_equal(copy, original.mT if profile.is_transposed else original, True):
                attrs = results[profile.name].attrs
                copies[profile.name] = profile.copy_of, profile.is_transposed, attrs
    if not copies:
        return results
    return results.drop_vars(copies).assign_attrs({_COPIES: json.dumps(copies)})


def with_copies(stored: xr.Dataset) -> xr.Dataset:
    """Undo `without_copies`. A copy shares its original's memory, so neither may be changed."""
    copies = json.loads(stored.attrs.pop(_COPIES, "{}"))
    for name, (copy_of, is_transposed, attrs) in copies.items():
        if (original := stored.variables.get(copy_of)) is not None:
            original.values.flags.writeable = False
            values = original.values.mT if is_transposed else original.values
            stored[name] = xr.Variable(original.dims, values, attrs)
    return stored


def large_matrices(results: xr.Dataset) -> list[str]:
    variables = results.variables.items()
    return [str(name) for name, x in variables if x.dtype == np.float32 and x.ndim == 4]
