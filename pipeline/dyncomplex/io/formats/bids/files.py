"""Find the sidecars that BIDS assigns to a recording, and read their TSV and JSON."""

import json
import math
import re
from pathlib import Path
from typing import Any

from dyncomplex.io.discovery.patterns import visible_children
from dyncomplex.io.failures import Refusal, listing, reading
from dyncomplex.io.plain_text import plain_name
from dyncomplex.io.tabular.numbers import parse_number
from dyncomplex.io.tabular.sheets import sheet_from_text
from dyncomplex.io.tabular.text import read_text

_NAME = re.compile(r"sub-[^_]+(_\w+-[^_]+)*_\w+\..+")
Records = list[dict[str, str]]


def entities(path: Path) -> dict[str, str]:
    """Return the key-value pairs of a BIDS name, such as sub-01_task-rest_eeg.edf, if it is one."""
    return _pairs(path) if _NAME.fullmatch(plain_name(path.name)) else {}


def _pairs(path: Path) -> dict[str, str]:
    return dict(re.findall(r"(?:^|_)([a-z]+)-([^_]+)(?=_)", plain_name(path.name)))


def suffix_of(path: Path) -> str:
    """Return the last word of a BIDS name, such as eeg or bold."""
    return path.name.rpartition("_")[2].partition(".")[0]


def sidecars(path: Path, suffix: str, extension: str) -> list[Path]:
    """Return the sidecars that apply to a recording, nearest and most specific first."""
    named = entities(path)
    if not named:
        plain = path.with_name(path.name.partition(".")[0] + extension)
        return [plain] if extension == ".json" and plain.is_file() else []
    # Only sidecars say in which space electrodes are given.
    known = {*named, "space"} if suffix == "electrodes" else set(named)
    fitting = [p for p in _candidates(path, suffix + extension) if _pairs(p).keys() <= known]
    proper = [p for p in fitting if _pairs(p) or p.name == suffix + extension]
    # A name such as sleep_events.tsv is not BIDS. It counts only if it can be the one meant.
    return proper or (fitting if len(fitting) == 1 else [])


def _candidates(path: Path, ending: str) -> list[Path]:
    """List the files with this ending, here and above, that name no other subject, task or run."""
    ours, paths = entities(path), []
    folders = list(path.absolute().parents[:4])
    roots = [
        at for at, parent in enumerate(folders) if (parent / "dataset_description.json").exists()
    ]
    # A copy of some subjects may lack the description, but keeps its folders.
    tops = [at + 1 for at, parent in enumerate(folders) if parent.name == f"sub-{ours['sub']}"]
    for at, folder in enumerate(folders[: [*roots, *tops, 0][0] + 1]):
        named = [p for p in visible_children(folder) if f"_{p.name}".endswith(f"_{ending}")]
        fitting = [p for p in named if all(ours.get(k, v) == v for k, v in _pairs(p).items())]
        fitting = [p for p in fitting if roots or not at or _pairs(p)]
        paths += sorted(fitting, key=lambda p: -len(_pairs(p)))
    return paths


def nearest_table(path: Path, suffix: str, notes: list[str]) -> list[Path]:
    """Return the one table that applies, if any, and name those that a user may have meant."""
    tables = sidecars(path, suffix, ".tsv")
    ranks = [(table.parent, len(_pairs(table))) for table in tables]
    if len(tables) > 1 and ranks[0] == ranks[1]:
        notes.append(f"{tables[0].name} was read, and not {tables[1].name}, which fits as well.")
    if tables and not _pairs(tables[0]) and tables[0].name != f"{suffix}.tsv":
        notes.append(f"{tables[0].name} was read, though its name does not say whose it is.")
    if not tables and entities(path) and (near := _candidates(path, f"{suffix}.tsv")):
        notes.append(
            f"By the rules of BIDS, these do not belong to it: {listing(p.name for p in near)}. "
            f"To have one read, name it like the recording, ending in _{suffix}.tsv."
        )
    return tables[:1]


def read_records(path: Path) -> Records:
    """Return each row's cells by their headings, which are put in lower case."""
    rows = list(sheet_from_text(read_text(path)[0]).rows)
    if not rows:
        return []
    keys = [cell.strip().lower() for cell in rows[0].cells]
    return [dict(zip(keys, map(str.strip, row.cells), strict=False)) for row in rows[1:]]


def require_columns(records: Records, *keys: str) -> None:
    """Refuse a table in which some row lacks one of these."""
    for key in keys:
        if not all(key in record for record in records):
            raise Refusal(
                f"BIDS requires a column {key!r}, named on the first line and filled in every "
                "row. Mend the file."
            )


def number_in(record: dict[str, str], key: str) -> float:
    """Return a cell's number, which is NaN if missing."""
    value = parse_number(record[key], ".")
    if value is None or math.isinf(value):
        raise Refusal(f"the column {key!r} holds {record[key]!r}. Write a number such as 1.5.")
    return value


def read_json(path: Path) -> dict[str, Any]:
    """Read a JSON sidecar."""
    with reading(path):
        return dict(json.loads(read_text(path)[0]))


def read_merged_json(sidecars: list[Path]) -> dict[str, Any]:
    """Join JSON sidecars, of which the first has the last word."""
    return {key: value for path in reversed(sidecars) for key, value in read_json(path).items()}
