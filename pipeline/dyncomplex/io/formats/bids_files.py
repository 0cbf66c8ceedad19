"""Read the TSV and JSON files of BIDS."""

import json
import math
from pathlib import Path
from typing import Any

from dyncomplex.io.failures import Refusal, reading
from dyncomplex.io.limits import MAX_LABEL_BYTES
from dyncomplex.io.tabular.grid import sheet_from_text
from dyncomplex.io.tabular.numbers import parse_number
from dyncomplex.io.tabular.text import read_text

Records = list[dict[str, str]]


def read_records(path: Path) -> Records:
    """Return each row's cells by their headings, which are put in lower case."""
    rows = list(sheet_from_text(read_text(path, limit_bytes=MAX_LABEL_BYTES)[0]).rows)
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
        return dict(json.loads(read_text(path, limit_bytes=MAX_LABEL_BYTES)[0]))


def merged(sidecars: list[Path]) -> dict[str, Any]:
    """Join JSON sidecars, of which the first has the last word."""
    return {key: value for path in reversed(sidecars) for key, value in read_json(path).items()}
