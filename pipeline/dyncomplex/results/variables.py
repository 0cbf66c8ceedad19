"""Building the Dataset's variables, and respelling all its texts alike."""

import json
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import xarray as xr

CELL = ("subject", "state")
Variables = dict[str, xr.Variable]
Spelling = Callable[[str], str]


def variable(dims: Any, data: Any, meaning: str, units: str = "") -> xr.Variable:
    return xr.Variable(dims, data, {"long_name": meaning} | ({"units": units} if units else {}))


def text(dim: str, strings: Any, meaning: str) -> xr.Variable:
    """Python strings, since one long message would widen every entry of a fixed-width array."""
    return texts(dim, [str(string) for string in strings], meaning)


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


def respelled(results: xr.Dataset, spell: Spelling) -> xr.Dataset:
    """Apply ``spell`` to labels, text variables, variables' names and attributes."""
    results = results.copy()
    for name, variable in list(results.variables.items()):
        variable.attrs = _within(variable.attrs, spell)
        if variable.dtype.kind not in "OU":
            continue
        texts = variable.values.ravel().tolist()
        spelled = {text: _within(text, spell) for text in set(texts)}
        if any(isinstance(text, str) and text != new for text, new in spelled.items()):
            values = np.array([spelled[text] for text in texts], object).reshape(variable.shape)
            results[name] = xr.Variable(variable.dims, values, variable.attrs)
    results.attrs = {key: _attribute(value, spell) for key, value in results.attrs.items()}
    names = {name: spell(str(name)) for name in results.data_vars}
    return results.rename_vars({name: new for name, new in names.items() if name != new})


def _attribute(value: Any, spell: Spelling) -> Any:
    """JSON text hides odd characters behind escapes of its own, until it is parsed."""
    try:
        parsed = json.loads(value)
    except (TypeError, ValueError):
        return _within(value, spell)
    spelled = _within(parsed, spell)
    return value if spelled == parsed else json.dumps(spelled)


def _within(value: Any, spell: Spelling) -> Any:
    if isinstance(value, dict):
        return {_within(key, spell): _within(each, spell) for key, each in value.items()}
    if isinstance(value, list):
        return [_within(each, spell) for each in value]
    return spell(value) if isinstance(value, str) else value
