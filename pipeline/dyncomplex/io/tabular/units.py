"""The units that the headings of a table name."""

import re

SECONDS_PER_UNIT = {
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1.0),
    **dict.fromkeys(("ms", "msec", "millis", "millisecond", "milliseconds"), 1e-3),
    **dict.fromkeys(("us", "μs", "usec", "microseconds"), 1e-6),
    **dict.fromkeys(("min", "mins", "minute", "minutes"), 60.0),
    **dict.fromkeys(("h", "hour", "hours"), 3600.0),
    **dict.fromkeys(("sek", "sekunden", "secondes", "segundos", "secondi", "seconden"), 1.0),
    **dict.fromkeys(("minuten", "minutos", "minuti"), 60.0),
}
UNITS = {
    *("uv", "μv", "mv", "v", "microvolts", "a.u.", "%", "-", "#", ""),
    *("hh:mm:ss", "samples", "epochs", *SECONDS_PER_UNIT),
}


def words_of(heading: str) -> list[str]:
    """Split a heading into words in lower case, less any pattern such as hh:mm:ss."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading).casefold()
    return re.findall(r"[^\W_]+", re.sub(r"h?h:mm(:ss)?\S*", "", spaced))


def split_unit(heading: str) -> tuple[str, str]:
    """Reduce a column's heading to its letters, and the unit of time that it names, if any.

    Examples
    --------
    >>> split_unit("Start time (ms)"), split_unit("onset_s"), split_unit("Time [hh:mm:ss]")
    (('starttime', 'ms'), ('onset', 's'), ('time', ''))
    """
    words = words_of(heading)
    unit = words.pop() if words and words[-1] in SECONDS_PER_UNIT else ""
    return "".join(word for word in words if word != "in"), unit
