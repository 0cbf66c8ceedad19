"""Read the columns that place labels, in whatever unit or form they are written."""

import math
import re
from collections.abc import Sequence
from datetime import datetime
from functools import cached_property
from itertools import pairwise
from statistics import median

from dyncomplex.io.failures import Refusal
from dyncomplex.io.labels.timing import Timing
from dyncomplex.io.signals import Mark
from dyncomplex.io.tabular.clock import DAY, ClockTime, by_dates, parse_clock
from dyncomplex.io.tabular.columns import Roles, clock_in
from dyncomplex.io.tabular.headings import SECONDS_PER_ANY_UNIT, heading_role, words_of
from dyncomplex.io.tabular.numbers import find_decimal, is_missing, parse_number

_MOST_EPOCHS = 10_000_000
# Only seconds have a fraction, so these are no hours and minutes.
_MINUTES_AND_SECONDS = re.compile(r"(\d{1,4}):([0-5]\d[.,]\d+)")
_NAMES = {"duration": "its duration", "epoch": "the number of an epoch"}
_SHORTEST_SLEEP_EPOCH = 20.0
_LEAST_SHARE = 0.95  # Lengths may be rounded.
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


class TimeColumns:
    """The onsets, ends, durations and epochs of one table."""

    def __init__(self, roles: Roles, delimiter: str, timing: Timing) -> None:
        self.roles, self.timing, self._delimiter = roles, timing, delimiter
        self.labels = roles["state"].cells
        self.states = timing.vocabulary.states_among(set(self.labels))
        self.sleep = timing.vocabulary.scores_sleep(set(self.labels))

    def of_states(
        self, first: Sequence[float], second: Sequence[float]
    ) -> list[tuple[float, float]]:
        """Pair two columns' values in order, without the events, which may lie anywhere."""
        rows = zip(first, second, self.labels, strict=True)
        return sorted((a, b) for a, b, label in rows if label in self.states)

    @cached_property
    def _decimal(self) -> str:
        numeric = [c for role, c in self.roles.items() if role != "state" and c.kind == "number"]
        cells = (cell for column in numeric for cell in column.cells)
        return self.timing.options.decimal or find_decimal(cells, self._delimiter)

    def unit(self, role: str) -> str:
        """Return the unit that the table or the recipe gives a column, or ""."""
        unit = self.roles[role].unit or self.timing.options.label_unit or ""
        # "Epoch start" may head seconds as well as epochs; "Start (epochs)" leaves no doubt.
        is_adjective = unit == "epochs" and self.roles[role].heading.casefold().startswith("epoch")
        return (self.timing.options.label_unit or "") if is_adjective else unit

    def _number(self, role: str, index: int) -> float:
        value = parse_number(self.roles[role].cells[index], self._decimal)
        if value is None or not abs(value) < 1e15 or (value < 0 and role in _NAMES):
            raise self.roles[role].refusal(index, _NAMES.get(role, f"its {role}"))
        return value

    def _numbers(self, role: str) -> list[float]:
        return [self._number(role, index) for index in range(len(self.roles[role].cells))]

    def scale(self, role: str) -> float:
        """Return the seconds in one unit of a column of numbers."""
        counted = {"samples": 1 / self.timing.timeline.sfreq, "epochs": self.timing.epoch_length}
        return {**SECONDS_PER_ANY_UNIT, **counted, "days": DAY}.get(self.unit(role), 1.0)

    def durations(self) -> list[float]:
        """Return seconds; an empty cell means none."""
        column, scale, values = self.roles["duration"], self.scale("duration"), []
        for index, cell in enumerate(column.cells):
            if (clock := clock_in(cell)) and clock.complete:
                values.append(clock.seconds)
            elif match := _MINUTES_AND_SECONDS.fullmatch(cell):
                values.append(60 * int(match[1]) + float(match[2].replace(",", ".")))
            else:
                values.append(0.0 if is_missing(cell) else self._number("duration", index) * scale)
        return values

    def epochs(self) -> list[int]:
        """Return each row's epoch, counted from 0."""
        numbers = self._numbers("epoch")
        for index, number in enumerate(numbers):
            if not number.is_integer() or number > _MOST_EPOCHS:
                raise self.roles["epoch"].refusal(index, _NAMES["epoch"])
        first = self._first_epoch(numbers)
        return [int(number) - first for number in numbers]

    def _first_epoch(self, numbers: list[float]) -> int:
        if min(numbers) > 1:
            self.timing.notes.append("The labels' epochs were taken to be numbered from 1.")
        return 0 if min(numbers) == 0 else 1

    def clocks(self, role: str) -> list[ClockTime] | None:
        """Return a column's clock times with their dates, or None if it holds plain numbers."""
        column = self.roles[role]
        if column.counts_days(self.unit(role)):
            return column.with_days_spelled().clocks()
        date = None if role == "end" and "onset" in self.roles else self.roles.get("date")
        return column.clocks(date) if column.kind == "clock" else None

    def instants(self, role: str) -> list[float]:
        """Return onsets or ends, in seconds from the recording's beginning."""
        if clocks := self.clocks(role):
            return self.timing.place(clocks)[0]
        numbers = self._numbers(role)
        if self.unit(role) == "epochs":
            onsets = self._numbers("onset") if self._counts_epochs("onset") else []
            first = self._first_epoch(onsets) if onsets else 1
            is_last_epoch = role == "end" and not self._name_the_next_epoch(numbers, onsets)
            numbers = [number - first + is_last_epoch for number in numbers]
        scale, offset = self.scale(role), self.timing.offset
        return [number * scale + offset for number in numbers]

    def _counts_epochs(self, role: str) -> bool:
        column = self.roles.get(role)
        return column is not None and column.kind == "number" and self.unit(role) == "epochs"

    def _name_the_next_epoch(self, ends: list[float], onsets: list[float]) -> bool:
        """An end is a label's last epoch, unless the next label mostly begins in that epoch."""
        steps = list(pairwise(sorted(zip(onsets, ends, strict=False))))
        n_shared = sum(onset < end == following for (onset, end), (following, _) in steps)
        if are_next := 2 * n_shared > len(steps):
            self.timing.notes.append("Each label's end was taken to be the epoch after its last.")
        return are_next

    def spans(self) -> tuple[list[float], list[float]]:
        """Return the onsets and the ends, of a table that has both."""
        starts, stops = self.clocks("onset"), self.clocks("end")
        if not starts or not stops:
            return self.instants("onset"), self.instants("end")
        if dated := by_dates([*starts, *stops]):
            lengths = [b - a for a, b in zip(dated, dated[len(starts) :], strict=False)]
        else:
            # A small step back is a mistake; a large one is a new day.
            pairs = zip(starts, stops, strict=True)
            lengths = [(b.seconds - a.seconds + DAY / 4) % DAY - DAY / 4 for a, b in pairs]
        return self.timing.place(starts, lengths)


