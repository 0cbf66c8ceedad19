"""Dates and times of day. Only a whole column can settle the order of day, month and year."""

import re
from collections.abc import Sequence
from datetime import date, datetime
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

Readings = tuple[int | None, int | None, int | None]
"""A date's ordinal as day-month-year, month-day-year and year-month-day; None if it is no date."""

UNDATED: Readings = (None, None, None)
SPREADSHEET_ORIGIN = date(1899, 12, 30).toordinal()
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_DATE = re.compile(r"(\w{1,9})[ ./-]+(\w{1,9})[ ,./-]+(\d{1,4})", re.ASCII)
DAY = 86_400.0
_CLOCK = re.compile(
    r"(?:(?P<iso>\d{4}-\d\d-\d\d)[T ]\s*|(?P<date>\w{1,9}[ ./-]+\w{1,9}[ ,./-]+\d{1,4}),?\s+)?"
    r"(?P<hour>\d{1,3}):(?P<minute>[0-5]\d)(?::(?P<second>[0-5]\d(?:[.,]\d+)?))?"
    r"\s*(?:(?P<half>[ap])\.? ?m\.?)?\s*(?:Z|UTC|(?P<zone>[+-]\d\d:?\d\d))?",
    re.IGNORECASE | re.ASCII,
)
# Other ways to write a time, and how each becomes one that `_CLOCK` reads.
_SPELLINGS = [
    (re.compile(pattern, re.IGNORECASE), plain)
    for pattern, plain in (
        (r"(:\d\d:\d\d):(\d{3})\b", r"\1.\2"),
        (r"\b(\d\d?) ?h ?(\d\d) ?m(?:in)? ?(\d\d) ?s?$", r"\1:\2:\3"),
        (r"^0 days ", ""),
        (r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*,? ", ""),
        (r"^([a-z]{3} \d\d?) (\S+) (\d{4})$", r"\1 \3 \2"),
        (r"^(\d{4})[年년] ?(\d\d?)[月월] ?(\d\d?)[日일] ?", r"\1/\2/\3 "),
    )
]
_LONGEST_TIME = 60


@lru_cache(maxsize=1024)
def parse_date(text: str) -> Readings:
    """Return every way to read a date.

    Examples
    --------
    >>> [day and str(date.fromordinal(day)) for day in parse_date("3/4/2024")]
    ['2024-04-03', '2024-03-04', None]
    """
    match = _DATE.fullmatch(text)
    if not match:
        return UNDATED
    a, b, c = match.groups()
    return _ordinal(c, b, a), _ordinal(c, a, b), _ordinal(a, b, c)


def _ordinal(year: str, month: str, day: str) -> int | None:
    if len(year) not in (2, 4) or len(day) > 2:
        return None
    try:
        number = int(month) if month.isdecimal() else _MONTHS.index(month[:3].lower()) + 1
        return date(int(year) + 2000 * (len(year) == 2), number, int(day)).toordinal()
    except ValueError:
        return None


def resolve_days(dates: Sequence[Readings]) -> list[int] | None:
    """Read dates in the order that brings them closest together; None if no order reads all."""
    orders = [[readings[order] or 0 for readings in dates] for order in range(3)]
    complete = [days for days in orders if days and all(days)]
    return min(complete, key=lambda days: max(days) - min(days), default=None)


def are_serial_dates(earliest: float, latest: float) -> bool:
    """Tell whether numbers are a few days of our era, as spreadsheets count them."""
    return 25_000 < earliest < latest < min(earliest + 4, 75_000)


class ClockTime(NamedTuple):
    """A time written with colons.

    ``on_wall`` says that a date or AM/PM rules out elapsed time; ``complete``, that hours are
    certain. ``zone`` is in seconds east of Greenwich.
    """

    seconds: float
    date: Readings
    on_wall: bool
    complete: bool
    zone: int = 0


def parse_clock(text: str) -> ClockTime | None:
    """Read a time of day or an elapsed time; return None for anything else.

    Examples
    --------
    >>> parse_clock("10:30:15 PM").seconds
    81015.0
    """
    text = " ".join(text.split())
    match = _CLOCK.fullmatch(text) or _CLOCK.fullmatch(_respelled(text))
    if not match:
        return None
    hour = int(match["hour"])
    if match["half"]:
        hour = hour % 12 + 12 * (match["half"].lower() == "p")
    second = float((match["second"] or "0").replace(",", "."))
    date = parse_date(match["iso"] or match["date"] or "")
    if match["iso"] and date == UNDATED:
        return None
    # MNE writes elapsed time as a date in 1970.
    on_wall = bool(match["half"] or match["date"] or (match["iso"] or "") > "1971")
    seconds = 3600 * hour + 60 * int(match["minute"]) + second
    zone = match["zone"]
    east = 3600 * int(zone[:3]) + 60 * int(zone[0] + zone[-2:]) if zone else 0
    return ClockTime(seconds, date, on_wall, on_wall or match["second"] is not None, east)


def _respelled(text: str) -> str:
    if 6 < len(text) < _LONGEST_TIME and any(map(str.isdigit, text[-9:])):
        for pattern, plain in _SPELLINGS:
            text = pattern.sub(plain, text)
    return text


def unwrap(times: Sequence[ClockTime]) -> list[float]:
    """Count seconds from a midnight, by the times' dates or else by their sequence."""
    return by_dates(times) or _in_sequence(times)


def by_dates(times: Sequence[ClockTime]) -> list[float] | None:
    """Count seconds from the midnight before the earliest time, if each has its own date."""
    days = resolve_days([time.date for time in times])
    if days is None:
        return None
    first = min(days)
    seconds = [time.seconds + DAY * (day - first) for time, day in zip(times, days, strict=True)]
    if first == max(days) and max(seconds) - min(seconds) > DAY / 2:
        # Some programs write the date of the evening beside every time of the night.
        running = _in_sequence(times)
        if running != seconds and all(0 <= b - a < DAY / 2 for a, b in pairwise(running)):
            return None
    # The zone itself is ignored, but not its change when summer time begins or ends.
    zone = min(zip(seconds, times, strict=True), key=lambda pair: pair[0])[1].zone
    return [second - time.zone + zone for second, time in zip(seconds, times, strict=True)]


def _in_sequence(times: Sequence[ClockTime]) -> list[float]:
    seconds: list[float] = []
    for time in times:
        # A small step back is a row out of order; a large one is a new day.
        days = -((time.seconds - seconds[-1] + DAY / 4) // DAY) if seconds else 0
        seconds.append(time.seconds + DAY * (days if time.seconds < DAY else 0))
    return seconds


def within_one_day(times: Sequence[ClockTime]) -> list[float]:
    """Count seconds from a midnight, for times in any order: they begin after the longest pause."""
    ordered = sorted({time.seconds for time in times})
    first = max(pairwise([ordered[-1] - DAY, *ordered]), key=lambda pair: pair[1] - pair[0])[1]
    return [time.seconds + DAY * (time.seconds < first) for time in times]


def time_of_day(moment: datetime) -> float:
    """Return the seconds since midnight."""
    return 3600 * moment.hour + 60 * moment.minute + moment.second + moment.microsecond / 1e6
