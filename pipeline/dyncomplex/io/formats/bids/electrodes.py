"""Positions on the scalp from a BIDS electrodes.tsv, in whatever frame and unit it has."""

import re
from pathlib import Path

import numpy as np

from dyncomplex.errors import InputError
from dyncomplex.io.channels.names import clean_name
from dyncomplex.io.channels.types import has_eeg_label
from dyncomplex.io.failures import reading
from dyncomplex.io.formats.bids.files import number_in, read_json, read_records, require_columns
from dyncomplex.io.signals import Signals

_METRES = {"m": 1.0, "cm": 0.01, "mm": 0.001}
# Frames whose axes point right, forward and up, as ours do; and those with forward, left and up.
_RAS = re.compile(r"CapTrak|.*Neuromag.*|ChietiItab|ACPC|ScanRAS|MNI.*|ICBM.*|fsav.*|Talairach")
_ALS = re.compile(r"CTF|EEGLAB(-HJ)?|4DBti|KitYokogawa")
_FEWEST_TO_SIZE, _HEAD_METRES, _CREDIBLE_METRES = 8, 0.19, (0.03, 0.5)


def place_electrodes(tables: list[Path], signals: Signals) -> None:
    """Use one of the nearest folder's tables, which may hold one for each of several spaces."""
    nearest = [path for path in tables if path.parent == tables[0].parent]
    for table in sorted(nearest, key=lambda path: "space-CapTrak" not in path.name):
        try:
            with reading(table):
                if _apply_table(table, signals):
                    return
        except InputError as error:
            signals.notes.append(f"A table of electrodes was not used. {error}")


def _apply_table(path: Path, signals: Signals) -> bool:
    """Give the channels their positions in metres, and return whether the table was of use."""
    system = path.with_name(path.name.replace("electrodes.tsv", "coordsystem.json"))
    described = read_json(system) if system.is_file() else {}
    if "iEEGCoordinateSystem" in described or path.parent.name in ("ieeg", "nirs"):
        return False
    frame = str(described.get("EEGCoordinateSystem"))
    is_oriented = bool(_RAS.fullmatch(frame) or _ALS.fullmatch(frame))
    records = read_records(path)
    require_columns(records, "name", "x", "y", "z")
    rows = {_key(row["name"]): [number_in(row, axis) for axis in "xyz"] for row in records}
    rows = {key: xyz for key, xyz in rows.items() if np.isfinite(xyz).all() and any(xyz)}
    channels = [channel for channel in signals.channels if _key(channel.label) in rows]
    positions = np.array([rows[_key(channel.label)] for channel in channels])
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


def _key(label: str) -> str:
    return clean_name(label, rename=False).casefold()
