"""A study's design table: a row for each subject, or for each of their sessions or states."""

import itertools
import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from dyncomplex.errors import did_you_mean
from dyncomplex.io.failures import Refusal, listing, reading
from dyncomplex.io.plain_text import tidy
from dyncomplex.io.tabular.headings import bare_key, find_heading, heading_key
from dyncomplex.io.tabular.numbers import (
    find_decimal,
    is_error,
    is_missing,
    is_number,
    parse_number,
)
from dyncomplex.io.tabular.rows import roles_note, sheet_notes, usual_width
from dyncomplex.io.tabular.sheets import Row, Sheet, read_sheet

_KEY_HEADINGS = {
    "subject": ("subject", "participantid", "participant", "subjectid", "sub", "subj", "id"),
    "session": ("session", "sessionid", "ses", "night", "visit"),
    "state": ("state", "stage"),
}
_MOST_TITLES = 100

Value = float | str | None
Key = tuple[str, str, str]  # Subject, session and state; empty where the table has no such column.


@dataclass(frozen=True, eq=False)
class DesignTable:
    """The columns that were asked for, each all numbers or all text; None is a missing value."""

    name: str
    rows: Mapping[Key, Mapping[str, Value]]
    keyed_by: tuple[bool, bool]  # By session, and by state.
    notes: tuple[str, ...]
    columns: tuple[str, ...]

    def value(self, column: str, subject: str, session: str, state: str) -> Value:
        by_session, by_state = self.keyed_by
        key = subject, session if by_session else "", state if by_state else ""
        return self.rows.get(key, {}).get(column)


def _identity(name: str) -> str:
    """Strip a name of a BIDS prefix, and of the leading zeros that spreadsheets drop."""
    bare = re.sub(r"^(sub|ses)-", "", tidy(name).casefold().lstrip("'"))
    return str(int(float(bare))) if re.fullmatch(r"\d{1,15}(\.0+)?", bare, re.ASCII) else bare


def read_design(
    path: Path,
    wanted: Collection[str],
    names: Mapping[str, Collection[str]],
    *,
    elsewhere: Collection[str] = (),
    encoding: str | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
) -> DesignTable:
    """Read the ``wanted`` columns for the run's own ``names``.

    ``names`` has the subjects, sessions and states, under those three words in the singular.
    The table need not have a column that the run can also take from ``elsewhere``.
    """
    with reading(path.name):
        content = read_sheet(path, encoding, sheet, "design.sheet")
        rows = [Row(row.line, list(map(tidy, row.cells))) for row in content.rows]
        titles, header, body = _split_header(rows, content, wanted)
        columns = {
            name: _find_column(header, name, elsewhere)
            for name in wanted
            if name not in elsewhere or find_heading(header, name) is not None
        }
        if wanted and not columns:
            return DesignTable(path.name, {}, (False, False), (), ())
        keys = _key_columns(header, body, names, columns.values())
        by_key, unused = _rows_by_key(body, keys, names, len(header))
        values = {
            name: _read_column(
                name, [_cell(row, at) for row in by_key.values()], content.delimiter, decimal
            )
            for name, at in columns.items()
        }
    notes = sheet_notes(content, titles)
    if unused:
        notes.append(f"No recording belongs to the rows of {listing(unused)}.")
    if absent := sorted(set(names["subject"]) - {subject for subject, _, _ in by_key}):
        notes.append(f"It has no row for {listing(absent)}.")
    notes = [_roles(path.name, header, keys, columns), *(f"{path.name}: {note}" for note in notes)]
    table = {
        key: {name: column[at] for name, column in values.items()} for at, key in enumerate(by_key)
    }
    keyed_by = "session" in keys, "state" in keys
    return DesignTable(path.name, table, keyed_by, tuple(notes), tuple(columns))


def _roles(
    table: str, header: Sequence[str], keys: Mapping[str, int], columns: Mapping[str, int]
) -> str:
    used = {**keys, **{f"variable {name}": at for name, at in columns.items()}}
    shown = [repr(heading) if heading else f"column {at}" for at, heading in enumerate(header, 1)]
    skipped = [shown[at] for at, name in enumerate(header) if name and at not in used.values()]
    return roles_note(table, {role: shown[at] for role, at in used.items()}, skipped)


def _cell(row: Row, at: int) -> str:
    return row.cells[at] if at < len(row.cells) else ""


def _split_header(
    rows: list[Row], sheet: Sheet, asked: Collection[str]
) -> tuple[list[Row], list[str], list[Row]]:
    """Return titles, header and body. The header is the row that names most wanted columns."""
    sought = [{bare_key(name)} for name in asked] + [set(_KEY_HEADINGS["subject"])]

    def score(cells: Sequence[str]) -> tuple[int, int]:
        filled = {bare_key(cell) for cell in cells if cell}
        n_named = sum(not names.isdisjoint(filled) for names in sought)
        return (n_named, len(filled)) if n_named and len(filled) > 1 else (0, 0)

    if not (wide := [at for at, row in enumerate(rows) if sum(map(bool, row.cells)) > 1]):
        raise Refusal("it has no row of two or more cells. Give it a header and a row a subject.")
    best = max(wide[:_MOST_TITLES], key=lambda at: score(rows[at].cells))
    commented = sheet.comment_heading(usual_width(rows))
    if commented and score(commented) > score(rows[best].cells):
        sheet.comments.pop()
        return [], commented, rows
    return rows[:best], rows[best].cells, rows[best + 1 :]