def skip_unknown_units(times: TimeColumns) -> None:
    """Do without a column such as "Onset (frames)", or refuse it: those are hardly seconds."""
    roles, declared = times.roles, dict(times.timing.options.label_columns)
    unknown = [role for role in ("onset", "end", "duration") if _has_unknown_unit(times, role)]
    known = roles.keys() - set(unknown)
    for role in unknown:
        if "onset" in known:
            is_spare = bool(known & {"duration", "end"}) or _leave_no_gaps(times, role)
        else:
            is_spare = "epoch" in known and _follows_epochs(times, role)
        cause = (
            f"{roles[role].unknown_unit!r} in the heading {roles[role].name} is not a "
            "known unit of time"
        )
        if role in declared or not is_spare:
            raise Refusal(
                f'{cause}. Set `label_unit` to "s", "ms", "min", "h", "days", "samples" or '
                f'"epochs"; or to skip it, `label_columns = {{ {role} = false }}`.'
            )
        times.timing.notes.append(f"{cause}, so that column was skipped (`label_unit`).")
        del roles[role]


def _has_unknown_unit(times: TimeColumns, role: str) -> bool:
    column = times.roles.get(role)
    if column is None or column.kind != "number" or column.unit or times.unit(role):
        return False
    return bool(column.unknown_unit) and not times.clocks(role)


def check_minutes(marks: list[Mark], times: TimeColumns) -> None:
    """`Length (m)` is in metres, unless in minutes the labels follow each other."""
    roles, declared = times.roles, dict(times.timing.options.label_columns)
    for role in {"duration", "end"} & roles.keys() - declared.keys():
        words = words_of(roles[role].heading)
        says_time = any(word.startswith(("dur", "dau", "duu", "time")) for word in words)
        if words[-1:] != ["m"] or says_time:
            continue
        gaps = [b.onset - a.onset - a.duration for a, b in pairwise(sorted(marks))]
        is_alike = "onset" in roles and times.unit("onset") == "min" and min(gaps, default=0) > -1
        if not is_alike and 2 * sum(abs(gap) < 1 for gap in gaps) <= len(gaps):
            raise Refusal(
                f"{roles[role].name} could be in minutes or in metres. Set `label_columns = "
                f"{{ {role} = {roles[role].at + 1} }}` for minutes, or `{{ {role} = false }}`."
            )


def _follows_epochs(times: TimeColumns, role: str) -> bool:
    """Tell whether a column gives each epoch one length, as it would not if those were bouts."""
    timing, pairs = times.timing, times.of_states(times.epochs(), times.roles[role].rough)
    lengths = [
        a if role == "duration" else (b - a) / (n - m)
        for (m, a), (n, b) in pairwise(pairs)
        if n > m
    ]
    least = _LEAST_SHARE * max(lengths, default=0.0)
    if not least > 0 or not all(length >= least for length in lengths):
        return False
    return math.isclose(median(lengths), timing.epoch_length) or timing.fits(int(pairs[-1][0]) + 1)


