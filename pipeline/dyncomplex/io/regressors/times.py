"""Place the rows of a table of regressors on the recording's time."""

import math
from datetime import date
from typing import NamedTuple

import numpy as np

from dyncomplex.io.failures import Refusal
from dyncomplex.io.tabular.clock import DAY, ClockTime, by_dates, unwrap, within_one_day
from dyncomplex.io.tabular.columns import TextColumn
from dyncomplex.io.tabular.headings import SECONDS_PER_ANY_UNIT, bare_key, names_time, split_unit
from dyncomplex.utils.arrays import Array

_SECONDS_PER_UNIT = {**SECONDS_PER_ANY_UNIT, "days": DAY}
# Minutes or milliseconds, taken for seconds, would miss the recording's length by more than this.
_MISFIT = 30
# Anonymised recordings are dated in this year or before.
_UNKNOWN_YEAR = 1985
_SHORTEST_PASS = 5  # Fewer rows may follow each other by chance, or be late entries.
_SEVERAL = (
    "If it holds several recordings, name their column, as in "
    "`regressor_columns = { subject = 1 }`; to average such rows, set `{ subject = false }`."
)


class RecordingTime(NamedTuple):
    """A recording began ``start_of_day`` seconds after the midnight that begins ``start_date``."""

    duration: float
    start_of_day: float | None = None
    start_date: date | None = None


def time_column(columns: list[TextColumn], knows_start: bool) -> TextColumn:
    """Clock times are preferred, since a count may begin before the EEG."""
    clocks = [column for column in columns if column.kind == "clock"]
    others = [c for c in columns if c.kind in ("number", "text")]
    headed = [c for c in others if names_time(c.heading)]
    headed += [c for c in others if names_time(bare_key(c.heading)) and not headed]
    named = [c for c in headed if c.kind == "number" or c.with_unit_apart().kind == "number"]
    counted = [c for c in others if c.kind == "number" and c.unit in _SECONDS_PER_UNIT]
    named = named or [column for column in counted if not split_unit(column.heading)[0]]
    named = named or [column for column in counted if column is columns[0]]
    # A date such as 05.03.24 looks like a time, and so does the start, written in every row.
    running = [c for c in clocks if any(":" in x for x in c.cells[:9]) and len(set(c.cells)) > 1]
    likely = (running or named) if knows_start else (named or running)
    timers = likely or clocks or headed
    if len(timers) == 1:
        return timers[0]
    names = ", ".join(column.name for column in timers or columns[:12])
    raise Refusal(
        f"{'several' if timers else 'none'} of its columns ({names}) could hold the times. "
        "Call it `time`, or give its heading or number, as in "
        f"`regressor_columns = {{ time = {timers[0].at + 1 if timers else 1} }}`."
    )


def from_numbers(numbers: Array, column: TextColumn, stated: str | None, duration: float) -> Array:
    unit = column.unit if column.unit in _SECONDS_PER_UNIT else stated
    if not unit and (word := column.unit or column.unknown_unit):
        raise Refusal(
            f"{word!r} is not a known unit of time. Set `regressor_unit` to "
            '"ms", "s", "min", "h" or "days", or write the times in one of those.'
        )
    times = numbers * _SECONDS_PER_UNIT[unit or "s"]
    is_plausible = unit or duration / _MISFIT < times.max() < duration * _MISFIT
    if not _overlaps(times, duration) or not is_plausible:
        raise Refusal(
            f"its times run from {times.min():g} to {times.max():g} s, and the recording "
            f"lasts {duration:g} s. Count them from its start, and name their unit in "
            "`regressor_unit` or in the heading, as in `time (ms)` or `time (min)`."
        )
    return times


def from_clocks(
    clocks: list[ClockTime], recording: RecordingTime, is_wall: bool | None, notes: list[str]
) -> Array:
    """``is_wall`` is the user's word on whether they are times of day."""
    times = None if is_wall is False else _dated(clocks, recording, notes)
    times = _undated(clocks, recording, is_wall) if times is None else times
    return _with_seconds(times, clocks, notes)


def _overlaps(times: Array, duration: float) -> bool:
    return bool(times.min() < duration and times.max() >= 0)


def _dated(clocks: list[ClockTime], recording: RecordingTime, notes: list[str]) -> Array | None:
    """Place dated rows by the recording's own date, or say why only their times of day count."""
    duration, start_of_day, start_date = recording
    if start_of_day is None or not all(clock.on_wall and any(clock.date) for clock in clocks):
        return None
    if start_date is None or start_date.year <= _UNKNOWN_YEAR:
        notes.append("Its dates were not checked, since the recording has none.")
        return None
    seconds = np.array(unwrap(clocks))
    earliest = clocks[int(seconds.argmin())]
    seconds -= seconds.min() // DAY * DAY
    for day in filter(None, earliest.date):
        times = seconds + (day - start_date.toordinal()) * DAY - start_of_day
        if _overlaps(times, duration):
            return times
    # Anonymising shifts a recording's date, so this is no proof of a wrong file.
    notes.append(
        f"Its dates miss the recording's, {start_date:%Y-%m-%d}, so it was aligned by time of day. "
        "Check that they belong together."
    )
    return None


