"""The columns of a table that has a row for each volume."""

import re
from fnmatch import fnmatchcase
from pathlib import Path

from dyncomplex.errors import did_you_mean
from dyncomplex.io.failures import Refusal, listing, reading
from dyncomplex.io.limits import MAX_LABEL_BYTES
from dyncomplex.io.options import ReadOptions
from dyncomplex.io.recording import Floats
from dyncomplex.io.signals import Signals
from dyncomplex.io.tabular.columns import parse_table
from dyncomplex.io.tabular.grid import read_sheet

# fMRIPrep writes as many of these columns as a run needs, which may be none.
_ONLY_IF_NEEDED = re.compile(
    r"(motion_outlier|non_steady_state(_outlier)?|cosine|aroma_motion)_?[*?]+", re.IGNORECASE
)


def read_columns(
    path: Path, n_volumes: int, options: ReadOptions, signals: Signals
) -> dict[str, Floats]:
    """Read a table with a row for each volume. Unnamed columns are numbered from 1."""
    with reading(path):
        sheet = read_sheet(
            path,
            limit_bytes=MAX_LABEL_BYTES,
            encoding=options.encoding,
            sheet=options.sheet,
            sheet_key="sheet",
        )
        table = parse_table(sheet, decimal=options.decimal, header=None)
        numeric = [(c.name, c.numbers) for c in table.columns if c.numbers is not None]
        # Beside named columns, one without a name holds row numbers.
        kept = [(n, v) for n, v in numeric if n or not table.has_header]
        columns = {name or str(number): values for number, (name, values) in enumerate(kept, 1)}
        if len(columns) < len(kept):
            raise Refusal("two of its columns have the same name. Rename one.")
        if table.n_rows != n_volumes:
            raise Refusal(
                f"it has {table.n_rows} rows of numbers, but there are {n_volumes} volumes. "
                "Give it one row for each."
            )
    if texts := [c.name or "unnamed" for c in table.columns if c.numbers is None and any(c.texts)]:
        signals.notes.append(f"{path.name}: columns of text were skipped: {listing(texts)}.")
    signals.notes += [n if path.name in n else f"{path.name}: {n}" for n in table.notes]
    return columns


def select_columns(names: list[str], patterns: tuple[str, ...], key: str) -> list[str]:
    chosen: set[str] = set()
    for pattern in patterns:
        found = [
            n for n in names if n == pattern or fnmatchcase(column_key(n), column_key(pattern))
        ]
        if not found and not _ONLY_IF_NEEDED.fullmatch(pattern):
            raise Refusal(
                f"it has no column {pattern!r}.{did_you_mean(pattern, names)} Correct `{key}`."
            )
        chosen.update(found)
    return [name for name in names if name in chosen]


def column_key(name: str) -> str:
    return name.casefold().replace(" ", "_")
