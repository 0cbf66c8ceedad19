"""Spikes in fMRI: volumes that differ from the one before far more than is usual (DVARS)."""

import numpy as np

from dyncomplex.io.recording import Recording
from dyncomplex.stages.screen.artefacts.found import Artefacts, Ranges

_FEWEST_CHANGES = 20
# Both limits must be passed: with few regions chance alone passes the first, with many the second.
_TIMES_USUAL = 1.5
_DEVIATIONS = 4.0


def can_judge_volumes(ranges: Ranges) -> bool:
    return sum(stop - start - 1 for start, stop in ranges) >= _FEWEST_CHANGES


def find_spikes(
    recording: Recording, ranges: Ranges, channels: tuple[str, ...], tolerance: float
) -> Artefacts:
    rows = [recording.channels.index(name) for name in channels]
    changes = np.abs(np.hstack([np.diff(recording.read(*each)[rows]) for each in ranges]))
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
