"""What an EEGLAB data set says beside its samples, whether MNE read it or it is a MAT struct."""

import math
import re
from typing import Any

import numpy as np

from dyncomplex.io.channels.types import guess_types
from dyncomplex.io.failures import listing
from dyncomplex.io.signals import Break, Mark, Signals
from dyncomplex.io.timeline import real_time

# Where all event types are numbers, a boundary is -99.
_BOUNDARY = ("boundary", "-99", "-99.0")
_NO_EEG = ("eog", "ecg", "emg", "resp", "stim", "misc")
_TRIAL_FLAGS = re.compile(r"reject\.(ica)?rej(manual|thresh|const|jp|kurt|freq|global)")


def take_boundaries(marks: list[Mark]) -> tuple[list[Break], list[Mark]]:
    """Tell cuts from other events. A cut's duration is that of the part that is missing."""
    breaks, removed = [], 0.0
    for mark in sorted(marks):
        if is_boundary(mark) and mark.onset > 0:
            removed += mark.duration
            breaks.append(Break(mark.onset, mark.onset + removed))
    return breaks, [mark for mark in marks if not is_boundary(mark)]


def is_boundary(mark: Mark) -> bool:
    """Tell whether an event marks a cut."""
    return mark.text.strip().lower() in _BOUNDARY


def boundaries_in(fields: dict[str, Any], sfreq: float) -> list[Mark]:
    """Return the boundaries among a struct's events."""
    return list(filter(is_boundary, _events(fields, sfreq)))


def removal_notes(marks: list[Mark]) -> list[str]:
    """Say what was cut out, since labels that were scored before then no longer fit."""
    cuts = list(filter(is_boundary, marks))
    if not (removed := sum(mark.duration for mark in cuts)):
        return []
    early = sum(mark.duration for mark in cuts if mark.onset <= 0)
    where = f", {early:g} s of them before its first sample" if early else ""
    return [
        f"By its boundaries, {removed:g} s were cut out{where}. Labels in seconds or epochs "
        "count the samples that remain, so those scored before the cuts do not fit."
    ]


def is_data_set(fields: dict[str, Any]) -> bool:
    """Tell whether the fields of a struct are EEGLAB's."""
    return {"data", "srate"} <= fields.keys() and not fields.keys().isdisjoint({"nbchan", "pnts"})


def with_trials(fields: dict[str, Any]) -> Any:
    """Return the data. Trials may be stored end to end, and get their own axis as in EEGLAB."""
    data = fields["data"]
    shape = [_number(fields.get(key)) for key in ("nbchan", "pnts", "trials")]
    if shape[2] > 1 and np.shape(data) == (shape[0], shape[1] * shape[2]):
        return np.reshape(data, [int(length) for length in shape], order="F")
    return data


def orientation(fields: dict[str, Any]) -> str | None:
    """Return the order of axes, if the data still have the shape that the struct states."""
    shape = np.shape(fields["data"])
    stated = [np.ravel(fields.get(key, 0)).tolist() for key in ("nbchan", "pnts")]
    if stated != [[length] for length in shape[:2]]:
        return None
    return " x ".join(("channels", "times", "trials")[: len(shape)])


def apply_fields(fields: dict[str, Any], signals: Signals) -> None:
    """Take cuts and events from a struct's fields, and which channels are no EEG."""
    events = _events(fields, signals.channels[0].sfreq)
    breaks, signals.marks = take_boundaries(events)
    if signals.trial_length:
        apply_trial_fields(fields, signals)
    else:
        signals.breaks += breaks
        signals.notes += removal_notes(events)
    labels = [_text(label) for label in _column(fields, "chanlocs", "labels")]
    if len(labels) == len(signals.channels):
        for channel, kind in zip(signals.channels, guess_types(labels), strict=True):
            channel.type = None if kind in ("eeg", "unknown") else kind
        types = (_text(kind).lower() for kind in _column(fields, "chanlocs", "type"))
        for channel, kind in zip(signals.channels, types, strict=False):
            channel.type = kind if kind in _NO_EEG else channel.type
        signals.notes.append(
            f"Its channels are numbered in the order {listing(labels)}. To use those names, give "
            "`channel_names`, or save it as a .set file."
        )


def apply_trial_fields(fields: dict[str, Any], signals: Signals) -> None:
    """Split trials at the cuts within them, and name those that await rejection."""
    cuts, _ = take_boundaries(_events(fields, signals.channels[0].sfreq))
    # Between trials the missing time is unknown, so a cut within one only splits it.
    starts = sorted(signals.breaks)
    signals.breaks += [Break(at, real_time(starts, at)) for at, _ in cuts]
    marked = {
        int(trial) + 1
        for name, flags in fields.items()
        if _TRIAL_FLAGS.fullmatch(name) and np.asarray(flags).dtype.kind in "biuf"
        for trial in np.flatnonzero(flags)
    }
    if marked:
        signals.notes.append(
            f"Trials marked for rejection in EEGLAB ({listing(sorted(marked))}) are still "
            "present, and were used. To leave them out, reject them there."
        )


def _events(fields: dict[str, Any], sfreq: float) -> list[Mark]:
    kinds, latencies, lengths = (
        _column(fields, "event", k) for k in ("type", "latency", "duration")
    )
    return [
        Mark((_number(latency) - 1) / sfreq, max(0.0, _number(length)) / sfreq, _text(kind))
        for kind, latency, length in zip(
            kinds, latencies, lengths or [0] * len(kinds), strict=False
        )
        if math.isfinite(_number(latency))
    ]


def _column(fields: dict[str, Any], struct: str, key: str) -> list[Any]:
    """One field of a struct array, which readers give as a list of structs or a struct of lists."""
    if isinstance(rows := fields.get(struct), list):
        return [row.get(key) for row in rows if isinstance(row, dict)]
    values = fields.get(f"{struct}.{key}", [])
    return values if isinstance(values, list) else np.ravel(values).tolist()


def _number(value: Any) -> float:
    array = np.asarray(value)
    return float(array.item()) if array.size == 1 and array.dtype.kind in "fiu" else math.nan


def _text(value: Any) -> str:
    return value.strip() if isinstance(value, str) else f"{_number(value):g}"
