"""Where a recording's usable samples lie."""

from collections.abc import Iterator, Sequence

import numpy as np

from dyncomplex.io.recording import Bout, Recording, Segment
from dyncomplex.stages.screen.bad_runs import merge_ranges
from dyncomplex.stages.screen.headers import Header


def stretches(
    recording: Recording | Header, bad_runs: np.ndarray, rows: Sequence[int]
) -> list[Segment]:
    """The recording's segments, less the bad runs of the channels in ``rows``."""
    bad = merge_ranges(bad_runs[np.isin(bad_runs[:, 0], rows), 1:])
    found = []
    for segment in recording.segments:
        first = np.searchsorted(bad[:, 1], segment.start, "right")
        inside = bad[first : np.searchsorted(bad[:, 0], segment.stop)]
        starts, stops = [segment.start, *inside[:, 1]], [*inside[:, 0], segment.stop]
        found += [
            Segment(
                int(start), int(stop), segment.onset + (start - segment.start) / recording.sfreq
            )
            for start, stop in zip(starts, stops, strict=True)
            if stop > start
        ]
    return found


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
