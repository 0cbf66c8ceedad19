"""The headings of a table: their roles and units, and finding one by the user's spelling."""

import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache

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
# For each role, the headings that mean it; earlier ones win.
_SURE = {
    "state": "sleepstage stage stages sleepstages hypnogram hypno state states trialtype label "
    "labels condition description annotation annotations event events score scoring class "
    "value code",
    "onset": "onset onsets start starttime begin beginning from tstart recordingonset time "
    "elapsedtime elapsed clocktime clock timestamp datetime t",
    "duration": "duration durations dur length",
    "end": "stop end endtime stoptime to tend tstop",
    "epoch": "epoch epochs epochnumber epochno epochnr epochindex",
}
# These words suggest a role wherever they stand in a heading, if the column's cells bear it out.
_SUGGESTIVE = {
    "state": "stage stadium schlafstadium schlafphase stade estadio stadio fase phase zustand "
    "etat estado stato",
    "duration": "duration dur length dauer duree duracion durata duur duracao",
    "end": "end ends stop finish until ende endzeit bis fin fine einde eind fim",
    "onset": "onset start begin beginn anfang startzeit von debut inicio inizio",
    "epoch": "epoch epoche epoque epoca",
    "date": "date datum fecha data",
}
_TIME = re.compile(
    r"(elapsed|unix|lsl|date|clock)?(times?|timestamps?|zeit|temps|tiempo|tempo|tijd|t|onset"
    r"|elapsed)(formatted|\d+hz)?"
)
_ANY_TIME = {"time", "zeit", "uhrzeit", "heure", "temps", "hora", "tiempo", "ora", "tempo", "tijd"}
_VAGUE = {"description", "annotation", "annotations", "event", "events", "class", "value", "code"}
# Numbers under these words are known to be neither times nor lengths.
_NOT_TIMES = {
    *("value", "code", "id", "subject", "session", "run", "channel", "dose", "level", "score"),
    *("confidence", "probability", "proba", "prob", "response", "reaction", "rt", "scorer"),
}
# What is commonly measured or given beside a state. The German "bis" is known by its cells.
_MEASURED = {
    *("bis", "psi", "sef", "bsr", "mac", "depth", "ramsay", "rass", "moaa", "moaas", "oaas", "gcs"),
    *("propofol", "sevoflurane", "ketamine", "concentration", "conc", "ce", "cp", "infusion"),
    *("hr", "heart", "pulse", "bpm", "spo2", "o2", "sao2", "co2", "etco2", "map", "bp", "pressure"),
    *("temp", "temperature", "cpap", "rate", "amplitude", "power", "rating", "quality", "percent"),
    *("age", "weight", "night", "cycle", "rater", "participant", "mg", "μg", "ug", "ml", "mmhg"),
}
_LENGTHS = {
    *("len", "span", "interval", "period", "extent", "width", "size", "delta", "dt", "d", "n"),
    *("count", "time", "elapsed", "lasts", "lasting", "long", "spent", "till", "hold"),
}
_COUNTS = {"sample": "samples", "samples": "samples", "epoch": "epochs", "epochs": "epochs"}
_SUGGESTED = 100
# These are units of time only after a word for a time: alone, "HR" is a heart rate.
_ABBREVIATIONS = {"m": "min", "mn": "min", "hr": "h", "hrs": "h", "days": "days"}
_ABBREVIATIONS |= dict.fromkeys(("ns", "nsec", "nanoseconds"), "ns")
_SUFFIXED = re.compile(r"(.+?) ?(?:[(\[]([^\W\d_]+)\.?[)\]]|[_ ]([^\W\d_]+))")
SECONDS_PER_ANY_UNIT = {**SECONDS_PER_UNIT, "ns": 1e-9}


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
    """Reduce a heading to its letters and digits, in lower case, and the sign in "CD4+"."""
    return re.sub(r"(?![+-]$)[\W_]", "", tidy(heading).casefold())


def bare_key(heading: str) -> str:
    """As `heading_key`, less a unit in brackets, or a number such as #2."""
    return heading_key(re.sub(r"(?<=.)([(\[].*|#\d+$)", "", heading))


def bracket_of(heading: str, unit_cell: str = "") -> str:
    """What a heading has in brackets, or else its cell in a row of units, in one spelling."""
    text = "".join(re.split(r"(?<=.)[(\[]", heading, maxsplit=1)[1:]) or unit_cell
    return re.sub("μ|mc(?=g)", "u", re.sub(r"(?!\.\d)[^\w%]", "", text.casefold()))


