"""One column of labels, of a design or of regressors: what it holds, and its cells as times."""

import math
import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from functools import cached_property
from itertools import filterfalse, pairwise

from dyncomplex.io.failures import Refusal, shorten
from dyncomplex.io.plain_text import tidy
from dyncomplex.io.tabular.clock import (
    DAY,
    SPREADSHEET_ORIGIN,
    UNDATED,
    ClockTime,
    are_serial_dates,
    parse_clock,
    parse_date,
)
from dyncomplex.io.tabular.headings import heading_unit
from dyncomplex.io.tabular.numbers import is_missing, is_number, parse_number
from dyncomplex.io.tabular.rows import roles_note
from dyncomplex.io.tabular.sheets import Row

_CELLS_INSPECTED = 300
_DOTTED_CLOCK = re.compile(r"(?<![\d.])(\d\d?)\.([0-5]\d)\.([0-5]\d(?:[.,]\d{3})?)$")
_RANGE = re.compile(r"(.{0,30}:\d\d[\d.,]*(?: ?[AP]M)?) ?[-\N{EN DASH}] ?(.*\d:\d\d:\d\d.*)")
_MINUTE_RANGE = re.compile(r"((?:.{6,20}[ T])?\d\d?:\d\d) ?[-\N{EN DASH}] ?(\d\d?:\d\d)")
_WITH_UNIT = re.compile(r"(-?[\d.,]+) ?([^\W\d]+)\.?|e:(\d+)")
_WORD = re.compile(r".+[(\[]([^\W\d_]+)\.?[)\]]")
# A rate or a multiple, as "(m/s)" or "(10 ms)", only ends like a unit of time.
_COMPOUND_UNIT = re.compile(r".+[(\[]((?:\w+/|x?(?!1 ?[a-z])[\d./]+ ?)[a-z]+)[)\]]")


def clock_in(cell: str) -> ClockTime | None:
    """Read a clock time, also as 22.30.00, or the first of a range of two."""
    clock = parse_clock(cell) or parse_clock(_DOTTED_CLOCK.sub(r"\1:\2:\3", cell))
    return clock or (parse_clock(match[1]) if (match := _range_in(cell)) else None)


def _range_in(cell: str) -> re.Match[str] | None:
    return _RANGE.fullmatch(cell) or _MINUTE_RANGE.fullmatch(cell)


def _are_zones(ranges: list[re.Match[str]]) -> bool:
    """After a date, "10:00-05:00" may name a zone; but that changes at most once in a table."""
    suffixes = {match[2] for match in ranges}
    is_steady = len(suffixes) == 1 or len(suffixes) == 2 < len(ranges)
    clocks = (parse_clock(match[0]) for match in ranges)
    return is_steady and all(clock and clock.date != UNDATED for clock in clocks)


def kind_of(cell: str) -> str:
    """Return "empty", "number", "clock", "date" or "text"."""
    if is_missing(cell):
        return "empty"
    if is_number(cell):
        return "number"
    if clock_in(cell):
        return "clock"
    return "text" if parse_date(cell) == UNDATED else "date"


def is_time(cell: str) -> bool:
    """Tell whether a cell holds a number, a clock time or a date."""
    return kind_of(cell) not in ("empty", "text")


def shape_of(row: Row) -> tuple[bool, ...]:
    """Tell which of a row's first cells hold times."""
    return tuple(map(is_time, row.cells[:200]))


def with_whole_times(words: list[str]) -> list[str]:
    """Join a time to the date before it, and to AM or PM after it."""
    joined: list[str] = []
    for word in words:
        is_part = ":" in word or word.upper() in ("AM", "PM")
        if is_part and joined and kind_of(f"{joined[-1]} {word}") == "clock":
            joined[-1] += f" {word}"
        else:
            joined.append(word)
    return joined


