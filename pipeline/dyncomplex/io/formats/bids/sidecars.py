"""Correct a recording by its BIDS sidecars: channels, electrodes, filters, events and timing."""

import math
import re
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np

from dyncomplex.errors import InputError
from dyncomplex.io.channels.names import clean_name
from dyncomplex.io.channels.types import has_eeg_label
from dyncomplex.io.failures import Refusal, listing, reading, shorten
from dyncomplex.io.formats.bids.events import apply_events
from dyncomplex.io.formats.bids.files import (
    Records,
    entities,
    nearest_table,
    number_in,
    read_json,
    read_merged_json,
    read_records,
    require_columns,
    sidecars,
    suffix_of,
)
from dyncomplex.io.formats.bids.timing import apply_timing
from dyncomplex.io.options import StateOptions
from dyncomplex.io.signals import Channel, Signals
from dyncomplex.io.tabular.clock import DAY, parse_clock, time_of_day
from dyncomplex.io.tabular.numbers import is_missing, parse_number

_TYPES = {
    **{name: name for name in ("eeg", "seeg", "ecog", "dbs", "eog", "ecg", "emg", "resp")},
    "veog": "eog", "heog": "eog", "trig": "stim",
    "megmag": "mag", "meggradaxial": "mag", "meggradplanar": "grad",
}  # fmt: skip
_BRAIN = ("eeg", "seeg", "ecog", "dbs", "mag", "grad")
_FILTER_KIND = re.compile(r"(high|low).?pass", re.IGNORECASE)
_CUTOFF = re.compile(r"cut.?off|freq", re.IGNORECASE)

_METRES = {"m": 1.0, "cm": 0.01, "mm": 0.001}
# Frames whose axes point right, forward and up, as ours do; and those with forward, left and up.
_RAS = re.compile(r"CapTrak|.*Neuromag.*|ChietiItab|ACPC|ScanRAS|MNI.*|ICBM.*|fsav.*|Talairach")
_ALS = re.compile(r"CTF|EEGLAB(-HJ)?|4DBti|KitYokogawa")
_FEWEST_TO_SIZE, _HEAD_METRES, _CREDIBLE_METRES = 8, 0.19, (0.03, 0.5)


def apply_sidecars(
    path: Path, signals: Signals, label_column: str | None, states: StateOptions
) -> None:
    """Correct signals by the sidecars that lie beside their file, if it is named as in BIDS."""
    # A table of channels that an image would inherit is that of the EEG recorded with it.
    for sidecar in [] if signals.is_image else nearest_table(path, "channels", signals.notes):
        with reading(sidecar):
            apply_channels(read_records(sidecar), signals)
        signals.files.append(sidecar)
    for sidecar in nearest_table(path, "events", signals.notes):
        described = _optional_json(
            sidecars(path, "events", ".json"), signals, "the units of events"
        )
        with reading(sidecar):
            apply_events(read_records(sidecar), described, signals, label_column, states)
        signals.files.append(sidecar)
    for table in sidecars(path, "scans", ".tsv")[:1]:
        _apply_scans(table, path, signals)
    _place_electrodes(sidecars(path, "electrodes", ".tsv"), signals)
    if entities(path) and (suffix := suffix_of(path)) in ("eeg", "ieeg", "meg", "nirs"):
        fields = _optional_json(sidecars(path, suffix, ".json"), signals, "breaks in the recording")
        apply_timing(fields, signals)
        _apply_json_filters(fields, signals)
        signals.notes += _warnings_in(fields)


def _optional_json(paths: list[Path], signals: Signals, purpose: str) -> dict[str, Any]:
    """Join JSON sidecars without which the recording can still be read."""
    signals.files += paths
    try:
        return read_merged_json(paths)
    except InputError as error:
        signals.notes.append(f"Its sidecar was not checked for {purpose}. {error}")
        return {}


