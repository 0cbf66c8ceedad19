"""Series that were recorded beside the signals, such as a depth monitor's index."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from datetime import date
from pathlib import Path

import numpy as np

from dyncomplex.io.failures import Refusal, listing, reading
from dyncomplex.io.options import ReadOptions
from dyncomplex.io.tabular.body import Column
from dyncomplex.io.tabular.clock import DAY, by_dates, parse_clock, unwrap, within_one_day
from dyncomplex.io.tabular.columns import Table, parse_table
from dyncomplex.io.tabular.headings import SECONDS_PER_UNIT, find_heading, split_unit
from dyncomplex.io.tabular.roles import names_time, time_unit
from dyncomplex.io.tabular.rows import roles_note
from dyncomplex.io.tabular.sheets import read_sheet
from dyncomplex.utils.arrays import Array

_GIVE_SECONDS = "Give seconds from the start of the recording"
# Minutes or milliseconds, taken for seconds, would miss the recording's length by more than this.
_MISFIT = 30
# Anonymised recordings are dated in this year or before.
_UNKNOWN_YEAR = 1985


@dataclass(frozen=True, eq=False)
class Regressors:
    times: Array  # Rising, in seconds from the start of the recording.
    columns: Mapping[str, Array]
    notes: tuple[str, ...]

    def in_windows(self, name: str, onsets: Array, seconds: float) -> Array:
        """The mean of the values in each window. One that holds no row is interpolated between its
        neighbours; before the first row, after the last and beside a missing value it is NaN."""
        values = self.columns[name]
        first, last = (
            np.searchsorted(self.times, edge - 1e-9) for edge in (onsets, onsets + seconds)
        )
        sums, counts = (
            np.append(0, np.cumsum(series))
            for series in (np.nan_to_num(values), np.isfinite(values))
        )
        count = counts[last] - counts[first]
        means = (sums[last] - sums[first]) / np.where(count, count, np.nan)
        between = np.interp(onsets + seconds / 2, self.times, values, np.nan, np.nan)
        return np.where(last > first, means, between)


def read_regressors(
    path: Path,
    wanted: Collection[str],
    options: ReadOptions,
    duration: float,
    start_of_day: float | None,
    start_date: date | None = None,
) -> Regressors:
    """Read those of the ``wanted`` columns that the table has.

    The recording lasts ``duration`` seconds, and began ``start_of_day`` seconds after the midnight
    that begins ``start_date``.
    """
    with reading(path.name):
        table = _read_table(path, options)
        header = [column.name for column in table.columns]
        places = {name: at for name in wanted if (at := find_heading(header, name)) is not None}
        series = {name: _numbers(table.columns[at]) for name, at in places.items()}
        others = [column for at, column in enumerate(table.columns) if at not in places.values()]
        timer = _time_column(others, header, start_of_day is not None)
        times, on_dates = _dated(timer, duration, start_of_day, start_date)
        times = _seconds(timer, duration, start_of_day) if times is None else times
    roles = {"time": timer.name} | {f"variable {name}": header[at] for name, at in places.items()}
    skipped = [repr(column.name) for column in others if column is not timer]
    notes = [roles_note("the regressors", {r: repr(name) for r, name in roles.items()}, skipped)]
    notes += (f"{path.name}: {note}" for note in (*table.notes, *on_dates))
    if empty := [name for name, values in series.items() if np.isnan(values).all()]:
        notes.append(f"{path.name} has no values of {listing(empty)}.")
    order = np.argsort(times, kind="stable")
    return Regressors(
        times[order], {name: values[order] for name, values in series.items()}, tuple(notes)
    )


def regressor_headings(path: Path, options: ReadOptions) -> list[str]:
    """Return the names of a table's columns."""
    with reading(path.name):
        return [column.name for column in _read_table(path, options).columns]


def _read_table(path: Path, options: ReadOptions) -> Table:
    sheet = read_sheet(path, options.encoding)
    return parse_table(sheet, decimal=options.decimal, header=None)


def _numbers(column: Column) -> Array:
    if column.numbers is None or column.flaw or np.isinf(column.numbers).any():
        raise Refusal(f"its column {column.name!r} must hold finite numbers or empty cells.")
    return column.numbers