@dataclass(eq=False)
class TextColumn:
    """The cells at one place in each row. ``unit_cell`` is its cell in a row of units."""

    rows: list[Row]
    at: int
    heading: str = ""
    unit_cell: str = ""
    key: str = "label_columns"  # What gives it a role in the recipe.

    @property
    def name(self) -> str:
        """How messages refer to it."""
        return repr(shorten(self.heading)) if self.heading else f"column {self.at + 1}"

    @property
    def unit(self) -> str:
        """The unit that the table gives it, or ""."""
        if _COMPOUND_UNIT.fullmatch(self.heading[:200]):
            return ""
        return heading_unit(self.heading) or heading_unit(self.unit_cell)

    @property
    def unknown_unit(self) -> str:
        """The word that stands in the place of a unit, where it has no `unit`."""
        match = _COMPOUND_UNIT.fullmatch(self.heading[:200]) or _WORD.fullmatch(self.heading[:200])
        return match[1] if match else self.unit_cell if self.unit_cell.isalpha() else ""

    @cached_property
    def cells(self) -> list[str]:
        return [row.cells[self.at] if self.at < len(row.cells) else "" for row in self.rows]

    @cached_property
    def _sample(self) -> list[str]:
        # A long column's kind shows in some of its rows, unless those are all empty.
        some = list(filterfalse(is_missing, self.cells[:: len(self.cells) // 3000 + 1]))
        filled = some or list(filterfalse(is_missing, self.cells))
        return filled[:: len(filled) // _CELLS_INSPECTED + 1]

    @cached_property
    def kind(self) -> str:
        """What most of its filled cells hold; see `kind_of`."""
        kinds = Counter(map(kind_of, self._sample))
        return kinds.most_common(1)[0][0] if kinds else "empty"

    @property
    def is_sparse(self) -> bool:
        """Whether most rows leave it empty."""
        return 2 * sum(map(bool, self.cells)) <= len(self.cells)

    @cached_property
    def rough(self) -> list[float]:
        """Its numbers or seconds since midnight, good enough to tell its role; NaN for others."""
        values = {cell: _rough_value(cell) for cell in set(self.cells)}
        return [values[cell] for cell in self.cells]

    @cached_property
    def known(self) -> list[float]:
        """The values of `rough` that are there."""
        return [value for value in self.rough if math.isfinite(value)]

    @property
    def rises(self) -> bool:
        """Whether no value is below the one before, and most are above it."""
        values = self.known
        return (
            all(b >= a for a, b in pairwise(values)) and 3 * len(set(values)) > 2 * len(values) > 2
        )

    @property
    def has_unread_times(self) -> bool:
        """Whether it is text such as 22h30, which may place the rows."""
        timelike = [cell for cell in self._sample if re.match(r"\W?\d+\s?\D{1,3}\s?\d", cell)]
        varies = 4 * len(set(timelike)) > len(timelike)
        return self.kind == "text" and varies and 2 * len(timelike) > len(self._sample)

    def clocks(self, date: "TextColumn | None" = None) -> list[ClockTime]:
        """Read every cell as a time, on the day that stands beside it in ``date``."""
        times = []
        for index, cell in enumerate(self.cells):
            # Some programs write midnight as its date alone.
            if (time := clock_in(cell)) is None and parse_date(cell) == UNDATED:
                raise self.refusal(index, "a time such as 22:30:00")
            time = time or ClockTime(0.0, parse_date(cell), True, True)
            if date and (day := parse_date(date.cells[index].partition("T")[0])) != UNDATED:
                time = time._replace(date=day, on_wall=True, complete=True)
            times.append(time)
        return times

    def counts_days(self, unit: str | None) -> bool:
        """Spreadsheets count days, and show a date or a time only while its cell is formatted."""
        days = self.known if self.kind == "number" and unit in ("days", "", None) else []
        return bool(days) and (unit == "days" or are_serial_dates(min(days), max(days)))

    def with_days_spelled(self) -> "TextColumn":
        """Return the column, with times in place of counts of days, and dates if they give any."""
        if _lack_seconds(self.known):
            raise Refusal(
                f"{self.name} counts days, with too few decimals to tell the seconds. Format it "
                "as a date and time, and save it again."
            )
        return self.holding(map(_spelled_day, self.rough, self.cells))

    def with_unit_apart(self) -> "TextColumn":
        """Return numbers and their unit for times such as "30 sec", or Luna's epoch "e:7"."""
        found = {cell: _WITH_UNIT.fullmatch(cell) for cell in set(self.cells)}
        units = {match[2] or "epochs" for match in found.values() if match}
        has_bare = any(is_number(cell) for cell in found)
        if len(units) != 1 or has_bare or not heading_unit(unit := units.pop()):
            return self
        column = self.holding((m[1] or m[3]) if (m := found[c]) else c for c in self.cells)
        column.unit_cell = unit
        return column

    def split_ranges(self) -> "tuple[TextColumn, TextColumn] | None":
        """Return the first and the second times of cells such as 22:30-22:45, if it has any."""
        found = list(map(_range_in, self.cells)) if self.kind == "clock" else []
        if not any(found) or _are_zones(list(filter(None, found))):
            return None
        starts = (match[1] if match else c for match, c in zip(found, self.cells, strict=True))
        return self.holding(starts), self.holding(match[2] if match else "" for match in found)

    def holding(self, cells: Iterable[str]) -> "TextColumn":
        column = replace(self)
        column.cells = list(cells)
        return column

    def only(self, indices: list[int]) -> "TextColumn":
        """Return the column with some of its rows."""
        column = replace(self, rows=[self.rows[index] for index in indices])
        column.cells = [self.cells[index] for index in indices]
        return column

    def refusal(self, index: int, expected: str) -> Refusal:
        """Say that one of its cells is not what its role needs."""
        return Refusal(
            f"line {self.rows[index].line} has {shorten(self.cells[index])!r} where {expected} "
            f"should be. Mend that line, or if {self.name} has another role, set `{self.key}`."
        )


Roles = dict[str, TextColumn]
"""The column for each role that a table has, such as state, onset or subject."""


def find_column(columns: list[TextColumn], name: str | int, key: str) -> TextColumn:
    """Return the column that the recipe's ``key`` names, by heading or by number from 1."""
    if isinstance(name, str):
        matches = [c for c in columns if c.heading.casefold() == tidy(name).casefold()]
    else:
        matches = columns[name - 1 : name]
    if len(matches) != 1:
        raise Refusal(
            f"{len(matches) or 'none'} of its {len(columns)} columns answer to {name!r}. Give the "
            f"number of one, counted from 1, in `{key}`."
        )
    return matches[0]


def spare_columns(columns: list[TextColumn], roles: Roles) -> list[TextColumn]:
    """Return the columns that hold something but have no role."""
    return [column for column in columns if column not in roles.values() and column.kind != "empty"]


def columns_note(table: str, roles: Roles, columns: list[TextColumn]) -> list[str]:
    """Say how each column was taken, if there are several."""
    places = {column.at for column in roles.values()}
    skipped = [c.name for c in columns if c.at not in places and (c.heading or any(c.cells))]
    used = {role: column.name for role, column in roles.items()}
    return [roles_note(table, used, skipped)] if len(used) + len(skipped) > 1 else []


def _lack_seconds(days: list[float]) -> bool:
    """Tell whether counts of days were rounded to four decimals or fewer, which is 9 s or more."""
    is_rounded = all(math.isclose(day, round(day, 4), rel_tol=0, abs_tol=1e-9) for day in days)
    return is_rounded and any(abs(math.remainder(day * DAY, 30)) > 1e-3 for day in days)


def _spelled_day(day: float, cell: str) -> str:
    if not 0 <= day < 1e6:
        return cell
    moment = datetime.fromordinal(SPREADSHEET_ORIGIN) + timedelta(seconds=round(day * DAY))
    return str(moment if day > 1000 else moment.time())


def _rough_value(cell: str) -> float:
    value = parse_number(cell, "," if cell.rfind(",") > cell.rfind(".") else ".")
    if value is not None:
        return value if abs(value) < 1e15 else math.nan
    return clock.seconds if (clock := clock_in(cell)) else math.nan