def find_heading(header: Sequence[str], name: str, units: Sequence[str] = ()) -> int | None:
    """By the heading as it stands, else in any spelling, else with brackets on one side only.

    Columns that share a heading are told apart as `name#1`, `name#2` and so on.
    """
    numbered = None if name in header else re.fullmatch(r"(.+)#([1-9]\d*)", name)
    name, number = (numbered[1], int(numbered[2])) if numbered else (name, 0)
    brackets = map(bracket_of, header, [*units, *[""] * len(header)])
    agrees = [not bracket_of(name) or bracket in ("", bracket_of(name)) for bracket in brackets]
    for spell in (str, heading_key, bare_key):
        matches = [
            at for at, x in enumerate(header) if spell(x) == spell(name) != "" and agrees[at]
        ]
        if len(matches) > 1 and not number:
            raise Refusal(
                f"it has {len(matches)} columns called {name!r}. Ask for one of them, from "
                f"{name + '#1'!r} to {f'{name}#{len(matches)}'!r}, counted from the left."
            )
        if len(matches) >= max(number, 1):
            return matches[number - 1]
    return None


@lru_cache(maxsize=4096)
def _plain_words(heading: str) -> tuple[str, ...]:
    letters = unicodedata.normalize("NFKD", heading[:200])
    return tuple(words_of("".join(c for c in letters if not unicodedata.combining(c))))


@lru_cache(maxsize=4096)
def heading_role(heading: str) -> tuple[str | None, int]:
    """Return the role that a heading names, if any, and its rank: the lower, the clearer.

    Examples
    --------
    >>> [heading_role(text)[0] for text in ("Start (min)", "Durée", "Sleep stage", "SpO2")]
    ['onset', 'duration', 'state', None]
    """
    if abbreviated := _abbreviated(heading):
        return heading_role(abbreviated[0])
    name, unit = split_unit(heading[:200])
    if unit and not name:
        return "onset", _SUGGESTED - 1
    for role, headings in _SURE.items():
        if name in (choices := headings.split()):
            return role, choices.index(name)
    words = set(_plain_words(heading))
    if words & set(_SUGGESTIVE["date"].split()) and not words & _ANY_TIME:
        return "date", _SUGGESTED + len(words)
    for role, suggestive in _SUGGESTIVE.items():
        if role != "date" and words & set(suggestive.split()):
            return role, _SUGGESTED + len(words)
    return ("onset", 2 * _SUGGESTED) if words and words <= _ANY_TIME | {"s"} else (None, 0)


def names_time(heading: str) -> bool:
    return bool(_TIME.fullmatch(split_unit(heading)[0]))


def is_sure(rank: int) -> bool:
    """Tell whether a heading of this rank gives its role whatever the column holds."""
    return rank < _SUGGESTED


def is_vague(heading: str) -> bool:
    """Tell whether a heading, such as "event", is as often over other things as over states."""
    return split_unit(heading)[0] in _VAGUE


def rules_out_times(heading: str) -> bool:
    """Tell whether a heading says that its numbers place nothing."""
    return not _NOT_TIMES.isdisjoint(_plain_words(heading))


def is_measurement(heading: str) -> bool:
    """Tell whether a heading names a quantity, such as a heart rate, that is no length of time."""
    is_known = "%" in heading or not _MEASURED.isdisjoint(_plain_words(heading))
    return is_known and not heading_unit(heading)


def hints_at_length(heading: str) -> bool:
    """Tell whether an English heading could stand over durations, though it does not say so."""
    return not _LENGTHS.isdisjoint(_plain_words(heading))


def heading_unit(heading: str) -> str:
    """Return the unit that a heading, or a cell in a row of units, names anywhere; or ""."""
    if unit := split_unit(heading)[1]:
        return unit
    words = _plain_words(heading)
    named = (word for word in words if word in _COUNTS or (word in SECONDS_PER_UNIT and word[1:]))
    unit = next(named, "")
    if not unit and (abbreviated := _abbreviated(heading)):
        return abbreviated[1]
    return _COUNTS.get(unit, unit)


def _abbreviated(heading: str) -> tuple[str, str] | None:
    """Split a heading such as "Time (m)" into its name and its unit."""
    match = _SUFFIXED.fullmatch(heading[:200])
    unit = match and match[3] != "HR" and _ABBREVIATIONS.get((match[2] or match[3]).casefold())
    if match and unit and heading_role(match[1])[0] in ("onset", "duration", "end"):
        return match[1], unit
    return None
