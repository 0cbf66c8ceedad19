"""Finding the unusable samples of a recording, and the usable stretches between them."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from dyncomplex.io.recording import Bout, Recording, Segment
from dyncomplex.stages.screen.artefacts import Ranges
from dyncomplex.stages.screen.headers import VALUES_PER_READ, Header
from dyncomplex.utils.arrays import Array

_FLAT_SECONDS = 0.5
_FLAT_SAMPLES = 10


def find_unusable_runs(recording: Recording) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Find the bad runs of each channel, and those of each electrode as it was recorded.

    A channel also gets the runs of the electrodes that go into it, which a reference would hide.
    """
    if not (electrodes := recording.electrodes):
        return (runs := find_bad_runs(recording)), runs

    def fetch(start: int, stop: int) -> Array:
        recorded = electrodes.fetch(start, stop)
        return np.vstack([electrodes.combine(recorded), recorded])

    n = len(recording.channels)
    both = replace(recording, channels=recording.channels + electrodes.names, _fetch=fetch)
    runs = find_bad_runs(both)
    by_channel = [runs[runs[:, 0] < n]]
    for electrode in np.unique(runs[runs[:, 0] >= n, 0]):
        ranges = merge_ranges(runs[runs[:, 0] == electrode, 1:])
        # A reference that is flat throughout is the one that the recording was made against.
        if ranges.tolist() != [[0, recording.n_samples]]:
            fed = np.flatnonzero(electrodes.feeds[:, electrode - n])
            by_channel += [np.column_stack([np.full(len(ranges), row), ranges]) for row in fed]
    return np.vstack(by_channel), runs[runs[:, 0] >= n] - np.array([n, 0, 0])


def find_bad_runs(recording: Recording) -> NDArray[np.int64]:
    """Find where a channel is flat or not finite, as rows of (channel, start, stop)."""
    least = max(round(_FLAT_SECONDS * recording.sfreq), _FLAT_SAMPLES)
    step = max(VALUES_PER_READ // len(recording.channels), 2 * least)
    bad_runs = [np.empty((0, 3), np.int64)]
    for start in range(0, recording.n_samples, step):
        first = max(start - least, 0)  # Overlap, so that a run across two reads is seen whole.
        data = recording.read(first, min(start + step, recording.n_samples))
        # A long flat run shows in any thinned copy, which rules out most channels cheaply.
        thinned = data[:, :: least // 4]
        same = thinned[:, 1:] == thinned[:, :-1]
        suspect = (same[:, 1:] & same[:, :-1]).any(axis=1) | ~np.isfinite(data.sum(axis=1))
        for channel in np.flatnonzero(suspect):
            flat = runs_of(data[channel, 1:] == data[channel, :-1]) + np.array([0, 1])
            flat = flat[flat[:, 1] - flat[:, 0] >= least]
            runs = np.vstack([flat, runs_of(~np.isfinite(data[channel]))]) + first
            bad_runs.append(np.column_stack([np.full(len(runs), channel), runs]))
    return np.vstack(bad_runs)


def runs_of(mask: np.ndarray) -> np.ndarray:
    """Rows of (start, stop), where a mask is true."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)


def merge_ranges(runs: np.ndarray) -> np.ndarray:
    """The union of ranges, as sorted rows of (start, stop)."""
    if not len(runs):
        return runs
    starts, stops = np.sort(runs[:, 0]), np.sort(runs[:, 1])
    apart = starts[1:] > stops[:-1]
    return np.column_stack([starts[np.append(True, apart)], stops[np.append(apart, True)]])


def stretches(
    recording: Recording | Header, bad_runs: np.ndarray, rows: Sequence[int]
) -> list[Segment]:
    """The recording's segments, less the bad runs of the channels in ``rows``."""
    bad = merge_ranges(bad_runs[np.isin(bad_runs[:, 0], rows), 1:])
    usable = []
    for segment in recording.segments:
        first = np.searchsorted(bad[:, 1], segment.start, "right")
        inside = bad[first : np.searchsorted(bad[:, 0], segment.stop)]
        starts, stops = [segment.start, *inside[:, 1]], [*inside[:, 0], segment.stop]
        for start, stop in zip(starts, stops, strict=True):
            if stop > start:
                onset = segment.onset + (start - segment.start) / recording.sfreq
                usable.append(Segment(int(start), int(stop), onset))
    return usable


def overlaps(
    good: Sequence[Segment], bouts: Sequence[Bout]
) -> Iterator[tuple[Segment, Bout, int, int]]:
    """Each stretch's part of each bout: the stretch, the bout, and the range of samples."""
    stops = np.array([bout.stop for bout in bouts])
    for stretch in good:
        for index in range(int(np.searchsorted(stops, stretch.start, "right")), len(bouts)):
            bout = bouts[index]
            if bout.start >= stretch.stop:
                break
            yield stretch, bout, max(bout.start, stretch.start), min(bout.stop, stretch.stop)


def count_samples(parts: Iterable[Segment | Bout]) -> int:
    return sum(part.stop - part.start for part in parts)


def ranges_by_state(good: Sequence[Segment], bouts: Sequence[Bout]) -> dict[str, Ranges]:
    ranges = defaultdict(list)
    for _, bout, start, stop in overlaps(good, bouts):
        ranges[bout.state].append((start, stop))
    return dict(ranges)
