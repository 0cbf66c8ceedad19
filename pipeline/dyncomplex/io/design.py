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
from dyncomplex.io.tabular.headings import bracket_of, find_heading, heading_key, words_of
from dyncomplex.io.tabular.numbers import is_error, is_missing, is_number
from dyncomplex.io.tabular.rows import usual_width
from dyncomplex.io.tabular.sheets import SPACES, read_sheet
from dyncomplex.io.variables import (
    CODE_WORDS,
    KEY_HEADINGS,
    Names,
    decimal_mark,
    hints_at,
    is_headed,
    numbers_rows,
    read_numbers,
    unowned_row,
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
        keys["subject"] = column = _subject_column(spare, known)
        if _may_number_rows(column, spare, known["subject"]):
            doubts.append(
                f"The subjects were taken from {column.name}, which may only number the rows. "
                "Name their column in `design.columns`."
            )

    def n_keys(*more: TextColumn) -> int:
        return _n_distinct(*keys.values(), *more)

    has_one_subject = n_keys() == 1
    for by_content, role in itertools.product((False, True), ("state", "session")):
        if role in keys or role in declared or (n_now := n_keys()) == len(layout.rows):
            continue
        headed = [c for c in layout.columns if is_headed(c, role) and n_keys(c) > n_now]
        others = [
            column
            for column in layout.columns
            if by_content and column not in taken and n_keys(column) > n_now
            if has_one_subject or not numbers_rows(column)
        ]
        if not (fitting := list(filter(known[role].count, [*headed, *others]))):
            continue
        keys[role] = best = max(fitting, key=known[role].count)
        equals = [c for c in fitting if known[role].count(c) == known[role].count(best)]
        _check_one_reading(role, best, [*equals, *map(known[role].spelled, headed)], known[role])
        if headed and best not in headed:
            doubts.append(
                f"The {role}s were taken from {best.name}, since {headed[0].name} does not hold "
                "their names. Name their column in `design.columns`."
            )
    return keys, doubts


def _n_distinct(*columns: TextColumn) -> int:
    return len(set(zip(*(column.cells for column in columns), strict=True)))


def _subject_column(columns: list[TextColumn], known: Mapping[str, Names]) -> TextColumn:
    """Take the likeliest column, unless one that is nearly as likely gives other rows.

    Where subjects are numbered, row numbers, ranks and scores may hold their names too.
    """
    subjects = known["subject"]
    if not (most := max(map(subjects.count, columns), default=0)):
        raise Refusal(
            "none of its columns holds the subjects of the recordings, "
            f"{listing(sorted(subjects.names), 4)}. Give it a column `subject` with those names, "
            "or name theirs in `design.columns`."
        )
    fitting = [
        column
        for column in filter(subjects.count, columns)
        if is_headed(column, "subject") or 2 * subjects.count(column) > most
    ]
    best = max(fitting, key=lambda c: (max(_evidence(c, subjects), 0), subjects.count(c)))
    rivals = [c for c in map(subjects.spelled, columns) if _is_rival(c, best, columns, known)]
    _check_one_reading("subject", best, rivals, subjects)
    return best


def _evidence(column: TextColumn, subjects: Names) -> int:
    """Give points for being the subjects' column: most for its heading, and one for its cells."""
    if is_headed(column, "subject") and heading_key(column.heading) != "id":
        points = 4
    else:
        points = 2 if is_headed(column, "subject") or hints_at(column, "subject") else 0
    if numbers_rows(column):
        # Programs count rows from 0, and people seldom count subjects so.
        return points - (2 if column.cells[0] == "0" and "0" not in subjects else 1)
    return points if _holds_plain_numbers(column, subjects) else points + 1


def _holds_plain_numbers(column: TextColumn, subjects: Names) -> bool:
    """No row number, rank or score is written as "01" or "sub-1"."""
    return all(re.fullmatch(r"[1-9][\d.]*|0(\.0*)?", c) for c in column.cells if c in subjects)


def _is_rival(
    column: TextColumn, best: TextColumn, columns: list[TextColumn], known: Mapping[str, Names]
) -> bool:
    """A rival holds about as many subjects as the best, and is not far behind it in evidence."""
    subjects = known["subject"]
    count, needed = subjects.count(column), subjects.count(best)
    if count < needed if numbers_rows(column) else 2 * count <= needed:
        return False
    if best.kind == "text" and _evidence(column, subjects) <= 0:
        return False  # Bare numbers do not compete with names such as "sub-01".
    lead = _evidence(best, subjects) - _evidence(column, subjects)
    if lead > (2 if is_headed(column, "subject") else 1):
        return False
    # Subjects tell the rows apart, alone or with their sessions and states. Scores do not.
    within = [c for c in columns if _is_made_of(c, known["session"], known["state"])]
    n_distinct, repeats = _n_distinct(column, *within), Counter(filter(None, column.cells))
    fewest = repeats.total() if lead > 0 else repeats.total() // 2 + 1
    return n_distinct >= fewest or _recur_evenly(repeats)


def _recur_evenly(repeats: Counter[str]) -> bool:
    """Subjects may each have several rows, for sessions that the run does not tell apart."""
    return len(repeats) > 2 and len(set(repeats.values())) == 1


def _is_made_of(column: TextColumn, *choices: Names) -> bool:
    return any(2 * names.count(column) > len(set(column.cells)) > 1 for names in choices)


def _may_number_rows(column: TextColumn, columns: list[TextColumn], subjects: Names) -> bool:
    """Plain numbers are in doubt unless their heading is the table's clearest for subjects."""
    if not _holds_plain_numbers(column, subjects) or hints_at(column, "subject"):
        return False
    if any(hints_at(c, "subject") and not subjects.count(subjects.spelled(c)) for c in columns):
        return True
    is_odd = numbers_rows(column) or not column.heading
    lacks_many = subjects.count(column) < 0.75 * len(subjects.names)
    return not is_headed(column, "subject") and (is_odd or lacks_many)


def _check_one_reading(role: str, best: TextColumn, rivals: list[TextColumn], names: Names) -> None:
    """Two columns disagree if they give one row to two names, or one name to two rows."""
    for rival in rivals:
        readings = [list(map(names.resolve, column.cells)) for column in (best, rival)]
        shared = set(readings[0]) & set(readings[1]) - {None}
        for at, (ours, theirs) in enumerate(zip(*readings, strict=True)):
            is_filled = best.cells[at] and rival.cells[at]
            if is_filled and ours != theirs and ((ours and theirs) or shared & {ours, theirs}):
                raise Refusal(
                    f"{best.name} and {rival.name} could both give the {role}: line "
                    f"{best.rows[at].line} is {ours or best.cells[at]!r} by the first, and "
                    f"{theirs or rival.cells[at]!r} by the second. Set `design.columns = "
                    f"{{ {role} = {best.at + 1} }}` for the first, or "
                    f"`{{ {role} = {rival.at + 1} }}` for the second."
                )


def _rows_by_key(
    layout: Layout, keys: Roles, known: Mapping[str, Names]
) -> tuple[dict[Key, int], list[str]]:
    """Return the places of the rows that belong to a recording, and what the others are called."""
    by_key: dict[Key, int] = {}
    unused = []
    for at, row in enumerate(layout.rows):
        if not keys["subject"].cells[at] and _continues_subject(layout, at, keys, known):
            raise unowned_row(keys["subject"], at)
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


def _continues_subject(layout: Layout, at: int, keys: Roles, known: Mapping[str, Names]) -> bool:
    """Tell whether a row names a session or a state, right below one of the run's subjects."""
    if not at or layout.rows[at - 1].line + 1 != layout.rows[at].line:
        return False
    return keys["subject"].cells[at - 1] in known["subject"] and any(
        column.cells[at] in known[role]
        for role in ("session", "state")
        for column in layout.columns
        if is_headed(column, role) or column is keys.get(role)
    )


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
