"""EDF, EDF+ and BDF (Kemp et al. 1992; Kemp & Olivan 2003), read straight from the records.

MNE upsamples slow channels, closes gaps, accepts truncated files and misreads some units, and
reading is on the hot path. So this reader is our own, and is tested against MNE and edfio.
"""

import math
import re
from collections.abc import Iterable
from datetime import datetime, timedelta
from itertools import pairwise
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from dyncomplex.io.failures import Refusal
from dyncomplex.io.formats.edf.records import (
    Layout,
    as_channel,
    count_records,
    read_layout,
    status_words,
)
from dyncomplex.io.recording import Floats
from dyncomplex.io.signals import Break, Mark, Signals
from dyncomplex.io.tabular.text import decode
from dyncomplex.io.timeline import real_time

_ANNOTATION = re.compile(rb"([+-]\d+\.?\d*)(?:\x15(\d*\.?\d*))?\x14([^\0]*)")
# Some writers omit the zero byte that should end a record's time stamp.
_UNTERMINATED_STAMP = re.compile(rb"\x14\x14(?=[+-]\d[\d.]*[\x14\x15])")
_TOLERATED_DRIFT = 0.5  # Seconds.
CMS_ALARM = "BAD: CMS out of range"
_NEW_EPOCH = 1 << 16
_CMS_IN_RANGE = 1 << 20
_BATTERY_LOW = 1 << 22


def open_edf(path: Path, *, allow_truncated: bool = False) -> Signals:
    """Open an EDF or BDF file. Each channel keeps its own rate; voltages are in volts."""
    layout = read_layout(path)
    ordinary = [
        signal for signal in layout.signals if signal.count and not signal.holds_annotations
    ]
    if not ordinary:
        raise Refusal(
            "it holds annotations but no signals. If it is a hypnogram, give it as `labels`, "
            "and the recording as `path`."
        )
    if layout.record_seconds <= 0:
        raise Refusal("its header gives the records no duration. Export it again.")
    n_records, notes = count_records(layout, allow_truncated)
    marks, stamps, start = read_tracks(layout, n_records)
    signals = Signals(
        [as_channel(signal, layout.record_seconds) for signal in ordinary],
        n_records * layout.record_seconds,
        lambda picks, first, last: layout.read([ordinary[at] for at in picks], first, last),
        breaks=find_gaps(layout, stamps, max(signal.count for signal in ordinary), notes),
        marks=marks,
        marks_count_gaps=True,
        start=start,
        notes=notes,
    )
    correct_drift(signals, stamps, layout.record_seconds)
    mark_padding(signals, layout.record_seconds)
    for signal in ordinary:
        if layout.width == 3 and signal.label.lower() == "status" and math.isfinite(signal.gain):
            blocks = status_words(layout, signal, n_records)
            apply_status(blocks, signal.count / layout.record_seconds, signals)
    return signals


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
                entries = _ANNOTATION.findall(_UNTERMINATED_STAMP.sub(b"\x14\x14\0", content))
                if entries and track is tracks[0] and entries[0][2].startswith(b"\x14"):
                    stamps[record] = float(entries[0][0])
                marks += [
                    Mark(float(onset), float(b"0" + duration), _annotation_text(text))
                    for onset, duration, texts in entries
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


def correct_drift(signals: Signals, stamps: Floats, record_seconds: float) -> None:
    """Steps between records that are too small to be gaps may add up over a night."""
    if len(stamps) < 2 or not (np.diff(stamps) > 0).all():
        return
    nominal = [real_time(signals.breaks, at * record_seconds) for at in range(len(stamps))]
    drift = stamps - nominal
    steps = np.abs(np.diff(stamps) - record_seconds)
    is_even = bool(signals.breaks) or (steps <= 0.5 / signals.max_sfreq).all()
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


def mark_padding(signals: Signals, record_seconds: float) -> None:
    """Mark as bad the flat end of the last record, after an annotation "Recording ends" in it."""
    end, sfreq = real_time(signals.breaks, signals.duration), signals.channels[0].sfreq
    for onset in [mark.onset for mark in signals.marks if mark.text.lower() == "recording ends"]:
        n_samples, n_spare = round(signals.duration * sfreq), int((end - onset) * sfreq)
        is_last = n_spare > 1 and end - onset < min(record_seconds, signals.duration)
        if is_last and np.ptp(signals.fetch([0], n_samples - n_spare, n_samples)) == 0:
            signals.marks.append(Mark(onset, end - onset, "BAD: padding"))


def apply_status(blocks: Iterable[NDArray[np.integer]], sfreq: float, signals: Signals) -> None:
    """Split at each pause, and mark as bad the time when the CMS electrode was out of range."""
    resumed, lost, regained = [], [], []
    last, n_samples, n_low = _NEW_EPOCH | _CMS_IN_RANGE, 0, 0
    for block in blocks:
        before = np.append(last, block[:-1])
        resumed += (np.flatnonzero(block & ~before & _NEW_EPOCH) + n_samples).tolist()
        lost += (np.flatnonzero(before & ~block & _CMS_IN_RANGE) + n_samples).tolist()
        regained += (np.flatnonzero(block & ~before & _CMS_IN_RANGE) + n_samples).tolist()
        n_low += int(np.count_nonzero(block & _BATTERY_LOW))
        last, n_samples = block[-1], n_samples + len(block)
    if resumed and not signals.breaks:
        signals.breaks = [Break(at / sfreq, at / sfreq) for at in resumed]
        signals.notes.append(
            f"Its Status channel shows {len(resumed)} pause(s), but not how long they were. "
            "Times count the recorded samples alone, so clock times after a pause do not fit."
        )
    spans = list(zip(lost, [*regained, n_samples], strict=False))
    n_lost = sum(stop - start for start, stop in spans)
    # Other programs write a Status channel too, and leave this bit at zero.
    if 2 * n_lost < n_samples:
        signals.marks += _alarms(spans, sfreq, signals.breaks)
        if n_low:
            signals.notes.append(f"Its Status channel has a low battery for {n_low / sfreq:g} s.")
    if 0 < n_lost < n_samples:
        kept = "" if 2 * n_lost < n_samples else " As that is most of it, it was kept; check it."
        signals.notes.append(
            f"Its Status channel has CMS out of range for {n_lost / sfreq:g} s.{kept}"
        )


def _alarms(spans: list[tuple[int, int]], sfreq: float, gaps: list[Break]) -> list[Mark]:
    """Place spans of samples in real time, as the file's annotations are. None crosses a gap."""
    marks = []
    for start, stop in np.divide(spans, sfreq).tolist():
        edges = [start, *(gap.stored for gap in gaps if start < gap.stored < stop), stop]
        marks += [Mark(real_time(gaps, a), b - a, CMS_ALARM) for a, b in pairwise(edges)]
    return marks
