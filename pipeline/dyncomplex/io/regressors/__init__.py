"""Series that were recorded beside the signals, such as a depth monitor's index."""

from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from dyncomplex.io.failures import Refusal, listing, reading
from dyncomplex.io.options import RegressorOptions
from dyncomplex.io.regressors.times import (
    RecordingTime,
    check_one_series,
    from_clocks,
    from_numbers,
    time_column,
)
from dyncomplex.io.tabular.columns import Roles, TextColumn, columns_note, find_column, is_time
from dyncomplex.io.tabular.guess import Layout
from dyncomplex.io.tabular.headings import bare_key, bracket_of, find_heading, heading_key
from dyncomplex.io.tabular.numbers import is_number
from dyncomplex.io.tabular.rows import skipped_note, usual_width
from dyncomplex.io.tabular.sheets import read_sheet
from dyncomplex.io.variables import (
    KEY_HEADINGS,
    Names,
    changes,
    decimal_mark,
    hints_at,
    is_headed,
    read_numbers,
    unowned_row,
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
        is_gap = is_steady & (steps > _STEPS_IN_A_GAP * usual)
        # Three like steps in a row are a slower pace, to which the monitor was set.
        for at in np.flatnonzero(is_gap[:-2]):
            if np.ptp(steps[at : at + 3]) < 0.1 * steps[at]:
                is_gap[at : at + 3] = False
        return 1 + np.flatnonzero(is_gap)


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
        # What takes a pass over the whole table is done once, for the first subject.
        self._timer = cache(self._find_timer)
        self._subject_column = cache(self._find_subject_column)
        self._rows_by_cell = cache(_rows_by_cell)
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
            timer = self._timer(recording.start_of_day is not None)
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
                doubts += check_one_series(timer.only(rows), times, values, recording.duration)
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

    def _find_timer(self, knows_start: bool) -> TextColumn:
        return self._declared_column("time") or time_column(self.spare, knows_start)

    def _declared_column(self, role: str) -> TextColumn | None:
        name = self.declared.get(role)
        return find_column(self.layout.columns, name, "regressor_columns") if name else None

    def _own_rows(self, owner: Mapping[str, str], timer: TextColumn) -> tuple[Roles, list[int]]:
        """One table may hold every subject's rows, or those of several sessions or states."""
        keys: Roles = {}
        rows: Collection[int] = range(len(timer.cells))
        for role in KEY_HEADINGS:
            name = owner.get(role, "")
            if role in self.declared:
                column = self._declared_column(role)
            elif role == "subject":
                column = self._subject_column(timer)
            else:
                column = self._part_column(role, name, timer, sorted(rows)) if name else None
            if column:
                keys[role], rows = column, self._rows_of(role, name, column, timer, rows)
        return keys, sorted(rows)

    def _rows_of(
        self, role: str, name: str, column: TextColumn, timer: TextColumn, among: Collection[int]
    ) -> set[int]:
        by_cell = self._rows_by_cell(column)
        names = self.subjects if role == "subject" else Names([name])
        for at in (at for at in by_cell.get("", []) if at in among and role != "state"):
            if is_time(timer.cells[at]) and any(c.cells[at] for c in self.series.values()):
                raise unowned_row(column, at)
        spelled = zip(by_cell, names.spelled(column.holding(by_cell)).cells, strict=True)
        ours = (by_cell[cell] for cell, spelling in spelled if names.resolve(spelling) == name)
        if not (rows := {at for group in ours for at in group if at in among}):
            raise Refusal(
                f"its column {column.name} has no row for the {role} {name!r}. Add them; or if "
                f"every row counts, set `regressor_columns = {{ {role} = false }}`."
            )
        return rows

    def _find_subject_column(self, timer: TextColumn) -> TextColumn | None:
        """Take the column headed as the subjects'. Ask about any other that may be theirs."""
        others = [column for column in self.spare if column is not timer]
        is_shared = len(self.subjects.names) > 1
        for column in others:
            if is_headed(column, "subject") and heading_key(column.heading) != "id":
                # One subject's own file may call them by another name.
                is_used = changes(column) or (is_shared and self.subjects.count(column))
                return column if is_used else None
        if not is_shared and len(set(timer.cells)) == len(timer.cells):
            return None
        for column in filter(_has_groups, others):
            if not (count := self.subjects.count(column)):
                continue
            holds_all = is_shared and count == len(self.subjects.names)
            if column.kind == "number" and not _is_named(column, "subject"):
                # A measurement may take the values 1, 2 and 3 too, but in no blocks of rows.
                holds_all &= len(changes(column)) < len(set(column.cells)) and not timer.rises
            if holds_all or _separates_series(column, timer, "subject"):
                raise _may_be_key(column, "subject")
        return None

    def _part_column(
        self, role: str, name: str, timer: TextColumn, rows: list[int]
    ) -> TextColumn | None:
        """Find the sessions or states in a subject's ``rows``, if each has a series of its own."""
        ours, times = Names([name]), timer.only(rows)
        has_repeats = len(set(times.cells)) < len(rows)
        for whole in (c for c in self.spare if c is not timer):
            if is_headed(whole, role) and ours.count(whole.holding(self._rows_by_cell(whole))):
                column = whole.only(rows)
                # If only other subjects have this session, the rows here are of another one.
                if not ours.count(column) or _separates_series(column, times, role):
                    return whole
        for column in (c.only(rows) for c in self.spare if has_repeats and c is not timer):
            if (
                _has_groups(column)
                and ours.count(column)
                and _separates_series(column, times, role)
            ):
                raise _may_be_key(column, role)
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
        # Days that neither are dates nor lie within one are elapsed time.
        if column.counts_days(column.unit or unit) and not 1 <= max(column.known) <= 1000:
            column = column.with_days_spelled()
        if column.kind != "clock":
            return from_numbers(self._numbers(column), column, unit, recording.duration)
        dates = [c.only(rows) for c in self.spare if c.kind == "date"]
        clocks = column.clocks(next((c for c in dates if len(set(c.cells)) > 1), None))
        return from_clocks(clocks, recording, self.options.regressor_clock, notes)


def _rows_by_cell(column: TextColumn) -> dict[str, list[int]]:
    rows = defaultdict(list)
    for at, cell in enumerate(column.cells):
        rows[cell].append(at)
    return rows


def _has_groups(column: TextColumn) -> bool:
    return 1 < len(set(column.cells)) <= len(column.cells) / 2


def _is_named(column: TextColumn, role: str) -> bool:
    return is_headed(column, role) or hints_at(column, role)


def _separates_series(column: TextColumn, timer: TextColumn, role: str) -> bool:
    """Tell whether the times come again, or begin again, for each of a column's names."""
    n_rows, n_times = len(timer.cells), len(set(timer.cells))
    n_pairs = len(set(zip(timer.cells, column.cells, strict=True)))
    if column.kind == "number" and not _is_named(column, role):
        # Any measurement tells some rows of one time apart.
        return n_times < n_pairs == n_rows
    if n_times < n_rows and n_pairs >= min(1.5 * n_times, n_rows):
        return True
    times, starts = timer.rough, changes(column)
    return bool(starts) and all(times[at] < times[at - 1] > times[at - 2] for at in starts)


def _may_be_key(column: TextColumn, role: str) -> Refusal:
    return Refusal(
        f"its column {column.name} may say whose each row is. If it gives the {role}, set "
        f"`regressor_columns = {{ {role} = {column.at + 1} }}`; if every row counts for every "
        f"recording, set `{{ {role} = false }}`."
    )
