"""Open a file of labels: EDF+, NPY, MAT, a table, JSON, a printed list, or XML.

The XML is that of Compumedics, Philips Alice and the National Sleep Research Resource.
"""

import json
import math
import re
from contextlib import suppress
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, ParseError

import numpy as np
from defusedxml import DefusedXmlException, ElementTree

from dyncomplex.io import formats
from dyncomplex.io.failures import Refusal, check_file, listing, shorten
from dyncomplex.io.formats.array_files import map_npy, mat_variables
from dyncomplex.io.formats.edf import read_edf_annotations
from dyncomplex.io.labels.events import note_events
from dyncomplex.io.labels.guess import labels_from_sheet
from dyncomplex.io.labels.timing import Timing
from dyncomplex.io.limits import MAX_FILE_BYTES, MAX_LABEL_BYTES
from dyncomplex.io.options import ReadOptions
from dyncomplex.io.signals import Mark
from dyncomplex.io.tabular.headings import heading_role
from dyncomplex.io.tabular.numbers import parse_number
from dyncomplex.io.tabular.sheets import WORKBOOKS, Row, Sheet, read_sheet, sheet_from_text
from dyncomplex.io.tabular.text import read_text

# The format fixes these codes, so they need no map.
_PROFUSION_STAGES = {
    "0": "Wake", "1": "Stage 1", "2": "Stage 2", "3": "Stage 3", "4": "Stage 4", "5": "REM",
    "6": "Movement", "9": "Unscored",
}  # fmt: skip
_NO_STAGES = "it holds no sleep stages in the NSRR, Compumedics or Alice layout. Check `labels`."
_PRINTED = re.compile(r"(?:array\()?\[([^\[\]{}]*)\](?:,\s*dtype=\S+)?\)?")
_ITEM = re.compile(r"""'([^']*)'|"([^"]*)"|([^\s,]+)""")
_MOST_KEYS = 200


def read_labels(path: Path, timing: Timing) -> list[Mark]:
    """Return every label in a file as written, in seconds from the recording's beginning."""
    kind, options = formats.extension(path), timing.options
    check_file(path, MAX_FILE_BYTES if kind in formats.EDF else MAX_LABEL_BYTES)
    if kind in (*formats.EDF, ".npy", ".mat"):
        _check_no_table_keys(timing)
    if kind in formats.EDF:
        return timing.align(*read_edf_annotations(path))
    if kind in (".npy", ".mat"):
        labels = map_npy(path).squeeze() if kind == ".npy" else _mat_vector(path, timing)
        if labels.ndim != 1:
            raise Refusal(f"its shape is {labels.shape}. Give one label for each epoch.")
        return timing.epochs(labels.astype(str).tolist())
    if kind in WORKBOOKS:
        sheet = read_sheet(path, None, options.label_sheet, "label_sheet")
        return labels_from_sheet(sheet, timing)
    text, notes = read_text(path, encoding=options.encoding)
    timing.notes += notes
    if text.lstrip().startswith("<"):
        _check_no_table_keys(timing)
        return _from_xml(text, timing)
    return labels_from_sheet(_from_brackets(text, options) or sheet_from_text(text), timing)


def _mat_vector(path: Path, timing: Timing) -> Any:
    arrays = {name: np.squeeze(value) for name, value in mat_variables(path).items()}
    names = [name for name in arrays if arrays[name].size > 1]
    if len(chosen := [x for x in names if timing.options.label_column in (x, None)]) != 1:
        raise Refusal(
            f"its arrays are {listing(names)}. Name that of the states in `label_column`."
        )
    timing.notes.append(f"The labels are the array {chosen[0]!r}, one for each epoch.")
    return arrays[chosen[0]]


def _check_no_table_keys(timing: Timing) -> None:
    if timing.options.label_columns or timing.options.label_unit:
        raise Refusal("it is not a table. Remove `label_columns` and `label_unit`.")


def _from_xml(text: str, timing: Timing) -> list[Mark]:
    """Return the stages and artefacts in any of the formats. Entities are refused, not expanded."""
    try:
        root = ElementTree.fromstring(text.lstrip())
    except DefusedXmlException:
        raise Refusal("it defines XML entities, which are never expanded. Remove them.") from None
    except ParseError as error:
        raise Refusal(f"it is not complete XML ({error}). Copy or export it again.") from None
    if (staging := root.find(".//{*}StagingData")) is not None:
        return _from_alice(root, staging, timing)
    events, is_bad = root.findall(".//{*}ScoredEvent"), timing.vocabulary.is_bad
    artefacts = [_mark(event) for event in events if is_bad(_name(event))]
    note_events({_name(e) for e in events if not is_bad(_name(e)) and not _is_stage(e)}, timing)
    codes = [(stage.text or "").strip() for stage in root.findall(".//{*}SleepStage")]
    if codes:
        stated = root.findtext(".//{*}EpochLength")
        length = None if stated is None else _as_seconds(stated.strip(), "EpochLength")
        if length is not None and length <= 0:
            raise Refusal("its EpochLength is not positive. Export it again.")
        named = timing.vocabulary.is_named
        labels = [code if named(code) else _PROFUSION_STAGES.get(code, code) for code in codes]
        return timing.epochs(labels, length) + timing.shift(artefacts)
    stages = [_mark(event) for event in events if _is_stage(event)]
    if not stages:
        raise Refusal(_NO_STAGES)
    return timing.shift(stages + artefacts)