def _leave_no_gaps(times: TimeColumns, role: str) -> bool:
    """Tell whether, in some unit, each label lasts until the next or until the recording ends."""
    timing, spans = times.timing, times.of_states(times.instants("onset"), times.roles[role].rough)
    lengths = [b + timing.offset - a if role == "end" else b for a, b in spans]
    steps = [b - a for a, b in pairwise([*(a for a, _ in spans), timing.timeline.real_duration])]
    shares = [length / step for length, step in zip(lengths, steps, strict=True) if step > 0]
    if not any(share > 0 for share in shares):
        return role == "duration"
    # Equal blocks between equal pauses would look as if they met in some other unit.
    usual = median(shares) if times.sleep or len(set(lengths)) > 1 else 1.0
    return all(share >= _LEAST_SHARE * usual > 0 for share in shares)


def check_seconds(states: list[Mark], times: TimeColumns) -> None:
    """Numbers without a unit are seconds, unless they would then fit the recording badly."""
    roles, timing = times.roles, times.timing
    role = next(role for role in ("onset", "end", "duration") if role in roles)
    if times.unit(role) or roles[role].kind != "number":
        return
    offset, duration = timing.offset, timing.timeline.duration
    last = max((mark.onset + mark.duration - offset for mark in states), default=0.0)
    onsets = sorted({mark.onset for mark in states})
    step = min((b - a for a, b in pairwise(onsets)), default=math.inf)
    counts_epochs = step == 1 and duration > 10 * last and timing.fits(len(onsets))
    counts_epochs |= times.sleep and _may_count_epochs([t - offset for t in onsets], duration)
    is_slight = 0 < last <= duration / 57 and len(onsets) > 1
    too_fast = (times.sleep and step < 5) or last < 2
    fills_as_minutes = any(m.duration for m in states) and last > duration / 63
    heading = roles[role].heading
    # EEGLAB's "latency" and BrainVision's "Position" count samples.
    overruns = 5 * duration < last < 1e9 and heading and not heading_role(heading)[0]
    if counts_epochs or overruns or (is_slight and (too_fast or fills_as_minutes)):
        raise Refusal(
            f"as seconds, its times cover {last:g} s of a recording of {duration:g} s. Set "
            '`label_unit` to "ms", "samples", "min", "h", "epochs", "days" for a '
            'spreadsheet\'s fractions of a day, or "s".'
        )
    if is_slight:
        timing.notes.append(
            f"The labels' times were read as seconds, and end at {last:g} s (`label_unit`)."
        )


def _may_count_epochs(onsets: list[float], duration: float) -> bool:
    """As seconds, these changes of stage would fit no grid of epochs, and end within minutes."""
    if not onsets or not all(float(onset).is_integer() for onset in onsets):
        return False
    steps = {round(b - a) for a, b in pairwise(onsets)}
    is_early = (onsets[-1] - 1) * _SHORTEST_SLEEP_EPOCH <= duration
    return is_early and len(steps) > 1 and math.gcd(*steps) < 4


def check_units_agree(times: TimeColumns) -> None:
    """Refuse onsets or lengths without a unit, if in another the labels would follow each other."""
    roles = times.roles
    length = "duration" if "duration" in roles else "end"
    if length not in roles or roles[length].kind != "number":
        return
    bare = [r for r in ("onset", length) if roles[r].kind == "number" and not times.unit(r)]
    if len(bare) != 1:
        return
    # For each unit in question, what brings the lengths to the scale of the onsets.
    if roles["onset"].kind == "number":
        onsets, named = roles["onset"].rough, length if bare == ["onset"] else "onset"
        factors = {times.unit(named): 1.0} if times.scale(named) != 1 else {}
    elif length == "duration" and (clocks := times.clocks("onset")):
        onsets = times.timing.in_order(clocks)
        factors = {"min": 60.0, "epochs": times.timing.epoch_length}
    else:
        return
    pairs = times.of_states(onsets, roles[length].rough)
    pairs = sorted(pair for pair in pairs if math.isfinite(sum(pair)))
    for unit, factor in factors.items():
        spans = [(a, b if length == "end" else a + b * factor) for a, b in pairs]
        n_meeting = sum(a < c and math.isclose(b, c) for (a, b), (c, _) in pairwise(spans))
        if not n_meeting or 2 * n_meeting < len(spans):
            continue
        doubt = (
            f"{roles[bare[0]].name} names no unit, and in {unit} rather than seconds each label "
            "would stop where the next begins."
        )
        # Equal lengths at regular times, as 30 s every 15 minutes, may meet by chance.
        if roles["onset"].kind == "number" or len({b for _, b in pairs}) > 1:
            raise Refusal(
                f'{doubt} Name the unit in its heading or in `label_unit`, as "s" if it is seconds.'
            )
        times.timing.notes.append(f"{doubt} It was read as seconds (`label_unit`).")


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
