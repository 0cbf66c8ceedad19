"""The annotation tracks of EDF+, which place both events and records in time."""

import re
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

from dyncomplex.io.failures import Refusal
from dyncomplex.io.formats.edf_header import count_records, read_layout
from dyncomplex.io.formats.edf_records import Layout
from dyncomplex.io.recording import Floats
from dyncomplex.io.signals import Break, Mark, Signals
from dyncomplex.io.tabular.text import decode
from dyncomplex.io.timeline import real_time

_ANNOTATION = re.compile(rb"([+-]\d+\.?\d*)(?:\x15(\d*\.?\d*))?\x14([^\0]*)")
# Some writers omit the zero byte that should end a record's time stamp.
_UNTERMINATED_STAMP = re.compile(rb"\x14\x14(?=[+-]\d[\d.]*[\x14\x15])")
_TOLERATED_DRIFT = 0.5  # Seconds.


def read_edf_annotations(path: Path) -> tuple[list[Mark], datetime | None]:
    """Return the annotations of an EDF+ file, and the time from which they count."""
    layout = read_layout(path)
    marks, _, start = read_tracks(layout, count_records(layout, None)[0])
    return marks, start


def read_tracks(layout: Layout, n_records: int) -> tuple[list[Mark], Floats, datetime | None]:
    """Return annotations and each record's onset (NaN if missing), and the time they count from."""
    marks: list[Mark] = []
    tracks = [signal for signal in layout.signals if signal.holds_annotations]
    stamps = np.full(n_records, np.nan)
    with layout.path.open("rb", buffering=0) as file:
        for record in range(n_records if tracks else 0):
            for track in tracks:
                file.seek(layout.header_bytes + record * layout.record_bytes + track.first_byte)
                content = file.read(track.count * layout.width).rstrip(b"\0")
                found = _ANNOTATION.findall(_UNTERMINATED_STAMP.sub(b"\x14\x14\0", content))
                if found and track is tracks[0] and found[0][2].startswith(b"\x14"):
                    stamps[record] = float(found[0][0])
                marks += [
                    Mark(float(onset), float(b"0" + duration), _annotation_text(text))
                    for onset, duration, texts in found
                    for text in texts.split(b"\x14")
                    if text
                ]
    first = float(np.nan_to_num(stamps[:1]).sum())
    marks = [mark._replace(onset=mark.onset - first) for mark in marks]
    return marks, stamps - first, layout.start and layout.start + timedelta(seconds=first)


def _annotation_text(content: bytes) -> str:
    """A stage may name the signal that it was scored on, after @@."""
    text = decode(content)[0].strip()
    return text.partition("@@")[0].strip() if text.lower().startswith("sleep stage") else text


def find_gaps(
    layout: Layout, stamps: Floats, samples_per_record: int, notes: list[str]
) -> list[Break]:
    excess = np.diff(stamps) - layout.record_seconds
    half_sample = layout.record_seconds / samples_per_record / 2
    if (excess > -half_sample).all():
        resumed = np.flatnonzero(excess > half_sample) + 1
        return [Break(at * layout.record_seconds, float(stamps[at])) for at in resumed.tolist()]
    if layout.discontinuous:
        raise Refusal(
            "it is marked as having gaps (EDF+D), but the times of its records are missing or "
            "overlap. Export it again."
        )
    if (excess < -half_sample).any() or (excess > half_sample).any():
        notes.append("The times of its records are uneven, but its header calls it continuous.")
    return []


def follow_drift(signals: Signals, stamps: Floats, record_seconds: float) -> None:
    """Steps between records that are too small to be gaps may add up over a night."""
    if len(stamps) < 2 or not (np.diff(stamps) > 0).all():
        return
    nominal = [real_time(signals.breaks, at * record_seconds) for at in range(len(stamps))]
    drift = stamps - nominal
    sfreq = max(channel.sfreq for channel in signals.channels)
    steps = np.abs(np.diff(stamps) - record_seconds)
    is_even = bool(signals.breaks) or (steps <= 0.5 / sfreq).all()
    if not is_even or (most := np.abs(drift).max()) <= _TOLERATED_DRIFT:
        return

    def moved(time: float) -> float:
        return time - float(drift[max(int(np.searchsorted(stamps, time, "right")) - 1, 0)])

    signals.marks = [
        Mark(moved(onset), max(moved(onset + duration) - moved(onset), 0.0), text)
        for onset, duration, text in signals.marks
    ]
    signals.notes.append(
        f"The times of its records drift from its sampling rate by up to {most:.3g} s. Its own "
        "annotations were moved to match; labels from elsewhere were not."
    )


def spoil_padding(signals: Signals, record_seconds: float) -> None:
    """Writers fill up the last record, and may say where the recording ends within it."""
    end, sfreq = real_time(signals.breaks, signals.duration), signals.channels[0].sfreq
    for onset in [mark.onset for mark in signals.marks if mark.text.lower() == "recording ends"]:
        n_samples, n_spare = round(signals.duration * sfreq), int((end - onset) * sfreq)
        is_last = n_spare > 1 and end - onset < min(record_seconds, signals.duration)
        if is_last and np.ptp(signals.fetch([0], n_samples - n_spare, n_samples)) == 0:
            signals.marks.append(Mark(onset, end - onset, "BAD: padding"))