def _warnings_in(fields: dict[str, Any]) -> list[str]:
    """Return notes on the stimulation and artefacts that a sidecar reports without times."""
    notes = []
    if fields.get("ElectricalStimulation") is True:
        notes.append("Its sidecar reports electrical stimulation. Name its events in `states.bad`.")
    if not is_missing(artefact := str(fields.get("SubjectArtefactDescription") or "")):
        notes.append(f"Its sidecar reports an artefact: {shorten(artefact)!r}.")
    return notes


def apply_channels(records: Records, signals: Signals) -> None:
    require_columns(records, "name", "type")
    by_name = {record["name"].casefold(): record for record in records}
    # Converters respell a label such as "EEG C3-REF", in the file or in the table.
    labels = {channel.label.casefold() for channel in signals.channels}
    others = [record for name, record in by_name.items() if name not in labels]
    for label in labels - by_name.keys():
        alike = [record for record in others if _bare(record["name"]) == _bare(label)]
        by_name |= {label: alike[0]} if len(alike) == 1 else {}
    if absent := [c.label for c in signals.channels if c.label.casefold() not in by_name]:
        if len(absent) == len(signals.channels):
            raise Refusal("it names none of the recording's channels. Make the names agree.")
        signals.notes.append(f"The BIDS table of channels does not list {listing(absent)}.")
    upsampled, passbands = [], []
    for channel in signals.channels:
        if record := by_name.get(channel.label.casefold()):
            if not is_missing(record["type"]):
                channel.type = _TYPES.get(record["type"].lower(), "misc")
            channel.bad |= record.get("status", "").lower() == "bad"
            passbands.append((channel, _passband_in(record, channel)))
            rate = parse_number(record.get("sampling_frequency", ""), ".") or math.inf
            if rate < 0.99 * channel.sfreq and channel.type in _BRAIN:
                upsampled.append(channel.label)
    _apply_passbands(passbands, signals)
    if upsampled:
        signals.notes.append(
            f"By the BIDS table of channels, {listing(upsampled)} were sampled more slowly than "
            "they are stored. Upsampling invents dynamics; see `channels.exclude`."
        )


def _bare(label: str) -> str:
    return clean_name(label, rename=False).casefold()


def _passband_in(record: dict[str, str], channel: Channel) -> tuple[float, float]:
    """Return a row's filters. An edge that is not a positive number is no filter."""
    cells = (record.get(key, "") for key in ("low_cutoff", "high_cutoff"))
    low, high = (parse_number(cell, ".") or parse_number(cell, ",") or 0.0 for cell in cells)
    # Many data sets have the two the wrong way round. No amplifier has a low-pass under 1 Hz.
    if 0 < high < low or (0 < high < 1 and not low > 0 and channel.type in _BRAIN):
        low, high = high, low
    return low if low > 0 else 0.0, high if high > 0 else math.inf


def _apply_passbands(rows: list[tuple[Channel, tuple[float, float]]], signals: Signals) -> None:
    """Tables are often written from MNE's one pair of edges. Rows that differ were not."""
    unstated = (0.0, math.inf)
    distinct = {edges for channel, edges in rows if edges != unstated or channel.type in _BRAIN}
    if len(distinct) == 1:
        signals.shared_passbands += distinct
        return
    for channel, (low, high) in rows:
        channel.passband = max(channel.passband[0], low), min(channel.passband[1], high)


def _apply_json_filters(fields: dict[str, Any], signals: Signals) -> None:
    """Filters are free-form in BIDS. Read those that name their kind and give one cutoff."""
    groups = [fields.get(key) for key in ("HardwareFilters", "SoftwareFilters")]
    filters = [item for group in groups if isinstance(group, dict) for item in group.items()]
    for name, entry in filters:
        kind = _FILTER_KIND.search(name)
        settings = entry.items() if isinstance(entry, dict) else ()
        cutoffs = [parse_number(str(hz), ".") for key, hz in settings if _CUTOFF.search(key)]
        if kind and len(cutoffs) == 1 and (hz := cutoffs[0] or 0) > 0:
            edges = (hz, math.inf) if kind[1].lower() == "high" else (0.0, hz)
            signals.shared_passbands.append(edges)