def _undated(clocks: list[ClockTime], recording: RecordingTime, is_wall: bool | None) -> Array:
    """Times with colons are elapsed time or times of day, whichever meets the recording."""
    duration, start_of_day, _ = recording
    seconds = np.array(unwrap(clocks))
    steps = np.diff(seconds)
    if not by_dates(clocks) and (steps < 0).any() and (steps > 0).any():
        seconds = np.array(within_one_day(clocks))
    seconds = seconds - seconds.min() // DAY * DAY
    is_complete = all(clock.complete for clock in clocks)
    if is_wall is False and not is_complete:
        raise Refusal("an elapsed time such as 10:30 could be hours or minutes. Write hh:mm:ss.")
    may_be_elapsed = is_complete and not is_wall and not any(clock.on_wall for clock in clocks)
    if is_wall is False or (may_be_elapsed and seconds.min() == 0):
        return seconds
    readings = [seconds] if may_be_elapsed else []
    if start_of_day is not None:
        days = range(-1, math.ceil(seconds.max() / DAY) + 1)
        origins = (start_of_day + day * DAY for day in days[:1000])
        readings += [seconds - origin for origin in origins if origin or not may_be_elapsed]
    fitting = [times for times in readings if _overlaps(times, duration)]
    if len(fitting) == 1:
        # Anonymised recordings begin at midnight, so that minutes and seconds pass for hours.
        may_be_minutes = start_of_day == 0 and not is_complete and not is_wall
        if may_be_minutes and seconds.max() > _MISFIT * duration:
            raise Refusal(
                "a time such as 02:30 could be minutes and seconds, or a time of day. Write "
                "hh:mm:ss, or for times of day set `regressor_clock = true`."
            )
        return fitting[0]
    if start_of_day is None:
        raise Refusal(
            "its times are times of day, but the recording does not say when it began. Set "
            '`start_time`, such as "22:30:00".'
        )
    if fitting:
        raise Refusal(
            f"its times fit the recording in more than one way: its first row could lie at "
            f"{fitting[0].min():g} s or at {fitting[1].min():g} s. "
            + (
                "Set `regressor_clock` to false if they are elapsed time, or true if times of day."
                if fitting[0] is seconds
                else "Give seconds from the start of the recording."
            )
        )
    raise Refusal(
        "its times of day miss the recording. Give seconds from the start of the recording, or "
        "correct `start_time`."
    )


def _with_seconds(times: Array, clocks: list[ClockTime], notes: list[str]) -> Array:
    """Spreadsheets drop the seconds of dated times, so that the rows of a minute share one."""
    direction = -1 if times[0] > times[-1] else 1
    minutes, firsts, counts = np.unique(times[::direction], return_index=True, return_counts=True)
    is_sorted = (np.diff(times[::direction]) >= 0).all()
    is_every_minute = len(minutes) > 1 and np.median(np.diff(minutes)) == 60
    if any(clock.seconds % 60 for clock in clocks) or len(minutes) == len(times):
        return times
    if not (is_sorted and is_every_minute) or 2 * len(minutes) > len(times) + 2:
        notes.append("Its times lack seconds, so rows that share a minute were put at its start.")
        return times
    # The log began within its first minute, and ended within its last.
    slots = counts.astype(float)
    slots[[0, -1]] = np.maximum(
        slots[[0, -1]], np.median(counts[1:-1] if len(counts) > 2 else max(counts))
    )
    places = np.arange(len(times)) - np.repeat(firsts, counts)
    places[: counts[0]] += int(slots[0] - counts[0])
    notes.append("Its times lack seconds, so the rows of each minute were spread evenly over it.")
    return np.asarray(times + (60 * places / np.repeat(slots, counts))[::direction])


def check_one_series(column: TextColumn, times: Array, values: Array, duration: float) -> list[str]:
    """Rows that follow each other may share a rounded time. Other such rows are another series."""
    rows = np.flatnonzero(np.isfinite(values) & (times >= 0) & (times < duration))
    order = np.argsort(times[rows], kind="stable")
    clashes = (np.diff(times[rows][order]) == 0) & (np.diff(values[rows][order]) != 0)
    for at in np.flatnonzero(clashes & (np.diff(order) > 1)):
        first, second = (column.rows[row].line for row in rows[order[at : at + 2]])
        raise Refusal(f"lines {first} and {second} have one time and different values. {_SEVERAL}")
    if (again := _second_pass(times[rows], values[rows])) is not None:
        raise Refusal(f"its times begin again on line {column.rows[rows[again]].line}. {_SEVERAL}")
    # A table of steps gives the values before and after each, and a fast log rounds to the second.
    steps = np.diff(np.unique(times[rows]))
    is_rounded = steps.size and np.median(steps) <= 1 and column.kind == "clock"
    if is_rounded or clashes.sum() <= 0.4 * len(rows):
        return []
    return [
        "Most of its rows share their time with another, and their values were averaged. Give the "
        "times more digits, or name a column of subjects in `regressor_columns`."
    ]


def _second_pass(times: Array, values: Array) -> int | None:
    """Find the row at which a table in order of time goes over the same time with new readings."""
    rows = np.sort(np.unique(times + 1j * values, return_index=True)[1])
    passes = np.split(rows, 1 + np.flatnonzero(np.diff(times[rows]) < 0))
    passes = [run for run in passes if len(run) >= _SHORTEST_PASS]
    if len(passes) < 2 or sum(map(len, passes)) < 0.9 * len(rows):
        return None
    covered = sum(np.ptp(times[run]) for run in passes)
    return int(passes[1][0]) if covered > 1.2 * np.ptp(times) else None
