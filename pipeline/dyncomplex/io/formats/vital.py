"""VitalDB's .vital files, through its own package.

That package changes a wave's rate by picking samples, with no filter, and overwrites or skips some
wherever a packet's time stamp is off. So only the packets are taken from it.
"""

import gzip
import io
import math
from collections.abc import Sequence
from contextlib import redirect_stdout
from datetime import UTC, datetime, timedelta
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from dyncomplex.errors import import_extra
from dyncomplex.io.channels.types import has_eeg_label
from dyncomplex.io.failures import Refusal, check_size, listing
from dyncomplex.io.limits import MAX_LOADED_BYTES
from dyncomplex.io.options import ReadOptions
from dyncomplex.io.recording import Floats
from dyncomplex.io.signals import Channel, Mark, Readings, Signals

_WAVE, _NUMBER, _TEXT = 1, 2, 5
_JITTER_SECONDS = 0.25  # A packet that is stamped this near to the last one's end follows it.
_TOO_LARGE = "Save its EEG alone, or a part of it."


def open_vital(path: Path, options: ReadOptions) -> Signals:
    vitaldb = import_extra("vitaldb", "vital", f"Reading {path.name}")
    notes = _check_whole(path, options)
    with redirect_stdout(io.StringIO()) as printed:  # It prints its errors, and goes on.
        file = vitaldb.VitalFile(str(path.absolute()))
    if printed.getvalue():
        raise Refusal("part of it is damaged. Copy or save it again.")
    tracks = {name: track for name, track in file.trks.items() if track.recs}
    waves = {name: x for name, x in tracks.items() if x.type == _WAVE and x.srate > 0}
    if not (eeg := [name for name in waves if _is_eeg(waves[name].name)]):
        raise Refusal(
            f"none of its waves ({listing(waves) or 'there are none'}) is called EEG, or after an "
            "electrode. Check that it is the file you meant."
        )
    duration, by_index = file.dtend - file.dtstart, list(waves.values())
    check_size(int(8 * duration * sum(waves[x].srate for x in eeg)), MAX_LOADED_BYTES, _TOO_LARGE)
    samples = cache(lambda at: _join_packets(by_index[at], file.dtstart, duration))

    def fetch(picks: Sequence[int], start: int, stop: int) -> Floats:
        return np.array([samples(at)[start:stop] for at in picks])

    channels = [
        Channel(name, float(track.srate), "eeg" if name in eeg else "misc", track.unit)
        for name, track in waves.items()
    ]
    local = datetime.fromtimestamp(file.dtstart, UTC) - timedelta(minutes=file.dgmt)
    signals = Signals(channels, duration, fetch, start=local.replace(tzinfo=None), notes=notes)
    for name, track in tracks.items():
        times = [packet["dt"] - file.dtstart for packet in track.recs]
        values = [packet["val"] for packet in track.recs]
        if track.type == _NUMBER:
            signals.readings[name] = Readings(np.array(values, float), np.array(times))
        elif track.type == _TEXT:
            signals.marks += map(Mark, times, [0.0] * len(times), values)
    return signals


def _is_eeg(name: str) -> bool:
    return "EEG" in name.upper() or has_eeg_label(name)


def _check_whole(path: Path, options: ReadOptions) -> list[str]:
    """The package reads a file that was cut short, or is of another kind, without a word."""
    try:
        with gzip.open(path) as file:
            if file.read(4) != b"VITA":
                raise gzip.BadGzipFile
            while file.read(2**22):
                check_size(file.tell(), MAX_LOADED_BYTES, _TOO_LARGE)
    except gzip.BadGzipFile:
        raise Refusal("it is damaged, or no .vital file. Copy or save it again.") from None
    except EOFError:
        if options.allow_truncated:
            return ["It was cut short, and what there is was read."]
        raise Refusal(
            "it is cut short. Copy it again, or set `allow_truncated = true` to use what is there."
        ) from None
    return []


def _join_packets(track: Any, origin: float, duration: float) -> Floats:
    """A wave at its own rate, with NaN where the monitor sent nothing."""
    samples, end = np.full(math.ceil(duration * track.srate) + 1, np.nan), -math.inf
    for packet in sorted(track.recs, key=lambda packet: packet["dt"]):
        stored, start = packet["val"], max(round((packet["dt"] - origin) * track.srate), 0)
        values = stored.astype(float)
        if stored.dtype.kind in "iu":  # One end of an integer's range stands for no value.
            limits = np.iinfo(stored.dtype)
            values[stored == (limits.min or limits.max)] = np.nan
            values = values * track.gain + track.offset
        if abs(start - end) <= _JITTER_SECONDS * track.srate:
            start = int(end)
        elif start < end:  # Samples are lost here, so no window may cross the place.
            values[:1] = np.nan
        end = start + len(values)
        samples[start : int(end)] = values[: max(len(samples) - start, 0)]
    return samples
