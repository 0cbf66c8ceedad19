"""Artefacts as ranges of samples, and the detector of spikes in fMRI."""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np
from numpy.typing import NDArray

from dyncomplex.io.recording import Recording
from dyncomplex.utils.arrays import Array

Ranges = Sequence[tuple[int, int]]
_FEWEST_CHANGES = 20
# Both limits must be passed: with few regions chance alone passes the first, with many the second.
_TIMES_USUAL = 1.5
_DEVIATIONS = 4.0


@dataclass(frozen=True, eq=False)
class Artefacts:
    """Disjoint ranges in order of time. Each has the kind and channel of its worst part."""

    start: NDArray[np.int64]
    stop: NDArray[np.int64]
    score: Array  # The largest ratio of an indicator to its limit.
    kind: NDArray[np.str_]
    channel: NDArray[np.str_]

    @classmethod
    def none(cls) -> "Artefacts":
        return cls(*(np.empty(0, kind) for kind in (np.int64, np.int64, float, str, str)))

    @classmethod
    def join(cls, parts: Sequence["Artefacts"]) -> "Artefacts":
        """Merge several lists into one, in which ranges that touch become one artefact."""
        parts = [cls.none(), *parts]
        every = cls(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(cls)))
        every = every.select(np.argsort(every.start, kind="stable"))
        if not len(every.start):
            return every
        reach = np.maximum.accumulate(every.stop)
        first = np.flatnonzero(np.append(True, every.start[1:] > reach[:-1]))
        group = np.searchsorted(first, np.arange(len(reach)), "right")
        worst = every.select(np.lexsort((-every.score, group))[first])
        stops = np.maximum.reduceat(reach, first)
        return cls(every.start[first], stops, worst.score, worst.kind, worst.channel)

    def select(self, which: np.ndarray | slice) -> "Artefacts":
        return Artefacts(*(getattr(self, each.name)[which] for each in fields(Artefacts)))

    def within(self, start: float, stop: float) -> slice:
        """Find the artefacts that overlap a range of samples."""
        return slice(np.searchsorted(self.stop, start, "right"), np.searchsorted(self.start, stop))


def can_judge_volumes(ranges: Ranges) -> bool:
    return sum(stop - start - 1 for start, stop in ranges) >= _FEWEST_CHANGES


def find_spikes(
    recording: Recording, ranges: Ranges, channels: tuple[str, ...], tolerance: float
) -> Artefacts:
    """Find the volumes that differ from the one before far more than is usual (DVARS)."""
    rows = [recording.channels.index(name) for name in channels]
    changes = np.abs(np.hstack([np.diff(recording.read(*part)[rows]) for part in ranges]))
    changes /= np.maximum(np.median(changes, axis=1, keepdims=True), 1e-300)
    size = np.log(np.maximum(np.minimum(changes, 1e100) ** 2, 1e-300).mean(axis=0)) / 2
    size -= np.median(size)
    limit = max(np.log(_TIMES_USUAL), _DEVIATIONS * 1.4826 * np.median(np.abs(size)))
    score = np.exp(size - limit) / tolerance
    volumes = np.concatenate([np.arange(start + 1, stop) for start, stop in ranges])
    # The fault may lie in the volume before, and a range's first has no change of its own.
    starts = volumes - np.isin(volumes - 1, [start for start, _ in ranges])
    names = np.array(channels)[changes.argmax(axis=0)]
    every = Artefacts(starts, volumes + 1, score, np.full(len(score), "spike"), names)
    return Artefacts.join([every.select(score > 1)])
