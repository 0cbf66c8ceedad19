"""What a recording is, and a digest of its content."""

import hashlib
import json
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import date
from typing import Any

import numpy as np

from dyncomplex.io.file_hashes import HashedFile
from dyncomplex.io.recording import Bout, Recording, Segment
from dyncomplex.utils.arrays import Array

# Reading this many values at a time keeps memory flat.
VALUES_PER_READ = 2**21


@dataclass(frozen=True, eq=False)
class Header:
    """A recording without its samples."""

    channels: tuple[str, ...]
    sfreq: float
    n_samples: int
    kind: str
    segments: tuple[Segment, ...]
    bouts: tuple[Bout, ...]
    left_out: dict[str, str]
    notes: tuple[str, ...]
    positions: Array
    hashes: dict[str, str]  # SHA-256 by file name
    digest: str
    start_of_day: float | None = None  # Seconds since midnight, at the first sample.
    start_date: date | None = None
    is_from_electrodes: bool = True
    electrodes: tuple[str, ...] = ()  # As recorded.
    feeds: np.ndarray | None = None  # By channel and electrode; None if they are the same.
    passband: tuple[float, float] = (0.0, np.inf)
    shows_eyes: bool = False  # Whether it has an EOG or frontopolar channel.
    epoch_length: int = 0  # In samples, if it consists of equal epochs.
    runs: tuple[Segment, ...] = field(kw_only=True)  # The segments before bad time was cut out.
    files: tuple[HashedFile, ...] = ()

    @property
    def longest_segment(self) -> int:
        return max((segment.stop - segment.start for segment in self.segments), default=0)

    def electrodes_behind(self, channels: Sequence[str]) -> list[str]:
        if self.feeds is None:
            return list(channels)
        used = self.feeds[[self.channels.index(name) for name in channels]].any(axis=0)
        return np.array(self.electrodes)[used].tolist()

    def seconds_at(self, samples: np.ndarray | int) -> Array:
        """Convert samples to seconds since the recording began, including its gaps."""
        starts, onsets = np.array([(run.start, run.onset) for run in self.runs]).T
        at = np.searchsorted(starts, samples, "right") - 1
        return onsets[at] + (samples - starts[at]) / self.sfreq


def read_header(recording: Recording, settings: dict[str, Any]) -> Header:
    files = tuple(map(HashedFile.of, recording.files))
    hashes = {file.name: file.sha256 for file in files}
    if settings.pop("in_memory"):
        hashes[f"{recording.name} (in memory)"] = _hash_samples(recording)
    layout = [recording.channels, recording.sfreq, repr(recording.segments)]
    identity = json.dumps([list(hashes.values()), settings, layout], sort_keys=True, default=str)
    return Header(
        recording.channels,
        recording.sfreq,
        recording.n_samples,
        recording.kind,
        tuple(recording.segments),
        tuple(recording.bouts),
        dict(recording.left_out),
        tuple(recording.notes),
        recording.positions,
        hashes,
        hashlib.sha256(identity.encode()).hexdigest(),
        recording.start_of_day,
        recording.start_date,
        recording.is_from_electrodes,
        recording.as_recorded().channels,
        recording.electrodes.feeds if recording.electrodes else None,
        passband=recording.passband,
        shows_eyes=recording.eyes is not None,
        epoch_length=recording.epoch_length,
        runs=recording.runs,
        files=files,
    )


def _hash_samples(recording: Recording) -> str:
    digest = hashlib.sha256()
    step = VALUES_PER_READ // len(recording.channels)
    for start in range(0, recording.n_samples, step):
        digest.update(recording.read(start, min(start + step, recording.n_samples)).tobytes())
    return digest.hexdigest()
