"""EDF, EDF+ and BDF (Kemp et al. 1992; Kemp & Olivan 2003), read straight from the records.

MNE upsamples slow channels, closes gaps, accepts truncated files and misreads some units, and
reading is on the hot path. So this reader is our own, and is tested against MNE and edfio.
"""

import math
from pathlib import Path

from dyncomplex.io.failures import Refusal
from dyncomplex.io.formats.edf.annotations import (
    apply_status,
    correct_drift,
    find_gaps,
    mark_padding,
    read_tracks,
)
from dyncomplex.io.formats.edf.records import as_channel, count_records, read_layout, status_words
from dyncomplex.io.signals import Signals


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
