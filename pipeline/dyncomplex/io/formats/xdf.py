"""XDF, as the Lab Streaming Layer records it: one stream of signals, and those of markers."""

import logging
from pathlib import Path
from typing import Any

import numpy as np

from dyncomplex.errors import import_extra
from dyncomplex.io.failures import Refusal, captured_log, check_size, listing, shorten
from dyncomplex.io.formats.arrays import from_array
from dyncomplex.io.formats.edf.records import volts_per
from dyncomplex.io.formats.time_stamps import sampling_from_times
from dyncomplex.io.limits import MAX_LOADED_BYTES
from dyncomplex.io.options import ReadOptions
from dyncomplex.io.recording import Floats
from dyncomplex.io.signals import Mark, Signals, resolve_rate
from dyncomplex.io.timeline import real_time

_OTHER_TYPES = ("eog", "ecg", "emg", "resp", "stim", "misc")


def open_xdf(path: Path, options: ReadOptions) -> Signals:
    """Open the stream that `variable` names, or else the only one of EEG."""
    notes: list[str] = []
    streams = [s for s in _load(path, options, notes) if len(s["time_stamps"])]
    stream = _choose(streams, options.variable, notes)
    sfreq = resolve_rate(_rate(stream), options.rate)
    entries = _children(_child(_child(stream["info"], "desc"), "channels"), "channel")
    samples, stamps = stream["time_series"], stream["time_stamps"]
    entries = entries if len(entries) == samples.shape[1] else [{}] * samples.shape[1]
    names = [_child(entry, "label") or f"ch{at}" for at, entry in enumerate(entries, 1)]
    signals = from_array(samples, sfreq, ReadOptions(), orientation="times x channels", names=names)
    gains = np.array([[volts_per(_child(entry, "unit")) or 1.0] for entry in entries])
    is_in_volts = all(
        volts_per(_child(entry, "unit"))
        for entry in entries
        if _child(entry, "type").lower() not in _OTHER_TYPES
    )
    stored = signals.fetch
    signals.fetch = lambda picks, start, stop: stored(picks, start, stop) * gains[[*picks]]
    for channel, entry in zip(signals.channels, entries, strict=True):
        kind = _child(entry, "type").lower()
        channel.type = kind if kind in _OTHER_TYPES else None
        channel.unit = "V" if is_in_volts else ""
    if options.time_column is not False:
        sampling_from_times(stamps - stamps[0], "s", sfreq).apply(signals)
    for other in streams:
        if other is not stream and not _is_signal(other):
            signals.marks += _markers(other, stamps, signals)
    signals.notes += notes
    return signals


def _load(path: Path, options: ReadOptions, notes: list[str]) -> list[Any]:
    """Load every stream. pyxdf skips what it cannot parse, and says so only in its log."""
    pyxdf = import_extra("pyxdf", "formats", f"Reading {path.name}")
    check_size(path.stat().st_size, MAX_LOADED_BYTES, "Save its EEG as EDF or FIF.")
    with captured_log("pyxdf.pyxdf") as log:
        # Its own removal of jitter would close every gap of under a second.
        streams = pyxdf.load_xdf(path, dejitter_timestamps=False)[0]
    errors = [shorten(line.getMessage(), 100) for line in log if line.levelno >= logging.ERROR]
    if errors and not options.allow_truncated:
        raise Refusal(
            f"part of it is cut short or damaged ({errors[0]}). Copy it again, or set "
            "`allow_truncated = true` to use what is there."
        )
    if errors:
        notes.append(f"Part of it is cut short or damaged, and was skipped ({errors[0]}).")
    return streams


def _choose(streams: list[Any], wanted: str | None, notes: list[str]) -> Any:
    signals = list(filter(_is_signal, streams))
    if not signals:
        raise Refusal("none of its streams holds evenly sampled numbers. Check that it has EEG.")
    names = [_child(stream["info"], "name") for stream in signals]
    if wanted:
        fitting = [at for at, name in enumerate(names) if name == wanted]
    else:
        eeg = [at for at, s in enumerate(signals) if _child(s["info"], "type").lower() == "eeg"]
        fitting = eeg or list(range(len(signals)))
    if len(fitting) != 1:
        raise Refusal(
            f"{len(fitting)} of its streams could be the recording. Set `variable` to the name of "
            f"just one of {listing(names)}."
        )
    if len(signals) > 1:
        notes.append(f"Of its streams {listing(names)}, {names[fitting[0]]!r} was read.")
    return signals[fitting[0]]


def _markers(stream: Any, stamps: Floats, signals: Signals) -> list[Mark]:
    """Place markers by the samples beside them, since an amplifier's clock drifts."""
    times, stamps = stream["time_stamps"], np.maximum.accumulate(stamps)
    following = np.minimum(np.searchsorted(stamps, times), len(stamps) - 1)
    # A marker may also lie before the first sample, in a gap, or after the last.
    onsets = [
        real_time(signals.breaks, int(at) / signals.max_sfreq) + float(time - stamps[at])
        for at, time in zip(following, times, strict=True)
    ]
    texts = [row[0] if isinstance(row[0], str) else f"{row[0]:g}" for row in stream["time_series"]]
    return [Mark(onset, 0.0, text) for onset, text in zip(onsets, texts, strict=True)]


def _rate(stream: Any) -> float:
    return float(_child(stream["info"], "nominal_srate") or 0)


def _is_signal(stream: Any) -> bool:
    return _rate(stream) > 0 and isinstance(stream["time_series"], np.ndarray)


def _children(node: Any, tag: str) -> list[Any]:
    """pyxdf gives XML as dictionaries of lists, with None for an empty element."""
    return node.get(tag, []) if isinstance(node, dict) else []


def _child(node: Any, tag: str) -> Any:
    return next(iter(_children(node, tag)), None) or ""
