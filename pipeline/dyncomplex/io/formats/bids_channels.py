"""What the tables of BIDS say of a recording's channels."""

import math
from pathlib import Path

from dyncomplex.io.channels.names import clean_name
from dyncomplex.io.failures import Refusal, listing
from dyncomplex.io.formats.bids_files import (
    Records,
    number_in,
    read_json,
    read_records,
    require_columns,
)
from dyncomplex.io.signals import Signals
from dyncomplex.io.tabular.numbers import is_missing, parse_number

_TYPES = {
    **{name: name for name in ("eeg", "seeg", "ecog", "dbs", "eog", "ecg", "emg", "resp")},
    "veog": "eog", "heog": "eog", "trig": "stim",
    "megmag": "mag", "meggradaxial": "mag", "meggradplanar": "grad",
}  # fmt: skip
_BRAIN = ("eeg", "seeg", "ecog", "dbs", "mag", "grad")
_METRES = {"m": 1.0, "cm": 0.01, "mm": 0.001}


def apply_channels(records: Records, signals: Signals) -> None:
    require_columns(records, "name", "type")
    by_name = {record["name"].casefold(): record for record in records}
    # Converters respell a label such as "EEG C3-REF", in the file or in the table.
    own = {channel.label.casefold() for channel in signals.channels}
    others = [record for name, record in by_name.items() if name not in own]
    for label in own - by_name.keys():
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
