"""A study's design table: a row for each subject, or for each of their sessions or states."""

import itertools
import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from dyncomplex.errors import did_you_mean
from dyncomplex.io.failures import Refusal, listing, reading
from dyncomplex.io.formats.bids.files import read_json
from dyncomplex.io.tabular.columns import Roles, TextColumn, columns_note, find_column
from dyncomplex.io.tabular.guess import Layout
from dyncomplex.io.tabular.headings import find_heading, heading_key, words_of
from dyncomplex.io.tabular.numbers import is_error, is_missing, is_number
from dyncomplex.io.tabular.rows import usual_width
from dyncomplex.io.tabular.sheets import SPACES, read_sheet
from dyncomplex.io.variables import (
    KEY_HEADINGS,
    Names,
    decimal_mark,
    is_headed,
    numbers_rows,
    read_numbers,
    without_codes,
)

# Under these headings a number is hardly a quantity.
_CATEGORIES = {
    *("site", "centre", "center", "hospital", "clinic", "lab", "laboratory", "country", "batch"),
    *("scanner", "device", "amplifier", "cap", "cohort", "study", "dataset", "scorer", "rater"),
    *("group", "diagnosis", "drug", "agent", "sex", "gender", "race", "ethnicity", "handedness"),
}
_CODE = {"id", "no", "nr", "number", "code"}
_FEW_LEVELS = 12
_FEW_DOSES = 5  # So many cells such as "10 mg" may be the names of groups.
_WITH_UNIT = re.compile(r"([-+]?[\d.,]*\d) ?([^\W\d][^\d]*|%)")

Value = float | str | None
Key = tuple[str, str, str]  # Subject, session and state; empty where the table has no such column.


@dataclass(frozen=True)
class DesignOptions:
    """The recipe's [design], and which of the wanted columns are the groups and the trends."""

    encoding: str | None = None
    sheet: str | None = None
    decimal: str | None = None
    columns: Mapping[str, str | int | bool] = field(default_factory=dict)
    types: Mapping[str, str] = field(default_factory=dict)
    missing: Sequence[float] | None = None
    by: str | None = None
    trends: Collection[str] = ()


@dataclass(frozen=True, eq=False)
class DesignTable:
    """The columns that were asked for, each all numbers or all text; None is a missing value.

    ``doubts`` name what was taken one way, and may have been meant in another.
    """

    name: str
    rows: Mapping[Key, Mapping[str, Value]] = field(default_factory=dict)
    keyed_by: tuple[bool, bool] = (False, False)  # By session, and by state.
    notes: tuple[str, ...] = ()
    columns: tuple[str, ...] = ()
    doubts: tuple[str, ...] = ()

    def value(self, column: str, subject: str, session: str, state: str) -> Value:
        by_session, by_state = self.keyed_by
        key = subject, session if by_session else "", state if by_state else ""
        return self.rows.get(key, {}).get(column)


def read_design(
    path: Path,
    wanted: Collection[str],
    names: Mapping[str, Collection[str]],
    options: DesignOptions,
    elsewhere: Collection[str] = (),
) -> DesignTable:
    """Read the ``wanted`` columns for the run's own ``names``.

    ``names`` has the subjects, sessions and states, under those three words in the singular.
    The table need not have a column that the run can also take from ``elsewhere``.
    """
    known = {role: Names(names[role]) for role in KEY_HEADINGS}
    with reading(path.name):
        sheet = read_sheet(path, options.encoding, options.sheet, "design.sheet")
        headings = [*KEY_HEADINGS["subject"], str(options.columns.get("subject", "subject"))]
        sought = [headings, *([name] for name in wanted)]
        layout = Layout.by_headings(sheet, sought, known["subject"].__contains__)
        if not (columns := _wanted_columns(layout, wanted, elsewhere)) and wanted:
            return DesignTable(path.name)
        keys, doubts = _key_columns(layout, known, columns.values(), options.columns)
        by_key, unused = _rows_by_key(layout, keys, known)
        reader = _Variables(layout, options, _bids_levels(path), doubts)
        rows = list(by_key.values())
        values = {name: reader.read(name, column, rows) for name, column in columns.items()}
    notes = [*layout.notes(), *reader.notes]
    if unused:
        notes.append(f"No recording belongs to the rows of {listing(unused)}.")
    if absent := sorted(set(names["subject"]) - {subject for subject, _, _ in by_key}):
        notes.append(f"It has no row for {listing(absent)}.")
    roles = keys | {f"variable {name}": column for name, column in columns.items()}
    return DesignTable(
        path.name,
        {key: {name: values[name][at] for name in values} for at, key in enumerate(by_key)},
        ("session" in keys, "state" in keys),
        (*columns_note(path.name, roles, layout.columns), *(f"{path.name}: {n}" for n in notes)),
        tuple(columns),
        tuple(f"{path.name}: {doubt}" for doubt in doubts),
    )


