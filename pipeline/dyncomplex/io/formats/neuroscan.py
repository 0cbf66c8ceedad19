"""Neuroscan CNT. MNE reads it, once it is told how wide the samples are."""

import struct
from pathlib import Path
from typing import Any

import numpy as np

from dyncomplex.io.failures import Refusal

_HEADER_BYTES, _CHANNEL_BYTES = 900, 75
_LARGE_BYTES = 2e9  # Past this, the header's position of the events overflows.


def read_cnt(path: Path, notes: list[str]) -> Any:
    """Return MNE's Raw of a Neuroscan file, or of an ANT file, which has the same extension."""
    import mne

    with path.open("rb") as file:
        header = file.read(_HEADER_BYTES)
    if header.startswith((b"RIFF", b"RF64")):
        return mne.io.read_raw_ant(path)
    (n_channels,) = struct.unpack_from("<H", header, 370)
    (n_samples,) = struct.unpack_from("<i", header, 864)
    (events_at,) = struct.unpack_from("<i", header, 886)
    start, size = _HEADER_BYTES + _CHANNEL_BYTES * n_channels, path.stat().st_size
    is_large = size >= _LARGE_BYTES
    if is_large and n_samples <= 0:
        raise Refusal("it is over 2 GB, and its header does not count its samples. Export as EDF.")
    if not is_large and not start < events_at <= size:
        raise Refusal("it is cut short, or is not a Neuroscan file. Copy it again.")
    n_bytes = (size if is_large else events_at) - start
    width = next((w for w in (2, 4) if w * n_channels * n_samples == n_bytes), None)
    if width is None:
        width = _sample_width(path, start, n_bytes, n_channels)
        notes.append(
            f"Its header does not give the samples' width; they look like {8 * width} bits."
        )
    raw = mne.io.read_raw_cnt(path, data_format=f"int{8 * width}", recompute_n_samples=not is_large)
    for channel in raw.info["chs"]:
        channel["loc"][:3] = np.nan  # The file has only each channel's place on the screen.
    return raw


def _sample_width(path: Path, start: int, n_bytes: int, n_channels: int) -> int:
    """Tell 2 bytes from 4: the upper half of a 32-bit sample moves when the lower overflows."""
    frame = 4 * n_channels
    n_frames = min(n_bytes // frame, 4096)
    middle = start + (n_bytes // frame - n_frames) // 2 * frame
    wide = np.fromfile(path, "<i4", n_channels * n_frames, offset=middle)
    steps = np.diff(wide.reshape(n_frames, n_channels).astype(np.int64), axis=0)
    whole, lower = (np.abs(part).mean(axis=0) for part in (steps, steps.astype(np.int16) + 0.0))
    # Steps of over 16 bits leave the lower half random, with a mean step of 2**14.
    is_wide = (whole < 1.5 * lower) | ((lower > 0.75 * 2**14) & (whole < 2**28))
    return 4 if 4 * is_wide.sum() > 3 * (whole > 0).sum() else 2
