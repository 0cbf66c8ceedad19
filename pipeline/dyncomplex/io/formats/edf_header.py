"""What the header of an EDF or BDF file says."""

import math
import re
import struct
from datetime import datetime
from pathlib import Path

import numpy as np

from dyncomplex.io.failures import Refusal, check_size
from dyncomplex.io.formats.edf_records import Layout, StoredSignal
from dyncomplex.io.limits import MAX_LOADED_BYTES
from dyncomplex.io.signals import Channel
from dyncomplex.io.tabular.dates import parse_date
from dyncomplex.io.tabular.text import decode

_FIELD_WIDTHS = {
    "label": 16, "transducer": 80, "unit": 8, "physical_min": 8, "physical_max": 8,
    "digital_min": 8, "digital_max": 8, "filter": 80, "count": 8, "reserved": 32,
}  # fmt: skip
_VOLTS = {"v": 1.0, "mv": 1e-3, "milliv": 1e-3, "uv": 1e-6, "μv": 1e-6, "microv": 1e-6, "nv": 1e-9}
_OTHER_UNITS = re.compile(r"%|bpm|deg|°|mmhg|cmh2o|mbar|l/|ohm|boolean|lux")
_FILTER = re.compile(r"\b(HP|LP) ?: ?(\d+(?:[.,]\d+)?) ?(?:Hz|;|$|(?= ?[HLN]P?:))", re.IGNORECASE)


def read_layout(path: Path) -> Layout:
    with path.open("rb") as file:
        head = file.read(256)
        n_signals = int(_number(head[252:256], "number of signals"))
        table = file.read(256 * max(n_signals, 0))
    if n_signals < 1 or len(table) < 256 * n_signals:
        raise Refusal("its header is cut short or damaged. Copy or export it again.")
    if _number(head[184:192], "header size") != 256 * (n_signals + 1):
        raise Refusal("its header's size does not fit its number of signals. Export it again.")
    width = 3 if head[0] == 0xFF else 2
    layout = Layout(
        path,
        _parse_signals(table, n_signals, width),
        width,
        record_seconds=_number(head[244:252], "duration of a record"),
        declared_records=int(_number(head[236:244], "number of records")),
        discontinuous=head[192:197] in (b"EDF+D", b"BDF+D"),
        start=_parse_start(_text(head[168:176]), _text(head[176:184]), _text(head[88:168])),
    )
    if layout.record_bytes == 0 or any(signal.count < 0 for signal in layout.signals):
        raise Refusal("its header gives impossible numbers of samples. Export it again.")
    check_size(layout.record_bytes, MAX_LOADED_BYTES, "Export it with shorter records.")
    return layout


def _parse_signals(table: bytes, n_signals: int, width: int) -> list[StoredSignal]:
    rows: list[dict[str, bytes]] = [{} for _ in range(n_signals)]
    cursor = 0
    for name, size in _FIELD_WIDTHS.items():
        for row in rows:
            row[name], cursor = table[cursor : cursor + size], cursor + size
    signals, first_byte = [], 0
    for row in rows:
        label = _text(row["label"])
        count = int(_number(row["count"], f"number of samples of {label!r}"))
        unit, gain, offset = _calibration(row)
        signals.append(
            StoredSignal(label, unit, count, first_byte, gain, offset, _text(row["filter"]))
        )
        first_byte += count * width
    return signals


def _calibration(row: dict[str, bytes]) -> tuple[str, float, float]:
    """Return unit, gain and offset. A signal without a valid range reads as NaN."""
    unit = _text(row["unit"])
    volts = _VOLTS.get(re.sub("olts?$", "", unit.casefold()))
    unit, scale = ("V", volts) if volts else (unit, 1.0)
    try:
        low, high, digital_low, digital_high = (
            _number(row[name], name)
            for name in ("physical_min", "physical_max", "digital_min", "digital_max")
        )
        gain = (high - low) / (digital_high - digital_low)
    except (Refusal, ZeroDivisionError):
        return unit, math.nan, math.nan
    return unit, gain * scale, (low - digital_low * gain) * scale


def _parse_start(date: str, time: str, identification: str) -> datetime | None:
    try:
        hour, minute, second = map(int, re.findall(r"\d+", time))
        start = datetime(1985, 1, 1, hour, minute, second)
    except ValueError:
        return None
    try:
        day, month, year = map(int, re.findall(r"\d+", date))
        return start.replace(year + (1900 if year >= 85 else 2000), month, day)
    except ValueError:
        # EDF+ repeats the date in full, and after 2084 gives its year nowhere else.
        full = re.match(r"Startdate (\S+)", identification)
        ordinal = parse_date(full[1])[0] if full else None
        return datetime.combine(datetime.fromordinal(ordinal), start.time()) if ordinal else start


def _text(field: bytes) -> str:
    # 0x83 0xCA is the micro sign of Japanese systems.
    return decode(field.replace(b"\0", b" ").replace(b"\x83\xca", b"u"))[0].strip()


def _number(field: bytes, what: str) -> float:
    try:
        value = float(_text(field).replace(",", "."))
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise Refusal(
            f"it is not EDF or BDF, or its header is damaged: the {what} reads "
            f"{_text(field)!r}. Copy or export it again."
        )
    return value


def count_records(layout: Layout, allow_truncated: bool | None) -> tuple[int, list[str]]:
    """Compare the header with the file's size; ``allow_truncated`` is None if not on offer."""
    present = (layout.path.stat().st_size - layout.header_bytes) // layout.record_bytes
    declared = layout.declared_records
    if declared <= 0:
        return present, [f"Its header gives no length; the {present} records present were read."]
    if present > declared:
        return declared, [f"{present - declared} records past its stated length were ignored."]
    if present < declared and not allow_truncated:
        offer = ", or set `allow_truncated = true` to use what is there"
        raise Refusal(
            f"it is cut short: {present} of its {declared} records are present. "
            f"Copy it again{'' if allow_truncated is None else offer}."
        )
    cut = f"It is cut short: {present} of its {declared} records were read."
    return present, [cut] if present < declared else []


def as_channel(signal: StoredSignal, record_seconds: float) -> Channel:
    kind = "misc" if _OTHER_UNITS.match(signal.unit.lower()) else None
    # Rounding undoes the error in a quotient such as 25 / 0.1.
    sfreq = float(f"{signal.count / record_seconds:.14g}")
    stated = {
        way.upper(): float(hz.replace(",", ".")) for way, hz in _FILTER.findall(signal.filters)
    }
    passband = stated.get("HP", 0.0), stated.get("LP") or math.inf
    return Channel(signal.label, sfreq, kind, signal.unit, math.isnan(signal.gain), None, passband)


def stored_rates(path: Path) -> list[tuple[str, float]]:
    """Return the label and rate of each signal of an EDF, BDF or GDF file."""
    if path.suffix.lower() != ".gdf":
        layout = read_layout(path)
        ordinary = [signal for signal in layout.signals if not signal.holds_annotations]
        return [(each.label, each.count / (layout.record_seconds or 1)) for each in ordinary]
    # GDF has the same fields in the same places, as binary numbers.
    with path.open("rb") as file:
        numerator, denominator, n_signals = struct.unpack("<IIH", file.read(256)[244:254])
        table = file.read(256 * n_signals)
    counts = np.frombuffer(table, "<u4", n_signals, 216 * n_signals).tolist()
    return [
        (_text(table[16 * at : 16 * at + 16]), count * denominator / (numerator or 1))
        for at, count in enumerate(counts)
    ]
