"""A study's design table: a row for each subject, or for each of their sessions or states."""

import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from dyncomplex.errors import did_you_mean
from dyncomplex.io.design_keys import Key, key_columns, rows_by_key
from dyncomplex.io.failures import Refusal, listing, reading
from dyncomplex.io.formats.bids.files import read_json
from dyncomplex.io.tabular.columns import Roles, TextColumn, columns_note
from dyncomplex.io.tabular.guess import Layout
from dyncomplex.io.tabular.headings import bracket_of, find_heading, words_of
from dyncomplex.io.tabular.numbers import is_error, is_missing, is_number
from dyncomplex.io.tabular.sheets import read_sheet
from dyncomplex.io.variables import (
    CODE_WORDS,
    KEY_HEADINGS,
    Names,
    decimal_mark,
    read_numbers,
    without_codes,
)

# Under these headings a number is hardly a quantity.
_CATEGORIES = {
    *("site", "centre", "center", "hospital", "clinic", "lab", "laboratory", "country", "batch"),
    *("scanner", "device", "amplifier", "cohort", "study", "dataset", "scorer", "rater"),
    *("group", "diagnosis", "drug", "agent", "sex", "gender", "race", "ethnicity"),
}
_OF_SOMETHING = {"of", "in", "at", "on", "since", "per"}  # As in "days in hospital".
_FEW_LEVELS = 12
_FEW_DOSES = 5  # So many cells such as "10 mg" may be the names of groups.
_WITH_UNIT = re.compile(r"([-+]?[\d.,]*\d) ?([^\W\d][^\d]*|%)")

Value = float | str | None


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
        keys, doubts = key_columns(layout, known, columns.values(), options.columns)
        by_key, unused = rows_by_key(layout, keys, known)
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


def _has_named_group(column: TextColumn) -> bool:
    """One stray word is a slip, but a word that recurs beside doses is a group, as "none" is."""
    filled = (c for c in column.cells if not is_missing(c) or c.casefold() == "none")
    words = [_level(cell) for cell in filled if not is_number(cell)]
    return len(set(words)) < len(words)


def _shared_unit(column: TextColumn) -> str:
    """Return the one unit that follows each number, or "".

    A number without it may be in another, as years beside "18 months", unless it is 0 or the
    heading names that unit.
    """
    filled = {cell for cell in column.cells if not is_missing(cell)}
    words = {cell for cell in filled if not is_number(cell)}
    units = {_level(match[2]) if (match := _WITH_UNIT.fullmatch(cell)) else "" for cell in words}
    unit = units.pop() if len(units) == 1 else ""
    is_in_heading = bracket_of("", unit) == bracket_of(column.heading, column.unit_cell)
    return unit if filled - words <= {"0"} or is_in_heading else ""


@dataclass
class _Variables:
    """Takes each wanted column as numbers or as categories, and says which."""

    layout: Layout
    options: DesignOptions
    levels: Mapping[str, set[str]]
    doubts: list[str]
    notes: list[str] = field(default_factory=list)

    def read(self, name: str, whole: TextColumn, rows: list[int]) -> Sequence[Value]:
        column, is_groups = whole.only(rows), name == self.options.by
        stated = "numbers" if name in self.options.trends else self.options.types.get(name)
        filled = [cell for cell in column.cells if not is_missing(cell)]
        words = [cell for cell in filled if not is_number(cell)]
        for error in filter(is_error, words):
            raise Refusal(f"the column {column.name} holds {error!r}. Mend that cell, or empty it.")
        is_text = 2 * len(words) >= len(filled) > 0 or (is_groups and _has_named_group(column))
        is_text = stated == "categories" if stated else is_text
        # Groups and two levels give one result, whether as numbers or as categories.
        is_open = not stated and not is_groups and len(set(filled)) > 2
        may_be_doses = len(set(filled)) <= min(_FEW_DOSES, len(filled) / 2)
        if (unit := _shared_unit(column)) and (not is_text or (is_open and not may_be_doses)):
            self.notes.append(f"The numbers in {column.name} were read without {unit!r}.")
            cells = (m[1] if (m := _WITH_UNIT.fullmatch(cell)) else cell for cell in column.cells)
            column, is_text = column.holding(cells), False
        values = self._categories(column) if is_text else self._numbers(column)
        if is_open and is_text:
            self._doubt_if_numbers(name, column, filled)
        elif is_open:
            values = self._unless_codes(name, column, values)
        self._describe(column, values, is_groups)
        return values

    def _doubt_if_numbers(self, name: str, column: TextColumn, filled: list[str]) -> None:
        if 2 * sum(bool(re.match(r"\W*\d", cell)) for cell in filled) > len(filled):
            words = dict.fromkeys(cell for cell in filled if not is_number(cell))
            self.doubts.append(
                f"{column.name} was taken as unordered categories, since it holds "
                f"{listing(words, 3)}. {_choice(name)}"
            )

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
        words = [word for word in words_of(column.heading) if word not in CODE_WORDS]
        if _CATEGORIES.intersection(words[-1:]) and _OF_SOMETHING.isdisjoint(words):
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