def _find_column(header: Sequence[str], name: str, elsewhere: Collection[str]) -> int:
    if (at := find_heading(header, name)) is not None:
        return at
    headings = [heading for heading in header if heading]
    raise Refusal(
        f"it has no column {name!r}, only {listing(headings, 20)}."
        f"{did_you_mean(name, [*headings, *elsewhere])} Correct the name under [compare]."
    )


def _key_columns(
    header: Sequence[str],
    body: Sequence[Row],
    names: Mapping[str, Collection[str]],
    taken: Collection[int],
) -> dict[str, int]:
    """Find the columns of subjects, sessions and states, by heading or else by content.

    A column of sessions or states is used only if it tells rows of one subject apart.
    """

    def matches(role: str, at: int) -> int:
        cells = {_identity(_cell(row, at)) for row in body} - {""}
        return len(cells & set(map(_identity, names[role])))

    def find(role: str, columns: Iterable[int], by_content: bool) -> int | None:
        def suits(at: int) -> bool:
            return at not in taken if by_content else heading_key(header[at]) in _KEY_HEADINGS[role]

        fitting = [at for at in columns if suits(at) and matches(role, at)]
        return max(fitting, key=lambda at: matches(role, at), default=None)

    def n_keys(*columns: int) -> int:
        return len({tuple(_cell(row, at) for at in columns) for row in body})

    every = range(len(header))
    subject = find("subject", every, False)
    if subject is None and (subject := find("subject", every, True)) is None:
        raise Refusal(
            "none of its columns holds the subjects of the recordings, "
            f"{listing(sorted(names['subject']), 4)}. Give it a column `subject` with those names."
        )
    keys = {"subject": subject}
    for by_content, role in itertools.product((False, True), ("state", "session")):
        telling = [at for at in every if n_keys(*keys.values(), at) > n_keys(*keys.values())]
        if role not in keys and (column := find(role, telling, by_content)) is not None:
            keys[role] = column
    return keys


def _rows_by_key(
    body: Sequence[Row],
    keys: Mapping[str, int],
    names: Mapping[str, Collection[str]],
    width: int,
) -> tuple[dict[Key, Row], list[str]]:
    """Return the rows that belong to a recording, and what the others are called."""
    by_key: dict[Key, Row] = {}
    unused = []
    for row in body:
        named = {role: _resolve(_cell(row, at), names[role]) for role, at in keys.items()}
        if None in named.values():
            unused.append(
                " ".join(_cell(row, at) for at in keys.values()).strip() or f"line {row.line}"
            )
            continue
        if any(row.cells[width:]):
            raise Refusal(
                f"line {row.line} has more cells than the header. Quote any that hold commas."
            )
        key = (named["subject"] or "", named.get("session") or "", named.get("state") or "")
        if key in by_key:
            raise Refusal(
                f"{' '.join(filter(None, key))} is listed twice, on lines {by_key[key].line} and "
                f"{row.line}. Keep one row, or tell them apart in a column `session` or `state`."
            )
        by_key[key] = row
    return by_key, unused


def _resolve(cell: str, names: Collection[str]) -> str | None:
    if cell in names:
        return cell
    alike = sorted(name for name in names if _identity(name) == _identity(cell))
    if len(alike) > 1:
        raise Refusal(f"{cell!r} could stand for {listing(alike)}. Spell it as one of them.")
    return alike[0] if alike else None


def _level(cell: str) -> str:
    return unicodedata.normalize("NFKC", cell).casefold().rstrip(".")


def _read_column(
    name: str, cells: Sequence[str], delimiter: str, decimal: str | None
) -> list[Value]:
    """The word "none" is a group in a column of text, and a missing value among numbers."""
    filled = [cell for cell in cells if not is_missing(cell)]
    words = [cell for cell in filled if not is_number(cell)]
    if odd := words if 2 * len(words) < len(filled) else list(filter(is_error, words)):
        raise Refusal(
            f"the column {name!r} holds {listing(dict.fromkeys(odd), 3)} among its values. "
            "Correct that, or leave the cell empty."
        )
    if words:
        spellings: dict[str, str] = {}
        for cell, _ in Counter(sorted(cells)).most_common():
            spellings.setdefault(_level(cell), cell)
        known = (not is_missing(cell) or cell.casefold() == "none" for cell in cells)
        return [
            spellings[_level(cell)] if is_known else None
            for cell, is_known in zip(cells, known, strict=True)
        ]
    mark = decimal or find_decimal(filled, delimiter, "design.decimal")
    numbers = [parse_number(cell, mark) for cell in cells]
    for cell, number in zip(cells, numbers, strict=True):
        if number is None or np.isinf(number):
            raise Refusal(
                f"{cell!r} in the column {name!r} is no number with the mark {mark!r}. Correct it."
            )
    return [
        None if is_missing(cell) else number for cell, number in zip(cells, numbers, strict=True)
    ]
