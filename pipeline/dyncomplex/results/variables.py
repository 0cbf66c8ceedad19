"""Building the Dataset's variables."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

CELL = ("subject", "state")
Variables = dict[str, xr.Variable]


def variable(dims: Any, data: Any, meaning: str, units: str = "") -> xr.Variable:
    return xr.Variable(dims, data, {"long_name": meaning} | ({"units": units} if units else {}))


def text(dim: str, strings: Any, meaning: str) -> xr.Variable:
    """Python strings, since one long message would widen every entry of a fixed-width array."""
    return variable(dim, np.array([str(each) for each in strings], dtype=object), meaning)


def texts(dims: Any, strings: Any, meaning: str) -> xr.Variable:
    """As `text`, in several dimensions."""
    return variable(dims, np.array(strings, dtype=object), meaning)


class Grid:
    """Lays out one array for each subject and state, on subjects by states."""

    def __init__(self, subjects: list[str], states: list[str], cells: Sequence[Any]) -> None:
        self.cells, self.shape = cells, (len(subjects), len(states))
        self.rows = {subject: row for row, subject in enumerate(subjects)}
        self.columns = {state: column for column, state in enumerate(states)}

    def fill(self, arrays: list[Any], missing: Any = np.nan) -> np.ndarray:
        filled = np.full(
            (*self.shape, *np.shape(arrays[0])), missing, object if missing == "" else None
        )
        for cell, array in zip(self.cells, arrays, strict=True):
            filled[self.rows[cell.subject], self.columns[cell.state]] = array
        return filled
