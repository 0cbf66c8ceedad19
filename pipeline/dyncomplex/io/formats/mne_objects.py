"""MNE's Raw, Epochs and source estimates, which are read but never changed."""

import copy
import math
import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np

from dyncomplex.io.failures import Refusal, listing
from dyncomplex.io.formats.arrays import AXES, from_array, trial_reader
from dyncomplex.io.formats.edf import CMS_ALARM, open_edf
from dyncomplex.io.formats.edf.records import stored_rates
from dyncomplex.io.formats.eeglab import is_boundary, removal_notes, take_boundaries
from dyncomplex.io.options import ReadOptions
from dyncomplex.io.recording import Floats
from dyncomplex.io.signals import Break, Channel, Mark, Signals
from dyncomplex.io.timeline import real_time, trial_breaks

# Fine atlases have about this many regions; the coarsest usual source space has more vertices.
_MOST_REGIONS = 1000
# From EDF and GDF, MNE keeps the narrowest filters of any channel. Copies inherit them.
_WITH_SHARED_FILTERS = (".edf", ".bdf", ".gdf", ".fif", ".gz", "")
_COMPARED_SAMPLES = 256
_TO_REGIONS = (
    "Reduce it with `mne.extract_label_time_course`, and pass that array with `sfreq` and "
    "`channel_names`."
)


def from_raw(raw: Any, boundaries: list[Mark] | None = None) -> Signals:
    """Wrap a Raw, which need not be loaded. EEGLAB's ``boundaries`` stand in for its own."""
    sfreq = float(raw.info["sfreq"])
    notes = _projector_notes(raw.info)
    if upsampled := _upsampled_channels(raw):
        notes.append(
            f"MNE upsampled {listing(upsampled)} to the rate of the fastest channel, which "
            "invents dynamics. Give the path of an EDF or BDF file, or leave them out."
        )
        # Read in ranges, such channels would differ at every edge.
        raw = raw if raw.preload else raw.copy().load_data(verbose="error")

    def fetch(picks: Sequence[int], start: int, stop: int) -> Floats:
        return np.array(raw.get_data(list(picks), start, stop, verbose="error"), np.float64)

    events = raw.annotations
    rows = zip(events.onset, np.nan_to_num(events.duration), events.description, strict=True)
    marks = [
        Mark(float(at) - raw.first_time, float(length), str(text)) for at, length, text in rows
    ]
    if boundaries:
        marks = [mark for mark in marks if not is_boundary(mark)] + boundaries
    notes += removal_notes(marks)
    cuts, marks = take_boundaries(marks)
    edf = _edf_behind(raw)
    gaps, alarms = _edf_gaps_and_alarms(raw, edf, notes)
    signals = Signals(
        _describe_channels(raw),
        raw.n_times / sfreq,
        fetch,
        breaks=cuts + gaps,
        marks=marks + alarms,
        start=_start(raw),
        notes=notes,
    )
    _assign_filters(raw, edf, signals)
    return signals


def from_epochs(epochs: Any, label_column: str | None = None) -> Signals:
    """Wrap Epochs. Each is a segment, annotated with the name of its event."""
    # Loading drops rejected epochs in place, so it is done on a copy.
    epochs = epochs if epochs.preload else epochs.copy()
    data = epochs.get_data(copy=False, verbose="error")
    if not len(data):
        raise Refusal("all its epochs were dropped. Loosen the criteria of rejection.")
    sfreq, n_times = float(epochs.info["sfreq"]), data.shape[-1]
    length = n_times / sfreq
    breaks = trial_breaks([n_times] * len(data), sfreq)
    onsets = (epochs.events[:, 0] - epochs.events[0, 0]) / _event_rate(epochs)
    if (np.diff(onsets) > length - 1.5 / sfreq).all():
        breaks = [Break(at * length, float(onset)) for at, onset in enumerate(onsets)][1:]
    return Signals(
        _describe_channels(epochs),
        len(data) * length,
        trial_reader(data),
        breaks=breaks,
        marks=_trial_marks(epochs, length),
        column_labels=_metadata_marks(epochs.metadata, label_column, length),
        trial_length=length,
        trial_onsets=onsets.tolist(),
        shared_passbands=[_passband(epochs.info)],
        notes=_projector_notes(epochs.info),
    )


def _metadata_marks(metadata: Any, column: str | None, length: float) -> list[Mark] | None:
    """An epoch with no value in the column is unscored."""
    if metadata is None or column not in metadata:
        return None
    labels = metadata[column].convert_dtypes().reset_index(drop=True).dropna()
    return [Mark(at * length, length, str(label)) for at, label in labels.items()]


