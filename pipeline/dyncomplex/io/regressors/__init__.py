"""Series that were recorded beside the signals, such as a depth monitor's index."""

from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from dyncomplex.io.failures import Refusal, listing, reading
from dyncomplex.io.options import RegressorOptions
from dyncomplex.io.regressors.times import (
    RecordingTime,
    check_shared_times,
    from_clocks,
    from_numbers,
    time_column,
)
from dyncomplex.io.tabular.columns import Roles, TextColumn, columns_note, find_column
from dyncomplex.io.tabular.guess import Layout
from dyncomplex.io.tabular.headings import (
    bare_key,
    bracket_of,
    find_heading,
    heading_key,
)
from dyncomplex.io.tabular.numbers import is_number
from dyncomplex.io.tabular.rows import skipped_note, usual_width
from dyncomplex.io.tabular.sheets import read_sheet
from dyncomplex.io.variables import (
    KEY_HEADINGS,
    Names,
    decimal_mark,
    is_headed,
    read_numbers,
    without_codes,
)
from dyncomplex.utils.arrays import Array

_STEPS_IN_A_GAP = 10


@dataclass(frozen=True, eq=False)
class Regressors:
    """``doubts`` name what was taken one way, and may have been meant in another."""

    times: Array  # Rising, in seconds from the start of the recording.
    columns: Mapping[str, Array]
    notes: tuple[str, ...] = ()
    doubts: tuple[str, ...] = ()
    units: tuple[tuple[str, str], ...] = ()  # Of the columns that name one.
    is_own: bool = False  # Whether the table has rows for each subject.

    def has_row(self, onsets: Array, seconds: float) -> NDArray[np.bool_]:
        return np.asarray(np.subtract(*self._rows_in(onsets, seconds)) < 0)

    def _rows_in(self, onsets: Array, seconds: float) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
        first, last = np.searchsorted(self.times, np.array([onsets, onsets + seconds]) - 1e-9)
        return first, last

    def in_windows(self, name: str, onsets: Array, seconds: float) -> Array:
        """The mean of the values in each window. One that holds no row is interpolated between its
        neighbours. Beyond the rows, beside a missing value and in a gap of the log it is NaN."""
        values, (first, last) = self.columns[name], self._rows_in(onsets, seconds)
        sums, counts = (
            np.append(0, np.cumsum(series))
            for series in (np.nan_to_num(values), np.isfinite(values))
        )
        count = counts[last] - counts[first]
        means = (sums[last] - sums[first]) / np.where(count, count, np.nan)
        between = np.interp(onsets + seconds / 2, self.times, values, np.nan, np.nan)
        in_gap = np.isin(first, self._after_gaps())
        return np.where(last > first, means, np.where(in_gap, np.nan, between))

    def _after_gaps(self) -> NDArray[np.intp]:
        """Only rows that come at a steady pace show by their absence that the monitor stopped."""
        steps = np.diff(self.times)
        usual = np.median(steps[steps > 0]) if steps.any() else 0
        is_steady = len(steps) >= _STEPS_IN_A_GAP and np.mean(steps <= 2 * usual) >= 0.8
        return 1 + np.flatnonzero(is_steady & (steps > _STEPS_IN_A_GAP * usual))