def _wanted_columns(layout: Layout, wanted: Collection[str], elsewhere: Collection[str]) -> Roles:
    places = {name: find_heading(layout.header or (), name, layout.units) for name in wanted}
    for name in (name for name, at in places.items() if at is None and name not in elsewhere):
        headings = list(filter(None, layout.header or ()))
        raise Refusal(
            f"it has no column {name!r}, only {listing(headings, 20)}."
            f"{did_you_mean(name, [*headings, *elsewhere])} Correct the name under [compare]."
        )
    return {name: layout.columns[at] for name, at in places.items() if at is not None}


def _key_columns(
    layout: Layout,
    known: Mapping[str, Names],
    taken: Collection[TextColumn],
    declared: Mapping[str, str | int | bool],
) -> tuple[Roles, list[str]]:
    """Find the columns of subjects, sessions and states, and say what is doubtful about them.

    Unless declared, a column of sessions or states is used only if it tells rows apart.
    """
    keys = {
        role: known[role].spelled(find_column(layout.columns, name, "design.columns"))
        for role, name in declared.items()
        if name is not False
    }
    doubts = []
    if "subject" not in keys:
        # A table with a cell too many in each row would look as if it had row names.
        spare = [c for c in layout.columns[layout.has_row_names :] if c not in taken]
        keys["subject"] = column = _subject_column(spare, known["subject"])
        if numbers_rows(column) and not is_headed(column, "subject"):
            doubts.append(
                f"The subjects were taken from {column.name}, which may only number the rows. "
                "Name their column in `design.columns`."
            )

    def n_keys(*more: TextColumn) -> int:
        return len(set(zip(*(column.cells for column in (*keys.values(), *more)), strict=True)))

    for by_content, role in itertools.product((False, True), ("state", "session")):
        if role in keys or role in declared or (n_now := n_keys()) == len(layout.rows):
            continue
        fitting = [
            column
            for column in layout.columns
            if is_headed(column, role) or (by_content and column not in taken)
            if known[role].count(column) and not (by_content and numbers_rows(column))
            if n_keys(column) > n_now
        ]
        if fitting:
            keys[role] = best = max(fitting, key=known[role].count)
            equals = [c for c in fitting if known[role].count(c) == known[role].count(best)]
            _check_one_reading(role, best, equals, known[role])
    return keys, doubts


def _subject_column(columns: list[TextColumn], subjects: Names) -> TextColumn:
    """Where subjects are numbered, a column of row numbers holds them all too."""
    counts = {column: subjects.count(column) for column in columns}
    if not (fitting := [column for column in columns if counts[column]]):
        raise Refusal(
            "none of its columns holds the subjects of the recordings, "
            f"{listing(sorted(subjects.names), 4)}. Give it a column `subject` with those names, "
            "or name theirs in `design.columns`."
        )
    counters = set(filter(numbers_rows, fitting))
    headed = [column for column in fitting if is_headed(column, "subject")]
    sure = [c for c in headed if c not in counters or heading_key(c.heading) != "id"]
    # No count of rows is written as "01" or "sub-1".
    named = [
        column
        for column in fitting
        if 2 * counts[column] > max(counts.values())
        and any(
            cell in subjects and not re.fullmatch(r"[1-9][\d.]*|0", cell) for cell in column.cells
        )
    ]
    best = max(sure or headed or named or fitting, key=counts.__getitem__)

    def is_rival(column: TextColumn) -> bool:
        count = subjects.count(column)
        if best in counters and best not in headed:
            return 2 * count > counts[best]
        if column in counters:
            return count >= counts[best] and best not in named
        repeats = set(Counter(filter(None, column.cells)).values())
        return len(repeats) == 1 and 4 * count >= 3 * counts[best]

    others = sure or (list(map(subjects.spelled, columns)) if best in counters else fitting)
    _check_one_reading("subject", best, list(filter(is_rival, others)), subjects)
    return best


