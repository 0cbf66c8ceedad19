"""What a recording is, and a digest of its content."""

import hashlib
import json
from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from dyncomplex.io.file_hashes import HashedFile
from dyncomplex.io.recording import Description, Recording
from dyncomplex.utils.arrays import Array

# Reading this many values at a time keeps memory flat.
VALUES_PER_READ = 2**21


@dataclass(frozen=True, eq=False, kw_only=True)
class Header(Description):
    """A recording without its samples."""

    positions: Array
    files: tuple[HashedFile, ...]
    hashes: dict[str, str]  # SHA-256 by file name
    digest: str
    electrodes: tuple[str, ...]  # As recorded.
    feeds: np.ndarray | None  # By channel and electrode; None if they are the same.
    n_confounds: int
    shows_eyes: bool  # Whether it has an EOG or frontopolar channel.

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
        **{key.name: getattr(recording, key.name) for key in fields(Description)},
        positions=recording.positions,
        files=files,
        hashes=hashes,
        digest=hashlib.sha256(identity.encode()).hexdigest(),
        electrodes=recording.as_recorded().channels,
        feeds=recording.electrodes.feeds if recording.electrodes else None,
        n_confounds=0 if recording.confounds is None else len(recording.confounds),
        shows_eyes=recording.eyes is not None,
    )


def _hash_samples(recording: Recording) -> str:
    digest = hashlib.sha256()
    step = VALUES_PER_READ // len(recording.channels)
    for start in range(0, recording.n_samples, step):
        digest.update(recording.read(start, min(start + step, recording.n_samples)).tobytes())
    return digest.hexdigest()