def _event_rate(epochs: Any) -> float:
    """Events count samples at the rate before any decimation, which shows only in annotations."""
    import mne

    probe = copy.copy(epochs)
    probe.events = np.array([[2**30, 0, 1]])
    probe.set_annotations(mne.Annotations(0, 1e18, "from the start"), verbose="error")
    ((onset, *_),) = probe.get_annotations_per_epoch()[0]
    return float(f"{-(2**30) / np.ravel(onset)[0]:.14g}")


def _trial_marks(epochs: Any, length: float) -> list[Mark]:
    """Mark each trial with the name of its event, and the annotations that fall within it."""
    names = {code: name for name, code in epochs.event_id.items()}
    marks = []
    if len(names) > 1 or not all(name.isdecimal() for name in names.values()):
        codes = enumerate(epochs.events[:, 2])
        marks = [Mark(at * length, length, str(names.get(code, code))) for at, code in codes]
    for at, annotations in enumerate(epochs.get_annotations_per_epoch()):
        for onset, duration, text, *_ in annotations:
            start, stop = np.clip(np.array([onset, onset + duration]) - epochs.tmin, 0, length)
            marks.append(Mark(at * length + float(start), float(stop - start), str(text)))
    return marks


def _describe_channels(instance: Any) -> list[Channel]:
    info, types = instance.info, instance.get_channel_types()
    # Readers call "eeg" whatever they do not know, and `create_info` calls everything "misc".
    untyped = "misc" if set(types) == {"misc"} else "eeg"
    return [
        Channel(
            entry["ch_name"],
            float(info["sfreq"]),
            None if kind == untyped else "misc" if kind == "bio" else kind,
            "" if untyped == "misc" else "V",
            bad=entry["ch_name"] in info["bads"],
            position=_position(entry["loc"][:3], kind, info),
        )
        for entry, kind in zip(info["chs"], types, strict=True)
    ]


def _position(location: Floats, kind: str, info: Any) -> list[float] | None:
    if not np.isfinite(location).all() or not location.any():
        return None
    if kind in ("mag", "grad"):
        if info["dev_head_t"] is None:
            return None
        location = (info["dev_head_t"]["trans"] @ np.append(location, 1))[:3]
    # Beyond half a metre the file's coordinates are in other units.
    return location.tolist() if np.linalg.norm(location) < 0.5 else None


def _projector_notes(info: Any) -> list[str]:
    idle = [projector["desc"] for projector in info["projs"] if not projector["active"]]
    if not idle:
        return []
    return [
        f"Projectors that were stored but not applied stay unapplied: {listing(idle)}. "
        'For an average reference, set `channels.reference = "average"`.'
    ]


def _upsampled_channels(raw: Any) -> list[str]:
    """Name the channels that are slower in their EDF, BDF or GDF file than MNE has made them."""
    path = Path(raw.filenames[0] or "")
    if path.suffix.lower() not in (".edf", ".bdf", ".gdf"):
        return []
    try:
        rates = stored_rates(path)
    except (OSError, Refusal):
        return []
    slow = [
        0 < rate < 0.999 * min(raw.info["sfreq"], max(r for _, r in rates)) for _, rate in rates
    ]
    if len(rates) == len(raw.ch_names) and {label for label, _ in rates} != set(raw.ch_names):
        return [name for name, is_slow in zip(raw.ch_names, slow, strict=True) if is_slow]
    # MNE can take a type, such as "EEG", off the front of a label.
    labels = [label for (label, _), is_slow in zip(rates, slow, strict=True) if is_slow]
    spellings = {*labels, *(label.partition(" ")[2] for label in labels)}
    return [name for name in raw.ch_names if name in spellings]


def _passband(info: Any) -> tuple[float, float]:
    return float(info["highpass"] or 0), float(info["lowpass"] or np.inf)


def _edf_behind(raw: Any) -> Signals | None:
    """Open the EDF or BDF file that MNE read, if there is one and it can still be read."""
    path = Path(raw.filenames[0] or "")
    if path.suffix.lower() in (".edf", ".bdf"):
        with suppress(OSError, Refusal):
            return open_edf(path, allow_truncated=True)
    return None


def _assign_filters(raw: Any, edf: Signals | None, signals: Signals) -> None:
    """Give MNE's one pair of edges to the channels, unless it may be another sensor's."""
    if Path(raw.filenames[0] or "").suffix.lower() not in _WITH_SHARED_FILTERS:
        for channel in signals.channels:
            channel.passband = _passband(raw.info)
    elif not (edf and _restore_edf_filters(edf, raw.first_samp, signals)):
        signals.shared_passbands.append(_passband(raw.info))


