"""From times to samples, across gaps."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Sequence
from itertools import accumulate, pairwise

from dyncomplex.io.recording import Segment
from dyncomplex.io.signals import Break, Mark, Signals


class Timeline:
    """The continuous runs of one recording, at the rate of its chosen channels."""

    def __init__(self, signals: Signals, sfreq: float) -> None:
        self.sfreq = sfreq
        self.n_samples = round(signals.duration * sfreq)
        self.counts_gaps = signals.marks_count_gaps
        # Moving a break on to its sample moves its onset alike.
        onsets = {
            (start := self._nearest(stored)): onset + (start / sfreq - stored)
            for stored, onset in sorted(signals.breaks)
        }
        onsets[0] = 0.0
        starts = sorted(start for start in onsets if 0 <= start < self.n_samples)
        self.runs = [Segment(a, b, onsets[a]) for a, b in pairwise([*starts, self.n_samples])]
        self._starts = starts
        self._onsets = [run.onset for run in self.runs]

    @property
    def duration(self) -> float:
        """Seconds from the first sample to the end, on the clock that labels use."""
        return self.real_duration if self.counts_gaps else self.n_samples / self.sfreq

    @property
    def real_duration(self) -> float:
        """Seconds from the first sample to the end, gaps counted."""
        last = self.runs[-1]
        return last.onset + (last.stop - last.start) / self.sfreq

    def _nearest(self, seconds: float) -> int:
        # Halves round up even if stored inexactly: EEGLAB puts boundaries between two samples.
        return int(min(max(seconds * self.sfreq + 0.51, 0), self.n_samples))

    def _sample_at_real(self, seconds: float) -> int:
        run = self.runs[max(bisect_right(self._onsets, seconds) - 1, 0)]
        return min(run.start + self._nearest(seconds - run.onset), run.stop)

    def sample(self, seconds: float) -> int:
        """Return the sample nearest to a label's time; in a gap, the first one after it."""
        return self._sample_at_real(seconds) if self.counts_gaps else self._nearest(seconds)

    def from_real(self, seconds: float) -> float:
        """Convert real time since the beginning to the clock that labels use."""
        if self.counts_gaps or len(self.runs) == 1 or seconds < 0:
            return seconds
        return self._sample_at_real(seconds) / self.sfreq + max(seconds - self.real_duration, 0)

    def mark(self, run: Segment, text: str) -> Mark:
        """Return the mark that covers a run."""
        onset = run.onset if self.counts_gaps else run.start / self.sfreq
        return Mark(onset, (run.stop - run.start) / self.sfreq, text)

    def segments(
        self, bad_marks: Iterable[Mark], censored: Iterable[int] = ()
    ) -> tuple[Segment, ...]:
        """Cut marks and single samples out of the runs. A mark without duration still splits."""
        # MNE lets a duration be negative.
        spans = (sorted((mark.onset, mark.onset + mark.duration)) for mark in bad_marks)
        holes = [(self.sample(start), self.sample(stop)) for start, stop in spans]
        holes += [(sample, sample + 1) for sample in censored]
        segments: list[Segment] = []
        cursor = 0
        for start, stop in [*sorted(holes), (self.n_samples, self.n_samples)]:
            if start > cursor:
                segments += self._runs_within(cursor, start)
            cursor = max(cursor, stop)
        return tuple(segments)

    def _runs_within(self, start: int, stop: int) -> Iterable[Segment]:
        touched = slice(bisect_right(self._starts, start) - 1, bisect_left(self._starts, stop))
        for run in self.runs[touched]:
            first = max(start, run.start)
            yield Segment(first, min(stop, run.stop), run.onset + (first - run.start) / self.sfreq)


def real_time(breaks: Sequence[Break], stored: float) -> float:
    """Return the real time at so many seconds of stored samples. The breaks must be sorted."""
    passed = bisect_right(breaks, stored + 1e-9, key=lambda gap: gap.stored)
    last = breaks[passed - 1] if passed else Break(0, 0)
    return last.onset + stored - last.stored


def trial_breaks(lengths: Iterable[int], sfreq: float) -> list[Break]:
    """Return the breaks between trials of so many samples, laid end to end."""
    return [Break(end / sfreq, end / sfreq) for end in accumulate(lengths)][:-1]