def _time_column(columns: list[Column], header: list[str], knows_start: bool) -> Column:
    """Choose the times. Clock times are preferred, since a count may begin before the EEG."""
    clocks = [column for column in columns if column.is_clock]
    counted = [c for c in columns if not c.is_clock and c.numbers is not None]
    named = [column for column in counted if names_time(column.name)]
    named = named or [c for c in counted if time_unit(c) and not split_unit(c.name)[0]]
    named = named or [c for c in counted[:1] if time_unit(c) and c is columns[0]]
    timers = (clocks or named) if knows_start else (named or clocks)
    if len(timers) != 1:
        raise Refusal(
            f"{'several' if timers else 'none'} of its columns ({listing(header)}) could hold the "
            "times. Give it just one, called `time`."
        )
    return timers[0]


def _dated(
    column: Column, duration: float, start_of_day: float | None, start_date: date | None
) -> tuple[Array | None, list[str]]:
    """Place dated rows by the recording's own date, or say why only their times of day count."""
    clocks = list(filter(None, map(parse_clock, column.texts))) if column.is_clock else []
    if not clocks or len(clocks) < len(column.texts) or start_of_day is None:
        return None, []
    if not all(clock.on_wall and any(clock.date) for clock in clocks):
        return None, []
    if start_date is None or start_date.year <= _UNKNOWN_YEAR:
        return None, ["Its dates were not checked, since the recording has none."]
    seconds = np.array(unwrap(clocks))
    earliest = clocks[int(seconds.argmin())]
    seconds -= seconds.min() // DAY * DAY
    for day in filter(None, earliest.date):
        times = seconds + (day - start_date.toordinal()) * DAY - start_of_day
        if _overlaps(times, duration):
            return times, []
    # Anonymising shifts a recording's date, so this is no proof of a wrong file.
    return None, [
        f"Its dates miss the recording's, {start_date:%Y-%m-%d}, so it was aligned by time of day. "
        "Check that they belong together."
    ]


def _seconds(column: Column, duration: float, start_of_day: float | None) -> Array:
    if column.numbers is None:
        raise Refusal(f"{column.flaw}. Mend that line.")
    if (holes := np.flatnonzero(~np.isfinite(column.numbers))).size:
        raise Refusal(f"row {holes[0] + 1} of its values has no time. Mend or remove it.")
    if column.is_clock:
        return _from_clock(column.texts, column.numbers, duration, start_of_day)
    unit = time_unit(column)
    times = column.numbers * SECONDS_PER_UNIT.get(unit, 1)
    is_plausible = unit or duration / _MISFIT < times.max() < duration * _MISFIT
    if not _overlaps(times, duration) or not is_plausible:
        raise Refusal(
            f"its times run from {times.min():g} to {times.max():g} s, and the recording lasts "
            f"{duration:g} s. Count them from its start, and name their unit in the heading, as "
            "in `time (s)`, `time (ms)` or `time (min)`."
        )
    return times


def _overlaps(times: Array, duration: float) -> bool:
    return bool(times.min() < duration and times.max() >= 0)


def _from_clock(
    cells: list[str], seconds: Array, duration: float, start_of_day: float | None
) -> Array:
    """Times with colons are elapsed time or times of day, whichever meets the recording."""
    clocks = list(filter(None, map(parse_clock, cells)))
    steps = np.diff(seconds)
    if not by_dates(clocks) and (steps < 0).any() and (steps > 0).any():
        seconds = np.array(within_one_day(clocks))
    seconds = seconds - seconds.min() // DAY * DAY
    may_be_elapsed = all(clock.complete and not clock.on_wall for clock in clocks)
    if may_be_elapsed and seconds.min() == 0:
        return seconds
    readings = [seconds] if may_be_elapsed else []
    if start_of_day is not None:
        days = range(-1, math.ceil(seconds.max() / DAY) + 1)
        origins = (start_of_day + day * DAY for day in days[:1000])
        readings += [seconds - origin for origin in origins if origin or not may_be_elapsed]
    fitting = [times for times in readings if _overlaps(times, duration)]
    if len(fitting) == 1:
        return fitting[0]
    if start_of_day is None:
        raise Refusal(
            "its times are times of day, but the recording does not say when it began. Set "
            '`start_time`, such as "22:30:00".'
        )
    if fitting:
        raise Refusal(f"its times fit the recording in more than one way. {_GIVE_SECONDS}.")
    raise Refusal(f"its times of day miss the recording. {_GIVE_SECONDS}, or correct `start_time`.")