def _check_one_reading(role: str, best: TextColumn, rivals: list[TextColumn], names: Names) -> None:
    for rival in rivals:
        for row, ours, theirs in zip(best.rows, best.cells, rival.cells, strict=True):
            if ours in names and theirs in names and names.resolve(ours) != names.resolve(theirs):
                raise Refusal(
                    f"{best.name} and {rival.name} could both give the {role}: line {row.line} is "
                    f"{names.resolve(ours)!r} by the first, and {names.resolve(theirs)!r} by the "
                    f"second. Set `design.columns = {{ {role} = {best.at + 1} }}` for the first, "
                    f"or `{{ {role} = {rival.at + 1} }}` for the second."
                )


def _rows_by_key(
    layout: Layout, keys: Roles, known: Mapping[str, Names]
) -> tuple[dict[Key, int], list[str]]:
    """Return the places of the rows that belong to a recording, and what the others are called."""
    by_key: dict[Key, int] = {}
    unused = []
    for at, row in enumerate(layout.rows):
        cells = {role: column.cells[at] for role, column in keys.items()}
        named = {role: known[role].resolve(cell) for role, cell in cells.items()}
        if None in named.values():
            unused.append(" ".join(cells.values()).strip() or f"line {row.line}")
            continue
        key = (named["subject"] or "", named.get("session") or "", named.get("state") or "")
        if key in by_key:
            raise Refusal(
                f"{' '.join(filter(None, key))} is listed twice, on lines "
                f"{layout.rows[by_key[key]].line} and {row.line}. Keep one row, or tell them apart "
                "in a column `session` or `state`, or in one that `design.columns` names."
            )
        by_key[key] = at
    if not by_key:
        raise Refusal("none of its rows belongs to a recording. Check `design.columns`.")
    rows = [row for at in by_key.values() if len((row := layout.rows[at]).cells) > 1]
    layout.check_width(rows, usual_width(layout.rows) if layout.sheet.delimiter == SPACES else 0)
    return by_key, unused


def _bids_levels(path: Path) -> dict[str, set[str]]:
    """The sidecar of a BIDS table lists the `Levels` of each categorical column."""
    sidecar = path.with_suffix(".json")
    fields = read_json(sidecar) if path.suffix == ".tsv" and sidecar.is_file() else {}
    return {
        heading: {f"{float(x):.15g}" if re.fullmatch(r"-?\d+(\.\d+)?", x) else x for x in levels}
        for heading, entry in fields.items()
        if isinstance(entry, dict) and isinstance(levels := entry.get("Levels"), dict)
    }


def _level(cell: str) -> str:
    return unicodedata.normalize("NFKC", cell).casefold().rstrip(".")


