"""What the values of unexplained columns say of their roles."""

import math
from itertools import pairwise

from dyncomplex.io.labels.timing import Timing
from dyncomplex.io.tabular.clock import DAY
from dyncomplex.io.tabular.columns import TextColumn, clock_in
from dyncomplex.io.tabular.headings import SECONDS_PER_ANY_UNIT

_ROUNDING = 0.01


class Evidence:
    """Tests on the rows that hold states. Events lie anywhere, and so prove nothing."""

    def __init__(self, state: TextColumn, timing: Timing) -> None:
        self.timing, self.labels = timing, state.cells
        self.duration = timing.timeline.duration - timing.offset
        names = timing.vocabulary.states_among(set(state.cells))
        self._rows = [at for at, label in enumerate(state.cells) if label in names]

    def _values(self, column: TextColumn) -> list[float]:
        scale = SECONDS_PER_ANY_UNIT.get(column.unit or self.timing.options.label_unit or "", 1.0)
        scale = 1.0 if column.kind == "clock" else scale
        return [column.rough[at] * scale for at in self._rows]

    def _times(self, column: TextColumn) -> list[float]:
        """As `_values`, but clock times run on past midnight."""
        clocks = [clock_in(column.cells[at]) for at in self._rows] if column.kind == "clock" else []
        if clocks and all(clocks):
            return self.timing.in_order(list(filter(None, clocks)))
        return self._values(column)

    def _pairs(self, first: TextColumn, second: TextColumn) -> list[tuple[float, float]]:
        pairs = zip(self._times(first), self._values(second), strict=True)
        return sorted(pair for pair in pairs if math.isfinite(sum(pair)))

    def counts(self, column: TextColumn) -> bool:
        """Tell whether a column numbers the rows or epochs, in any order."""
        values = sorted(column.rough[at] for at in self._rows)
        steps = [b - a for a, b in pairwise(values)]
        return column.kind == "number" and 0 not in steps and 2 * steps.count(1) >= len(steps) > 0

    def numbers_epochs(self, column: TextColumn, clock: TextColumn) -> bool:
        """Tell whether a column gives the epoch in which each of some clock times falls."""
        if (column.kind, clock.kind) != ("number", "clock"):
            return False
        pairs, length = self._pairs(clock, column), self.timing.epoch_length
        lags = [time - number * length for time, number in pairs]
        return len({number for _, number in pairs}) > 2 and max(lags) - min(lags) < length

    def length_role(self, onset: TextColumn, other: TextColumn) -> str | None:
        """Return "duration" or "end" if, read so, most labels stop where the next begins."""
        pairs = self._pairs(onset, other)
        if len({start for start, _ in pairs}) < 2:
            return None

        def meets(stop: float, start: float) -> bool:
            apart = math.remainder(stop - start, DAY) if onset.kind == "clock" else stop - start
            return abs(apart) < _ROUNDING

        steps = list(pairwise(pairs))
        n_ends = sum(meets(b, c) for (a, b), (c, _) in steps if c > a) * (onset.kind == other.kind)
        n_durations = sum(meets(a + b, c) for (a, b), (c, _) in steps if c > a)
        if n_ends == n_durations > 0:
            # The first label alone cannot tell, since it begins at zero; the last one can.
            start, last = pairs[-1]
            n_ends += last > start and (meets(last, self.duration) or last == 2 * start)
            n_durations += last <= start or meets(start + last, self.duration)
        if n_ends == n_durations or 2 * max(n_ends, n_durations) <= len(steps):
            return None
        if n_ends > n_durations:
            return "end" if onset.kind == "clock" or all(b >= a for a, b in pairs) else None
        return "duration"

    def length_role_with_gaps(self, onset: TextColumn, other: TextColumn) -> str | None:
        """Return "duration" or "end" if the other reading would be impossible."""
        pairs = self._pairs(onset, other)
        if onset.kind == "clock":
            return "duration" if other.kind == "number" else None
        if any(b < a for a, b in pairs):
            return "duration"
        as_end = all(b <= c for (_, b), (c, _) in pairwise(pairs))
        as_duration = all(a + b <= c + 1e-6 for (a, b), (c, _) in pairwise(pairs))
        if as_end and (not as_duration or [a for a, _ in pairs] == [0]):
            return "end"
        return "duration" if len(pairs) > 1 and pairs[-1][0] == pairs[-1][1] else None

    def could_cut_short(self, onset: TextColumn, other: TextColumn) -> str | None:
        """Return the role in which a column would end the labels before the next begins."""
        if self.counts(other) or self.is_one_epoch_apart(onset):
            return None
        pairs = self._pairs(onset, other)
        if onset.kind == other.kind == "clock":
            pairs = [(a, a + (b - a) % DAY) for a, b in pairs]
        steps = [(a, b, c) for (a, b), (c, _) in pairwise(pairs)]
        is_later = onset.kind == other.kind and all(a < b for a, b in pairs)
        if steps and is_later and all(b <= c for _, b, c in steps):
            return "end"
        return "duration" if steps and all(0 < b <= c - a for a, b, c in steps) else None

    def is_one_epoch_apart(self, column: TextColumn) -> bool:
        """Tell whether there is a row for each epoch."""
        steps = [b - a for a, b in pairwise(sorted(self._times(column)))]
        n_even = sum(abs(step - self.timing.epoch_length) < _ROUNDING for step in steps)
        return len(steps) > 1 and n_even > 0.9 * len(steps)

    def _span(self, column: TextColumn) -> tuple[float, float] | None:
        """The earliest and latest of a column of distinct times, from the recording's start."""
        times = [time for time in self._times(column) if math.isfinite(time)]
        if not times or 10 * len(set(times)) < 9 * len(times):
            return None
        first = min(times)
        if column.kind == "clock":
            clock = clock_in(column.cells[self._rows[self._times(column).index(first)]])
            after = self.timing.after_start(clock) if clock else None
            # As elapsed time or as a time of day, whichever is nearer the start.
            first = first % DAY if after is None else min(first % DAY, after, key=abs)
        return first, first + max(times) - min(times)

    def are_onsets(self, column: TextColumn, *, is_usual: bool) -> bool:
        """Times that begin with the recording are onsets, as are those in the usual place."""
        span = self._span(column)
        if span and -self.timing.epoch_length < span[0] < _ROUNDING:
            return True
        if not is_usual or self.are_ends(column):
            return False
        times = self._times(column)
        in_order = all(b > a for a, b in pairwise(times)) or (column.rises and span is not None)
        return column.kind == "clock" or in_order or any(map(math.isnan, times))

    def are_ends(self, column: TextColumn) -> bool:
        """Times that begin after the recording's start and stop with it are ends."""
        span = self._span(column)
        return span is not None and 0 < span[0] < span[1] and abs(span[1] - self.duration) < 1

    def fill_the_recording(self, column: TextColumn) -> bool:
        """Tell whether values, taken as durations, add up to the recording's."""
        return len(self._rows) > 2 and abs(sum(self._values(column)) - self.duration) < 1

    def is_a_list(self, columns: list[TextColumn]) -> bool:
        """Tell whether the rows, in order, are epochs whatever these columns are."""

        def is_harmless(column: TextColumn) -> bool:
            times = self._times(column)
            if column.kind == "clock":
                clock = clock_in(column.cells[0])
                after = self.timing.after_start(clock) if clock else None
                in_step = times == sorted(times) and self.is_one_epoch_apart(column)
                return in_step and abs(after or 0) <= self.timing.epoch_length
            if self.is_one_epoch_apart(column):
                return times == sorted(times) and times[0] <= self.timing.epoch_length
            steps = {round(b - a, 2) for a, b in pairwise(sorted(times))}
            if len(steps) == 1 and steps != {0}:
                return times == sorted(times) and times[0] == 0
            # Measurements go up and down.
            is_sorted = sorted(times) in (times, times[::-1])
            is_ordered = is_sorted and 3 * len(set(times)) > 2 * len(times)
            return bool(column.heading) and column.kind == "number" and not is_ordered

        n_repeats = sum(a == b for a, b in pairwise(self.labels))
        are_epochs = self.timing.fits(len(self.labels)) or 4 * n_repeats > len(self.labels)
        return n_repeats > 0 and are_epochs and all(map(is_harmless, columns))

    def are_bouts(self) -> bool:
        """Tell whether labels neither repeat nor fill the recording, as epochs would."""
        repeats = any(a == b for a, b in pairwise(self.labels))
        return not repeats and not self.timing.fits(len(self.labels))

    def disagree(self, epoch: TextColumn, clock: TextColumn) -> bool:
        """Tell whether times of day put the epochs elsewhere than their numbers do."""
        time, span = clock_in(clock.cells[0]), self._span(clock)
        if not time or not span or not epoch.known or self.timing.options.label_offset is not None:
            return False
        if self.timing.after_start(time) is None:
            return False
        expected = max(min(epoch.known) - 1, 0) * self.timing.epoch_length
        return self.timing.epoch_length < abs(span[0] - expected)