def _apply_scans(table: Path, path: Path, signals: Signals) -> None:
    """Take the start from scans.tsv, if the file has none or was anonymised to midnight."""
    try:
        with reading(table):
            require_columns(records := read_records(table), "filename")
            rows = [row for row in records if path.name in row["filename"]]
    except InputError as error:
        signals.notes.append(f"Its start was not looked up. {error}")
        return
    if not rows or is_missing(stated := rows[0].get("acq_time", "")):
        return
    signals.files.append(table)
    clock, in_header = parse_clock(stated), time_of_day(signals.start) if signals.start else 0
    if clock is None or not (day := clock.date[2]):
        signals.notes.append(
            f"Its acq_time in {table.name}, {stated!r}, was not used. Write it like "
            "2020-01-31T22:00:00."
        )
    elif not in_header:
        start = datetime.fromordinal(day) + timedelta(seconds=clock.seconds)
        signals.start, signals.replaced_start = start, signals.start or datetime.min
        signals.notes.append(f"Its start, {start:%H:%M:%S}, is from {table.name}.")
    elif abs(math.remainder(clock.seconds - in_header, DAY)) > 1:
        signals.notes.append(
            f"It starts at {signals.start:%H:%M:%S} by its header, which was used, but at "
            f"{stated} by {table.name}. If that is right, set `start_time`."
        )


def _place_electrodes(tables: list[Path], signals: Signals) -> None:
    """Use one of the nearest folder's tables, which may hold one for each of several spaces."""
    nearest = [path for path in tables if path.parent == tables[0].parent]
    for table in sorted(nearest, key=lambda path: "space-CapTrak" not in path.name):
        try:
            with reading(table):
                if _apply_electrodes(table, signals):
                    return
        except InputError as error:
            signals.notes.append(f"A table of electrodes was not used. {error}")


def _apply_electrodes(path: Path, signals: Signals) -> bool:
    """Give the channels their positions in metres, and return whether the table was of use."""
    system = path.with_name(path.name.replace("electrodes.tsv", "coordsystem.json"))
    described = read_json(system) if system.is_file() else {}
    if "iEEGCoordinateSystem" in described or path.parent.name in ("ieeg", "nirs"):
        return False
    frame = str(described.get("EEGCoordinateSystem"))
    is_oriented = bool(_RAS.fullmatch(frame) or _ALS.fullmatch(frame))
    records = read_records(path)
    require_columns(records, "name", "x", "y", "z")
    rows = {_bare(row["name"]): [number_in(row, axis) for axis in "xyz"] for row in records}
    rows = {key: xyz for key, xyz in rows.items() if np.isfinite(xyz).all() and any(xyz)}
    channels = [channel for channel in signals.channels if _bare(channel.label) in rows]
    positions = np.array([rows[_bare(channel.label)] for channel in channels])
    scale = _METRES.get(str(described.get("EEGCoordinateUnits")), 0.0)
    has_names = 2 * sum(has_eeg_label(channel.label) for channel in channels) > len(channels)
    is_placed = has_names or any(channel.position for channel in channels)
    can_size = len(channels) >= _FEWEST_TO_SIZE and np.ptp(positions, axis=0).any()
    if not channels or not (scale or can_size) or (is_placed and not is_oriented):
        why = "a known frame and unit" if channels else "a position for any of its channels"
        signals.notes.append(f"{path.name} was not used, for want of {why}.")
        return False
    width = np.ptp(positions, axis=0).max()
    if can_size and not _CREDIBLE_METRES[0] < scale * width < _CREDIBLE_METRES[1]:
        scale = _HEAD_METRES / width
        signals.notes.append(f"{path.name} has no credible unit, and was scaled to a usual head.")
    if _ALS.fullmatch(frame):
        positions = positions[:, [1, 0, 2]] * [-1, 1, 1]
    elif not is_oriented:
        signals.notes.append(f"The axes of {path.name} are unknown, so maps may be rotated.")
    for channel, position in zip(channels, scale * positions, strict=True):
        channel.position = position.tolist()
    signals.files += [path, system] if described else [path]
    return True
