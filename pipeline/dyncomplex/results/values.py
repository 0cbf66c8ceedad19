"""The values, design and controls as they are stored, so that tests can be made again."""

import json
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import fields, replace

import numpy as np
import xarray as xr

from dyncomplex.inference.controls import Control
from dyncomplex.inference.design import Design
from dyncomplex.inference.values import (
    BY_NETWORK,
    FREQUENCIES,
    LINKS,
    MARKERS,
    N_BINS,
    POWER,
    SUBSETS,
    Layer,
    LayerName,
    Row,
    TimeCourse,
    Values,
)
from dyncomplex.results.variables import Variables, text, texts, variable

MARKER_DIM, POWER_DIM = "values_marker_measure", "values_power_feature"
# For the measures and for each map: how its variables' names begin, and the dimensions of a row.
_TABLES = {
    "": ("values", ("measure",)),
    LINKS: ("values_link", ("source", "target")),
    MARKERS: ("values_marker", (MARKER_DIM, "channel")),
    FREQUENCIES: ("values_frequency", ("measure", "frequency_bin")),
    POWER: ("values_power", (POWER_DIM,)),
    SUBSETS: ("values_subset", ("measure", "subset")),
    **{name: (f"values_{name}", (f"values_{name}_column",)) for name in BY_NETWORK},
}
_NETWORK_PARTS = ("column", "measure", "source", "target", "reason")
_LABELS = (*LayerName._fields, *Row._fields[:5])
_NUMBERS = ("value", "bias_left", "shared_error")
_BY_WINDOW = ("value", "bias", "bias_left", "own_bias")
_PARTS = ("row", "bout", "labels", "weight", "n_bouts", "numbers", "bouts")
_COURSE_PARTS = ("window", "n_windows", "onset", "windows", "variable", "variables")
STORED_NAMES = {
    *(f"{prefix}_{part}" for prefix, _ in _TABLES.values() for part in _PARTS + _COURSE_PARTS),
    *(f"values_{part}" for part in ("label", "field", "reason", "window_field")),
    *(f"values_{name}_{part}" for name in BY_NETWORK for part in _NETWORK_PARTS),
    MARKER_DIM,
    POWER_DIM,
    "frequency_bin",
}


def values_variables(values: Values, markers: Sequence[str], n: int) -> Variables:
    """The layers are stacked, row after row. ``n`` is the number of channels."""
    shapes = {"": (len(values.columns),), LINKS: (n, n), MARKERS: (len(markers), n)}
    shapes[FREQUENCIES] = len(values.columns), N_BINS
    stored = {
        "values_label": text("values_label", _LABELS, "What labels a row of stored values"),
        "values_field": text("values_field", _NUMBERS, "A stored value, or what qualifies it"),
    }
    if power := values.maps.get(POWER):
        shapes[POWER] = (len(power.columns),)
        stored[POWER_DIM] = text(POWER_DIM, power.columns, "A band's log share, or the exponent")
    if subsets := values.maps.get(SUBSETS):
        shapes[SUBSETS] = len(values.columns), len(subsets.columns) // len(values.columns)
    shapes |= {name: (len(own.columns),) for name, own in values.maps.items() if name in BY_NETWORK}
    for name, table in {"": values, **values.maps}.items():
        stored |= _table_variables(table, *_TABLES[name], shapes[name])
        stored |= _course_variables(table, *_TABLES[name], shapes[name])
        if name in ("", *BY_NETWORK):  # Only these get conclusions, which need the reasons.
            prefix, dims = _TABLES[name]
            reasons = np.concatenate([layer.reasons for layer in table.layers.values()])
            meaning = "Why the value is missing, or repeats the main one"
            stored[f"{prefix}_reason"] = texts((f"{prefix}_row", *dims), reasons, meaning)
    if MARKERS in values.maps:
        stored[MARKER_DIM] = text(MARKER_DIM, markers, "Marker with a value for each channel")
    return stored


def _table_variables(
    values: Values, prefix: str, dims: tuple[str, ...], shape: tuple[int, ...]
) -> Variables:
    layers, row = values.layers.values(), f"{prefix}_row"
    rows = [(name, row) for name, layer in values.layers.items() for row in layer.rows]
    labels = np.reshape(np.array([(*name, *row[:5]) for name, row in rows], object), (-1, 7))
    stacks = [np.concatenate([getattr(layer, name) for layer in layers], None) for name in _NUMBERS]
    numbers = np.reshape(stacks, (len(_NUMBERS), len(rows), *shape))
    bouts = np.concatenate([[], *(own for layer in layers for own in layer.bouts)], None)
    weights = np.array([row.weight for _, row in rows], float)
    counts = np.array([row.n_bouts for _, row in rows], int)
    return {
        f"{prefix}_labels": texts((row, "values_label"), labels, "The layer, and who was measured"),
        f"{prefix}_weight": variable(row, weights, "Weight among a subject's recordings"),
        f"{prefix}_n_bouts": variable(row, counts, "Bouts that are stored for the row"),
        f"{prefix}_numbers": variable(("values_field", row, *dims), numbers, "What is tested"),
        f"{prefix}_bouts": variable((f"{prefix}_bout", *dims), bouts.reshape(-1, *shape), "Bouts"),
    }