@dataclass
class _Variables:
    """Takes each wanted column as numbers or as categories, and says which."""

    layout: Layout
    options: DesignOptions
    levels: Mapping[str, set[str]]
    doubts: list[str]
    notes: list[str] = field(default_factory=list)

    def read(self, name: str, whole: TextColumn, rows: list[int]) -> Sequence[Value]:
        column, stated = whole.only(rows), self.options.types.get(name)
        stated = "numbers" if name in self.options.trends else stated
        filled = [cell for cell in column.cells if not is_missing(cell)]
        words = [cell for cell in filled if not is_number(cell)]
        # One stray word is a slip, but a word that recurs beside doses is a group.
        is_group = name == self.options.by and (
            len(set(words)) < len(words) or "none" in map(str.casefold, column.cells)
        )
        is_text = stated == "categories" or is_group or 2 * len(words) >= len(filled) > 0
        is_text &= stated != "numbers"
        for error in filter(is_error, words):
            raise Refusal(f"the column {column.name} holds {error!r}. Mend that cell, or empty it.")
        units = {match and _level(match[2]) for match in map(_WITH_UNIT.fullmatch, words)}
        is_open = not stated and name != self.options.by and len(set(filled)) > 2
        is_few = len(set(filled)) <= min(_FEW_DOSES, len(filled) / 2)
        if len(units) == 1 and None not in units and (not is_text or (is_open and not is_few)):
            self.notes.append(f"The numbers in {column.name} were read without {units.pop()!r}.")
            cells = (m[1] if (m := _WITH_UNIT.fullmatch(cell)) else cell for cell in column.cells)
            column, is_text = column.holding(cells), False
        values = self._categories(column) if is_text else self._numbers(column)
        if is_open and not is_text:
            values = self._unless_codes(name, column, values)
        elif is_open and 2 * sum(bool(re.match(r"\W*\d", c)) for c in filled) > len(filled):
            self.doubts.append(
                f"{column.name} was taken as unordered categories, since it holds "
                f"{listing(dict.fromkeys(words), 3)}. {_choice(name)}"
            )
        self._describe(column, values, is_groups=name == self.options.by)
        return values

    def _numbers(self, column: TextColumn) -> Sequence[Value]:
        mark = self.options.decimal or decimal_mark(column, self.layout, "design.decimal")
        numbers = read_numbers(column, mark, "design.decimal")
        numbers, notes, doubts = without_codes(
            column.name, numbers, self.options.missing, "design.missing"
        )
        self.notes += notes
        self.doubts += doubts
        return [None if np.isnan(number) else float(number) for number in numbers]

    def _categories(self, column: TextColumn) -> Sequence[Value]:
        """The word "none" is a category, and so is a minus beside a plus."""
        kept = {"none", "-"} if "+" in column.cells else {"none"}
        codes = {f"{code:.15g}" for code in self.options.missing or ()}
        cells = [re.sub(r"^(-?\d+)[.,]0{1,2}$", r"\1", cell) for cell in column.cells]
        spellings: dict[str, str] = {}
        for cell, _ in Counter(sorted(cells)).most_common():
            spellings.setdefault(_level(cell), cell)
        absent = {c for c in cells if c in codes or (is_missing(c) and c.casefold() not in kept)}
        return [None if cell in absent else spellings[_level(cell)] for cell in cells]

    def _unless_codes(
        self, name: str, column: TextColumn, values: Sequence[Value]
    ) -> Sequence[Value]:
        """Sites coded 1, 2 and 3 lie on no line."""
        numbers = sorted({value for value in values if isinstance(value, float)})
        codes = [None if value is None else f"{value:.15g}" for value in values]
        if numbers and set(filter(None, codes)) <= self.levels.get(column.heading, set()):
            self.notes.append(f"Its sidecar gives levels for {column.name}.")
            return codes
        if not 2 < len(numbers) < len(values) or not all(n.is_integer() for n in numbers):
            return values
        shown = ", ".join(f"{number:g}" for number in numbers[:_FEW_LEVELS])
        if _CATEGORIES.intersection([w for w in words_of(column.heading) if w not in _CODE][-1:]):
            raise Refusal(
                f"{column.name} holds {shown}, which could be names of categories or numbers on a "
                f"line. {_choice(name)}"
            )
        if numbers[0] in (0, 1) and numbers[-1] <= min(len(numbers) + 1, _FEW_LEVELS):
            self.doubts.append(
                f"{column.name} holds {shown}, which were taken as numbers on a line, and could "
                f"be names of categories. {_choice(name)}"
            )
        return values

    def _describe(self, column: TextColumn, values: Sequence[Value], is_groups: bool) -> None:
        numbers = sorted({value for value in values if isinstance(value, float)})
        if numbers and not is_groups:
            self.notes.append(
                f"{column.name} holds numbers, from {numbers[0]:g} to {numbers[-1]:g}."
            )
        else:
            names = [f"{n:.15g}" for n in numbers] or sorted(set(map(str, filter(None, values))))
            self.notes.append(f"{column.name} holds {len(names)} categories: {listing(names)}.")


def _choice(name: str) -> str:
    key = name if re.fullmatch(r"[\w-]+", name, re.ASCII) else f'"{name}"'
    return f'Set `design.types = {{ {key} = "categories" }}`, or "numbers".'
