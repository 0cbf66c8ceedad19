"""Correct a recording by its BIDS sidecars: channels, electrodes, events and timing."""

import math
from pathlib import Path
from typing import Any

from dyncomplex.errors import InputError
from dyncomplex.io.channels.names import clean_name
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
from dyncomplex.io.signals import Signals
from dyncomplex.io.tabular.numbers import is_missing, parse_number

_TYPES = {
    **{name: name for name in ("eeg", "seeg", "ecog", "dbs", "eog", "ecg", "emg", "resp")},
    "veog": "eog", "heog": "eog", "trig": "stim",
    "megmag": "mag", "meggradaxial": "mag", "meggradplanar": "grad",
}  # fmt: skip
_BRAIN = ("eeg", "seeg", "ecog", "dbs", "mag", "grad")
_METRES = {"m": 1.0, "cm": 0.01, "mm": 0.001}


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
    _place_electrodes(sidecars(path, "electrodes", ".tsv"), signals)
    if entities(path) and (suffix := suffix_of(path)) in ("eeg", "ieeg", "meg", "nirs"):
        fields = _optional_json(sidecars(path, suffix, ".json"), signals, "breaks in the recording")
        apply_timing(fields, signals)
        signals.notes += _warnings_in(fields)


def _place_electrodes(tables: list[Path], signals: Signals) -> None:
    """The nearest folder may hold a table for each of several spaces."""
    for table in (path for path in tables if path.parent == tables[0].parent):
        try:
            with reading(table):
                if apply_electrodes(table, signals):
                    return
        except InputError as error:
            if table == tables[0]:
                raise
            signals.notes.append(f"A further table of electrodes was not used. {error}")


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
    upsampled = []
    for channel in signals.channels:
        if record := by_name.get(channel.label.casefold()):
            if not is_missing(record["type"]):
                channel.type = _TYPES.get(record["type"].lower(), "misc")
            channel.bad |= record.get("status", "").lower() == "bad"
            rate = parse_number(record.get("sampling_frequency", ""), ".") or math.inf
            if rate < 0.99 * channel.sfreq and channel.type in _BRAIN:
                upsampled.append(channel.label)
    if upsampled:
        signals.notes.append(
            f"By the BIDS table of channels, {listing(upsampled)} were sampled more slowly than "
            "they are stored. Upsampling invents dynamics; see `channels.exclude`."
        )


def _bare(label: str) -> str:
    return clean_name(label, rename=False).casefold()


def apply_electrodes(path: Path, signals: Signals) -> bool:
    """Take positions if they are in CapTrak's frame, which is that of MNE's head coordinates."""
    system = path.with_name(path.name.replace("electrodes.tsv", "coordsystem.json"))
    frame = read_json(system) if system.is_file() else {}
    scale = _METRES.get(str(frame.get("EEGCoordinateUnits")))
    if frame.get("EEGCoordinateSystem") != "CapTrak" or not scale:
        return False
    records = read_records(path)
    require_columns(records, "name", "x", "y", "z")
    places = {
        record["name"]: [scale * number_in(record, axis) for axis in "xyz"] for record in records
    }
    for channel in signals.channels:
        if channel.label in places and not math.isnan(sum(places[channel.label])):
            channel.position = places[channel.label]
    signals.files += [path, system]
    return True