def _course_variables(
    values: Values, prefix: str, dims: tuple[str, ...], shape: tuple[int, ...]
) -> Variables:
    if not (courses := [course for layer in values.layers.values() for course in layer.courses]):
        return {}
    counts = [
        [len(course.onset) for course in layer.courses] or [-1] * len(layer.rows)
        for layer in values.layers.values()
    ]
    numbers = np.array([np.concatenate([getattr(c, name) for c in courses]) for name in _BY_WINDOW])
    onsets, keys = np.concatenate([course.onset for course in courses]), list(courses[0].variables)
    variables = [np.concatenate([course.variables[key] for course in courses]) for key in keys]
    row, window, field = f"{prefix}_row", f"{prefix}_window", "values_window_field"
    numbers = numbers.reshape(len(_BY_WINDOW), len(onsets), *shape)
    return {
        field: text(field, _BY_WINDOW, "A window's value, or one of its biases"),
        f"{prefix}_variable": text(f"{prefix}_variable", keys, "A trend or a transition"),
        f"{prefix}_n_windows": variable(row, np.concatenate(counts), "Windows; -1 if none"),
        f"{prefix}_onset": variable(window, onsets, "Onset from the start of the recording", "s"),
        f"{prefix}_windows": variable((field, window, *dims), numbers, "By window"),
        f"{prefix}_variables": variable(
            (f"{prefix}_variable", window),
            np.reshape(variables, (len(keys), len(onsets))),
            "The regressor, or the time of the window's change of state",
        ),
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
    by_row = np.split(bouts.reshape(-1, width), np.cumsum(counts))[:-1]
    stack = Layer.of(rows, value, bias_left, shared_error, by_row)
    courses = _courses(results, prefix, width)
    if f"{prefix}_reason" in results:
        stack = replace(stack, reasons=results[f"{prefix}_reason"].values.astype(object))
    layers = {
        name: replace(stack.take(own), courses=tuple(courses[i] for i in own if i in courses))
        for name, own in positions.items()
    }
    columns = results[f"{prefix}_measure"].values if f"{prefix}_source" in results else range(width)
    # Nobody may have a map, if all windows hold artefacts.
    return Values.of(columns, stack).with_layers(layers)


def _courses(results: xr.Dataset, prefix: str, width: int) -> dict[int, TimeCourse]:
    if f"{prefix}_windows" not in results:
        return {}
    counts, onsets, windows, keys, variables = (
        results.variables[f"{prefix}_{part}"].values for part in _COURSE_PARTS[1:]
    )
    windows = windows.reshape(len(_BY_WINDOW), len(onsets), width)
    ends, courses = np.cumsum(counts.clip(0)), {}
    for row in np.flatnonzero(counts >= 0).tolist():
        own = slice(ends[row] - counts[row], ends[row])
        value, bias, bias_left, own_bias = windows[:, own]
        by_question = dict(zip(keys, variables[:, own], strict=True))
        courses[row] = TimeCourse(onsets[own], value, bias, bias_left, own_bias, by_question)
    return courses


def describe_design(design: Design) -> str:
    """As JSON text: for each column, rows of a subject, session, state and value."""
    columns = design.values.items()
    return json.dumps({name: [[*key, x] for key, x in column.items()] for name, column in columns})


def stored_design(results: xr.Dataset) -> Design:
    columns = json.loads(results.attrs["design"]).items()
    values = {name: {(a, b, c): x for a, b, c, x in rows} for name, rows in columns}
    return Design(values, tuple(json.loads(results.attrs["recipe"])["compare"]["covariates"]))


def select_rows(results: xr.Dataset, subjects: Sequence[str], states: Sequence[str]) -> xr.Dataset:
    """Keep the stored values and the design of these subjects in these states."""
    kept: dict[str, np.ndarray] = {}
    for prefix in (prefix for prefix, _ in _TABLES.values() if f"{prefix}_labels" in results):
        labels = dict(zip(_LABELS, results[f"{prefix}_labels"].values.T, strict=True))
        rows = np.isin(labels["subject"], subjects) & np.isin(labels["state"], states)
        kept |= {f"{prefix}_row": rows, f"{prefix}_bout": rows.repeat(results[f"{prefix}_n_bouts"])}
        if f"{prefix}_windows" in results:
            kept[f"{prefix}_window"] = rows.repeat(results[f"{prefix}_n_windows"].values.clip(0))
    design = {
        name: [row for row in rows if row[0] in subjects and row[2] in states]
        for name, rows in json.loads(results.attrs["design"]).items()
    }
    return results.isel(kept).assign_attrs(design=json.dumps(design))


def describe_controls(controls: Sequence[Control]) -> str:
    """As JSON text, without their functions."""
    names = [f.name for f in fields(Control) if f.name not in ("in_fmri", "estimate", "pool_jobs")]
    return json.dumps([{name: getattr(control, name) for name in names} for control in controls])


def stored_controls(results: xr.Dataset) -> list[Control]:
    return [Control(**facts) for facts in json.loads(results.attrs["controls"])]