def _from_alice(root: Element, staging: Element, timing: Timing) -> list[Mark]:
    """An RML file gives each change of stage, by the scorer and perhaps also by the program."""
    stages = staging.findall("{*}UserStaging//{*}Stage")
    if not stages and (stages := staging.findall("{*}MachineStaging//{*}Stage")):
        timing.notes.append("The labels hold no scorer's stages, so the program's were used.")
    if not stages:
        raise Refusal(_NO_STAGES)
    events = root.findall(".//{*}Event")
    bad = (_alice_mark(e) for e in events if timing.vocabulary.is_bad(e.get("Type", "")))
    # Among changes of stage, an artefact without a duration would last until the next one.
    artefacts = [mark for mark in bad if mark.duration]
    note_events({e.get("Type", "") for e in events} - {mark.text for mark in artefacts}, timing)
    return timing.shift([*map(_alice_mark, stages), *artefacts])


def _alice_mark(element: Element) -> Mark:
    onset = _as_seconds(element.get("Start", ""), "Start")
    duration = _as_seconds(element.get("Duration", "0"), "Duration")
    return Mark(onset, duration, element.get("Type", ""))


def _child(element: Element, tag: str) -> str:
    return " ".join(element.findtext(f"{{*}}{tag}", "").split())


def _is_stage(event: Element) -> bool:
    return _child(event, "EventType").lower().startswith("stages")


def _name(event: Element) -> str:
    return (_child(event, "EventConcept") or _child(event, "Name")).partition("|")[0]


def _as_seconds(text: str, tag: str) -> float:
    value = parse_number(text, "," if "," in text else ".")
    if value is None or not math.isfinite(value) or value < 0:
        raise Refusal(f"its {tag} reads {shorten(text)!r}, not a number of seconds. Mend it.")
    return value


def _mark(event: Element) -> Mark:
    onset, duration = (_as_seconds(_child(event, tag), tag) for tag in ("Start", "Duration"))
    return Mark(onset, duration, _name(event))


def _from_brackets(text: str, options: ReadOptions) -> Sheet | None:
    """Return None for text that is neither, such as a table below a title in brackets."""
    text = text.strip()
    if not text.startswith(("[", "{", "array([")):
        return None
    content, sheet = _parse(text), Sheet(delimiter=",", is_workbook=True)
    if content is None:
        return None
    rows = _rows(content, sheet, options)
    sheet.rows = (Row(line, cells) for line, cells in enumerate(rows, 1))
    return sheet


def _parse(text: str) -> Any:
    try:
        return json.loads(text)
    except RecursionError:
        raise Refusal("it is nested too deeply. Save the labels as a flat list.") from None
    except ValueError as error:
        problem = error
    with suppress(ValueError, RecursionError):
        return [json.loads(line) for line in text.split("\n") if line.strip()]
    if (printed := _PRINTED.fullmatch(text)) and "..." not in text:
        return ["".join(item) for item in _ITEM.findall(printed[1])]
    if re.match(r"\[[^\W\d][^\n,]*\]", text):
        return None
    raise Refusal(f"it is not complete JSON ({problem}). Copy or export it again.")


def _rows(content: Any, sheet: Sheet, options: ReadOptions) -> list[list[str]]:
    if isinstance(content, dict):
        return _from_object(content, sheet, options)
    if content and all(isinstance(item, dict) for item in content):
        keys = _few(list(dict.fromkeys(key for item in content for key in item)))
        return [keys, *([_cell(item.get(key)) for key in keys] for item in content)]
    if content and all(isinstance(item, list) for item in content):
        return [list(map(_cell, item)) for item in content]
    return [["state"], *([_cell(item)] for item in content)]


def _from_object(content: dict[str, Any], sheet: Sheet, options: ReadOptions) -> list[list[str]]:
    """Read columns by name, or the one list among other fields, which are like titles."""
    if isinstance(content.get("columns"), list) and isinstance(content.get("data"), list):
        return _rows([content["columns"], *content["data"]], sheet, options)
    if len(content) > 1 and all(key.isdecimal() for key in content):
        if all(isinstance(value, dict) for value in content.values()):
            return _rows(list(content.values()), sheet, options)
        return [[key, _cell(value)] for key, value in content.items()]
    # pandas writes each column as an object from row numbers to values.
    lists = {
        key: list(value.values()) if isinstance(value, dict) else value
        for key, value in content.items()
        if isinstance(value, list) or (isinstance(value, dict) and "".join(value).isdecimal())
    }
    if len({len(values) for values in lists.values()}) > 1:
        wanted = {options.label_column, *(column for _, column in options.label_columns)}
        named = [key for key in lists if key in wanted]
        named = named or [key for key in lists if heading_role(key)[0] == "state"]
        lengths = {len(lists[key]) for key in named}
        lists = {key: v for key, v in lists.items() if len(lengths) != 1 or len(v) in lengths}
    if len({len(values) for values in lists.values()}) != 1:
        raise Refusal(
            f"none of its fields ({listing(content)}) is clearly the list of labels. Name that "
            "one in `label_column`."
        )
    others = [key for key in content if key not in lists]
    if others:
        sheet.notes.append(f"These fields of the labels were skipped: {listing(others)}.")
    sheet.comments += [f"{key}: {_cell(content[key])}" for key in others]
    first = next(iter(lists.values()))
    if len(lists) == 1 and first and isinstance(first[0], dict | list):
        return _rows(first, sheet, options)
    rows = ([_cell(value) for value in row] for row in zip(*lists.values(), strict=True))
    is_named = len(lists) > 1 or options.label_column or options.label_columns
    return [_few(list(lists)) if is_named else ["state"], *rows]


def _few(keys: list[str]) -> list[str]:
    if len(keys) > _MOST_KEYS:
        raise Refusal(f"it has {len(keys)} different fields. Keep only the states and their times.")
    return keys


def _cell(value: Any) -> str:
    if isinstance(value, dict | list):
        return "(nested)"
    return "" if value is None else str(value)
