"""Read the columns that place labels, in whatever unit or form they are written."""

import re
from functools import cached_property
from itertools import pairwise

from dyncomplex.io.failures import Refusal
from dyncomplex.io.labels.columns import Roles, clock_in, lack_seconds
from dyncomplex.io.labels.headings import SECONDS_PER_LABEL_UNIT
from dyncomplex.io.labels.timing import Timing
from dyncomplex.io.tabular.clock import DAY, ClockTime, by_dates
from dyncomplex.io.tabular.dates import SPREADSHEET_ORIGIN, UNDATED, are_serial_dates, parse_date
from dyncomplex.io.tabular.numbers import find_decimal, is_missing, parse_number

_MOST_EPOCHS = 10_000_000
# Only seconds have a fraction, so these are no hours and minutes.
_MINUTES_AND_SECONDS = re.compile(r"(\d{1,4}):([0-5]\d[.,]\d+)")
_NAMES = {"duration": "its duration", "epoch": "the number of an epoch"}


class TimeColumns:
    """The onsets, ends, durations and epochs of one table."""

    def __init__(self, roles: Roles, delimiter: str, timing: Timing) -> None:
        self.roles, self.timing, self._delimiter = roles, timing, delimiter

    @cached_property
    def _decimal(self) -> str:
        numeric = [c for role, c in self.roles.items() if role != "state" and c.kind == "number"]
        cells = (cell for column in numeric for cell in column.cells)
        return self.timing.options.decimal or find_decimal(cells, self._delimiter)

    def unit(self, role: str) -> str:
        """Return the unit that the table or the recipe gives a column, or ""."""
        unit = self.roles[role].unit or self.timing.options.label_unit or ""
        # "Epoch start" may head seconds as well as epochs; "Start (epochs)" leaves no doubt.
        is_adjective = unit == "epochs" and self.roles[role].heading.casefold().startswith("epoch")
        return (self.timing.options.label_unit or "") if is_adjective else unit

    def _number(self, role: str, index: int) -> float:
        value = parse_number(self.roles[role].cells[index], self._decimal)
        if value is None or not abs(value) < 1e15 or (value < 0 and role in _NAMES):
            raise self.roles[role].refusal(index, _NAMES.get(role, f"its {role}"))
        return value

    def _numbers(self, role: str) -> list[float]:
        return [self._number(role, index) for index in range(len(self.roles[role].cells))]

    def scale(self, role: str) -> float:
        """Return the seconds in one unit of a column of numbers."""
        counted = {"samples": 1 / self.timing.timeline.sfreq, "epochs": self.timing.epoch_length}
        return {**SECONDS_PER_LABEL_UNIT, **counted, "days": DAY}.get(self.unit(role), 1.0)

    def durations(self) -> list[float]:
        """Return seconds; an empty cell means none."""
        column, scale, values = self.roles["duration"], self.scale("duration"), []
        for index, cell in enumerate(column.cells):
            if (clock := clock_in(cell)) and clock.complete:
                values.append(clock.seconds)
            elif match := _MINUTES_AND_SECONDS.fullmatch(cell):
                values.append(60 * int(match[1]) + float(match[2].replace(",", ".")))
            else:
                values.append(0.0 if is_missing(cell) else self._number("duration", index) * scale)
        return values

    def epochs(self) -> list[int]:
        """Return each row's epoch, counted from 0."""
        numbers = self._numbers("epoch")
        for index, number in enumerate(numbers):
            if not number.is_integer() or number > _MOST_EPOCHS:
                raise self.roles["epoch"].refusal(index, _NAMES["epoch"])
        first = self._first_epoch(numbers)
        return [int(number) - first for number in numbers]

    def _first_epoch(self, numbers: list[float]) -> int:
        if min(numbers) > 1:
            self.timing.notes.append("The labels' epochs were taken to be numbered from 1.")
        return 0 if min(numbers) == 0 else 1

    def clocks(self, role: str) -> list[ClockTime] | None:
        """Return a column's clock times with their dates, or None if it holds plain numbers."""
        column = self.roles[role]
        if column.kind != "clock":
            return self._from_days(role) if column.kind == "number" else None
        times = []
        for index, cell in enumerate(column.cells):
            if (time := clock_in(cell) or _midnight(cell)) is None:
                raise column.refusal(index, "a time such as 22:30:00")
            times.append(time)
        date = self.roles.get("date")
        if date is None or (role == "end" and "onset" in self.roles):
            return times
        days = [parse_date(cell.partition("T")[0]) for cell in date.cells]
        return [
            time._replace(date=day, on_wall=True, complete=True) if day != UNDATED else time
            for time, day in zip(times, days, strict=True)
        ]

    def _from_days(self, role: str) -> list[ClockTime] | None:
        """Spreadsheets count days, and show a date or a time only while its cell is formatted."""
        column, unit = self.roles[role], self.unit(role)
        is_dated = bool(column.known) and are_serial_dates(min(column.known), max(column.known))
        if unit != "days" and (unit or not is_dated):
            return None
        days = self._numbers(role)
        if lack_seconds(days):
            raise Refusal(
                f"{column.name} counts days, with too few decimals to tell the seconds. Format "
                "it as a date and time, and save it again."
            )
        times = []
        for day, second in (divmod(round(day * DAY), int(DAY)) for day in days):
            date = (None, None, SPREADSHEET_ORIGIN + day) if day > 1000 else UNDATED
            times.append(ClockTime(second, date, day > 1000, True))
        return times

    def instants(self, role: str) -> list[float]:
        """Return onsets or ends, in seconds from the recording's beginning."""
        if clocks := self.clocks(role):
            return self.timing.place(clocks)[0]
        numbers = self._numbers(role)
        if self.unit(role) == "epochs":
            onsets = self._numbers("onset") if self._counts_epochs("onset") else []
            first = self._first_epoch(onsets) if onsets else 1
            is_last_epoch = role == "end" and not self._name_the_next_epoch(numbers, onsets)
            numbers = [number - first + is_last_epoch for number in numbers]
        scale, offset = self.scale(role), self.timing.offset
        return [number * scale + offset for number in numbers]

    def _counts_epochs(self, role: str) -> bool:
        column = self.roles.get(role)
        return column is not None and column.kind == "number" and self.unit(role) == "epochs"

    def _name_the_next_epoch(self, ends: list[float], onsets: list[float]) -> bool:
        """An end is a label's last epoch, unless the next label mostly begins in that epoch."""
        steps = list(pairwise(sorted(zip(onsets, ends, strict=False))))
        n_shared = sum(onset < end == following for (onset, end), (following, _) in steps)
        if are_next := 2 * n_shared > len(steps):
            self.timing.notes.append("Each label's end was taken to be the epoch after its last.")
        return are_next

    def spans(self) -> tuple[list[float], list[float]]:
        """Return the onsets and the ends, of a table that has both."""
        starts, stops = self.clocks("onset"), self.clocks("end")
        if not starts or not stops:
            return self.instants("onset"), self.instants("end")
        if dated := by_dates([*starts, *stops]):
            lengths = [b - a for a, b in zip(dated, dated[len(starts) :], strict=False)]
        else:
            # A small step back is a mistake; a large one is a new day.
            pairs = zip(starts, stops, strict=True)
            lengths = [(b.seconds - a.seconds + DAY / 4) % DAY - DAY / 4 for a, b in pairs]
        return self.timing.place(starts, lengths)


def _midnight(cell: str) -> ClockTime | None:
    """Some programs write midnight as its date alone."""
    date = parse_date(cell)
    return None if date == UNDATED else ClockTime(0.0, date, True, True)