def _restore_edf_filters(file: Signals, first_sample: int, signals: Signals) -> bool:
    """Give channels the filters in an EDF header, and tell whether no others were applied since."""
    # MNE can take a type, such as "EEG", off the front of a label.
    places = {c.label.partition(" ")[2]: at for at, c in enumerate(file.channels)}
    places |= {c.label: at for at, c in enumerate(file.channels)}
    same_rate = {}
    for at, channel in enumerate(signals.channels):
        if channel.label in places:
            stored = file.channels[places[channel.label]]
            channel.passband = stored.passband
            if stored.sfreq == channel.sfreq and stored.unit == "V":
                same_rate[at] = places[channel.label]
    length = min(round(signals.duration * signals.max_sfreq), _COMPARED_SAMPLES)
    if not same_rate or first_sample + length > file.duration * signals.max_sfreq:
        return False
    in_file = file.fetch(list(same_rate.values()), first_sample, first_sample + length)
    is_unchanged = np.allclose(signals.fetch(list(same_rate), 0, length), in_file, atol=1e-12)
    return is_unchanged and all(channel.label in places for channel in signals.channels)


def _edf_gaps_and_alarms(
    raw: Any, file: Signals | None, notes: list[str]
) -> tuple[list[Break], list[Mark]]:
    """Recover the gaps of an EDF+D file, and what a BioSemi file's Status channel says."""
    if not file or len(raw.filenames) > 1:
        return [], []
    gaps, path = file.breaks, Path(raw.filenames[0])
    if any(gap.onset > gap.stored for gap in gaps):
        notes.append(
            f"{path.name} has gaps, after which MNE misplaces annotations. Give its path instead."
        )
    # MNE closes the gaps, so real time is turned back into stored time.
    closed = [Break(gap.onset, gap.stored) for gap in gaps]
    alarms = [
        mark._replace(onset=real_time(closed, mark.onset) - raw.first_time)
        for mark in file.marks
        if mark.text == CMS_ALARM
    ]
    before = max(
        (gap.onset - gap.stored for gap in gaps if gap.stored <= raw.first_time), default=0
    )
    return [
        Break(gap.stored - raw.first_time, gap.onset - raw.first_time - before)
        for gap in gaps
        if gap.stored > raw.first_time
    ], alarms


def _start(raw: Any) -> datetime | None:
    """Return the time on the wall. Where MNE knows the time zone, it has converted to UTC."""
    date = raw.info["meas_date"]
    if date and re.fullmatch(r"[+-]\d\d:?\d\d", offset := str(raw.info.get("utc_offset"))):
        date = date.astimezone(datetime.strptime(offset, "%z").tzinfo)
    return date and date.replace(tzinfo=None) + timedelta(seconds=raw.first_time)


def is_source_estimate(data: Any, mne: Any) -> bool:
    kinds = [
        getattr(mne, f"{space}{vector}SourceEstimate")
        for space in ("", "Vol", "Mixed")
        for vector in ("", "Vector")
    ]
    return isinstance(data, tuple(kinds))


def from_source_estimates(estimates: Sequence[Any], options: ReadOptions) -> Signals:
    """Wrap one source estimate as a continuous recording, or several as its trials."""
    first = estimates[0]
    if len(first.shape) != 2:
        raise Refusal(
            "it has three directions at each source. Keep one with `stc.project`; the magnitude "
            "is no linear function of the sources, and has other dynamics."
        )
    if first.shape[0] > _MOST_REGIONS:
        raise Refusal(f"it has {first.shape[0]:,} sources, not a few regions. {_TO_REGIONS}")
    for trial in estimates:
        alike = trial.shape == first.shape and math.isclose(trial.sfreq, first.sfreq)
        if not (alike and all(map(np.array_equal, trial.vertices, first.vertices))):
            raise Refusal("its trials differ in sources, length or rate. Crop them alike.")
    data = np.array([trial.data for trial in estimates]) if len(estimates) > 1 else first.data
    axes = " x ".join(AXES[-data.ndim :])
    sfreq = float(f"{first.sfreq:.12g}")  # It is stored as a step of time.
    signals = from_array(data, sfreq, options, orientation=axes, names=_names(first))
    for channel in signals.channels:
        channel.type = "region"
    if data.min() >= 0:
        signals.notes.append(
            "No value is negative, as in magnitudes, which have other dynamics than the sources. "
            'Estimate them with `pick_ori="normal"` or fixed orientations.'
        )
    return signals


def _names(estimate: Any) -> list[str]:
    on_surfaces = not type(estimate).__name__.startswith("Vol")
    spaces = ["lh", "rh"] if on_surfaces else []
    n_volumes = len(estimate.vertices) - len(spaces)
    spaces += ["vol"] if n_volumes == 1 else [f"vol{at + 1}" for at in range(n_volumes)]
    pairs = zip(spaces, estimate.vertices, strict=True)
    return [f"{space}_{vertex}" for space, vertices in pairs for vertex in vertices]
