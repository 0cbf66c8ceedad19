"""Tell a table's signals from its times, counters and markers, by heading and by values."""

import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from dyncomplex.io.recording import Floats
from dyncomplex.io.tabular.guess.body import Column
from dyncomplex.io.tabular.headings import names_time, split_unit, words_of

RAMPS = ("unnamed counter", "unnamed time", "ramp")
"""The roles of columns that nothing but their values tells from signals."""

_COUNTER = re.compile(
    r"(sample|frame|volume|scan|row|packet)s?(index|number|num|no|nr|id|counter)?|index|idx"
    r"|counter|n|vol|tr|unnamed0"
)
_MARKER = re.compile(
    r"(marker|event|trigger|label|stage|sleepstage|state|condition|class|annotation|epoch|trial"
    r"|subject|session|run)s?(id|channel|code|value)?"
)
_STATUS = {"cq", "eq", "rawcq", "quality", "battery", "interpolated", "validation", "hsi", "rssi"}
# Fewer values than this may rise or count by chance.
_TELLING_LENGTH = 30


def role_of(column: Column, is_first: bool, rate: float | None) -> str:
    """Return "signal", "time", "counter", "marker", "status" or one of `RAMPS`."""
    name, unit = split_unit(column.name)
    values = column.numbers
    if values is None or _MARKER.fullmatch(name):
        return "marker"
    is_complete = len(values) > 1 and (np.abs(values) < 1e30).all()
    steps = np.diff(values) if is_complete else np.zeros(1)
    advances = (steps >= 0).mean() > 0.9 and steps.any()
    if column.is_clock or (names_time(column.name) and (name != "t" or advances)):
        return "time"
    if _COUNTER.fullmatch(name) and advances:
        return "counter"
    # A ramp under no name or a unit's is a time or a row number; no signal is so regular.
    if _is_ramp(steps) and is_first:
        return "counter" if np.median(steps) == 1 and not unit else "time"
    if unit and not name and _is_ramp(np.diff(values[np.abs(values) < 1e30])):
        return "time"
    if is_complete and len(values) >= _TELLING_LENGTH and (role := _by_values(column, steps, rate)):
        return role
    return "status" if _STATUS.intersection(words_of(column.name)) else "signal"


def _is_ramp(steps: Floats) -> bool:
    return bool(len(steps) > 8 and (steps > 0).all() and np.quantile(steps, 0.9) <= 2 * steps.min())


def _by_values(column: Column, steps: Floats, rate: float | None) -> str | None:
    """Recognise what counts, wraps or rises steadily, wherever it stands."""
    values = np.asarray(column.numbers)
    # Shuffled rows hide a ramp, but sorting shows it again; a signal's levels crowd in the middle.
    if (steps < 0).mean() > 0.1 and _is_even(ordered := np.sort(values)):
        values, steps = ordered, np.diff(ordered)
    moves = steps[steps != 0]
    if len(moves) < 4:
        return None
    if (steps == 1).mean() > 0.8:
        return "unnamed counter"
    slope = (values[-1] - values[0]) / len(steps)
    rises = bool((moves > 0).all())
    # A gap in the times throws the mean step off, but not the mean of the usual ones.
    usual = steps[steps <= 2 * np.median(moves)].mean() if rises else slope
    keeps_time = rate and any(abs(usual * rate / unit - 1) < 0.01 for unit in (1, 1e3, 1e6))
    if (keeps_time or values[0] > 1e9) and (rises or _is_straight(values, slope)):
        return "unnamed time"
    counts = len(moves) > 8 and (moves == np.median(moves)).mean() > 0.8
    return "ramp" if rises or counts or (moves < 0).all() else None


def _is_even(ordered: Floats) -> bool:
    steps = np.diff(ordered)
    return bool(0 < steps.max() <= 1.5 * steps.min())


def _is_straight(values: Floats, slope: float) -> bool:
    line = values[0] + slope * np.arange(len(values))
    return bool(slope > 0 and np.abs(values - line).max() < 0.05 * slope * len(values))


def time_unit(column: Column) -> str:
    """Return the unit of time that a column's form, heading or row of units gives, if any."""
    return "s" if column.is_clock else split_unit(column.name)[1] or split_unit(column.unit)[1]


def sample_order(times: Floats) -> NDArray[np.intp] | None:
    """Return the order that sorts rows, if their times are out of order rather than jittered."""
    if not (np.abs(times) < 1e30).all() or (np.diff(times) >= 0).all():
        return None
    if (np.diff(times) < 0).all():
        return np.arange(len(times))[::-1]
    order = np.argsort(times)
    steps = np.diff(times[order])
    # Jittered stamps, once sorted, crowd each other; those of trials repeat.
    return order if steps.min() > 0.7 * np.median(steps) else None


def names_rows(columns: Sequence[Column], at: int) -> bool:
    """Tell whether a leading column names or numbers the rows, and so is not their first sample."""
    values = columns[at].numbers
    if values is None or (at == 0 and role_of(columns[0], True, None) in ("counter", "time")):
        return True
    later = [column.numbers for column in columns[at + 1 : at + 200] if column.numbers is not None]
    if len(later) < 2 or not (np.abs(values) < 1e15).all() or (values % 1).any():
        return False
    if len(values) < 2 or len(set(values)) < len(values):
        return False
    samples = np.nan_to_num(np.array(later)).clip(-1e30, 1e30)
    if len(values) > 2 and (samples % 1 == 0).mean() < 0.2:
        return True
    stands_out = np.abs(values - np.median(samples, axis=0)) > 6 * samples.std(axis=0)
    counts = (np.diff(values) == 1).all() and values[0] in (0, 1)
    return bool((counts and len(values) > 3) or ((np.diff(values) > 0).all() and stands_out.all()))
