"""The values, design and controls as they are stored, so that tests can be made again."""

import json
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import fields, replace

import numpy as np
import xarray as xr

from dyncomplex.inference.controls import Control
from dyncomplex.inference.design import Design
from dyncomplex.inference.values import LINKS, MARKERS, Layer, LayerName, Row, TimeCourse, Values
from dyncomplex.results.variables import Variables, text, texts, variable
from dyncomplex.utils.arrays import Array

MARKER_DIM = "values_marker_measure"
# For the measures and for each map: how its variables' names begin, and the dimensions of a row.
_TABLES = {
    "": ("values", ("measure",)),
    LINKS: ("values_link", ("source", "target")),
    MARKERS: ("values_marker", (MARKER_DIM, "channel")),
}
_LABELS = (*LayerName._fields, *Row._fields[:5])
_NUMBERS = ("value", "bias_left", "shared_error")
_BY_WINDOW = ("value", "bias", "bias_left", "own_bias")
_PARTS = ("row", "bout", "labels", "weight", "n_bouts", "numbers", "bouts")
STORED_NAMES = {
    *(f"{prefix}_{part}" for prefix, _ in _TABLES.values() for part in _PARTS),
    *(f"values_{part}" for part in ("label", "field", "reason", "n_windows", "onset", "variable")),
    *(f"values_{part}" for part in ("window", "window_field", "windows", "variables")),
    *(f"design_{part}" for part in ("row", "key", "column", "keys", "level", "number")),
    MARKER_DIM,
}


def values_variables(values: Values, design: Design, markers: Sequence[str], n: int) -> Variables:
    """The layers are stacked, row after row. ``n`` is the number of channels."""
    shapes = {"": (len(values.columns),), LINKS: (n, n), MARKERS: (len(markers), n)}
    stored = {
        "values_label": text("values_label", _LABELS, "What labels a row of stored values"),
        "values_field": text("values_field", _NUMBERS, "A stored value, or what qualifies it"),
    }
    for name, table in {"": values, **values.maps}.items():
        stored |= _table_variables(table, *_TABLES[name], shapes[name])
    if MARKERS in values.maps:
        stored[MARKER_DIM] = text(MARKER_DIM, markers, "Marker with a value for each channel")
    reasons = np.concatenate([layer.reasons for layer in values.layers.values()])
    stored["values_reason"] = texts(("values_row", "measure"), reasons, "Why it is no control")
    return stored | _course_variables(values) | _design_variables(design)


def _table_variables(
    values: Values, prefix: str, dims: tuple[str, ...], shape: tuple[int, ...]
) -> Variables:
    layers, row = values.layers.values(), f"{prefix}_row"
    rows = [(name, row) for name, layer in values.layers.items() for row in layer.rows]
    labels = np.reshape(np.array([(*name, *row[:5]) for name, row in rows], object), (-1, 7))
    numbers = np.array(
        [
            np.concatenate([getattr(x, name).reshape(-1, *shape) for x in layers])
            for name in _NUMBERS
        ]
    )
    bouts = [own.reshape(-1, *shape) for layer in layers for own in layer.bouts]
    weights, counts = (
        [float(r.weight) for _, r in rows],
        np.array([r.n_bouts for _, r in rows], int),
    )
    return {
        f"{prefix}_labels": texts((row, "values_label"), labels, "The layer, and who was measured"),
        f"{prefix}_weight": variable(row, weights, "Weight among a subject's recordings"),
        f"{prefix}_n_bouts": variable(row, counts, "Bouts that are stored for the row"),
        f"{prefix}_numbers": variable(("values_field", row, *dims), numbers, "What is tested"),
        f"{prefix}_bouts": variable(
            (f"{prefix}_bout", *dims), np.concatenate([np.empty((0, *shape)), *bouts]), "By bout"
        ),
    }


def _course_variables(values: Values) -> Variables:
    if not (courses := [course for layer in values.layers.values() for course in layer.courses]):
        return {}
    counts = [
        [len(course.onset) for course in layer.courses] or [-1] * len(layer.rows)
        for layer in values.layers.values()
    ]
    numbers = np.array([np.concatenate([getattr(c, name) for c in courses]) for name in _BY_WINDOW])
    onsets, keys = np.concatenate([course.onset for course in courses]), list(courses[0].variables)
    variables = [np.concatenate([course.variables[key] for course in courses]) for key in keys]
    window, field = "values_window", "values_window_field"
    return {
        field: text(field, _BY_WINDOW, "A window's value, or one of its biases"),
        "values_variable": text("values_variable", keys, "A trend or a transition"),
        "values_n_windows": variable("values_row", np.concatenate(counts), "Windows; -1 if none"),
        "values_onset": variable(window, onsets, "Onset from the start of the recording", "s"),
        "values_windows": variable((field, window, "measure"), numbers, "By window"),
        "values_variables": variable(
            ("values_variable", window),
            np.reshape(variables, (len(keys), len(onsets))),
            "The regressor, or the time of the window's change of state",
        ),
    }


