"""What the lines above the labels say of their epochs and their time zero."""

import re
from datetime import datetime

from dyncomplex.io.failures import Refusal
from dyncomplex.io.labels.timing import Timing
from dyncomplex.io.signals import Mark
from dyncomplex.io.tabular.clock import parse_clock

_UNIT = r"s|sec\w*|min\w*"
_LENGTH = rf"(?P<number>\d+(?:\.\d+|,\d+(?=\s*(?:{_UNIT})))?)\s*"
_PADDING = r"[\s,;|\"]*$"  # A spreadsheet pads a comment with empty cells.
_EPOCHS = [
    re.compile(pattern + _PADDING, re.IGNORECASE)
    for pattern in (
        r"epoch[\W_]*(?:length|len|duration|size|sec(?:ond)?s?)[\W_]*"
        rf"(?:(?:{_UNIT})\W+)?{_LENGTH}(?:{_UNIT})?",
        rf"(?:rate|epochs?)\W+{_LENGTH}(?:s|sec\w*)",
        rf"(?:^\W*rate|(?:scoring|sampl\w+) rate|epoch)\W+{_LENGTH}min\w*",
    )
]
_START = re.compile(r"start\D{0,20}?\W(\d.*:.*)", re.IGNORECASE)
_ORIGIN = re.compile(r"#\s*orig_time\s*:\s*(\d{4}-.*)")


def stated_epoch(titles: list[str]) -> float | None:
    """Find a line such as "Epoch length: 20" or "Rate: 30 s"."""
    found = (pattern.search(title[:200]) for title in titles for pattern in _EPOCHS)
    lengths = {
        float(match["number"].replace(",", ".")) * (60 if "min" in match[0].casefold() else 1)
        for match in filter(None, found)
    }
    return lengths.pop() or None if len(lengths) == 1 else None


def from_stated_zero(marks: list[Mark], titles: list[str], timing: Timing) -> list[Mark]:
    """Heed what titles say of when the labels begin. ``marks`` count from their own zero."""
    if timing.options.label_offset is not None:
        return marks
    for title in titles:
        if match := _ORIGIN.match(title):
            return timing.from_origin(marks, _moment(match[1]))
    for title in titles:
        match = _START.search(title[:200])
        clock = parse_clock(match[1].strip(' ,;"')) if match else None
        after = timing.after_start(clock) if clock and clock.complete else None
        if after is not None and abs(after) >= 1:
            _check_own_start(marks, title, after, timing)
    return marks


def _moment(text: str) -> datetime:
    try:
        return datetime.fromisoformat(text.strip(" ,;\t")).replace(tzinfo=None)
    except ValueError:
        raise Refusal(f"its orig_time reads {text!r}. Mend it, or set `label_offset`.") from None


def _check_own_start(marks: list[Mark], title: str, after: float, timing: Timing) -> None:
    """Labels as long as the recording began with it, whatever either clock showed."""
    last, duration = max(mark.onset + mark.duration for mark in marks), timing.timeline.duration
    says = f"{title.strip()!r}, which is {abs(after):g} s {'after' if after > 0 else 'before'}"
    if abs(last - duration) >= timing.epoch_length and -last < after < duration:
        raise Refusal(
            f"it says {says} the recording's start. Set `label_offset = {after:g}` if its labels "
            "count from then, and otherwise to 0."
        )
    timing.notes.append(
        f"The labels say {says} the recording's start, but were counted from that start "
        "(`label_offset`)."
    )
