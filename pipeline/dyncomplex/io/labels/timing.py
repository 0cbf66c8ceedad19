"""Place labels on the recording's time axis: epochs, offsets and clock times."""

import math
from collections.abc import Sequence
from datetime import datetime
from itertools import groupby, pairwise

from dyncomplex.io.failures import Refusal
from dyncomplex.io.labels.vocabulary import Vocabulary
from dyncomplex.io.options import ReadOptions
from dyncomplex.io.signals import Mark, Signals
from dyncomplex.io.tabular.clock import (
    DAY,
    ClockTime,
    by_dates,
    parse_clock,
    time_of_day,
    unwrap,
    within_one_day,
)
from dyncomplex.io.timeline import Timeline

USUAL_EPOCH = 30.0
# Files without a date, or with a hidden one, begin in this year or before.
_UNKNOWN_YEAR = 1985
_OTHER_EPOCHS = (1, 2, 4, 5, 10, 15, 20, 60)


class Timing:
    """What is needed to place one recording's labels, and the notes that doing so gives."""

    def __init__(
        self, signals: Signals, timeline: Timeline, options: ReadOptions, vocabulary: Vocabulary
    ) -> None:
        self.timeline, self.options, self.vocabulary = timeline, options, vocabulary
        self.notes: list[str] = []
        self._start, self._replaced_start = signals.start, signals.replaced_start
        self.stated_epoch: float | None = None  # What the file of labels itself says.
        self.lists_changes = False  # Whether it numbers only the epochs that begin a state.
        self._trial_length = signals.trial_length
        stated = parse_clock(options.start_time or "")
        recorded = time_of_day(signals.start) if signals.start else None
        self.start_of_day = stated.seconds if stated else recorded

    @property
    def epoch_length(self) -> float:
        """Seconds for each label in a list."""
        return self.options.epoch_length or self.stated_epoch or self._trial_length or USUAL_EPOCH

    @property
    def offset(self) -> float:
        """Seconds from the recording's beginning to the labels' time zero."""
        offset = self.options.label_offset or 0.0
        if not isinstance(offset, str):
            return offset
        return self._from_wall(unwrap(_clock_times([offset])))[0]

    def is_instant(self, mark: Mark) -> bool:
        """Tell whether a mark has no duration. Markers that fill one fast sample have none."""
        return mark.duration <= min(1.01 / self.timeline.sfreq, 0.05)

    def shift(self, marks: list[Mark], by: float | None = None) -> list[Mark]:
        """Move marks from the labels' time zero to the recording's."""
        by = self.offset if by is None else by
        return [mark._replace(onset=mark.onset + by) for mark in marks]

    def fits(self, n_epochs: int, length: float | None = None) -> bool:
        """Tell whether so many epochs fill the recording, give or take a partial one."""
        length = length or self.epoch_length
        return abs(n_epochs - (self.timeline.duration - self.offset) / length) < 1 - 1e-6

    def epochs(self, labels: Sequence[str], length: float | None = None) -> list[Mark]:
        """Lay labels end to end, each for ``length`` seconds or else the assumed epoch."""
        length = length or self.checked_epoch_length(len(labels))
        marks, at = [], 0
        for label, run in groupby(labels):
            count = len(list(run))
            marks.append(Mark(at * length, count * length, label))
            at += count
        return self.shift(marks)

    def checked_epoch_length(self, n_epochs: int) -> float:
        """Return the seconds of each of so many epochs, unless another length fits better."""
        length = self.epoch_length
        if self.timeline.counts_gaps and len(self.timeline.runs) > 1:
            self.notes.append("The labels' epochs were taken to run on through the gaps.")
        if self.stated_epoch and not self.options.epoch_length:
            self.notes.append(f"Each label lasts {length:g} s, as the file says.")
            return length
        if self.options.epoch_length or (self._trial_length and self.fits(n_epochs)):
            return length
        others = (1 / self.timeline.sfreq, *_OTHER_EPOCHS)
        fitting = [other for other in others if self.fits(n_epochs, other)]
        if not self.fits(n_epochs) and (fitting or self._trial_length):
            hint = f", but would at {fitting[0]:g} s each" if fitting else ""
            raise Refusal(
                f"its {n_epochs} labels do not fill the recording at {length:g} s each{hint}. "
                "If the labels are complete and belong to it, set `epoch_length`."
            )
        self.notes.append(f"Each label was taken to last {length:g} s (`epoch_length`).")
        return length

    def align(self, marks: list[Mark], start: datetime | None) -> list[Mark]:
        """Place the marks of a file that says when it starts, unless `label_offset` does."""
        if self.options.label_offset is not None or start is None or self.start_of_day is None:
            return self.shift(marks)
        # Anonymised files start at midnight.
        if time_of_day(start) == 0 and self._replaced_start:
            return self.shift(marks)
        if (time_of_day(start) == 0) != (self.start_of_day == 0):
            raise Refusal(
                f"it starts at {start:%H:%M:%S}, and either it or the recording at midnight, as "
                "anonymised files do. Set `label_offset`, to 0 if they start together."
            )
        apart = (start - self._start).total_seconds() if self._start else 0.0
        by = self._from_wall([time_of_day(start)])[0]
        if 0 < apart < self.timeline.real_duration:
            by = self.timeline.from_real(apart)
        elif abs(apart) >= DAY:
            self.notes.append(
                f"The labels are dated {start:%Y-%m-%d}, unlike the recording, and were aligned "
                "by time of day. Check that they belong together."
            )
        if by:
            self.notes.append(f"By their headers, the labels start {by:g} s after the recording.")
        return self.shift(marks, by)

    def from_origin(self, marks: list[Mark], origin: datetime) -> list[Mark]:
        """Place MNE's annotations, which count from a measurement that may since be cropped."""
        if self._start and self.options.label_offset is None and not self.options.start_time:
            apart = (origin - self._start).total_seconds()
            last = max((mark.onset + mark.duration for mark in marks), default=0.0)
            if -last < apart < 0:
                self.notes.append(
                    f"The labels' `orig_time` lies {-apart:g} s before the recording."
                )
                return self.shift(marks, apart)
        if self.start_of_day is None and self.options.label_offset is None:
            self.notes.append(
                "The recording does not say when it began, so the labels' `orig_time` was taken "
                "to be its start (`start_time`)."
            )
        return self.align(marks, origin)

    def after_start(self, time: ClockTime) -> float | None:
        """Return the seconds from the recording's start to the nearest such time of day."""
        if self.start_of_day is None:
            return None
        return math.remainder(time.seconds - self.start_of_day, DAY)

    def intervals(self) -> list[Mark]:
        intervals = self.options.intervals or ()
        every_clock = [time for interval in intervals for time in _clock_times(interval[:2])]
        on_wall = bool(every_clock) and self._means_wall_time(every_clock)
        marks = []
        for start, stop, state in intervals:
            clocks = _clock_times([start, stop])
            if len(clocks) == 1:
                raise Refusal(f"the interval of {state!r} mixes seconds and clock time. Use one.")
            seconds = unwrap(clocks) if clocks else [float(start), float(stop)]
            first, last = self._placed(seconds, on_wall and bool(clocks))
            if last <= first:
                raise Refusal(
                    f"the interval {start} to {stop} does not end after it starts. Write each of "
                    '`intervals` as [start, stop, "state"].'
                )
            marks.append(Mark(first, last - first, state))
        return marks

    def place(
        self, times: list[ClockTime], lengths: Sequence[float] = ()
    ) -> tuple[list[float], list[float]]:
        """Convert times of day or elapsed times, in any order, and the ends of their lengths."""
        self._follow_anonymised_clock(times)
        on_wall = self._means_wall_time(times)
        seconds = self.in_order(times)
        if not on_wall and not by_dates(times) and self.timeline.real_duration < DAY:
            seconds = [time.seconds for time in times]
        seconds += [second + length for second, length in zip(seconds, lengths, strict=False)]
        placed = self._placed(
            seconds, on_wall, self._dated_day(times, seconds) if on_wall else None
        )
        return placed[: len(times)], placed[len(times) :]

    def _follow_anonymised_clock(self, times: list[ClockTime]) -> None:
        """Labels that bear the file's anonymised date count from its midnight, not a sidecar's."""
        own = self._replaced_start
        if not own or not self._start or self._start.date() == own.date():
            return
        if not self.options.start_time and any(own.toordinal() in time.date for time in times):
            self._start, self.start_of_day = own, 0.0
            self.notes.append("The labels bear its header's date, so its header's start was used.")

    def in_order(self, times: list[ClockTime]) -> list[float]:
        """Count seconds from one midnight, whatever the order of the rows."""
        if dated := by_dates(times):
            return dated
        seconds, duration = unwrap(times), self.timeline.real_duration
        longest_step = max((b - a for a, b in pairwise(seconds)), default=0.0)
        if longest_step < DAY / 2 or max(seconds) - min(seconds) <= duration + 3600:
            return seconds
        if duration < DAY - 3600:
            return within_one_day(times)
        raise Refusal(
            "its rows are out of order, and a time of day comes twice in so long a recording. "
            "Sort the rows, or write the date beside each time."
        )

    def _dated_day(self, times: list[ClockTime], seconds: list[float]) -> int | None:
        """Count the days from the labels' first midnight to the recording's, if dates say."""
        start = self._start
        if not start or start.year <= _UNKNOWN_YEAR or self.options.start_time:
            return None
        if not by_dates(times):
            return None
        earliest = times[seconds.index(min(seconds[: len(times)]))]
        for day in filter(None, earliest.date):
            begins = (start.toordinal() - day) * DAY + time_of_day(start)
            if min(seconds) - self.timeline.real_duration < begins <= max(seconds) + USUAL_EPOCH:
                return start.toordinal() - day
        self.notes.append(
            "The labels' dates are not the recording's, so they were aligned by time of day. "
            "Check that they belong together."
        )
        return None

    def _placed(self, seconds: list[float], on_wall: bool, days: int | None = None) -> list[float]:
        if not on_wall:
            return [second + self.offset for second in seconds]
        # A number of seconds corrects the scorer's clock; a time of day has nothing to add.
        correction = 0.0 if isinstance(self.options.label_offset, str) else self.offset
        return [second + correction for second in self._from_wall(seconds, days)]

    def _means_wall_time(self, times: list[ClockTime]) -> bool:
        stated = self.options.label_clock
        if not stated and not all(time.complete for time in times):
            raise Refusal(
                "a time such as 10:30 could be hours or minutes. Write hh:mm:ss, or for times "
                "of day set `label_clock = true`."
            )
        if stated is not None:
            return stated
        return any(time.on_wall for time in times) or self._fits_the_wall(self.in_order(times))

    def _fits_the_wall(self, seconds: list[float]) -> bool:
        first, duration = min(seconds) % DAY, self.timeline.real_duration
        if first >= duration:
            return True
        if not self.start_of_day:
            return False
        wall = self._from_wall(seconds)
        if first == 0 or min(wall) >= duration or max(wall) <= 0:
            self.notes.append("The labels' times were read as elapsed time (`label_clock`).")
            return False
        if abs(min(wall)) <= USUAL_EPOCH:
            return True
        raise Refusal(
            "the labels' times fit both as times of day and as time since the start. "
            "Set `label_clock` to true for the first, or false for the second."
        )

    def _from_wall(self, seconds: list[float], days: int | None = None) -> list[float]:
        """Convert times of day, by default on the day that brings them nearest the recording."""
        if self.start_of_day is None:
            raise Refusal(
                "the labels give times of day, but the recording does not say when it began. "
                'Set `start_time`, such as "22:30:00".'
            )
        middle = min(self.timeline.real_duration, DAY - 3600) / 2
        if days is None:
            days = math.floor((min(seconds) - self.start_of_day - middle) / DAY + 0.5)
        return [self.timeline.from_real(s - self.start_of_day - days * DAY) for s in seconds]


def _clock_times(times: Sequence[float | str]) -> list[ClockTime]:
    return [clock for time in times if isinstance(time, str) and (clock := parse_clock(time))]
