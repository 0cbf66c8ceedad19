"""The headings of a table: the units that they name, and finding one by the user's spelling."""

import re
from collections.abc import Sequence

from dyncomplex.io.failures import Refusal
from dyncomplex.io.plain_text import tidy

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


def heading_key(heading: str) -> str:
    """Reduce a heading to its letters and digits, in lower case."""
    return re.sub(r"[\W_]", "", tidy(heading).casefold())


def bare_key(heading: str) -> str:
    """As `heading_key`, less a unit in brackets."""
    return heading_key(re.sub(r"(?<=.)[(\[].*", "", heading))


def find_heading(header: Sequence[str], name: str) -> int | None:
    """By the heading as it stands, else in any spelling, else less a unit in brackets."""
    for spell, wanted in (
        (str, name),
        (heading_key, heading_key(name)),
        (bare_key, bare_key(name)),
    ):
        if matches := [at for at, heading in enumerate(header) if spell(heading) == wanted != ""]:
            if len(matches) > 1:
                raise Refusal(f"it has {len(matches)} columns called {name!r}. Rename all but one.")
            return matches[0]
    return None