class RegressorTable:
    """A table with some of the ``wanted`` columns, read once for all ``subjects`` who share it."""

    def __init__(
        self,
        path: Path,
        wanted: Collection[str],
        subjects: Collection[str],
        options: RegressorOptions,
        encoding: str | None = None,
        decimal: str | None = None,
    ) -> None:
        self.name, self.wanted, self.options, self.decimal = path.name, wanted, options, decimal
        self.subjects, self.declared = Names(subjects), dict(options.regressor_columns)
        self._rows: dict[TextColumn, dict[str, list[int]]] = {}
        with reading(path.name):
            sheet = read_sheet(path, encoding, options.regressor_sheet, "regressor_sheet")
            times = ["time", "timestamp", str(self.declared.get("time", "time"))]
            self.layout = layout = Layout.by_headings(sheet, [times, *([x] for x in wanted)])
            self.headings = list(filter(None, layout.header or ()))
            for column in layout.columns:
                column.key = "regressor_columns"
            places = {x: find_heading(layout.header or (), x, layout.units) for x in wanted}
        self.series = {x: layout.columns[at] for x, at in places.items() if at is not None}
        self.spare = [column for column in layout.columns if column not in self.series.values()]

    def read(self, owner: Mapping[str, str], recording: RecordingTime) -> Regressors:
        """Return one recording's series. ``owner`` has its subject, session and any one state."""
        notes, doubts = self.layout.notes(), self._lookalikes()
        with reading(self.name):
            if declared := self.declared.get("time"):
                timer = find_column(self.layout.columns, declared, "regressor_columns")
            else:
                timer = time_column(self.spare, recording.start_of_day is not None)
            keys, rows = self._own_rows(owner, timer)
            rows = self._timed_rows(timer, rows, notes)
            times = self._times(timer, rows, recording, notes)
            series = {}
            for name, column in self.series.items():
                series[name], on_codes, on_outliers = without_codes(
                    column.name,
                    self._numbers(column.only(rows)),
                    self.options.regressor_missing,
                    "regressor_missing",
                )
                notes, doubts = notes + on_codes, doubts + on_outliers
            for values in series.values() if self.declared.get("subject") is not False else ():
                doubts += check_shared_times(timer.only(rows), times, values, recording.duration)
        if empty := [name for name, values in series.items() if np.isnan(values).all()]:
            notes.append(f"It has no values of {listing(empty)}.")
        roles = {"time": timer} | keys | {f"variable {x}": c for x, c in self.series.items()}
        order = np.argsort(times, kind="stable")
        return Regressors(
            times[order],
            {name: values[order] for name, values in series.items()},
            (
                *columns_note("the regressors", roles, self.layout.columns),
                *(f"{self.name}: {note}" for note in notes),
            ),
            tuple(f"{self.name}: {doubt}" for doubt in dict.fromkeys(doubts)),
            tuple(
                (x, u) for x, c in self.series.items() if (u := bracket_of(c.heading, c.unit_cell))
            ),
            "subject" in keys,
        )

    def _lookalikes(self) -> list[str]:
        return [
            f"It has no {name!r}, and its {heading!r} was not taken for that. If they are one "
            "quantity, give it one unit and one heading in every file."
            for name in self.wanted
            for heading in self.headings
            if name not in self.series and bare_key(heading) == bare_key(name)
        ]

    def _numbers(self, column: TextColumn) -> Array:
        mark = self.decimal or decimal_mark(column, self.layout, "decimal")
        return read_numbers(column, mark, "decimal")

    def _own_rows(self, owner: Mapping[str, str], timer: TextColumn) -> tuple[Roles, list[int]]:
        """One table may hold every subject's rows, or those of several sessions or states."""
        keys, rows = {}, list(range(len(timer.cells)))
        for role in KEY_HEADINGS:
            name = owner.get(role, "")
            if (column := self._key_column(role, name, timer, rows)) is None:
                continue
            if column not in self._rows:
                self._rows[column] = defaultdict(list)
                for at, cell in enumerate(column.cells):
                    self._rows[column][cell].append(at)
            names = self.subjects if role == "subject" else Names([name])
            cells = column.holding(self._rows[column])
            spelled = zip(cells.cells, names.spelled(cells).cells, strict=True)
            ours = {
                at for a, b in spelled if names.resolve(b) == name for at in self._rows[column][a]
            }
            if not (rows := sorted(ours.intersection(rows))):
                raise Refusal(
                    f"its column {column.name} has no row for the {role} {name!r}. Add them; or "
                    f"if every row counts, set `regressor_columns = {{ {role} = false }}`."
                )
            keys[role] = column
        return keys, rows

    def _key_column(
        self, role: str, name: str, timer: TextColumn, rows: list[int]
    ) -> TextColumn | None:
        if (declared := self.declared.get(role)) is not None:
            return find_column(self.layout.columns, declared, timer.key) if declared else None
        others = [column for column in self.spare if column is not timer]
        for column in others if role == "subject" else ():
            if is_headed(column, role) and heading_key(column.heading) != "id":
                is_one_of_ours = len(self.subjects.names) > 1 and self.subjects.count(column)
                return column if (len(set(column.cells) - {""}) > 1 or is_one_of_ours) else None
        times, ours = [timer.cells[at] for at in rows], Names([name])
        n_times = len(set(times))
        may_be_shared = role == "subject" and len(self.subjects.names) > 1
        for column in others if name and (n_times < len(rows) or may_be_shared) else ():
            cells = [column.cells[at] for at in rows]
            if not 1 < len(distinct := set(cells)) <= len(rows) / 2:
                continue
            tells_apart = len(set(zip(times, cells, strict=True))) >= min(1.5 * n_times, len(rows))
            tells_apart &= n_times < len(rows) and any(cell in ours for cell in distinct)
            if tells_apart and is_headed(column, role) and role != "subject":
                return column
            holds_all = may_be_shared and self.subjects.count(column) == len(self.subjects.names)
            if not is_headed(column, role) and column.kind == "number":
                # A measurement may take the values 1, 2 and 3 too, but in no blocks of rows.
                n_blocks = 1 + sum(a != b for a, b in pairwise(cells))
                holds_all &= n_blocks == len(distinct) and not timer.rises
                tells_apart &= len(set(zip(times, cells, strict=True))) == len(rows)
            if tells_apart or holds_all:
                raise Refusal(
                    f"its column {column.name} may say whose each row is. If it gives the {role}, "
                    f"set `regressor_columns = {{ {role} = {column.at + 1} }}`; if every row "
                    f"counts for every recording, set `{{ {role} = false }}`."
                )
        return None

    def _timed_rows(self, timer: TextColumn, rows: list[int], notes: list[str]) -> list[int]:
        """A row without a time is skipped if it has no value, or stands above or below the rest."""
        timed = [at for at in rows if any(map(str.isdigit, timer.cells[at]))]
        if not timed:
            raise Refusal(f"its column {timer.name} holds no times. Set `regressor_columns`.")
        untimed = sorted(set(rows).difference(timed))
        for at in untimed:
            is_among = timed[0] < at < timed[-1] or (at > timed[-1] and not timer.cells[at])
            if is_among and any(is_number(column.cells[at]) for column in self.series.values()):
                raise timer.refusal(at, "a time")
        notes += skipped_note(timer.only(untimed).rows, "without a time")
        filled = [row for row in timer.only(timed).rows if sum(map(bool, row.cells)) > 1]
        numeric = [c.at for c in self.layout.columns if c.kind in ("number", "clock")]
        width = usual_width(filled) if filled else 0
        self.layout.check_width(filled, 1 + max((at for at in numeric if at < width), default=0))
        return timed

    def _times(
        self, timer: TextColumn, rows: list[int], recording: RecordingTime, notes: list[str]
    ) -> Array:
        column, unit = timer.only(rows).with_unit_apart(), self.options.regressor_unit
        column = column if unit else column.with_dates_spelled()
        if column.kind != "clock":
            return from_numbers(self._numbers(column), column, unit, recording.duration)
        dates = [c.only(rows) for c in self.spare if c.kind == "date"]
        clocks = column.clocks(next((c for c in dates if len(set(c.cells)) > 1), None))
        return from_clocks(clocks, recording, self.options.regressor_clock, notes)