def _design_variables(design: Design) -> Variables:
    if not design.values:
        return {}
    keys, dims = list(next(iter(design.values.values()))), ("design_column", "design_row")
    cells = [[column[key] for key in keys] for column in design.values.values()]
    levels = [[cell if isinstance(cell, str) else "" for cell in column] for column in cells]
    numbers = [[cell if isinstance(cell, float) else np.nan for cell in column] for column in cells]
    return {
        "design_column": text("design_column", design.values, "Column of the design table"),
        "design_keys": texts(("design_row", "design_key"), keys, "Subject, session and state"),
        "design_level": texts(dims, levels, "The table's entry, if it is text"),
        "design_number": variable(dims, numbers, "The table's entry, if it is a number"),
    }


def stored_values(results: xr.Dataset) -> Values:
    maps = {
        name: _stored_table(results, prefix)
        for name, (prefix, _) in _TABLES.items()
        if name and f"{prefix}_numbers" in results
    }
    return Values(tuple(results.measure.values), _stored_table(results, "values").layers, maps)


def _stored_table(results: xr.Dataset, prefix: str) -> Values:
    labels, weights, counts, numbers, bouts = (
        results.variables[f"{prefix}_{part}"].values for part in _PARTS[2:]
    )
    width = int(np.prod(numbers.shape[2:]))
    value, bias_left, shared_error = numbers.reshape(len(_NUMBERS), len(labels), width)
    rows, positions = [], defaultdict(list)
    for index, (name, question, *who) in enumerate(labels.tolist()):
        rows.append(Row(*who)._replace(weight=weights[index]))
        positions[LayerName(name, question)].append(index)
    stack = Layer.of(rows, value, bias_left, shared_error, _split(bouts.reshape(-1, width), counts))
    courses: dict[int, TimeCourse] = {}
    if prefix == "values":
        stack, courses = replace(stack, reasons=results.values_reason.values), _courses(results)
    layers = {
        name: replace(stack.take(own), courses=tuple(courses[i] for i in own if i in courses))
        for name, own in positions.items()
    }
    # Nobody may have a map, if all windows hold artefacts.
    return Values.of(range(width), stack).with_layers(layers)


def _courses(results: xr.Dataset) -> dict[int, TimeCourse]:
    if "values_windows" not in results:
        return {}
    counts, keys = results.values_n_windows.values, results.values_variable.values
    held = counts[counts >= 0]
    arrays = [
        _split(array, held)
        for array in (results.values_onset.values, *results.values_windows.values)
    ]
    variables = dict(
        zip(keys, (_split(x, held) for x in results.values_variables.values), strict=True)
    )
    courses = {}
    for at, row in enumerate(np.flatnonzero(counts >= 0).tolist()):
        onset, value, bias, bias_left, own_bias = (parts[at] for parts in arrays)
        own = {key: parts[at] for key, parts in variables.items()}
        courses[row] = TimeCourse(onset, value, bias, bias_left, own_bias, own)
    return courses


def _split(array: Array, counts: np.ndarray) -> list[Array]:
    return np.split(array, np.cumsum(counts))[:-1]


def stored_design(results: xr.Dataset) -> Design:
    if "design_keys" not in results:
        return Design()
    keys, columns = list(map(tuple, results.design_keys.values.tolist())), {}
    for name, levels, numbers in zip(
        results.design_column.values,
        results.design_level.values,
        results.design_number.values,
        strict=True,
    ):
        cells = (
            level or (None if np.isnan(x) else float(x))
            for level, x in zip(levels, numbers, strict=True)
        )
        columns[name] = dict(zip(keys, cells, strict=True))
    return Design(columns, tuple(json.loads(results.attrs["recipe"])["compare"]["covariates"]))


def select_rows(results: xr.Dataset, subjects: Sequence[str], states: Sequence[str]) -> xr.Dataset:
    """Keep the stored values and the design of these subjects in these states."""

    def is_kept(labels: np.ndarray, subject: int, state: int) -> np.ndarray:
        return np.isin(labels[:, subject], subjects) & np.isin(labels[:, state], states)

    kept: dict[str, np.ndarray] = {}
    for prefix in (prefix for prefix, _ in _TABLES.values() if f"{prefix}_labels" in results):
        rows = is_kept(
            results[f"{prefix}_labels"].values, *map(_LABELS.index, ("subject", "state"))
        )
        kept |= {f"{prefix}_row": rows, f"{prefix}_bout": rows.repeat(results[f"{prefix}_n_bouts"])}
    if "values_windows" in results:
        kept["values_window"] = kept["values_row"].repeat(results.values_n_windows.values.clip(0))
    if "design_keys" in results:
        kept["design_row"] = is_kept(results.design_keys.values, 0, 2)
    return results.isel(kept)


def describe_controls(controls: Sequence[Control]) -> str:
    """As JSON text, without their functions."""
    names = [f.name for f in fields(Control) if f.name not in ("in_fmri", "estimate", "pool_jobs")]
    return json.dumps([{name: getattr(control, name) for name in names} for control in controls])


def stored_controls(results: xr.Dataset) -> list[Control]:
    return [Control(**facts) for facts in json.loads(results.attrs["controls"])]
