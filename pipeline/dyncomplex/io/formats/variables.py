"""Find the recording among the named arrays of a file."""

from dataclasses import replace
from typing import Any

import numpy as np

from dyncomplex.errors import did_you_mean
from dyncomplex.io.failures import Refusal, listing
from dyncomplex.io.formats import eeglab, mat_timing
from dyncomplex.io.formats.arrays import from_array
from dyncomplex.io.options import ReadOptions
from dyncomplex.io.signals import Signals
from dyncomplex.io.timeline import trial_breaks

_NAME_VARIABLES = ("chnames", "channels", "channelnames", "channames", "chan", "label", "labels",
                   "chanlabels", "channellabels", "regions", "roinames", "names")  # fmt: skip
# An array this many times larger than any other is the recording.
_DOMINANCE = 100
_SHORTEST_CHANNEL = 20


def from_variables(variables: dict[str, Any], notes: list[str], options: ReadOptions) -> Signals:
    """Wrap the recording, with the rate, times and names that lie beside it."""
    name = choose_variable(variables, options.variable, notes)
    struct, _, field = name.rpartition(".")
    prefix = struct + "." * bool(struct)
    own = {key.removeprefix(prefix): v for key, v in variables.items() if key.startswith(prefix)}
    value = variables[name]
    names = _channel_names({key: each for key, each in own.items() if "." not in key})
    is_eeglab = field == "data" and eeglab.is_data_set(own)
    if is_eeglab and not options.orientation:
        value = own["data"] = eeglab.with_trials(own)
    orientation = eeglab.orientation(own) if is_eeglab else None
    # EEGLAB leaves its `times` as they were when samples are cut out.
    timed = replace(options, time_column=False) if is_eeglab else options
    sampling = mat_timing.sampling_of(value, own, variables, timed)
    if isinstance(value, list):
        signals = _from_trials(value, sampling.sfreq, options, names)
        signals.trial_onsets = mat_timing.trial_onsets(own, len(value), sampling.sfreq)
    else:
        signals = from_array(value, sampling.sfreq, options, orientation=orientation, names=names)
    if sampling.breaks and np.ndim(value[0]) == 2 and not isinstance(value, list):
        raise Refusal("its trials are not evenly sampled. Cut them at the gaps.")
    sampling.apply(signals)
    signals.marks_count_gaps = any(onset > stored for stored, onset in sampling.breaks)
    if is_eeglab:
        eeglab.apply_fields(own, signals)
    signals.notes += notes
    return signals


def choose_variable(variables: dict[str, Any], wanted: str | None, notes: list[str]) -> str:
    """Return the variable that the user named, or the only one that can be the recording."""
    sizes = {name: _size_as_recording(value) for name, value in variables.items()}
    # Beside a matrix, a vector is its times or the like, unless the user names it.
    if not any(sizes.values()) or sizes.get(wanted or "") == 0:
        sizes = {name: size or _size_as_channel(variables[name]) for name, size in sizes.items()}
    ranked = sorted((name for name in sizes if sizes[name]), key=sizes.__getitem__, reverse=True)
    if not ranked:
        cause = (
            f"none of its variables ({listing(sizes) or 'there are none'}) is an array of "
            "channels and times."
        )
        raise Refusal(" ".join([cause, *notes, "Save a plain array of numbers."]))
    if wanted in ranked:
        return str(wanted)
    if wanted is None and (len(ranked) == 1 or sizes[ranked[0]] >= _DOMINANCE * sizes[ranked[1]]):
        notes.append(f"The variable {ranked[0]!r} was read.")
        return ranked[0]
    problem = (
        f"has no array {wanted!r}.{did_you_mean(wanted, ranked)}"
        if wanted
        else "holds several arrays."
    )
    raise Refusal(f"it {problem} Set `variable` to one of {listing(ranked)}.")


def _size_as_recording(value: Any) -> int:
    """Count the numbers in an array with two long axes, or in a list of such trials."""
    if isinstance(value, list):
        sizes = [
            _size_as_recording(item) if np.ndim(item) == 2 else 0
            for item in value
            if not isinstance(item, list)
        ]
        return sum(sizes) if len(sizes) == len(value) and all(sizes) else 0
    is_numeric = isinstance(value, np.ndarray) and value.dtype.kind in "fiuc"
    return value.size if is_numeric and sum(length > 1 for length in value.shape) > 1 else 0


def _size_as_channel(value: Any) -> int:
    is_numeric = isinstance(value, np.ndarray) and value.dtype.kind in "fiuc"
    return value.size if is_numeric and value.size >= _SHORTEST_CHANNEL else 0


def _channel_names(variables: dict[str, Any]) -> list[str] | None:
    by_key = {key.rpartition(".")[2].lower().replace("_", ""): v for key, v in variables.items()}
    for key in _NAME_VARIABLES:
        value = by_key.get(key)
        items = value.ravel().tolist() if isinstance(value, np.ndarray) else value
        if isinstance(items, list) and items and all(isinstance(i, str | bytes) for i in items):
            names = [i.decode(errors="replace") if isinstance(i, bytes) else i for i in items]
            # Labels that repeat belong to samples or trials.
            if len(set(names)) == len(names):
                return [name.strip() for name in names]
    return None


def _from_trials(
    trials: list[Any], sfreq: float, options: ReadOptions, names: list[str] | None
) -> Signals:
    """Join a cell array of trials, as FieldTrip saves them, which may differ in length."""
    parts = [from_array(trial, sfreq, options, names=names) for trial in trials]
    picks = range(len(parts[0].channels))
    if any(len(part.channels) != len(picks) for part in parts):
        raise Refusal("its trials differ in their number of channels. Check `orientation`.")
    lengths = [round(part.duration * sfreq) for part in parts]
    joined = np.hstack([part.fetch(picks, 0, n) for part, n in zip(parts, lengths, strict=True)])
    signals = from_array(joined, sfreq, ReadOptions(), orientation="channels x times", names=names)
    signals.breaks = trial_breaks(lengths, sfreq)
    signals.trial_length = parts[0].duration if len(set(lengths)) == 1 else None
    signals.has_trials, signals.notes = True, parts[0].notes
    return signals
